"""The estimates of `hpcsel check`, against theory and against the studies themselves."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import hpcsel
import programs
from hpcsel.backends.helpers import Helpers
from hpcsel.questions.cost import sample, schedule
from hpcsel.questions.cost.estimate import BUSY, RUNS, WALL, worker_counts
from hpcsel.questions.listed import compiled_estimate
from hpcsel.questions.listed import estimate as listed
from hpcsel.report import check
from support import command

BEST = {"find": "best", "minimize": "y"}
FEASIBLE = {"find": "feasible", "subject_to": "y <= 0"}
MODEL = """
import time
def simulate(design, rng):
    return rng.normal(design["mean"], design.get("sd", 1))
def failing(design, rng):
    assert design["mean"] != 1, "no route"
    return rng.normal(design["mean"])
def hanging(design, rng):
    time.sleep(60 * (design["mean"] == 1))
    return rng.normal(design["mean"])
def plane(design, rng):
    return {"y": rng.normal((design["a"] - 3) ** 2), "z": rng.normal((design["a"] - 9) ** 2)}
"""


def study(means, goal=BEST, function="simulate", model=None, **keys):
    Path("model.py").write_text(MODEL)
    table = {"model": {"python": f"model.py:{function}"} | (model or {}), "goal": goal}
    return hpcsel.Study(**{"seed": 1, "designs": {"mean": list(means)}} | table | keys)


@pytest.fixture
def estimate(monkeypatch):
    """It limits a pilot by its runs, and the plays by their number, so that no clock decides.

    Unless it is to have `processes`, as in use, it saves their start and has one thread.
    """

    def of(own, runs=200, workers=8, seconds=600, entries=None, processes=False):
        if not processes:
            monkeypatch.setattr("hpcsel.study.cost.default_workers", lambda cores: 1)
            monkeypatch.setattr(Helpers, "call", lambda self, task, cpus: task())
        monkeypatch.setattr(sample, "MOST_RUNS", runs)
        monkeypatch.setattr(listed, "_MOST_PLAYS", 15)
        entries = entries or check.check(own, workers)
        return check.estimate(own, entries, workers, seconds)

    return of


def runs_of(own):
    return sum(result.observations for result in hpcsel.run(own, workers=1))


def assert_near(found, runs, factor):
    assert found["pilot_runs"] < runs / 3
    assert runs / factor < found["runs"] < runs * factor


def test_a_study_that_ends_within_the_pilot_has_its_own_runs(estimate):
    for own in (
        study([0, 1, 2]),
        study([-1, 0.5], FEASIBLE, procedure={"name": "rfdp", "tolerance": 0.5}),
    ):
        found = estimate(own, runs=10**5, processes=True)
        assert [found["runs"], *found["runs_range"]] == [runs_of(own)] * 3


def test_a_fixed_budget_needs_no_pilot_and_counts_every_core(estimate):
    procedure = {"name": "ocba", "budget": 3000}
    own = study(range(20), model={"cpus": 4, "run_ahead": False}, procedure=procedure)
    (entry,) = check.check(own, 8)
    for run in entry["runs"]:
        run["seconds"] = entry["seconds_per_run"] = 60
    found = estimate(own, seconds=15, workers=1000, entries=[entry])
    assert (found["runs_range"], found["pilot_runs"]) == ([3000, 3000], 4)
    assert found["core_hours"] == pytest.approx(3000 * 4 / 60, rel=1e-3)
    # The first stage, and then rounds of ten.
    assert found["seconds"] == pytest.approx(60 * (1 + 260), rel=1e-3)
    assert 8 <= found["busy_workers"] <= 12


def test_slow_runs_get_no_more_and_only_a_lower_bound():
    own = study(range(20), procedure={"name": "kn", "tolerance": 0.1})
    (entry,) = check.check(own, 8)
    for run in entry["runs"]:
        run["seconds"] = entry["seconds_per_run"] = 60
    found = check.estimate(own, [entry], 8)
    assert (found["runs"], found["runs_range"], found["pilot_runs"]) == (None, [400, None], 4)
    text = check.render_estimate(own, found)
    assert "at least 400" in text and "Try --pilot" in text and found["busy_workers"] is None


def test_rinott_costs_what_its_formula_says(estimate):
    """For 10 designs, n0 = 20 and 95%, Rinott's h is 3.875, and each takes (hσ/δ)² runs."""
    designs = [{"mean": i, "sd": 2} for i in range(10)]
    own = study([], designs=designs, procedure={"name": "rinott", "tolerance": 0.25})
    assert_near(estimate(own, runs=150), 10 * (3.875 * 2 / 0.25) ** 2, 1.35)


@pytest.mark.parametrize(
    ("goal", "procedure"),
    [
        pytest.param(BEST, {"name": "kn", "tolerance": 0.1}, marks=pytest.mark.slow),
        (BEST, {"tolerance": 0.15}),
        (FEASIBLE, {"name": "fdp", "tolerance": 0.1}),
    ],
)
def test_the_runs_are_near_those_of_the_study(estimate, goal, procedure):
    own = study(np.linspace(-1, 1, 30).tolist(), goal, procedure=procedure)
    assert_near(estimate(own, runs=300), runs_of(own), 2)


@pytest.mark.slow
def test_designs_that_cannot_be_told_apart_get_no_figure(estimate):
    """The test of that errs once in twenty."""
    found = [estimate(study([0, 0], seed=own, procedure={"cap": 2000})) for own in (1, 2, 3)]
    assert sum(own["runs"] is None and "cannot tell" in own["notes"][0] for own in found) >= 2
    assert all("A tie would run to the cap" in own["notes"][-1] for own in found)


def test_a_sweep_counts_shared_runs_once(estimate):
    sweep = {"seed": [1, 2], "procedure.budget": [300, 600]}
    own = study(range(3), procedure={"name": "equal", "budget": 100}, sweep=sweep)
    assert estimate(own, runs=30)["runs"] == 2 * 600


@pytest.mark.slow
def test_a_large_sweep_is_sampled_and_each_model_has_its_part(estimate):
    sweep = {"designs.mean": [[0, 1], [0, 1, 2]], "seed": list(range(50))}
    own = study([], procedure={"name": "equal", "budget": 120}, sweep=sweep)
    entries = check.check(own, 8)
    found = estimate(own, seconds=0, entries=entries)
    assert [found["runs"], *(entry["estimate"]["runs"] for entry in entries)] == [12000, 6000, 6000]
    assert "24 of the 100" in found["notes"][-1]


def test_untried_designs_leave_no_upper_bound(estimate):
    found = estimate(study(range(500)), runs=100)
    assert found["runs_range"][1] is None and "of the 500 designs" in found["notes"][0]


def test_macroreps_are_multiplied_and_keep_no_more_workers_busy(estimate):
    own = study(range(3), procedure={"name": "equal", "budget": 10**5}, macroreps=50)
    found = estimate(own, seconds=0)
    assert (found["runs"], found["busy_workers"]) == (50 * 10**5, 50)


@pytest.mark.slow
def test_a_failure_in_the_pilot_is_told(estimate):
    found = estimate(study([0, 1, 2, 3, 4], function="failing"), processes=True)
    assert "no route" in found["notes"][-1]


@pytest.mark.slow
def test_a_run_that_hangs_is_called_off(estimate):
    found = estimate(study([0, 1, 2, 3, 4], function="hanging"), seconds=0.1, processes=True)
    assert found["seconds"] is None and "called off" in found["notes"][-1]


@pytest.mark.slow
def test_a_search_and_a_compromise_hold_their_runs_in_range(estimate):
    Path("prefs.py").write_text("def utility(own): return -own['y'] - own['z']")
    keys = {"function": "plane", "designs": {"a": {"from": 0, "to": 200}}}
    weighed = {"find": "compromise", "minimize": ["y", "z"], "utility": "prefs.py:utility"}
    for own in study([], search={"budget": 1000}, **keys), study([], weighed, **keys):
        low, high = estimate(own, runs=20)["runs_range"]
        assert low <= runs_of(own) <= high < 5 * low


def test_one_long_run_keeps_one_worker_busy(estimate):
    own = hpcsel.Study(model={"builtin": "mg1"}, goal={"find": "steady-state"})
    found, unknown = estimate(own), estimate(own, seconds=0)
    assert (found["runs"], found["busy_workers"]) == (runs_of(own), 1)
    assert (unknown["runs"], unknown["busy_workers"]) == (None, 1)


def test_many_compiled_systems_are_scaled_up_from_a_sample_with_no_file(estimate, monkeypatch):
    monkeypatch.setattr(compiled_estimate, "_MOST", 2**14)
    table = {"model": {"builtin": "halves", "k": 10**6, "gap": 1.0}, "goal": FEASIBLE}
    table["procedure"] = {"name": "fdp", "tolerance": 1.0}
    found = estimate(hpcsel.Study(**table))
    assert not list(Path().iterdir())
    (measured,) = hpcsel.run(hpcsel.Study(**table, macroreps=1), workers=1)
    assert_near(found, measured.mean_observations, 1.2)


def test_rounds_wait_for_each_other_unless_workers_run_ahead():
    workers = worker_counts([10, 100])
    at = np.searchsorted(workers, [1, 10, 100])
    costs = []
    for room in 0, math.inf:
        rounds = schedule.Rounds(workers, 10, spread=0)
        for _ in range(205):
            rounds.add_even(10, 60.0, room=room)
        costs.append(rounds.cost()[:, at] / [[1], [60], [60]])
    waiting, ahead = costs
    assert waiting[WALL] == pytest.approx([2050, 205, 205], rel=1e-3)
    assert [*waiting[RUNS], *waiting[BUSY], *ahead[RUNS]] == pytest.approx([2050] * 9, rel=1e-3)
    # Nothing is run ahead in the first round, and the other 2,040 runs take 21 waves of 100.
    assert ahead[WALL] == pytest.approx([2050, 205, 22], rel=1e-3)
    assert ahead[BUSY] == pytest.approx([2050, 2050, 2110], rel=1e-3)


def test_the_command_adds_the_estimate_and_writes_no_file():
    programs.write()
    printed = json.loads(command("check", "study.toml", "--json", "--workers=4").stdout)
    assert printed["estimate"] == printed["results"][0]["estimate"]
    assert [*printed["estimate"]] == [
        *("workers", "runs", "runs_range", "core_hours", "core_hours_range", "seconds"),
        *("seconds_range", "busy_workers", "pilot_runs", "notes"),
    ]
    assert (printed["estimate"]["workers"], printed["estimate"]["runs"]) == (4, 21)
    assert {path.name for path in Path().iterdir()} == {"study.toml", "sim.py", "calls"}
    assert "estimate" not in command("check", "study.toml", "--json", "--repeat=0/0/0").stdout
    refused = command("check", "study.toml", "--pilot=nan")
    assert refused.returncode == 2 and "--pilot nan: give" in refused.stderr
