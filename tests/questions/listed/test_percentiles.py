"""Percentiles, probabilities and derived outputs in a study."""

import math
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import hpcsel
from folders import replayed
from goals import GOALS, MEANS, error, tiers
from hpcsel.questions.listed.intervals import quantiles
from hpcsel.report import advice, check
from support import timeless

SERVERS = {"servers": [1, 2, 5, 8]}  # whose p95(wait) are 35.9, 18.0, 7.2 and 4.5
COST = {"cost": "5*servers + 2*wait"}


def queue(design, rng):
    return {"wait": rng.exponential(12 / design["servers"])}


def ask(simulate=queue, designs=SERVERS, workers=1, **question):
    return hpcsel.select(simulate, designs, workers=workers, **question)


@pytest.mark.parametrize(("level", "beta"), [(0.5, 0.05), (0.95, 0.01), (0.05, 0.01), (0.99, 0.2)])
def test_a_percentiles_bound_ever_fails_with_its_chance_and_not_far_less(level, beta):
    """Exactly, by following the binomial count of the runs at or below the true percentile."""
    chances = np.ones(1)
    for n in range(1, 2001):
        chances = np.convolve(chances, [1 - level, level])
        chances[: quantiles.lower_rank(n, level, beta)] = 0
    assert beta / 5 < 1 - chances.sum() <= beta
    least = quantiles.runs_to_bound(level, beta)
    assert [quantiles.lower_rank(n, level, beta) for n in (least - 1, least)] == [0, 1]


@pytest.mark.parametrize("goal", GOALS)
def test_every_goal_on_the_medians_of_outputs_that_have_no_mean(goal):
    def simulate(design, rng):
        return {name: MEANS[name][design["i"]] + rng.standard_cauchy() / 4 for name in MEANS}

    keys, right = GOALS[goal]
    text = repr(keys).replace("'y", "'median(y)").replace("'z", "'p50(z)")
    answer = ask(simulate, {"i": range(6)}, **eval(text))
    assert (tiers(answer), answer.stopped, answer.warnings) == (right, "decided", [])
    assert "normal" not in answer.assumption


@pytest.mark.parametrize(
    "constraint",
    ["p95(wait) <= 10", "10 >= P95(wait)", "P(wait > 10) <= 5%", "P(wait<=10) >= 0.95"],
)
def test_a_constraint_and_its_estimates(constraint):
    answer = ask(subject_to=constraint)
    assert (answer.selected, answer.stopped, answer.warnings) == ([2, 3], "decided", [])
    for design in answer.designs:
        mean = 12 / design.parameters["servers"]
        (name,) = design.mean.keys() - {"wait"}
        late = math.exp(-10 / mean)
        truth = mean * math.log(20) if "95" in name else late if ">" in name else 1 - late
        low, high = design.interval[name]
        assert low <= truth <= (high or math.inf)
    assert f"breaks {name}" in str(answer) and f"mean {name}" not in str(answer)


def test_a_percentile_is_not_the_mean():
    def simulate(design, rng):  # the steady design has the greater mean
        return 2.0 if design["steady"] else 9.0 * (rng.random() < 0.15)

    designs = {"steady": [False, True]}
    assert ask(simulate, designs, minimize="p90(y)").selected == [1]
    assert ask(simulate, designs, minimize="p70(y)").selected == [0]
    # Equal percentiles of a count are a tie that can be proved.
    assert ask(simulate, {"steady": [0, 0]}, minimize="p70(y)").stopped == "decided"
    assert ask(simulate, designs, subject_to="p90(y) <= 9").selected == [0, 1]


@pytest.mark.parametrize(
    ("goal", "right"),
    [
        ({"find": "best", "minimize": "p80(y)"}, [0]),
        ({"find": "feasible", "subject_to": "p80(y) <= 0.5"}, [0]),
    ],
    ids=["best", "feasible"],
)
@pytest.mark.slow
def test_its_confidence_at_the_edge_of_the_tolerance(goal, right):
    def simulate(design, rng):  # its p80 is the shift
        return design["shift"] + design["scale"] * (rng.lognormal() - math.exp(0.8416212335729143))

    designs = [{"shift": 0, "scale": 1}, {"shift": 1, "scale": 0.5}, {"shift": 1, "scale": 1}]
    tolerance = 1 if goal["find"] == "best" else 0.5
    study = hpcsel.Study(
        model={"python": simulate},
        designs=designs,
        goal=goal | {"confidence": 0.6},
        procedure={"tolerance": tolerance},
        macroreps=(macroreps := 50),
    )
    (measured,) = hpcsel.run(study, workers=1)
    share = sum(own["share"] for own in measured.answers if own["selected"] == right)
    assert measured.undecided_share == 0 and share >= 0.6 - 2 * error(0.6, macroreps)


@pytest.mark.parametrize(
    "procedure", [{}, {"procedure": "ocba", "budget": 300}, {"crn": True}], ids=str
)
def test_a_derived_output_gives_the_result_of_a_simulator_that_returns_it(procedure):
    def whole(design, rng):
        wait = queue(design, rng)["wait"]
        cost = 5.0 * design["servers"] + 2.0 * wait
        return {"wait": wait, "cost": cost, "late": float(cost > 40)}

    outputs = {"late": "cost > 40"} | COST
    found = ask(minimize="cost", outputs=outputs, **procedure)
    assert found == ask(whole, minimize="cost", outputs={"late": {"range": [0, 1]}}, **procedure)
    assert found.selected == [1]


def test_a_formula_of_parameters_does_not_vary_and_a_tolerance_spares_a_probability():
    question = {"minimize": "staff", "outputs": {"staff": "5 * servers"}, "tolerance": 1}
    answer = ask(subject_to="P(wait > 10) <= 0.05", **question)
    assert (answer.selected, answer.designs[3].interval["staff"]) == ([2], [40, 40])
    # Were the tolerance of 1 on the probability too, its first runs would do.
    assert answer.designs[2].n > math.log(0.05) / math.log(0.95)


QUESTION = {"minimize": "p90(cost)", "subject_to": "P(wait > 10) <= 0.3", "outputs": COST}


def test_a_folder_resumes_and_a_new_formula_reuses_its_runs():
    calls = []

    def counted(design, rng):
        with open("calls", "a") as file:
            file.write(".")
        return queue(design, rng)

    question = QUESTION | {"tolerance": 3}
    first = ask(counted, out="out", **question)
    calls.append(Path("calls").stat().st_size)
    assert replayed("out") == timeless([first.to_dict()])
    assert ask(counted, out="out", **question) == first
    other = ask(counted, out="out", minimize="cost", outputs={"cost": "100*servers + wait"}, cap=10)
    assert other.designs[0].mean["cost"] == pytest.approx(100 + other.designs[0].mean["wait"])
    assert [Path("calls").stat().st_size] == calls


def test_ask_and_tell_gives_the_same_answer():
    loop = hpcsel.AskTell(SERVERS, **QUESTION, tolerance=3)
    while not loop.done:
        for run in loop.ask()[::-1]:
            loop.tell(run, queue(run.parameters, run.rng()))
    assert loop.result() == ask(**QUESTION, tolerance=3)


@pytest.mark.slow
def test_workers_compiled_functions_programs_and_check():
    def simulate(design, rng):  # workers cannot import this module
        return {"wait": rng.exponential(12 / design["servers"])}

    assert ask(simulate, workers=2, **QUESTION, tolerance=3) == ask(**QUESTION, tolerance=3)
    jitted = numba.njit(lambda design, rng: rng.exponential(12 / design["servers"]))
    goal = {"find": "feasible", "subject_to": "P(y > 10) <= 0.05"}
    study = hpcsel.Study(model={"python": jitted}, designs=SERVERS, goal=goal, macroreps=3)
    assert hpcsel.run(study, workers=1).answers == [{"selected": [2, 3], "share": 1}]

    script = "import sys; print('Wait\\n%s' % (int(sys.argv[1]) + int(sys.argv[2]) % 7 / 7))"
    script = script.replace("print(", "open('o.csv', 'w').write(")
    model = {
        "command": [sys.executable, "-S", "-c", script, "{x}", "{seed}"],
        "output_file": "o.csv",
    }
    study = hpcsel.Study(
        model=model, designs={"x": [5, 0]}, goal={"find": "best", "minimize": "median(wait)"}
    )
    assert hpcsel.run(study).selected == [1]

    goal = {"find": "best"} | {key: QUESTION[key] for key in ("minimize", "subject_to")}
    table = {"model": {"python": simulate}, "designs": SERVERS, "outputs": COST, "goal": goal}
    study = hpcsel.Study(**table, procedure={"tolerance": 1})
    estimate = check.estimate(study, check.check(study, 1, None), 1, 0.3)
    assert 1 / 3 < estimate["runs"] / hpcsel.run(study, workers=1).observations < 3


def test_a_budget_and_a_cap_end_a_tie():
    twins = {"servers": [2, 2]}
    answer = ask(designs=twins, minimize="p90(wait)", budget=1001)
    assert (answer.observations, answer.stopped, answer.undecided) == (1001, "budget", [0, 1])
    assert answer.warnings[0].startswith("Near tie: designs 0, 1")
    assert [own.n for own in ask(designs=twins, minimize="p90(wait)", cap=300).designs] == [300] * 2


def test_a_search_takes_formulas_and_probabilities():
    designs = {"servers": {"from": 1, "to": 40}, "limit": 10}
    question = {"outputs": {"cost": "servers + wait / 100"}, "search": {"budget": 6000}}
    answer = ask(designs=designs, minimize="cost", subject_to="P(wait > limit) <= 0.13", **question)
    assert answer.answer["servers"] == 3  # 0.08 of its runs are late, and 0.19 with two


@pytest.mark.parametrize("distribution", ["normal", "exponential", "lognormal", "bernoulli"])
def test_compiled_systems(distribution):
    from scipy import stats

    spread = {} if distribution == "bernoulli" else {"variances": 4}
    model = {"means": [0.3], "distribution": distribution} | spread
    goal = {"find": "feasible", "subject_to": ["p80(y) <= 99", "P(y > 0.3) <= 1"]}
    study = hpcsel.Study(model=model, goal=goal, procedure={"n0": 4000})
    (design,) = hpcsel.run(study, workers=1).designs
    law = {"normal": stats.norm(), "exponential": stats.expon(), "lognormal": stats.lognorm(1)}
    own = law.get(distribution)
    truth = 0.3 + 2 * (own.ppf(0.8) - own.mean()) / own.std() if own else 1
    assert design.interval["p80(y)"][0] <= truth <= design.interval["p80(y)"][1]
    assert design.mean["P(y > 0.3)"] == pytest.approx(own.sf(own.mean()) if own else 0.3, abs=0.03)
    (entry,) = advice.for_study(study)
    assert [own["name"] for own in entry["procedures"]] == [entry["recommended"]] == ["intervals"]


@pytest.mark.parametrize("others", [{}, {"wait": 0.0}], ids=str)
@pytest.mark.parametrize("procedure", [None, "certified"])
@pytest.mark.parametrize("name", ["p95(wait)", "P(wait > 10)"])
def test_an_output_that_is_named_as_a_statistic_is_keeps_its_meaning(name, procedure, others):
    def simulate(design, rng):
        return others | {name: design["x"] + rng.random() / 10}

    answer = ask(simulate, {"x": [0.8, 0.1]}, minimize=name, procedure=procedure)
    assert (answer.selected, answer.stopped) == ([1], "decided")
    assert answer.designs[1].mean[name] == pytest.approx(0.15, abs=0.03)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"minimize": "p100(wait)"}, "above 0, below 100"),
        ({"minimize": "p95(wiat)"}, "goal.minimize: .* Did you mean 'wait'"),
        ({"subject_to": "P(wiat > 1) <= 0.1"}, "goal.subject_to: .* Did you mean 'wait'"),
        ({"subject_to": "P(wait > 10) <= 5"}, "0.05 or 5%"),
        ({"subject_to": "P(wait > 10)"}, "cannot read"),
        ({"subject_to": "2 * P(wait > 10) <= 1"}, "cannot read"),
        ({"minimize": "P((wait > 1) + 1)"}, "holds no condition"),
        ({"minimize": "p90(wait)", "procedure": "kn", "tolerance": 1}, "remove procedure.name"),
        ({"minimize": "a", "outputs": {"a": "b", "b": "a + 1"}}, "derived from itself"),
        ({"minimize": "wait", "outputs": {"wait": "servers"}}, "gives an output of that name"),
        ({"minimize": "a", "outputs": {"a": "kind"}, "designs": {"kind": ["x"]}}, "are numbers"),
        ({"find": "steady-state", "outputs": {"a": "wait"}, "designs": None}, "take a formula"),
    ],
    ids=str,
)
def test_faults(question, message):
    with pytest.raises(hpcsel.StudyError, match=message):
        ask(**question)


def test_a_run_on_which_a_formula_fails_is_named():
    with pytest.raises(hpcsel.RunError, match=r"run 0 of design 1 gave .*servers = 2.* no finite"):
        ask(minimize="a", outputs={"a": "wait / (servers - 2)"})
