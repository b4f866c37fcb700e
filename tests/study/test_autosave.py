"""Runs that are paid for are kept, reused and exported, but never mixed with another model's."""

import collections
import csv
import os
import re
import shutil
from pathlib import Path

import pytest

import hpcsel
import programs
from programs import notes, seed_at, solve, value_at
from support import HPCSEL, command, json_of, started, wait_until

pytestmark = pytest.mark.usefixtures("awkward_folders")

HOLDS = "while os.path.exists(f'{HERE}/hold') and mean == 2: time.sleep(0.02)\n"


@pytest.mark.slow
def test_slow_runs_are_kept_unasked_and_none_is_repeated():
    study = programs.write(HOLDS + "time.sleep(0.3); note('finished', seed); print(y)")
    Path("hold").touch()
    with started(*HPCSEL, "run", study, "--workers=9", "--set=model.run_ahead=false") as process:
        wait_until(
            lambda: sum(log.read_text().count("/runs/") for log in Path().glob("*/*/*/*.log")) == 6
        )
        process.kill()
        (where,) = re.findall(r"--out (\S+) resumes", process.communicate()[1])
    assert json_of("report", where)[0]["observations"] == 6
    Path("hold").unlink()
    done = command("run", study, "--workers=9")
    assert f"Going on with the runs in {where}" in done.stderr
    assert re.search(r"Unused runs: \d+ were made ahead", done.stderr)
    assert json_of("report", where)[0]["designs"] == programs.expected()
    assert max(collections.Counter(map(tuple, notes("finished")[:15])).values()) == 1
    # Asked again once it has finished, it starts afresh, and says how not to.
    assert f"give --out {where}" in command("run", study, "--workers=20").stderr
    assert len(list(Path("hpcsel-runs").iterdir())) == 2


def test_quick_runs_leave_no_folder():
    hpcsel.feasible(lambda design, rng: rng.normal(0.1), subject_to="y <= 0", workers=2)
    assert not list(Path().iterdir())


def test_other_questions_reuse_the_runs_and_all_are_exported():
    body = "note('finished', seed); print(y)"
    first = solve(body, out="out")
    Path("finished").rename("first")
    goal = {"find": "top", "m": 2, "confidence": 0.9}
    second = solve(body, out="out", goal=goal, procedure={"name": "certified", "n0": 5}, timeout=99)
    counts = [max(a.n, b.n) for a, b in zip(first.designs, second.designs, strict=True)]
    assert len(notes("first")) + len(notes("finished")) == sum(counts)
    assert command("report", "out", "--runs=runs.csv").returncode == 0
    rows = list(csv.reader(Path("runs.csv").read_text().splitlines()))
    assert rows[0] == ["design", "mean", "replicate", "index", "seed", "used", "y"]
    assert rows[1:] == [
        list(map(str, (d, programs.MEANS[d], 0, i, seed_at(d, i), True, value_at(d, i))))
        for d, count in enumerate(counts)
        for i in range(count)
    ]


def test_the_export_marks_runs_made_ahead_and_keeps_text_as_text():
    designs = {"seed": ["=1+1"], "y": [0]}
    answer = hpcsel.feasible(
        lambda design, rng: rng.normal(0.1), designs, subject_to="y <= 0", workers=2, out="out"
    )
    command("report", "out", "--runs=runs.csv")
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    used = [float(row["outputs.y"]) for row in rows if row["used"] == "True"]
    assert len(rows) > len(used) == answer.observations
    assert sum(used) / len(used) == pytest.approx(answer.designs[0].mean["y"])
    assert rows[0]["parameters.seed"] == "'=1+1"


@pytest.mark.parametrize(
    "file", ["run.sh", "sim.py", "parts/noise.py", "base.cfg", "in.txt", "data/a"]
)
def test_a_changed_simulator_is_noticed_unless_it_is_trusted(file):
    for folder in "parts", "data":
        Path(folder).mkdir()
    for name in "parts/noise.py", "base.cfg", "in.txt", "data/a", "log":
        Path(name).write_text("")
    Path("run.sh").write_text('#!/bin/sh\necho >>"$5"; exec "$1" -S "$(dirname "$0")/sim.py" $2 $3')
    Path("run.sh").chmod(0o755)
    settings = {
        "model.command": [
            "./run.sh",
            "{python}",
            "{mean}",
            "{seed}",
            "--base=base.cfg",
            "{study}/log",
        ],
        "model.inputs": {"run.txt": "in.txt"},
        "model.files": ["data"],
    }

    def run(study="study.toml", **more):
        return hpcsel.run(hpcsel.Study.load(study, settings | more), out="out", workers=2)[0]

    programs.write("from parts import noise\nprint(y)")
    first = run()
    shutil.copytree(".", "../moved", copy_function=shutil.copy)
    assert run("../moved/study.toml") == first
    Path(file).write_text(Path(file).read_text() + "\n# changed")
    with pytest.raises(
        hpcsel.StudyError, match=f"another model: {file.removesuffix('/a')} changed"
    ):
        run()
    assert run(**{"model.trust_changes": True}) == first


@pytest.mark.parametrize(
    "words",
    [
        ["./absolute.sh", "{python}", "{mean}", "{seed}"],
        ["sh", "-c", 'cd "$0" && "$1" -S ./sim.py {mean} {seed} | tail -1', "{study}", "{python}"],
        ["env", "PYTHONPATH={study}", "{python}", "-S", "-m", "sim", "{mean}", "{seed}"],
    ],
    ids=["absolute path", "shell line", "module"],
)
def test_a_change_is_noticed_however_the_program_is_reached(words):
    Path("lib").mkdir(), Path("lib/parameters.py").write_text("")
    Path("absolute.sh").write_text(
        f'#!/bin/sh\nexec "$1" -S "{Path.cwd().parent}/real/sim.py" $2 $3'
    )
    Path("absolute.sh").chmod(0o755), Path("../real").symlink_to(Path.cwd())
    body = "sys.path.insert(0, f'{HERE}/lib'); import parameters; print(y)"
    solve(body, command=words, out="out")
    Path("lib/parameters.py").write_text("RATE = 2")
    with pytest.raises(hpcsel.StudyError, match=r"parameters\.py changed"):
        solve(body, command=words, out="out")


def test_a_file_that_all_runs_would_write_stops_the_study():
    Path("scratch.txt").write_text("left from a run by hand")
    words = [*programs.PYTHON, "sim.py", "{mean}", "{seed}", "scratch.txt"]
    body = "open(sys.argv[3], 'w').write(str(y)); print(open(sys.argv[3]).read())"
    with pytest.raises(hpcsel.RunError, match=r"scratch\.txt changed .* delete it"):
        solve(body, command=words, out="out")
    Path("scratch.txt").unlink()
    assert (
        solve(body, command=words, out="out", workers=3).to_dict()["designs"] == programs.expected()
    )


def test_a_function_may_change_the_working_folder():
    Path("elsewhere").mkdir()
    home, elsewhere = Path.cwd(), os.path.abspath("elsewhere")
    hpcsel.feasible(
        lambda d, rng: os.chdir(elsewhere) or rng.normal(1),
        subject_to="y <= 0",
        workers=1,
        out="out",
    )
    assert (home / "out/results.json").exists()


def test_a_change_during_the_study_stops_it_before_any_run_is_mixed_in():
    body = f"if seed == {seed_at(1, 1)} and not os.path.exists(f'{{HERE}}/once'):\n"
    body += "    time.sleep(0.1); note('once'); note('sim.py', 'print(100)'); y = 100\nprint(y)"
    with pytest.raises(hpcsel.RunError, match=r"sim\.py changed while the study ran"):
        solve(body, out="out")
    assert solve(body, out="out").to_dict()["designs"] == programs.expected()


def test_a_functions_imports_and_its_own_file(monkeypatch):
    Path("shift_of_test.py").write_text("SHIFT = 1")
    Path("model.py").write_text(
        "import shift_of_test\ndef simulate(d, rng): return rng.normal(shift_of_test.SHIFT)"
    )
    monkeypatch.syspath_prepend(os.getcwd())
    import shift_of_test

    def run(function, out, **model):
        goal = {"find": "feasible", "subject_to": "y <= 0"}
        return hpcsel.run(
            hpcsel.Study(model={"python": function, **model}, goal=goal), out=out, workers=1
        )

    functions = {
        "named": "model.py:simulate",
        "passed": lambda d, rng: rng.normal(shift_of_test.SHIFT),
    }
    first = {out: run(function, out) for out, function in functions.items()}
    Path("shift_of_test.py").write_text("SHIFT = -1")
    for out, function in functions.items():
        with pytest.raises(hpcsel.StudyError, match=r"shift_of_test\.py changed"):
            run(function, out)
    Path("model.py").write_text("def simulate(d, rng): raise KeyError")
    assert run("model.py:simulate", "named", trust_changes=True) == first["named"]
