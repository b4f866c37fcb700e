"""The step kernel and the live loop against the plain reference, on the same observations."""

import functools
import math

import numpy as np
import pytest

import hpcsel
from hpcsel.questions.constraints import parse
from reference import feasibility as reference
from support import solve, variates

MEANS = {"a": [-0.5, -0.1, 0.04, 0.3, 2.0, -0.2], "b": [0.5, 0.9, 0.6, -0.3, 0.5, 1.2]}
VARIANCES = {"a": [1.0, 2.0, 0.5, 1.0, 0.01, 3.0], "b": [0.3, 1.0, 1.0, 4.0, 1.0, 0.5]}

GOALS = [["a <= 0"], ["a >= 0"], ["a <= 0.1", "0 <= b <= 1"]]
PROCEDURES = [
    {"name": "fdp", "tolerance": 0.3},
    {"name": "fdp", "tolerance": 0.02},
    {"name": "fdp", "tolerance": 0.1, "c": 2, "n0": 70},
    {"name": "fdp", "tolerance": 2.0, "n0": 3},
    {"name": "fdp", "tolerance": 0.05, "budget": 2000},
    {"name": "fdp", "tolerance": 0.02, "cap": 333},
    {"name": "rfdp", "tolerance": 0.5, "shrink": 0.9},
    {"name": "rfdp", "tolerance": 0.5, "shrink": 0.7, "c": 3},
    {"name": "rfdp", "tolerance": 0.5, "shrink": 0.8, "budget": 5000},
    {"name": "rfdp", "tolerance": 0.5, "shrink": 0.5, "cap": 1501},
    {"name": "certified"},
    {"name": "certified", "tolerance": 0.05, "kappa": 1.0, "n0": 2},
    {"name": "certified", "budget": 1777},
]


def observer(seed):
    @functools.cache
    def stream(design, replicate, output, part):
        where = {"design": design, "replicate": replicate, "output": output}
        return variates(4096, seed, first_chunk=64 * part, **where).tolist()

    def observe(design, replicate, index):
        part, place = divmod(index, 4096)
        return {
            name: MEANS[name][design]
            + math.sqrt(VARIANCES[name][design]) * stream(design, replicate, output, part)[place]
            for output, name in enumerate(MEANS)
        }

    return observe


def expected(observe, goal, procedure):
    settings = dict(procedure)
    tolerance = settings.pop("tolerance", 0.0)
    constraints = [(c.output, c.sign, c.threshold, tolerance) for c in parse(goal)]
    return reference.solve(observe, 6, constraints, **settings)


def decisions(answer):
    return [design.n for design in answer.designs], answer.selected, answer.undecided


@pytest.mark.parametrize("goal", GOALS, ids=str)
@pytest.mark.parametrize("procedure", PROCEDURES, ids=str)
def test_step_matches_the_reference(goal, procedure):
    for seed in range(4):
        answer = solve(
            {"means": MEANS, "variances": VARIANCES}, goal, seed, kernel="step", **procedure
        )
        assert decisions(answer) == expected(observer(seed), goal, procedure)


@pytest.mark.parametrize("goal", GOALS[1:], ids=str)
@pytest.mark.parametrize("procedure", PROCEDURES, ids=str)
def test_ask_and_tell_match_the_reference(goal, procedure):
    observe, settings = observer(7), dict(procedure)
    loop = hpcsel.AskTell(
        {"system": range(6)},
        subject_to=goal,
        procedure=settings.pop("name"),
        outputs={name: {"normal": True} for name in MEANS},
        batch=50,
        **settings,
    )
    while runs := loop.ask():
        for run in reversed(runs):
            loop.tell(run, observe(run.design, run.replicate, run.index))
    assert decisions(loop.result()) == expected(observe, goal, procedure)


def test_means_and_intervals_are_those_of_the_observations():
    answer = solve({"means": MEANS, "variances": VARIANCES}, "a <= 0", seed=3, name="certified")
    observe, beta = observer(3), 1 - 0.95 ** (1 / 6)
    for position, design in enumerate(answer.designs):
        for name in MEANS:
            n = design.n
            sample = np.array([observe(position, 0, index)[name] for index in range(n)])
            assert design.mean[name] == pytest.approx(sample.mean(), abs=1e-12)
            for end in design.interval[name]:
                s, v = (sample - end).sum(), ((sample - end) ** 2).sum()
                ratio = math.sqrt(100 / (n + 100)) * (1 - s * s / ((n + 100) * v)) ** (-n / 2)
                assert 2 * ratio - 1 == pytest.approx(1 / beta, rel=1e-6)
