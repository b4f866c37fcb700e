"""What a search promises of its finalists."""

import itertools

import numpy as np
import pytest
from scipy import stats

import hpcsel
from hpcsel.report import html, plots

UNIT = {"from": 0, "to": 1, "continuous": True}
SQUARE = {"x": UNIT, "z": UNIT}
BOUND = {"minimize": "cost", "subject_to": "risk <= 0.2"}


def search(simulate, designs=SQUARE, budget=1500, keys=(), **question):
    return hpcsel.select(
        simulate, designs, search={"budget": budget, **dict(keys)}, workers=1, **question
    )


def means(design):
    return {"cost": design["x"] + design["z"], "risk": 0.6 - 0.3 * design["x"] - 0.25 * design["z"]}


def normal(design, rng):
    return {name: rng.normal(mean, 0.3) for name, mean in means(design).items()}


def skewed(design, rng):
    return {name: mean * rng.exponential() for name, mean in means(design).items()}


def binary(design, rng):
    return (own := means(design)) | {"risk": rng.random() < own["risk"]}


def measured(simulate, truth, goal, macroreps, **tables):
    keys = {"budget": 2400, "truth": truth}
    goal |= {"confidence": 0.8}
    study = {"model": {"python": simulate}, "designs": SQUARE, "goal": goal, "search": keys}
    return hpcsel.run(hpcsel.Study(macroreps=macroreps, **study | tables), workers=1)[0]


def test_the_reported_means_are_of_runs_that_the_search_never_saw():
    calls = []

    def simulate(design, rng):
        calls.append((design, rng.normal(design["n"] / 9)))
        return calls[-1][1]

    answer = search(simulate, {"n": {"from": 0, "to": 30}}, minimize="y")
    assert len({value for _, value in calls}) == len(calls) == answer.observations <= 1500
    searched, fresh = calls[: answer.search["search_runs"]], calls[answer.search["search_runs"] :]
    for own in answer.designs:
        assert any(design == own.parameters for design, _ in searched)
        values = [value for design, value in fresh if design == own.parameters]
        assert (own.n, own.mean["y"]) == (len(values), pytest.approx(np.mean(values)))
    assert "Nothing is claimed of other designs" in answer.guarantee


@pytest.mark.slow
def test_on_a_flat_model_the_leader_is_flattered_and_the_finalists_are_not():
    answers = [
        search(lambda design, rng: rng.normal(), budget=400, minimize="y", seed=seed)
        for seed in range(100)
    ]
    leaders = [own.search["path"][-1]["mean"]["y"] for own in answers]
    totals = [sum(own.n * own.mean["y"] for own in answer.designs) for answer in answers]
    runs = sum(own.search["final_runs"] for own in answers)
    assert np.mean(leaders) < -0.5 and abs(sum(totals)) < 4 * runs**0.5
    ends = [[own.interval["y"] for own in answer.designs] for answer in answers]
    misses = sum(any((low or -1) > 0 or (high or 1) < 0 for low, high in own) for own in ends)
    assert misses <= stats.binom.ppf(0.999, 100, 0.025)


@pytest.mark.slow
@pytest.mark.parametrize(("simulate", "sd"), [(normal, 0.3), (skewed, 0.3), (binary, 0.4)])
def test_the_promise_holds_at_a_noisy_constraint(simulate, sd):
    found = measured(simulate, means, {"find": "best"} | BOUND, 30)
    assert 30 * found.coverage >= stats.binom.ppf(0.001, 30, 0.8)
    assert found.search["feasible_share"] >= found.search["proved_feasible_share"] >= 0.8
    # The best costs 1.4, and a unit of margin 4 more. The finalists get about 900 runs.
    provable = 4.4 * sd / 900**0.5
    assert 1.4 < found.search["true_quartiles"][1] < 1.4 + 4 * 2 * provable


@pytest.mark.parametrize(
    "lie",
    [
        lambda design: means(design) | {"cost": 9},
        lambda design: means(design) | {"risk": 0.2001},
    ],
)
def test_a_measurement_notices_a_broken_promise(lie):
    assert measured(normal, means, {"find": "best"} | BOUND, 1).coverage == 1
    assert measured(normal, lie, {"find": "best"} | BOUND, 1).coverage == 0


def test_a_compiled_model_is_measured_by_its_own_means():
    goal = {"find": "best", "minimize": "delay", "subject_to": "pdr >= 0.85"}
    table = {"model": {"builtin": "network"}, "goal": goal, "search": {"budget": 6000}}
    (found,) = hpcsel.run(hpcsel.Study(**table, macroreps=3), workers=1)
    (first,) = hpcsel.run(hpcsel.Study(**table, macroreps=1), workers=1)
    (answer,) = hpcsel.run(hpcsel.Study(**table), workers=1)
    assert first.answers == [{"answer": answer.answer, "share": 1}]
    assert first.mean_observations == answer.observations
    assert found.search["feasible_share"] == 1 and 11 <= found.search["true_quartiles"][1] <= 12
    assert "true value of the pick" in str(found)


def test_a_proved_pick_is_preferred_to_a_better_one_on_the_threshold():
    def simulate(design, rng):
        return {"cost": design["n"], "risk": rng.normal(0.2 - 0.1 * (design["n"] - 10), 0.2)}

    answer = search(simulate, {"n": {"from": 0, "to": 99}}, 3000, **BOUND)
    assert answer.answer == {"n": 11} and answer.verdicts[answer.selected[0]] == "feasible"
    assert [answer.designs[i].parameters for i in answer.undecided] in (
        [{"n": 11}, {"n": 10}],
        [{"n": 10}, {"n": 11}],
    )
    assert answer.stopped == "budget" and "proved to meet the constraints" in str(answer)
    tolerant = search(
        simulate, {"n": {"from": 0, "to": 99}}, 3000, tolerance={"risk": 0.08}, **BOUND
    )
    assert (tolerant.answer, tolerant.stopped) == ({"n": 11}, "decided")


def test_a_rare_loss_that_the_search_has_seen_is_not_taken_for_none():
    def simulate(design, rng):
        return {"cost": design["n"], "loss": 1000 * (rng.random() < (0.5, 0.001)[design["n"] > 5])}

    question = {"minimize": "cost", "subject_to": "loss <= 0.5"}  # and no mean is below 1
    for seed in range(3):
        answer = search(simulate, {"n": {"from": 0, "to": 30}}, seed=seed, **question)
        assert "feasible" not in answer.verdicts


def test_a_tolerance_for_the_objective_does_not_loosen_a_constraint():
    answer = search(normal, tolerance=5, **BOUND)
    assert answer.designs[answer.selected[0]].interval["risk"][1] <= 0.2


def test_where_nothing_is_feasible_nothing_is_picked():
    answer = search(normal, minimize="cost", subject_to="risk <= -1")
    assert (answer.selected, answer.answer, set(answer.verdicts)) == ([], None, {"infeasible"})
    assert "does not prove that no design does" in answer.warnings[-1]


def test_a_pick_that_is_not_proved_feasible_says_so():
    answer = search(binary, budget=200, minimize="cost", subject_to="risk <= 0.5")
    assert answer.verdicts[answer.selected[0]] == "not proved"  # a 0/1 output needs 300 runs
    assert answer.selected[0] in answer.undecided
    assert "Best guess, not proved feasible" in str(answer) and "NOT proved" in answer.warnings[-1]


@pytest.mark.parametrize("keys", [{}, {"procedure": "certified"}, {"crn": True}])
def test_the_top_of_whole_numbers_are_found_and_proved(keys):
    def simulate(design, rng):
        return rng.normal(abs(design["a"] - 7.1) + abs(design["b"] - 3.3), 0.3)

    designs = dict.fromkeys("ab", range(40))
    answer = search(simulate, designs, 5000, find="top", m=2, minimize="y", **keys)
    chosen = {tuple(answer.designs[own].parameters.values()) for own in answer.selected}
    assert (chosen, answer.stopped) == ({(7, 3), (7, 4)}, "decided")


def test_a_pareto_set_under_a_noisy_constraint_has_only_proved_designs():
    def simulate(design, rng):
        x, z = design.values()
        return {"a": rng.normal(x, 0.02), "b": rng.normal(z, 0.02), "sum": rng.normal(x + z, 0.1)}

    answer = search(
        simulate, budget=5000, find="pareto", maximize=["a", "b"], subject_to="sum <= 1"
    )
    sums = [sum(answer.designs[own].parameters.values()) for own in answer.selected]
    assert answer.goal == "pareto-feasible" and len(sums) >= 4
    assert max(sums) <= 1 and np.median(sums) > 0.85
    assert {answer.verdicts[own] for own in answer.selected} == {"feasible"}


@pytest.mark.parametrize("declared", [{}, {"y": {"deterministic": True}}])
def test_a_deterministic_model_is_solved_closely(declared):
    calls = []

    def simulate(design, rng):
        calls.append(tuple(design.values()))
        return (design["x"] - 0.3) ** 2 + abs(design["z"] - 0.6)

    answer = search(simulate, budget=4000, minimize="y", outputs=declared)
    assert answer.stopped == "decided" and answer.designs[answer.selected[0]].mean["y"] < 1e-3
    assert bool(answer.warnings) != bool(declared)
    if declared:
        assert len(calls) <= len(set(calls)) + len(answer.designs)


@pytest.mark.parametrize("count", [2, 3, 5, 12])
@pytest.mark.parametrize("declared", [{}, {"y": {"deterministic": True}}])
def test_a_small_space_ends_with_its_best(count, declared):
    def simulate(design, rng):
        return design["n"] + (0 if declared else rng.normal(0, 0.1))

    answer = search(simulate, {"n": list(range(count))}, minimize="y", outputs=declared)
    assert (answer.answer, answer.stopped) == ({"n": 0}, "decided")
    assert (answer.search["search_runs"] == 0) == (count <= 4)


def test_every_budget_that_is_allowed_is_kept():
    for budget, goal in itertools.product(range(130, 300, 28), [BOUND, {"minimize": "cost"}]):
        answer = search(normal, budget=budget, **goal)
        assert answer.search["final_runs"] > 0 and answer.observations <= budget


def test_the_report_has_the_path_and_the_finalists():
    tag = "<img src=x onerror=alert(1)>"
    entry = search(normal, SQUARE | {"label": [tag, "=1+1"]}, **BOUND).to_dict()
    finalists, _, _, path, _ = plots.figures([entry])
    runs = [own["runs"] for own in entry["search"]["path"]]
    assert list(path.data[0].x) == runs == sorted(runs) and len(runs) > 5
    marked = [trace for trace in finalists.data if trace.mode == "markers"]
    assert sum(len(trace.x) for trace in marked) == len(entry["designs"])
    assert finalists.layout.shapes[0].x0 == 0.2
    page = html.page("A search", [[entry]])
    assert "luck flatters them" in page and tag not in page


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_a_tolerance_excuses_a_finalist_on_its_threshold_wherever_it_is_listed(seed):
    """25 pickers are too near the limit to prove, and cost only 1 less than 26."""

    def simulate(design, rng):
        shelves, pickers = design["shelves"], design["pickers"]
        return {"cost": shelves + pickers, "delay": rng.normal(99 / pickers)}

    designs = {
        "shelves": {"from": 1, "to": 500},
        "pickers": {"from": 1, "to": 80},
        "markup": {"from": 1.0, "to": 2.5, "continuous": True},
        "rule": ["fifo", "priority"],
    }
    goal = {"minimize": "cost", "subject_to": ["delay <= 4", "shelves + 10*pickers <= 600"]}
    options = {"tolerance": 5, "search": {"budget": 20_000}, "seed": seed, "workers": 1}
    answer = hpcsel.best(simulate, designs, **goal, **options)
    assert answer.stopped == "decided"
    assert answer.answer["pickers"] >= 25
    assert answer.answer["shelves"] + answer.answer["pickers"] < 26 + 5
