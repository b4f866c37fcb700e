"""Selection on the user's own function, on common random numbers, and on outputs not normal."""

import math
import sys

import cloudpickle
import numpy as np
import pytest

import hpcsel
from goals import GOALS, MEANS, counts, error, needs, tiers
from hpcsel.system.compilation import call
from hpcsel_kernels import certified

# Or each worker would import this module, and with it pytest and Numba.
cloudpickle.register_pickle_by_value(sys.modules[__name__])

DESIGNS = [{"y": y, "z": z} for y, z in zip(*MEANS.values(), strict=True)]


def simulate(design, rng):
    return {name: rng.normal(mean, 0.5) for name, mean in design.items()}


def best(simulator, means, **question):
    return hpcsel.best(simulator, {"mean": means}, minimize="y", workers=1, **question)


def test_the_intervals_known_widths():
    def half(n, kappa, beta):
        # Each end has an error of its own, so a two-sided beta is an end's of about half that.
        end = 1 / (2 / beta - 1)
        return math.sqrt((n - 1) * call(certified.least_width, n, n, end, kappa)) / n

    widths = [half(10, 1.0, 0.05), half(20, 1.0, 0.005), half(100, 10.0, 0.005)]
    assert widths == pytest.approx([1.22373, 1.01274, 0.39146], abs=1e-5)
    assert half(6, 1.0, 0.005) == math.inf
    # Ten designs share 0.05.
    zeros = best(lambda design, rng: 0, [0] * 10, procedure="equal", budget=200)
    assert zeros.designs[0].interval["y"] == pytest.approx([0, 0.34107], abs=1e-5)


@pytest.mark.parametrize(
    ("goal", "name"),
    [
        ("top-feasible", "certified"),
        ("best-feasible", "betting"),
        ("ranking", "betting"),
        ("pareto", "iz"),
        ("ranking", "ue"),
        ("best", "knockout"),
        ("best", "gsp"),
        ("best", "fbkt"),
    ],
)
def test_workers_and_the_order_of_telling_change_nothing(goal, name):
    question = {"procedure": name, **GOALS[goal][0], **needs(name, budget=1200)}
    serial = hpcsel.select(simulate, DESIGNS, workers=1, **question)
    assert tiers(serial) == GOALS[goal][1]
    assert hpcsel.select(simulate, DESIGNS, workers=3, **question) == serial
    loop = hpcsel.AskTell(DESIGNS, **question)
    while not loop.done:
        for run in reversed(loop.ask()):
            loop.tell(run, simulate(run.parameters, run.rng()))
    assert loop.result() == serial


def test_a_function_is_measured_by_its_answers():
    study = hpcsel.Study(
        macroreps=40,
        model={"python": simulate},
        designs=DESIGNS,
        goal=GOALS["top-ranking"][0],
        procedure={"name": "ocba", "budget": 300},
    )
    result = hpcsel.run(study, workers=1)
    assert result.coverage is None and result.answers[0]["selected"] == [1, 3, 5]


def shares_its_noise(design, rng):
    return design["mean"] + rng.normal() + design["mean"] * rng.normal()


def test_common_random_numbers_save_runs_and_keep_the_guarantee():
    def measured(crn):
        procedure = {"name": "kn", "tolerance": 0.1, "crn": crn}
        study = hpcsel.Study(
            macroreps=60,
            model={"python": shares_its_noise},
            designs={"mean": [0.25, 0, 0.3]},
            goal=GOALS["best"][0],
            procedure=procedure,
        )
        return hpcsel.run(study, workers=1)

    common, apart = measured(True), measured(False)
    assert 4 * common.mean_observations < apart.mean_observations
    assert common.systems[1]["selected_share"] > 0.95 - 3 * error(0.95, 60)


def test_common_and_independent_runs_stay_apart_in_a_folder():
    def ask(**settings):
        return best(shares_its_noise, [0.5, 0, 1], procedure="equal", budget=90, **settings)

    apart, common = ask(out="out"), ask(out="out", crn=True)
    assert apart == ask() != common == ask(crn=True)


def test_a_constant_difference_under_common_numbers_warns():
    def shifted(design, rng):
        return design["mean"] + 100 * (rng.random() < 0.01) * (design["mean"] < 0.5) + rng.normal()

    answer = best(shifted, [0.1, 0.7], procedure="kn", tolerance=0.1, crn=True, n0=10)
    assert "zero variance" in " ".join(answer.warnings)


@pytest.mark.parametrize("normal", [False, True])
def test_pair_tests_on_common_numbers_warn_unless_the_output_is_declared_normal(normal):
    settings = {"tolerance": 0.1, "crn": True, "outputs": {"y": {"normal": normal}}}
    answer = best(shares_its_noise, [0.1, 0.7], procedure="kn", **settings)
    assert ["differences in y" in text for text in answer.warnings] == [True] * (not normal)


def rare(design, rng):
    return float(rng.random() < design["mean"])


@pytest.mark.parametrize("outputs", [{}, {"y": {"range": [0, 1]}}])
@pytest.mark.parametrize(("name", "least"), [("betting", 100), ("certified", 300)])
def test_a_first_stage_of_zeros_decides_nothing(outputs, name, least):
    answer = best(rare, [0.02, 0.001], outputs=outputs, procedure=name)
    assert (answer.selected, answer.stopped) == ([1], "decided") and min(counts(answer)) > least


@pytest.mark.parametrize("name", ["ocba", "evi", "kg", "ue", "critical-pairs"])
def test_a_rule_goes_on_running_a_design_that_showed_only_zeros(name):
    answer = best(rare, [0.004, 0.0001, 0.5], procedure=name, budget=3000)
    assert min(counts(answer)[:2]) > 200


@pytest.mark.parametrize("name", ["ocba", "critical-pairs"])
def test_zeros_are_not_taken_for_a_0_1_output_where_another_design_gave_more(name):
    study = hpcsel.Study(
        macroreps=40,
        model={"python": lambda design, rng: 100 * rare(design, rng)},
        designs={"mean": [0.02, 0.02, 0.06]},
        goal={"find": "best", "maximize": "y"},
        procedure={"name": name, "budget": 3000, "batch": 100},
    )
    assert hpcsel.run(study, workers=1).systems[2]["selected_share"] > 0.9


def test_kn_warns_of_a_zero_variance():
    answer = best(rare, [0.001, 0.002], procedure="kn", tolerance=0.001)
    assert "guarantee does not hold" in answer.warnings[0]


def test_a_constant_is_taken_as_one_only_after_many_runs_or_a_declaration():
    def price(design, rng):
        return design["mean"]

    answer = best(price, [3, 2, 4])
    assert answer.selected == [1] and min(counts(answer)) >= 300
    assert "zero variance" in answer.warnings[0]
    answer = best(price, [3, 2, 4], outputs={"y": {"deterministic": True}})
    assert (answer.selected, counts(answer), answer.warnings) == ([1], [2] * 3, [])


def test_the_cheapest_design_that_meets_a_noisy_constraint():
    def plant(design, rng):
        return {"cost": design["size"], "delay": rng.normal(10 / design["size"])}

    question = {"minimize": "cost", "subject_to": "delay <= 3", "workers": 1}
    declared = {"cost": {"deterministic": True}}
    answer = hpcsel.best(plant, {"size": range(1, 9)}, outputs=declared, **question)
    assert answer.selected == [3] and counts(answer)[4:] == [2] * 4


def test_too_much_skew_warns_and_names_the_cure():
    def spiky(design, rng):
        return rng.normal(design["mean"]) + 200 * (rng.random() < 0.01)

    answer = best(spiky, [0, 0.5], cap=3000)
    assert any("too skewed" in text and "batch" in text for text in answer.warnings)


@pytest.mark.parametrize("distribution", ["exponential", "lognormal", "bernoulli"])
@pytest.mark.parametrize(
    "goal", [{"find": "best", "minimize": "y"}, {"find": "feasible", "subject_to": "y <= 0.01"}]
)
@pytest.mark.parametrize("name", ["betting", "certified"])
def test_proofs_end_and_keep_their_confidence_on_skewed_outputs(distribution, goal, name):
    sd = math.sqrt(0.0099) if distribution == "bernoulli" else 1
    model = {"means": 0.01 + sd * np.array([0.05] * 5 + [-0.05]), "distribution": distribution}
    model |= {} if distribution == "bernoulli" else {"variances": 1}
    study = hpcsel.Study(macroreps=200, model=model, goal=goal, procedure={"name": name})
    result = hpcsel.run(study, workers=1)
    assert result.coverage > 0.95 - 2 * error(0.95, 200) and result.undecided_share == 0
