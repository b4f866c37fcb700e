"""An `@njit` function gives what its plain Python form gives."""

import collections
import math
import random

import numba
import numpy as np
import pytest

import hpcsel
from support import timeless

pytestmark = pytest.mark.usefixtures("awkward_folders")

Day = collections.namedtuple("Day", "y busy")
GRID = {"mean": [-0.4, 0, 1], "kind": ["calm", "gusty"], "weights": [[1, 0.5]]}
BEST = {"find": "best", "minimize": "y"}
FEASIBLE = {"find": "feasible", "subject_to": "y <= 0.3"}


@numba.njit
def named(design, rng):
    spread = design["weights"][1] if design["kind"] == "calm" else 1.0
    # An odd number of 32-bit draws leaves half a word in the generator.
    return Day(rng.normal(design["mean"] + spread, spread), int(rng.random(dtype=np.float32) < 0.5))


@numba.njit
def by_dict(design, rng):
    return {"z": rng.random(), "y": rng.normal(design["mean"], 1.0)}


@numba.njit
def by_globals(design, rng):
    return design["mean"] + np.random.normal() + random.random() - 0.5


def plain(function):
    def simulate(design, rng):
        value = function.py_func(design, rng)
        return value._asdict() if isinstance(value, Day) else value

    return simulate


def results(function, goal, procedures, workers=1, designs=GRID, **table):
    study = hpcsel.Study(
        model={"python": function},
        designs=designs,
        goal=goal,
        sweep={"procedure": procedures},
        **table,
    )
    return timeless(hpcsel.run(study, workers=workers).to_dict()["results"])


@pytest.mark.parametrize("macroreps", [None, 6])
@pytest.mark.parametrize(
    ("function", "goal", "procedures"),
    [
        (named, BEST, [{"cap": 600}, {"name": "kn", "tolerance": 0.3, "crn": True}]),
        pytest.param(
            by_dict,
            FEASIBLE,
            [{"budget": 900}, {"name": "rfdp", "tolerance": 0.5}],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["selection", "feasibility"],
)
def test_the_same_result_as_in_python(function, goal, procedures, macroreps):
    question = goal, procedures
    expected = results(plain(function), *question, macroreps=macroreps)
    assert results(function, *question, macroreps=macroreps) == expected


def test_only_the_first_macroreplication_leaves_the_compiled_loop(monkeypatch):
    from hpcsel.questions.listed.live_macroreps import LiveMacroreps

    played, play = [], LiveMacroreps._run_by_run
    monkeypatch.setattr(LiveMacroreps, "_run_by_run", lambda *a: (played.append(a[-1]), play(*a)))
    (entry,) = results(by_globals, FEASIBLE, [{"name": "fdp", "tolerance": 0.2}], macroreps=40)
    assert (played, entry["macroreps"]) == ([0], 40)
    assert entry["observations_se"] > 0


@pytest.mark.slow
def test_numbas_own_generators_are_seeded_in_and_out_of_the_loop():
    question = BEST, [{"name": "equal", "budget": 3000}]
    (entry,) = results(by_globals, *question)
    assert [entry] == results(lambda d, rng: _drawn(d["mean"]), *question, workers=2)
    error = math.sqrt((1 + 1 / 12) / 500)
    for design in entry["designs"]:
        assert design["mean"]["y"] == pytest.approx(design["parameters"]["mean"], abs=4 * error)
    assert len({design["mean"]["y"] for design in entry["designs"]}) == 6


@numba.njit
def _drawn(mean):
    return mean + np.random.normal() + random.random() - 0.5


@numba.njit
def faulty(design, rng):
    y = rng.random()
    if y < 0.001:
        if design["fault"] == 0:
            raise ValueError("no servers")
        return math.nan if design["fault"] == 1 else 7.0
    return y


@pytest.mark.parametrize(
    ("fault", "macroreps", "message"),
    [(0, None, "no servers"), (0, 900, "no servers"), (1, 900, "y = nan"), (2, 900, "y.range")],
)
@pytest.mark.slow
def test_a_rare_fault_in_the_compiled_loop_is_explained(fault, macroreps, message):
    goal = {"find": "feasible", "subject_to": f"y <= {0.9 if macroreps else 0.5}"}
    table = {"macroreps": macroreps, "outputs": {"y": {"range": [0, 1]}}}
    with pytest.raises(hpcsel.RunError, match=message):
        results(faulty, goal, [{}], designs={"fault": [fault]}, **table)


def test_what_numba_cannot_take_names_the_cure():
    with pytest.raises(hpcsel.StudyError, match=r"designs\.mean: .* one kind"):
        results(by_dict, BEST, [{}], designs={"mean": [1, "two"]})
    with pytest.raises(hpcsel.StudyError, match=r"(?s)Numba cannot compile.*mean"):
        results(by_dict, BEST, [{}], designs={"mu": [1, 2]})
