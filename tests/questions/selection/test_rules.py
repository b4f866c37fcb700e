"""One round of each fixed-budget rule, against published values and the plain reference."""

import numpy as np
import pytest
from scipy import optimize

import hpcsel
from goals import GOALS, MEANS, counts, error, needs, put, tell_round, told
from reference import allocation

RULES = {
    "ocba": "ocba",
    "evi": "ll",
    "evi-01": "zero-one",
    "kg": "kg",
    "critical-pairs": "critical-pairs",
    "ue": "ue",
}
SHAPES = {
    "best": ("tiers", (1, 7)),
    "best-and-worst": ("tiers", (1, 6, 1)),
    "top": ("tiers", (3, 5)),
    "top-and-bottom": ("tiers", (2, 4, 2)),
    "top-ranking": ("tiers", (1, 1, 1, 5)),
    "ranking": ("tiers", (1,) * 8),
    "subset-ranking": ("tiers", (2, 3, 3)),
    "pareto": ("pareto",),
    "best-feasible": ("constrained", 1),
    "top-feasible": ("constrained", 2),
    "feasible": ("feasible",),
}
STEP_MEANS, STEP_VARIANCES = np.arange(1.0, 6), np.array([1.0, 1, 9, 9, 4])


def after_first_stage(name, goal, means, variances, batch):
    """A loop whose ten runs of each design had exactly these moments."""
    pattern = (np.arange(10) - 4.5) / np.arange(10).std(ddof=1)
    runs = means[:, None] + np.sqrt(variances)[:, None] * pattern[:, None]
    loop = told(runs, name, n0=10, batch=batch, budget=10**6, **GOALS[goal][0])
    tell_round(loop, runs)
    return loop, np.bincount([run.design for run in loop.ask()], minlength=len(means)).tolist()


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("ocba", [11, 6, 27, 6, 0]),
        ("evi", [10, 4, 28, 8, 0]),
        ("evi-01", [13, 10, 21, 6, 0]),
        ("kg", [10, 10, 20, 10, 0]),
        ("critical-pairs", [14, 12, 20, 4, 0]),
        ("ue", [19, 10, 18, 3, 0]),
    ],
)
def test_a_known_step(name, extra):
    moments = STEP_MEANS[:, None], STEP_VARIANCES[:, None]
    assert after_first_stage(name, "best", *moments, 50)[1] == extra


def test_critical_pairs_approaches_the_rate_optimal_shares():
    def rates(x):
        errors = STEP_VARIANCES / x[:5]
        return (STEP_MEANS[1:] - 1) ** 2 / (errors[0] + errors[1:]) - x[5]

    constraints = [{"type": "ineq", "fun": rates}, {"type": "eq", "fun": lambda x: sum(x[:5]) - 1}]
    start, bounds = [0.2] * 5 + [0], [(1e-3, 1)] * 5 + [(0, 9)]
    optimum = optimize.minimize(
        lambda x: -x[5], start, bounds=bounds, constraints=constraints, tol=1e-12
    ).x[:5]
    assert optimum == pytest.approx([0.268, 0.241, 0.324, 0.134, 0.033], abs=1e-3)
    moments = STEP_MEANS[:, None], STEP_VARIANCES[:, None]
    extra = after_first_stage("critical-pairs", "best", *moments, 49_950)[1]
    assert (10 + np.array(extra)) / 50_000 == pytest.approx(optimum, abs=0.002)


@pytest.mark.parametrize(
    ("goal", "name"),
    [(goal, name) for name in RULES for goal in SHAPES if name != "kg" or goal in ("best", "top")],
)
def test_a_round_is_the_references(goal, name):
    rng = np.random.default_rng(1)
    columns = [1] if goal == "feasible" else [0] if SHAPES[goal][0] == "tiers" else [0, 1]
    own_ocba = goal in ("best", "top", "pareto", "best-feasible")
    rule = "critical-pairs" if name == "ocba" and not own_ocba else RULES[name]
    for _ in range(12):
        means, variances = rng.normal(size=(8, 2)), rng.uniform(0.5, 4, (8, 2))
        loop, extra = after_first_stage(name, goal, means, variances, 60)
        state = SHAPES[goal], means[:, columns], variances[:, columns], np.full(8, 10)
        assert extra == allocation.extra_runs(rule, *state, 60)
        assert loop.result().estimated_pcs == pytest.approx(allocation.posterior(*state), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "published", "its_error"),
    [
        ("ocba", 0.9899, 0.0003),
        ("equal", 0.8889, 0),
        ("evi", 0.990, 0.002),
        ("evi-01", 0.981, 0.002),
        ("kg", 0.992, 0.002),
        ("critical-pairs", 0.992, 0.002),
        ("ue", 0.994, 0.002),
    ],
)
@pytest.mark.slow
def test_the_problem_of_chen_and_others(name, published, its_error):
    result = put("best", range(10), 36, macroreps=6000, name=name, n0=10, batch=20, budget=1100)
    assert abs(result.coverage - published) < 3.5 * np.hypot(its_error, error(published, 6000))
    assert result.mean_observations == 1100 and result.stopped == "budget"
    assert result.guarantee.startswith("None") and 0.5 < result.estimated_pcs < 1


@pytest.mark.parametrize("name", ["certified", "ocba", "critical-pairs", "evi", "evi-01", "ue"])
@pytest.mark.parametrize("goal", ["pareto", "best-feasible"])
def test_an_outputs_unit_does_not_matter(goal, name):
    means = MEANS | {"z": 1024 * np.array(MEANS["z"])}
    scaled = put(goal, means, {"y": 1, "z": 1024**2}, name=name, **needs(name))
    assert counts(scaled) == counts(put(goal, MEANS, 1, name=name, **needs(name)))


def test_a_large_pareto_set_keeps_the_weakest_claims_against_each_design():
    shown, order = [], np.random.default_rng(1).permutation(100)
    means = {"y": 2 * order, "z": -2 * order}
    put("pareto", means, 1, name=lambda s: shown.append(s) or s.n, batch=10, budget=2010)
    (state,) = shown
    errors = state.variances / state.n[:, None]
    for design in range(100):
        leads = (state.means[design] - state.means) / np.sqrt(errors[design] + errors)
        weakest = set(np.argsort(leads.max(axis=1))[:65]) - {design}
        assert set(state.claims["lesser"][state.claims["greater"] == design]) == weakest


def test_critical_pairs_spreads_a_large_batch_over_many_designs():
    means = np.r_[0, np.ones(1999)]
    answer = put("best", means, 9, name="critical-pairs", n0=10, batch=4000, budget=24_000)
    assert sum(n > 10 for n in counts(answer)) > 200


def test_an_own_rule_is_shown_the_round_and_obeyed():
    shown = []

    def third(state):
        shown.append(state)
        return [0, 0, 1]

    goal = {"find": "best", "maximize": "y"}
    answer = put(goal, [1, 5, 3], 1, name=third, n0=10, batch=20, budget=100)
    assert (answer.procedure, answer.selected, counts(answer)) == ("rule:third", [1], [10, 10, 80])
    assert [state.batch for state in shown] == [20, 20, 20, 10]
    first = shown[0]
    assert first.n.tolist() == [10] * 3 and first.tiers.tolist() == [1, 0, 1]
    assert first.means[:2, 0].tolist() == [-design.mean["y"] for design in answer.designs[:2]]
    for lesser, greater, column, gap, variance in first.claims.tolist():
        assert (lesser, column, gap) == (1, 0, first.means[greater, 0] - first.means[1, 0])
        assert variance == pytest.approx(first.variances[[1, greater], 0].sum() / 10)
    assert sorted(first.claims["greater"]) == [0, 2]


def test_an_own_rule_that_copies_ours_measures_the_same():
    settings = {"macroreps": 200, "n0": 10, "batch": 12, "budget": 120}
    own = put("pareto", name=lambda state: np.ones(6), **settings)
    ours = put("pareto", name="equal", **settings)
    assert own.systems == ours.systems and 0 < own.coverage == ours.coverage < 1


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda state: 1 / 0, "ZeroDivisionError"),
        (lambda state: None, "6 finite numbers"),
        (lambda state: [1, 2], "6 finite numbers"),
        (lambda state: -state.n, "none negative"),
        (lambda state: state.n * np.nan, "finite"),
    ],
)
def test_a_faulty_rule_is_explained(rule, words):
    with pytest.raises(hpcsel.RunError, match=words):
        put("best", name=rule, budget=200)


def test_a_rule_with_no_preference_shares_equally():
    assert counts(put("best", name=lambda state: np.zeros(6), batch=6, budget=240)) == [40] * 6
