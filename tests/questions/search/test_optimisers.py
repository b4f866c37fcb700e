"""The optimisers, and the rule that allocates their runs."""

import random
import shutil
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import hpcsel
from hpcsel.cli import examples
from hpcsel.questions.search import allocation, surface
from hpcsel.questions.search.optimisers import OPTIMISERS

# Or each worker would import this module, and with it pytest and SciPy.
cloudpickle.register_pickle_by_value(sys.modules[__name__])

SIDE = {"from": -5, "to": 5, "continuous": True}
MIXED = {
    "x": SIDE,
    "n": {"from": 0, "to": 500},
    "rate": {"from": 1e-4, "to": 1, "continuous": True, "log": True},
    "rule": ["fifo", "edd", "spt"],
}
every_optimiser = pytest.mark.parametrize("name", OPTIMISERS)


def loss(design):
    """It is 0 at best, and about 25 at a random design."""
    bowl = (design["x"] - 2) ** 2 + ((design["n"] - 120) / 60) ** 2
    return bowl + (np.log10(design["rate"]) + 3) ** 2 + 2 * (design["rule"] != "edd")


def noisy(design, rng):
    return rng.normal(loss(design))


def search(simulate, designs, name=None, budget=3000, **question):
    keys = {"budget": budget, "name": name}
    return hpcsel.select(simulate, designs, search=keys, workers=1, **question)


@every_optimiser
def test_it_ends_well_within_the_noise_of_one_run(name):
    answer = search(noisy, MIXED, name, minimize="y")
    assert answer.search["method"] == name and answer.observations <= 3000
    assert loss(answer.answer) < 0.3
    assert answer.search["visited"] > 300
    assert loss(answer.search["path"][-1]["parameters"]) < 1.5


@every_optimiser
def test_it_ends_just_inside_a_noisy_constraint(name):
    def simulate(design, rng):
        x, z = design.values()
        return {"gain": rng.normal(x + z), "load": rng.normal(x * x + z * z)}

    question = {"maximize": "gain", "subject_to": "load <= 8"}
    answer = search(simulate, {"x": SIDE, "z": SIDE}, name, **question)
    x, z = answer.answer.values()
    assert answer.verdicts[answer.selected[0]] == "feasible" and x * x + z * z <= 8
    assert x + z > 3.6  # the best is 4


@every_optimiser
def test_it_spreads_along_a_pareto_front(name):
    def means(design):
        x, z = design.values()
        return {"a": (x + 2) ** 2 + z * z, "b": -100 * ((x - 2) ** 2 + z * z)}

    def simulate(design, rng):
        own = means(design)
        return {"a": rng.normal(own["a"], 0.3), "b": rng.normal(own["b"], 30)}

    question = {"find": "pareto", "minimize": "a", "maximize": "b"}
    answer = search(simulate, {"x": SIDE, "z": SIDE}, name, **question)
    x, z = np.array([list(answer.designs[i].parameters.values()) for i in answer.selected]).T
    assert len(x) >= 6 and np.median(abs(z)) < 0.35  # the front is z = 0, from x = -2 to 2
    assert np.diff(np.sort([-2, *x, 2])).max() < 1.2


@every_optimiser
def test_it_keeps_away_from_where_the_simulator_fails(name):
    def simulate(design, rng):
        if design["x"] > 1:
            raise OverflowError("unstable")
        return noisy(design, rng)

    answer = search(simulate, MIXED, name, minimize="y", on_failure="set-aside")
    assert answer.answer["x"] <= 1 and loss(answer.answer) < 2  # the best that runs has 1
    assert f"{answer.search['failed']} designs failed" in answer.warnings[-1]
    assert all(own["parameters"]["x"] > 1 for own in answer.search["failures"])
    assert "OverflowError: unstable" in str(answer)


@every_optimiser
def test_it_searches_categories_alone(name):
    def simulate(design, rng):
        return rng.normal(sum(name != own for name, own in design.items()), 0.3)

    answer = search(simulate, dict.fromkeys("abcde", tuple("abcde")), name, 1500, minimize="y")
    assert list(answer.answer.values()) == list("abcde")


@pytest.mark.slow
def test_fifty_variables_under_an_equality():
    designs = {f"x{i}": {"from": 0, "to": 40} for i in range(50)}

    def distance(design):
        return ((np.array(list(design.values())) - np.arange(50) % 20) ** 2).mean()

    def simulate(design, rng):
        assert sum(design.values()) == 425
        return rng.normal(distance(design))

    total = " + ".join(designs) + " == 425"
    answer = search(simulate, designs, budget=20_000, minimize="y", subject_to=total)
    assert distance(answer.answer) < 3  # a random design has about 100


def test_a_second_population_finds_the_narrow_optimum():
    def simulate(design, rng):
        x = np.array(list(design.values()))
        peaks = 0.7 * np.exp(-((x + 2) ** 2).sum() / 8), np.exp(-((x - 3) ** 2).sum())
        return rng.normal(max(peaks), 0.1)

    designs = {"x": SIDE, "z": SIDE}
    picks = [search(simulate, designs, budget=8000, maximize="y", seed=s).answer for s in range(3)]
    assert sum(own["x"] > 2.5 for own in picks) >= 2


def test_runs_are_shared_out_as_one_at_a_time_would_be():
    rng = np.random.default_rng(1)
    for _ in range(200):
        n, weights, runs = rng.integers(0, 30, 8), rng.lognormal(0, 2, 8), rng.integers(1, 200)
        greedy = n.copy()
        for _ in range(runs):
            greedy[np.argmin((greedy + 0.5) / weights)] += 1
        more = allocation.shared_out(runs, n, weights)
        assert more.sum() == runs and more.min() >= 0 and abs(n + more - greedy).max() <= 2


def test_more_runs_go_to_the_designs_in_doubt_and_grow_as_they_close_in():
    runs = {}

    def simulate(design, rng):
        runs[design["x"]] = runs.get(design["x"], 0) + 1
        return rng.normal(design["x"] ** 2)

    answer = search(simulate, {"x": SIDE}, "ga", budget=20_000, minimize="y")
    for own in answer.designs:
        runs[own.parameters["x"]] = runs[own.parameters["x"]] - own.n
    x, n = np.array(list(runs.items())).T
    assert n[abs(x) < 0.3].mean() > 2 * n[abs(x) > 1.5].mean()
    assert n[-200:].mean() > 2 * n[:200].mean()


@pytest.mark.parametrize("link", ["IDENTITY", "LOG", "LOGIT"])
def test_a_surface_recovers_its_coefficients_within_their_errors(link):
    rng, n, link = np.random.default_rng(1), np.full(300, 20), getattr(surface, link)
    columns = surface.terms(rng.normal(size=(300, 2)), 2, 2)
    truth = np.array([-1, 0.5, -0.3, 0.1, 0.2, -0.1])
    mean, scores = link.inverse(columns @ truth), []
    for _ in range(200):
        means = rng.normal(mean, np.sqrt(0.02 * link.slope(mean) / n))
        fit = surface.Regression(columns, means, n, link)
        scores.append((fit.mean(columns[:1]) - columns[0] @ truth) / fit.error(columns[:1]))
    assert abs(np.mean(scores)) < 4 / 200**0.5 and np.std(scores) == pytest.approx(1, abs=0.2)


class Lottery:
    """Draws from the global generators, as many libraries do."""

    def __init__(self, variables, seed):
        self.variables, Lottery.told = variables, []

    def ask(self, count):
        ends = self.variables["x"]["from"], self.variables["x"]["to"]
        return [{"x": np.random.uniform(*ends), "rule": random.choice("ab")} for _ in range(count)]

    def tell(self, designs, values):
        self.told += zip(designs, values, strict=True)


def test_ones_own_optimiser_is_told_the_means_and_kept_from_the_global_generators():
    def simulate(design, rng):
        return design["x"] + 1e-3 * np.random.normal()

    def solve(seed):
        np.random.seed(seed), random.seed(seed)
        designs = {"x": SIDE, "rule": ["a", "b"]}
        answer = search(simulate, designs, Lottery, 500, maximize="y", subject_to="x <= 3")
        assert np.random.random() == np.random.RandomState(seed).random()
        return answer

    assert solve(1) == solve(2)
    assert len({design["x"] for design, _ in Lottery.told}) > 100
    assert all(abs(value + own["x"]) < 0.01 and own["x"] <= 3 for own, value in Lottery.told)


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda count: [{"x": 9}], hpcsel.StudyError, "asked for {'x': 9}.* x is within"),
        (lambda count: {"x": 1}, hpcsel.StudyError, r"ask\(32\) returned"),
        (lambda count: 1 / 0, hpcsel.RunError, "(?s)the optimiser failed.*ZeroDivisionError"),
        (None, hpcsel.StudyError, "an object with ask"),
    ],
)
def test_a_fault_in_ones_own_optimiser_is_named(ask, error, message):
    kind = type("Mine", (), {"ask": staticmethod(ask), "tell": print})
    with pytest.raises(error, match=message):
        search(noisy, {"x": SIDE}, lambda variables, seed: kind(), minimize="y")


def test_ones_own_optimiser_may_end_the_search():
    generations = iter([[{"x": x} for x in range(-5, 6)], []])
    kind = type("Grid", (), {"ask": lambda *_: next(generations), "tell": lambda *_: None})
    answer = search(lambda d, rng: rng.normal(d["x"]), {"x": SIDE}, lambda *_: kind(), minimize="y")
    assert answer.search["generations"] == 1 and answer.answer["x"] < -4.5


def test_optuna_plugs_in():
    shutil.copy(examples.study_file("search").with_name("optuna_tpe.py"), Path())
    answer = search(noisy, MIXED, "optuna_tpe.py:Tpe", budget=700, minimize="y")
    assert answer.search["method"] == "Tpe" and loss(answer.answer) < 1
