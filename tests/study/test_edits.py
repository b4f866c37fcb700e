"""Designs that are added, removed or reordered. The simulators log every call, and its seed."""

import csv
import json
import logging
import random
import shutil
import statistics
from collections import Counter
from contextlib import closing
from pathlib import Path

import numba
import numpy as np
import openpyxl
import pytest

import hpcsel
from hpcsel import driver
from hpcsel.backends.local import Local
from hpcsel.models.forward.seeds import ADDED, SEEDS, is_unique, serial_number
from hpcsel.replication.progress import Progress
from hpcsel.replication.scheduler import Shard
from hpcsel.report import check
from hpcsel.report.runs import write_runs
from hpcsel.store.journal import Journal
from hpcsel.store.lease import lease
from hpcsel.study import folder
from programs import DISTRIBUTED, ENGINES, PYTHON
from support import command, json_of, timeless

MODEL = """
import _random, os, sys
HERE = os.path.dirname(__file__)

def logged(x, draw):
    with open(f"{HERE}/calls", "a") as file:
        file.write(f"{x} {draw!r}\\n")
    return float(x) + draw

def simulate(design, rng):
    if os.path.exists(f"{HERE}/stop") and design["x"] == 7:
        raise KeyboardInterrupt
    return logged(design["x"], rng.random())

def globally(design, rng):
    import random
    return logged(design["x"], random.random())

if __name__ == "__main__" and sys.argv[1:]:
    print(logged(sys.argv[1], _random.Random(int(sys.argv[2])).random()))
elif __name__ == "__main__":
    import json
    for asked in map(json.loads, sys.stdin):
        print(logged(asked["design"]["x"], _random.Random(asked["seed"]).random()), flush=True)
"""
ONCE = [*PYTHON, "model.py", "{x}", "{seed}"]
MODELS = {
    "function": {"python": "model.py:simulate"},
    "global": {"python": "model.py:globally"},
    "program": {"command": ONCE},
    "persistent": {"command": [*PYTHON, "model.py"], "persistent": True},
    "federation": {"federates": [{"name": "only", "command": ONCE, "patterns": {"y": "(.+)"}}]},
}
BEST = {"find": "best", "minimize": "y"}


@pytest.fixture(autouse=True)
def _model():
    Path("model.py").write_text(MODEL)
    Path("calls").touch()


def study(designs, model="function", each=3, **keys):
    """By default, so many runs of `each` design. A list of values is of x."""
    k = len(designs) if isinstance(designs, list) else 0
    designs = {"x": designs} if k and not isinstance(designs[0], dict) else designs
    procedure = {"name": "equal", "n0": each, "budget": each * k} if k else {"n0": 3, "cap": 3}
    model = (MODELS[model] if isinstance(model, str) else model) | {"run_ahead": False}
    table = {"model": model, "designs": designs, "goal": BEST, "procedure": procedure}
    return hpcsel.Study(**table | keys)


def calls():
    lines = Path("calls").read_text().splitlines()
    return [(x, float(draw)) for x, draw in map(str.split, lines)]


def run(*arguments, out="out", **keys):
    """The results, and the calls of each x that they took."""
    before = len(calls())
    results = hpcsel.run(study(*arguments, **keys), out=out, workers=1)
    return results, dict(Counter(x for x, _ in calls()[before:]))


def table():
    write_runs(Path("out"), Path("runs.csv"))
    return list(csv.DictReader(Path("runs.csv").read_text().splitlines()))


def assert_table_has_each_call_once():
    rows = table()
    assert sorted((row["x"], float(row["y"])) for row in rows) == sorted(
        (x, float(x) + draw) for x, draw in calls()
    )
    assert len({row["seed"] for row in rows}) == len({draw for _, draw in calls()}) == len(rows)
    return rows


def reports():
    return [timeless(entries) for entries in driver.results_so_far(Path("out"))]


@pytest.mark.parametrize("model", MODELS)
def test_successive_edits_make_only_the_runs_that_are_new(model, caplog):
    caplog.set_level(logging.INFO, "hpcsel")
    for values, each, new in [
        ([1, 2, 3], 2, {"1": 2, "2": 2, "3": 2}),
        ([3, 4, 1], 2, {"4": 2}),
        ([5, 1], 3, {"5": 3, "1": 1}),
        ([4, 2, 5, 6], 2, {"6": 2}),
        ([3, 2, 1], 2, {}),
        ([1, 2, 3], 3, {"2": 1, "3": 1}),
    ]:
        (answer,), made = run(values, model, each)
        assert made == new
        for x, design in zip(values, answer.designs, strict=True):
            draws = [draw for own, draw in calls() if own == str(x)][:each]
            assert design.mean["y"] == pytest.approx(x + statistics.mean(draws), abs=1e-12)
        assert answer.selected == [values.index(min(values))]
    assert "reusing 2 of 3 designs, with 4 saved runs" in caplog.text
    rows = assert_table_has_each_call_once()
    assert {(row["design"], row["x"]) for row in rows} == {(str(i), str(i + 1)) for i in range(6)}
    assert {row["used"] for row in rows} == {"True"}
    for row in rows if model != "function" else ():
        assert float(row["y"]) == int(row["x"]) + random.Random(int(row["seed"])).random()
    finished = reports()
    for file in Path("out").glob("questions/*/results.json"):
        file.unlink()
    assert len(finished) == 6 and reports() == finished


def test_a_study_is_not_marked_by_the_folder_that_it_ran_in():
    run([1, 2])
    edited = study([2, 3])
    there = hpcsel.run(edited, out="out", workers=1)
    assert there != hpcsel.run(edited, out="new", workers=1) == run([2, 3], out=None)[0]


def test_grids_lists_and_tables_meet_by_their_values():
    assert run({"x": [1, 2], "z": ["a", "b"]})[1] == {"1": 6, "2": 6}
    assert run({"z": ["b", "a"], "x": [1, 3, 2]})[1] == {"3": 6}
    Path("designs.csv").write_text("z,x\na,3\nc,1\n")
    assert run("designs.csv")[1] == {"1": 3}
    Path("designs.csv").write_text("z,x\nc,1\nb,2\nb,2.5\n")
    assert run("designs.csv")[1] == {"2.5": 3}
    book = openpyxl.Workbook()
    for row in ("x", "z"), (2.5, "b"), (4, "a"), (1, "c"):
        book.active.append(row)
    book.save("designs.xlsx")
    assert run("designs.xlsx")[1] == {"4": 3}
    assert run([{"x": 4, "z": "a"}, {"x": 4, "z": "a", "more": 1}])[1] == {"4": 3}
    assert {row["more"] for row in assert_table_has_each_call_once()} == {"", "1"}


@pytest.mark.parametrize("trust", [False, True])
def test_twins_and_look_alikes_have_their_own_runs(trust):
    model = MODELS["function"] | {"trust_changes": trust}
    run([2, 2, 1], model)
    assert run([2.0, 2.0, 1.0], model)[1] == {"2.0": 6, "1.0": 3}
    (answer,), made = run([2, "2", 2, 2], model)
    assert made == {"2": 6} and len({own.mean["y"] for own in answer.designs}) == 4
    assert run([2, 2, 2, "2", 2.0], model)[1] == {}
    assert_table_has_each_call_once()


@pytest.mark.slow
def test_a_jitted_function_has_the_streams_of_a_plain_one():
    def plain(design, rng):
        return design["x"] + rng.random()

    def by_seed(design, rng):
        return np.random.random()

    def edited(function, out, lists):
        question = {"minimize": "y", "procedure": "equal", "n0": 30, "budget": 90, "workers": 1}
        return [hpcsel.best(function, {"x": own}, out=out, **question) for own in lists]

    jitted, lists = numba.njit(plain), [[1, 2, 3], [4, 3, 1]]
    assert edited(jitted, "jitted", lists) == edited(plain, "plain", lists)
    # Beside 2.5, it is given 1.0 for 1.
    whole, mixed, floats = edited(jitted, "jitted", [[1, 2, 3], [1, 2.5, 3], [3.0, 1.0, 9.0]])
    assert whole.designs[0].mean != mixed.designs[0].mean == floats.designs[1].mean
    edited(numba.njit(by_seed), "out", lists)
    rows = table()
    assert len({row["seed"] for row in rows}) == len(rows) == 120
    for row in rows:
        assert float(row["y"]) == np.random.RandomState(int(row["seed"]) + 2**31).random()


def test_common_random_numbers_reach_a_new_design():
    keys = {"model": "persistent", "procedure": {"n0": 4, "cap": 4, "crn": True}}
    run([1, 2], **keys)
    assert run([3, 2], **keys)[1] == {"3": 4}
    assert len({tuple(draw for x, draw in calls() if x == own) for own in "123"}) == 1


def test_both_replicates_of_rfdp_are_reused():
    goal = {"find": "feasible", "subject_to": "y <= 2"}
    keys = {"model": "global", "goal": goal, "procedure": {"name": "rfdp", "tolerance": 1}}
    (first,), _ = run([1, 2], **keys)
    (second,), made = run([2, 0], **keys)
    assert made.keys() == {"0"} and second.designs[0] == first.designs[1]
    assert {row["replicate"] for row in assert_table_has_each_call_once()} == {"0", "1"}


def test_percentiles_of_derived_outputs_follow_their_designs():
    keys = {"goal": BEST | {"minimize": "p50(z)"}, "procedure": {"n0": 9, "cap": 9}}
    run([1, 2], each=9)
    (answer,), made = run([3, 2], outputs={"z": "y - 2*x"}, **keys)
    assert made == {"3": 9} and answer.selected == [0]
    drawn = statistics.median(draw for x, draw in calls() if x == "2")
    assert answer.designs[1].mean["p50(z)"] == pytest.approx(drawn - 2)


def test_a_sweep_goes_on_with_each_cases_own_runs():
    def swept(values, loads):
        sweep = {"seed": [1, 2], "designs.load": loads, "goal.confidence": [0.9, 0.8]}
        return run({"x": values}, sweep=sweep)

    first, _ = swept([1, 2], [1, 2])
    second, made = swept([3, 1], [2, 1])
    assert made == {"3": 2 * 2 * 3}
    means = [[own.designs[at].mean for own in both] for both, at in ((first, 0), (second, 1))]
    assert means[0] == [means[1][place ^ 2] for place in range(8)]
    assert len({draw for x, draw in calls() if x == "3"}) == 12
    assert swept([3, 1], [2, 1, 5])[1] == {"1": 6, "3": 6}
    assert swept([3, 1], [2, 1]) == (second, {})
    assert len(table()) == len(calls())


def test_an_interrupted_edit_keeps_its_streams():
    run([1, 2])
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        run([5, 7, 1])
    Path("stop").unlink()
    assert run([8, 2])[1] == {"8": 3}
    assert run([7, 5, 8])[1] == {"7": 3}
    assert_table_has_each_call_once()


def test_a_new_design_never_gets_the_runs_of_a_study_that_was_deleted():
    run([1, 2])
    before = set(Path("out/questions").iterdir())
    run([1, 3])
    shutil.rmtree(*set(Path("out/questions").iterdir()) - before)
    assert run([1, 4])[1] == {"4": 3}
    assert len({draw for _, draw in calls()}) == len(calls())


def test_shards_agree_on_the_streams():
    run([1, 2])
    shutil.copytree("out", "alone")
    edited = study([3, 2, 4, 5])
    for number in 1, 0:
        with closing(Local(1)) as backend:
            driver.drive(edited, [], backend, Path("out"), Progress(), Shard(number, 2))
    assert len(calls()) == 6 + 9
    results, made = run([3, 2, 4, 5])
    assert not made and results == run([3, 2, 4, 5], out="alone")[0]
    with folder.opened(Path("out"), study([6, 1]), "0/2"):
        with folder.opened(Path("out"), study([6, 1]), "1/2"), lease(Path("out/owners"), "2/3"):
            pass
        with pytest.raises(hpcsel.StudyError, match="in use"):
            folder.opened(Path("out"), study([7, 1]), "1/2").__enter__()


@pytest.mark.parametrize("engine", DISTRIBUTED)
def test_the_command_line_on_other_backends(engine):
    launcher, options = ENGINES[engine]
    Path("study.toml").write_text(
        f"model = {{ command = {json.dumps(ONCE)}, run_ahead = false }}\ndesigns.x = [3, 1, 4]\n"
        'goal = { find = "best", minimize = "y" }\n'
        'procedure = { name = "equal", n0 = 3, budget = 9 }'
    )
    run([1, 2], "program")
    shutil.copytree("out", "alone")
    done = command("run", "study.toml", "--out=out", "--json", *options, launcher=launcher)
    assert "reusing 1 of 3 designs, with 3 saved runs" in done.stderr
    assert_table_has_each_call_once()
    alone = run([3, 1, 4], "program", out="alone")[0].to_dict()["results"]
    assert timeless(json.loads(done.stdout)["results"]) == timeless(alone)


def test_a_check_counts_only_new_runs_and_writes_nothing():
    run([1, 2], each=20)
    files = {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}

    def checked(values):
        placed, journal = folder.check(Path("out"), study(values, each=20))
        entries = check.check(placed, 1, journal=journal)
        return entries[0], check.estimate(placed, entries, 1, 5, journal)

    entry, estimate = checked([2, 1])
    assert entry["first_stage"]["runs"] == estimate["runs"] == estimate["seconds"] == 0
    before = len(calls())
    entry, estimate = checked([2, 9, 1])
    assert entry["first_stage"]["runs"] == estimate["runs"] == 20
    assert "reuses 2 of 3 designs, with 40 saved runs" in estimate["notes"][-1]
    assert len(calls()) - before == len(entry["runs"]) + 19
    assert files == {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}
    tried = {draw for x, draw in calls() if x == "9"}
    assert run([2, 9, 1], each=20)[1] == {"9": 20}
    assert {draw for _, draw in calls()[-20:]} == tried


@pytest.mark.slow
def test_a_failure_is_named_by_its_place_in_the_study_and_can_be_repeated():
    Path("model.py").write_text("def simulate(design, rng): return 1 / design['x']")
    Path("study.toml").write_text(
        'model.python = "model.py:simulate"\ndesigns.x = [0, 2, 1]\n'
        'goal = { find = "best", minimize = "y" }'
    )
    run([1, 2])
    with pytest.raises(hpcsel.RunError, match="--repeat 0/0/0 --out DIR") as raised:
        run([0, 2, 1])
    again = command("check", "study.toml", "--repeat=0/0/0", "--out=out")
    assert str(raised.value).splitlines()[1] in again.stderr  # its seed
    (answer,), _ = run([2, 0, 1], MODELS["function"] | {"on_failure": "set-aside"})
    assert [own["design"] for own in answer.set_aside] == [1]
    for file in Path("out").glob("questions/*/results.json"):
        file.unlink()
    assert json_of("report", "out")[-1] == timeless([answer.to_dict()])[0]


def test_a_changed_simulator_is_refused_with_other_designs_too_unless_it_is_trusted():
    run([1, 2])
    Path("model.py").write_text(MODEL + "# mended")
    with pytest.raises(hpcsel.StudyError, match="another model"):
        run([2, 3])
    assert run([2, 3], MODELS["function"] | {"trust_changes": True})[1] == {"3": 3}


def test_the_file_of_a_design_that_was_removed_is_still_watched():
    model = {"command": [*ONCE, "{study}/{x}.txt"]}
    for x in "123":
        Path(f"{x}.txt").write_text("data")
    run([1, 2], model)
    run([1, 3], model)
    Path("2.txt").write_text("other data")
    with pytest.raises(hpcsel.StudyError, match=r"2\.txt changed"):
        run([3, 2], model)


def test_work_that_keeps_no_runs_starts_afresh_or_is_refused():
    run([1, 2])
    assert run([3, 1], macroreps=2)[0] == run([3, 1], macroreps=2, out=None)[0]
    assert run([3, 1], macroreps=2)[1] == {}
    assert run([3, 1])[1] == {"3": 3}
    assert len(reports()) == 3

    def network(values, out):
        model, goal = {"builtin": "network"}, BEST | {"minimize": "delay"}
        return hpcsel.run(hpcsel.Study(model=model, designs={"i": values}, goal=goal), out=out)

    network([1, 9], "built-in")
    assert network([9, 19, 1], "built-in") == network([9, 19, 1], None)
    for other in (
        study({"x": {"from": 1, "to": 99}}, search={"budget": 500}, procedure={}),
        hpcsel.Study(model={"means": [1, 2], "variances": 1}, goal=BEST),
    ):
        with pytest.raises(hpcsel.StudyError, match=r"listed designs may change.*another --out"):
            hpcsel.run(other, out="out")


def test_a_folder_of_the_first_release_takes_more_designs():
    shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1", ".", dirs_exist_ok=True)
    Path("command").rename("out")
    marker, earlier, rows = Path("out/hpcsel.json").read_bytes(), reports(), table()
    keys = Journal(Path("out/journal")).under("")
    more = hpcsel.Study.load("command.toml", {"designs.mean": [0.05, 2, 0.1, 0]})
    hpcsel.run(more, out="out", workers=1)
    assert reports()[0] == earlier[0]
    now = table()
    assert {(own["seed"], own["y"]) for own in rows} < {(own["seed"], own["y"]) for own in now}
    assert len({own["seed"] for own in now}) == len(now)
    # That release reads the studies that the marker lists, and the keys that it knows.
    assert Path("out/hpcsel.json").read_bytes() == marker
    saved = [json.loads(file.read_text()) for file in Path("out").glob("questions/*/study.json")]
    assert sum(own["cases"][0]["runs"] in json.loads(marker)["runs"] for own in saved) == 2
    (new,) = {*Journal(Path("out/journal")).under("")} - {*keys}
    assert "/added/runs/" in new


def test_added_designs_take_every_seed_from_the_top_once():
    pairs = [(x, y) for x in range(1, 1024) for y in range(1, 2048 >> x.bit_length())]
    numbers = [serial_number(5, ADDED + x - 1, r, y - 1) for x, y in pairs for r in (0, 1)]
    assert sorted(numbers) == list(range(SEEDS - len(numbers), SEEDS))
    for designs in 1, 3, 1000, 2**23:
        assert is_unique(5, ADDED + designs - 1, 1, (2**24 - 1) // designs - 1, True)
    assert not is_unique(5, ADDED, 0, 2**25, True)
    assert is_unique(1024, 0, 0, 2**19, False) and not is_unique(1024, 0, 0, 2**19, True)


@pytest.mark.parametrize(
    "returned, cause",
    [
        ("{'y': 9 if bad else y}", "gave y = 9.0. Widen outputs.y.range"),
        ("{'y': y, 'z': 1} if bad else {'y': y}", "gave the outputs ['y', 'z']"),
    ],
)
def test_a_report_shows_the_runs_up_to_one_that_is_at_fault(returned, cause):
    Path("model.py").write_text(
        "def simulate(design, rng):\n"
        f"    y = rng.random()\n    bad = design['x'] == 2 and y > 0.5\n    return {returned}"
    )
    run([1, 3], each=9)
    with pytest.raises(hpcsel.RunError, match="of design 0 gave"):
        run([2, 1, 3], each=9, outputs={"y": {"range": [0, 1]}})
    with pytest.raises(hpcsel.StudyError, match="no output 'w'"):
        run([1, 3], goal=BEST | {"minimize": "w"})
    _, faulty, misspelt = json_of("report", "out", "--runs=runs.csv")
    assert cause in faulty["warnings"][0] and "no output 'w'" in misspelt["warnings"][0]
    assert [own["n"] for own in faulty["designs"][1:]] == [9, 9]
    assert "go no further" in Path("out/report.html").read_text()
