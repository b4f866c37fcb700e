"""A search on any simulator, by ask and tell, and in a folder."""

import csv
import random
import shutil
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pytest

import hpcsel
import studies
from folders import replayed
from hpcsel.driver import results_so_far
from hpcsel.models.forward.seeds import Streams
from hpcsel.questions import job
from hpcsel.questions.search.optimisers import pso
from hpcsel.replication.scheduler import Scheduler
from hpcsel.report import check, html, text
from hpcsel.report.runs import write_runs
from hpcsel.study.catalogue import job_of
from support import HPCSEL, finished, started, timeless, wait_until

DESIGNS = {"x": {"from": -2, "to": 2, "continuous": True}, "n": {"from": 0, "to": 9}}
MODEL = """
import builtins

def simulate(design, rng):
    builtins.calls.append((design["x"], design["n"], noise := rng.normal()))
    if design["x"] > 1.5:
        raise OverflowError("unstable")
    return {"y": design["x"] ** 2 + design["n"] + noise, "late": rng.normal(-design["n"])}
"""
GOAL = {"find": "best", "minimize": "y"}


@pytest.fixture
def calls(monkeypatch):
    Path("model.py").write_text(MODEL)
    monkeypatch.setattr("builtins.calls", made := [], raising=False)
    return made


def study(budget=1000, on_failure="set-aside", goal=GOAL, **keys):
    model = {"python": "model.py:simulate", "on_failure": on_failure}
    return hpcsel.Study(model=model, designs=DESIGNS, goal=goal, search={"budget": budget} | keys)


@pytest.fixture
def solve(monkeypatch):
    """With the function in this process, though its failures are set aside."""
    original = job.simulation_of

    def in_process(*arguments):
        return replace(original(*arguments), isolated=False)

    monkeypatch.setattr(job, "simulation_of", in_process)
    return lambda *given, **keys: hpcsel.run(study(*given, **keys), workers=1, out="out")[0]


@pytest.mark.parametrize("goal", [GOAL, GOAL | {"subject_to": "late <= -2.5"}])
def test_a_folder_replays_and_a_raised_budget_reuses_the_search(calls, solve, goal):
    first = solve(goal=goal)
    made = list(calls)
    assert first.search["failed"] and len(made) == first.observations + first.search["failed"]
    assert replayed("out") == timeless([first.to_dict()])
    assert solve(goal=goal) == first and calls == made

    second = solve(3000, goal=goal)
    assert len(set(calls)) == len(calls)
    assert second.search["path"][: len(first.search["path"])] == first.search["path"]
    assert len(calls) - len(made) <= 3000 - first.search["path"][-1]["runs"]
    assert second == hpcsel.run(study(3000, goal=goal), workers=1)[0]


def test_the_runs_table_has_each_run_with_its_design(calls, solve):
    answer = solve()
    write_runs(Path("out"), Path("runs.csv"))
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert len({row["seed"] for row in rows}) == len(rows) == answer.observations
    found = {(float(row["x"]), int(row["n"]), float(row["y"]), row["used"]) for row in rows}
    assert found == {(x, n, x**2 + n + noise, "True") for x, n, noise in calls if x <= 1.5}


def test_a_folder_of_format_1_opens_and_has_the_runs_that_would_be_made_today():
    shutil.copytree(Path(__file__).parents[2] / "fixtures/format-1/search", "out")
    ((entry,),) = results_so_far(Path("out"))
    assert "fresh runs" in text.render([entry]) and "The path" in html.page("", [[entry]])
    assert write_runs(Path("out"), Path("runs.csv")) == entry["observations"]
    for row in csv.DictReader(Path("runs.csv").read_text().splitlines()):
        address = (int(row[key]) for key in ("design", "replicate", "index"))
        mean = float(row["x"]) + int(row["n"]) + (row["rule"] == "b")
        assert float(row["y"]) == Streams(0).at(0, *address).normal(mean)


def test_a_failure_stops_it_with_the_cure_and_loses_no_run(calls, solve):
    with pytest.raises(hpcsel.RunError, match=r"(?s)run 0 of design {'x'.*unstable.*set-aside"):
        solve(on_failure="stop")
    good = [own for own in calls if own[0] <= 1.5]
    solve()
    assert good and all(calls.count(own) == 1 for own in good)


def test_a_simulator_that_always_fails_ends_it_early():
    question = {"minimize": "y", "search": {"budget": 10**6}, "on_failure": "set-aside"}
    with pytest.raises(hpcsel.RunError, match=r"(?s)all 128 designs .* failed.*NaN"):
        hpcsel.best(lambda design, rng: np.nan, DESIGNS, workers=1, **question)


def test_a_misspelt_output_is_named_at_the_first_run(calls, solve):
    with pytest.raises(hpcsel.StudyError, match=r"no output 'lat'\. Did you mean 'late'"):
        solve(on_failure="stop", goal=GOAL | {"subject_to": "lat <= 0"})


def test_a_changed_optimiser_says_so_and_reuses_what_it_visits_again(calls, solve, monkeypatch):
    first = solve(name="pso")
    monkeypatch.setattr(pso, "_INERTIA", 0.5)  # it first counts in the third generation
    second = solve(name="pso")
    assert "path changed at generation 3" in second.warnings[0]
    assert second.search["path"][:2] == first.search["path"][:2] != second.search["path"][2:4]
    assert len(set(calls)) == len(calls)


def test_ask_and_tell_in_any_order_gives_the_same_answer(calls, solve):
    goal = GOAL | {"subject_to": "late <= -2.5"}
    exec(MODEL, model := {})
    loop = hpcsel.AskTell(DESIGNS, search={}, budget=1000, on_failure="set-aside", **goal)
    assert "There is no answer yet" in str(loop.result())
    while not loop.done:
        runs = loop.ask()
        for run in random.Random(len(calls)).sample(runs, len(runs)):
            failed = run.parameters["x"] > 1.5
            loop.tell(run, None if failed else model["simulate"](run.parameters, run.rng()))
        so_far = loop.result()
        assert so_far.stopped == "interrupted" or loop.done
    with pytest.raises(hpcsel.RunError, match="told already"):
        loop.tell(run, 1.0)
    told, expected = loop.result().to_dict(), solve(goal=goal).to_dict()
    for entry in told, expected:
        entry["search"]["failures"] = [own["parameters"] for own in entry["search"]["failures"]]
    assert timeless([told]) == timeless([expected])


@pytest.mark.parametrize("macroreps", [None, 2])
def test_it_has_a_result_before_any_run(calls, macroreps):
    table = study()._cases[0].table | {"macroreps": macroreps}
    entry = job_of(hpcsel.Study(**table)._cases[0], Scheduler()).replay()
    assert entry["stopped"] == "interrupted" and entry["search"]["method"] == "cma-es"
    assert str(hpcsel.results.results_of([entry])) and not calls


@pytest.mark.slow
def test_a_jitted_function_has_the_streams_of_its_plain_form():
    def plain(design, rng):
        return rng.normal(design["x"] ** 2 + design["n"])

    question = {"minimize": "y", "search": {"budget": 3000}, "workers": 1}
    assert hpcsel.best(numba.njit(plain), DESIGNS, **question) == hpcsel.best(
        plain, DESIGNS, **question
    )


PROGRAM = """
import json, random, sys
for line in sys.stdin:
    asked = json.loads(line)
    print(asked["seed"], file=open(sys.argv[1], "a"))
    print(random.Random(asked["seed"]).gauss(asked["design"]["x"] ** 2, 0.3), flush=True)
"""


def test_a_program_is_checked_and_searched_with_a_seed_for_each_run():
    Path("sim.py").write_text(PROGRAM)
    model = {"command": [sys.executable, "-S", "sim.py", "{study}/seeds"], "persistent": True}
    own = hpcsel.Study(model=model, designs=DESIGNS, goal=GOAL, search={"budget": 1000})
    (answer,) = hpcsel.run(own, workers=1)
    seeds = Path("seeds").read_text().split()
    assert abs(answer.answer["x"]) < 0.2 and len(set(seeds)) == len(seeds) == answer.observations
    Path("seeds").unlink()
    (entry,) = check.check(own, workers=2)
    assert entry["seed"] == "honoured" and entry["first_stage"]["runs"] == 32


@pytest.mark.slow
def test_it_resumes_after_a_kill_and_repeats_no_saved_run():
    path = studies.write("search")
    Path("pause").touch()
    with started(*HPCSEL, "run", path, "--out=out", "--workers=2") as process:
        wait_until(lambda: len(studies.calls()) > 200)
        process.send_signal(signal.SIGKILL)
    write_runs(Path("out"), Path("runs.csv"))
    saved = [row["y"] for row in csv.DictReader(Path("runs.csv").read_text().splitlines())]
    Path("pause").unlink()
    with started(*HPCSEL, "run", path, "--out=out", "--workers=1", "--json") as process:
        assert finished(process) == studies.expected("search")
    values = [value for _, value in studies.calls()]
    assert len(saved) > 150 and all(values.count(own) == 1 for own in saved)
