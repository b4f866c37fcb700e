"""The user's own function, through the live loop."""

import dataclasses
import math
import os
import threading
import time

import numpy as np
import pytest
from scipy import stats

import hpcsel
from support import solve


def noisy(design, rng):
    return design["mean"] + rng.standard_normal()


GRID = {"mean": [-1, -0.2, 0.15, 2]}


def measure(function, goal, macroreps, designs=None, outputs=None, **procedure):
    study = hpcsel.Study(
        macroreps=macroreps,
        model={"python": function},
        designs=designs,
        outputs=outputs or {},
        goal={"find": "feasible", "subject_to": goal},
        procedure=procedure,
    )
    return hpcsel.run(study, workers=1)[0]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"budget": 500},
        {"procedure": "rfdp", "tolerance": 0.5},
        {"procedure": "fdp", "tolerance": 0.1},
    ],
    ids=str,
)
def test_workers_and_ask_tell_give_one_answer(settings):
    calls = []

    def simulate(design, rng):
        calls.append(design)
        return design["mean"] + rng.standard_normal()

    serial = hpcsel.feasible(simulate, GRID, subject_to="y <= 0", workers=1, **settings)
    assert len(calls) == serial.observations
    assert serial.selected == [0, 1]
    assert hpcsel.feasible(simulate, GRID, subject_to="y <= 0", workers=3, **settings) == serial
    loop = hpcsel.AskTell(GRID, subject_to="y <= 0", **settings)
    while not loop.done:
        for run in loop.ask():
            loop.tell(run, noisy(run.parameters, run.rng()))
    assert loop.result() == serial


def test_runs_spread_over_processes(tmp_path):
    def simulate(design, rng):
        (tmp_path / str(os.getpid())).touch()
        return rng.normal()

    hpcsel.feasible(simulate, subject_to="y <= 0.1", workers=2)
    assert len({path.name for path in tmp_path.iterdir()} - {str(os.getpid())}) == 2


def test_a_function_costs_what_the_compiled_model_does():
    settings = {"name": "fdp", "tolerance": 0.3}
    live = measure(
        lambda design, rng: design["mean"] + rng.standard_normal(), "y <= 0", 400, GRID, **settings
    )
    compiled = solve({"means": GRID["mean"], "variances": 1}, macroreps=100000, **settings)
    assert live.mean_observations == pytest.approx(
        compiled.mean_observations, abs=4 * live.observations_se
    )
    assert (live.coverage, live.coverage_interval) == (None, None)
    assert live.answers[0]["selected"] == [0, 1]
    assert live.answers[0]["share"] == pytest.approx(
        compiled.coverage, abs=4 * 0.4 / math.sqrt(400)
    )


def test_every_run_has_its_own_stream_and_so_do_its_children():
    seen = []

    def simulate(design, rng):
        seen.extend([rng.random(), *(child.random() for child in rng.spawn(2) + rng.spawn(1))])
        return seen[-1]

    for _ in range(2):
        measure(simulate, "y <= 0", 5, {"a": [1, 2]}, name="rfdp", tolerance=0.1)
    first, second = seen[: len(seen) // 2], seen[len(seen) // 2 :]
    assert sorted(first) == sorted(second)  # the order of the calls goes by their timing
    assert len(set(first)) == len(first)
    assert stats.kstest(first, "uniform").pvalue > 1e-4


def test_large_values_keep_their_digits():
    near = hpcsel.feasible(noisy, GRID, subject_to="y <= 0", workers=1)
    far = hpcsel.feasible(
        lambda d, rng: 1e9 + noisy(d, rng), GRID, subject_to="y <= 1e9", workers=1
    )
    for a, b in zip(near.designs, far.designs, strict=True):
        assert a.n == b.n
        assert b.mean["y"] - 1e9 == pytest.approx(a.mean["y"], abs=2e-7)


def test_a_rare_event_is_not_passed_on_a_first_stage_of_zeros():
    def stockout(design, rng):
        return rng.random() < 0.03

    certified = measure(stockout, "y <= 0.01", 200)
    assert certified.systems[0]["selected_share"] <= 0.05
    fdp = measure(stockout, "y <= 0.01", 200, name="fdp", tolerance=0.01)
    assert fdp.systems[0]["selected_share"] > 0.4
    assert any("zero variance" in warning for warning in fdp.warnings)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda design, rng: 20 if (u := rng.random()) < 0.04 else u < 0.34,
        lambda design, rng: (rng.random() < 0.05) * rng.exponential(100),
    ],
    ids=["counts", "mostly zero"],
)
def test_an_output_that_only_looks_binary_at_first(simulate):
    (system,) = measure(simulate, "y <= 0.8", 100, cap=1000).systems
    assert system["selected_share"] - system["undecided_share"] <= 0.05


def test_a_tolerance_keeps_a_rare_event_from_passing_as_constant():
    result = measure(lambda d, rng: rng.random() < 0.004, "y <= 0", 100, tolerance=0.001)
    assert result.systems[0]["selected_share"] <= 0.05


def test_skew_does_not_make_it_stop_on_the_wrong_side():
    # Lognormal samples look low until their first large value.
    threshold = math.exp(0.5) - 0.02 * math.sqrt((math.e - 1) * math.e)
    result = measure(
        lambda design, rng: rng.lognormal(), f"y <= {threshold}", 20, {"i": range(18)}, cap=300
    )
    wrong_stops = sum(1 - system["undecided_share"] for system in result.systems)
    assert wrong_stops <= stats.binom.ppf(0.999, 20, 0.05) / 20


def test_the_bounded_interval_after_twenty_zeros():
    answer = hpcsel.feasible(
        lambda design, rng: 10,
        subject_to="y <= 19",
        confidence=0.995,
        procedure="certified",
        outputs={"y": {"range": [10, 20]}},
        workers=1,
    )
    assert answer.designs[0].n == 20
    assert answer.designs[0].interval["y"] == pytest.approx([10, 13.4107], abs=1e-4)
    assert answer.warnings == []


@pytest.mark.parametrize(
    ("value", "goal"), [(5, "y <= 5"), (0, "y <= 0"), (0, "y <= 7"), (-2.5, "y >= -3")]
)
def test_a_constant_ends_soon_and_says_so(value, goal):
    answer = hpcsel.feasible(lambda design, rng: value, subject_to=goal, workers=1)
    assert (answer.selected, answer.observations, answer.stopped) == ([0], 300, "decided")
    assert "zero variance" in answer.warnings[0]


def test_rfdp_ends_on_constants():
    answer = hpcsel.feasible(
        lambda design, rng: 0, subject_to="y <= 0", procedure="rfdp", tolerance=1, workers=1
    )
    assert (answer.selected, answer.observations) == ([0], 40)
    loop = hpcsel.AskTell(subject_to="y <= 0.5", procedure="rfdp", tolerance=1)
    for run in loop.ask():
        loop.tell(run, run.replicate)
    assert loop.done
    assert loop.result().undecided == [0]


def test_a_deterministic_output_drops_a_design_after_two_runs():
    answer = hpcsel.feasible(
        lambda design, rng: {"price": design["price"], "delay": rng.normal()},
        [{"price": 5}, {"price": 50}],
        subject_to=["price <= 10", "delay <= 3"],
        outputs={"price": {"deterministic": True}},
    )
    assert (answer.selected, answer.designs[1].n, answer.warnings) == ([0], 2, [])


@pytest.mark.parametrize(
    ("simulate", "outputs", "message"),
    [
        (lambda design, rng: 1 / 0, {}, r"(?s)run 0 of design 0.*ZeroDivisionError"),
        (lambda design, rng: math.nan, {}, "y = nan"),
        (lambda design, rng: math.inf, {}, "finite"),
        (lambda design, rng: None, {}, "Return a number"),
        (lambda design, rng: {"y": "3"}, {}, "Return a number"),
        (lambda design, rng: np.ones(3), {}, "Return a number"),
        (lambda design, rng: {"y": 1, str(rng.random()): 1}, {}, "same every run"),
        (lambda design, rng: rng.normal(), {"y": {"deterministic": True}}, "outputs.y.det"),
        (lambda design, rng: 2, {"y": {"range": [0, 1]}}, "outputs.y.range"),
        (
            lambda design, rng: {"y": rng.normal(), "z": rng.random()},
            {"z": {"deterministic": True}},
            "outputs.z.det",
        ),
    ],
)
def test_a_bad_run_stops_the_study(simulate, outputs, message):
    with pytest.raises(hpcsel.RunError, match=message):
        hpcsel.feasible(simulate, subject_to="y <= 0", outputs=outputs, workers=1)


def test_a_failure_in_a_run_that_was_not_wanted_does_not_count():
    good = []

    def recording(design, rng):
        good.append(rng.normal(0.2))
        return good[-1]

    serial = hpcsel.feasible(recording, subject_to="y <= 0", workers=1)

    def failing_later(design, rng):
        return good[good.index(rng.normal(0.2))]

    assert hpcsel.feasible(failing_later, subject_to="y <= 0", workers=4) == serial


def test_a_crashed_worker_is_an_error():
    with pytest.raises(hpcsel.RunError, match="worker process died"):
        hpcsel.feasible(lambda design, rng: os._exit(3), subject_to="y <= 0", workers=2)


def test_a_function_that_cannot_travel_names_the_cure():
    lock = threading.Lock()

    def simulate(design, rng):
        with lock:
            return rng.normal(-1)

    with pytest.raises(hpcsel.StudyError, match="workers=1"):
        hpcsel.feasible(simulate, subject_to="y <= 0", workers=2)
    assert hpcsel.feasible(simulate, subject_to="y <= 0", workers=1).selected == [0]


def test_the_workers_threads_pickle_a_function_once_between_them():
    """Numba's functions fail now and then if two threads pickle them at once."""
    picklers, caller = [], threading.current_thread()

    class Offset:
        def __reduce__(self):
            if threading.current_thread() is not caller:  # which takes its fingerprint first
                picklers.append(threading.current_thread())
                time.sleep(0.5)  # the others arrive meanwhile
            return float, (1.0,)

    offset = Offset()
    answer = hpcsel.best(lambda d, rng: d["x"] + offset, {"x": [1, 2]}, minimize="y", workers=3)
    assert (answer.selected, len(picklers)) == ([0], 1)


def test_ask_tell_refuses_bad_tells_and_loses_nothing():
    loop = hpcsel.AskTell(GRID, subject_to="y <= 0")
    first, second, *_ = runs = loop.ask()
    assert loop.result().undecided == [0, 1, 2, 3]
    with pytest.raises(hpcsel.RunError, match="finite"):
        loop.tell(first, math.nan)
    with pytest.raises(hpcsel.StudyError, match="no output 'y'"):
        loop.tell(first, {"z": 1})
    with pytest.raises(hpcsel.RunError, match="not asked"):
        loop.tell(dataclasses.replace(first, index=20), 1)
    loop.tell(second, 1)
    with pytest.raises(hpcsel.RunError, match="already"):
        loop.tell(second, 1)
    assert loop.ask() == [run for run in runs if run != second]
    assert loop.result().stopped == "interrupted"


def test_results_print_convert_and_are_frozen():
    answer = hpcsel.feasible(noisy, {"mean": [-1, 1], "n": [7]}, subject_to="y <= 0", workers=1)
    assert "is feasible:\n  mean = -1, n = 7 (design 0)\n" in repr(answer)
    frame = answer.to_frame()
    assert frame["selected"].tolist() == [True, False]
    assert frame["parameters.n"].tolist() == [7, 7]
    assert frame["n"].sum() == answer.to_dict()["observations"]
    with pytest.raises(dataclasses.FrozenInstanceError):
        answer.selected = []
    assert hpcsel.feasible(noisy, frame[["mean"]], subject_to="y <= 0", workers=1).selected == [0]
