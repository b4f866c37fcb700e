"""The procedures against published figures and theory."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import hpcsel
from hpcsel.cli import examples
from hpcsel.questions.listed.procedure import h_squared
from reference import feasibility as reference
from support import solve

# Lee (2016), Table 1: coverage and observations, in the order of the example's cases.
# The paper's 157,918 is a misprint, and 175,251 is from an independent scalar program.
TABLE_1 = [
    *[
        (0.377, 2005),
        (0.669, 5348),
        (1, 452499),
        (1, 207892),
        (1, 127201),
        (1, 92732),
        (0.999, 88747),
    ],
    *[(0.380, 871), (0.676, 2205), (1, 175251), (1, 80979), (1, 49441), (1, 35843), (1, 34681)],
    *[
        (0.366, 5710),
        (0.671, 15357),
        (1, 1310000),
        (1, 602394),
        (1, 368125),
        (1, 268700),
        (1, 258834),
    ],
]
NEAR_TIE = {"means": [-0.005], "variances": 1}


def test_table_1():
    results = hpcsel.run(examples.study_file("table1"))
    for result, (coverage, observations) in zip(results, TABLE_1, strict=True):
        assert result.coverage == pytest.approx(coverage, abs=0.025)
        assert result.mean_observations == pytest.approx(observations, rel=0.04)
        assert result.coverage_within_tolerance >= 0.95


def test_certified_takes_under_half_of_what_rfdp_does():
    result = solve({"builtin": "eighteen"}, macroreps=10000, name="certified")
    assert result.coverage_interval[0] >= 0.95
    assert result.mean_observations < 88747 / 2


def test_certified_holds_where_rfdp_falls_short():
    rfdp = solve(NEAR_TIE, macroreps=4000, name="rfdp", tolerance=2, shrink=0.9)
    assert rfdp.coverage == pytest.approx(0.92, abs=4 * math.sqrt(2 * 0.92 * 0.08 / 4000))
    assert rfdp.coverage_interval[1] < 0.95
    assert "nominal" in rfdp.guarantee
    assert solve(NEAR_TIE, macroreps=4000, name="certified").coverage_interval[0] >= 0.95


@pytest.mark.parametrize("kappa", [1, 100])
def test_certified_errs_no_more_than_beta_on_the_threshold(kappa):
    # A mean a hair above the threshold is the worst case. Stopping below it is the error.
    result = solve(
        {"means": [1e-12], "variances": 1}, macroreps=40000, cap=20000, n0=2, kappa=kappa
    )
    wrong_stops = (1 - result.undecided_share) / 2
    assert 0.01 < wrong_stops < 0.05


@pytest.mark.parametrize("t", [0.0, 0.5, 2.0, 4.0])
def test_the_one_sided_mixture_is_at_least_twice_the_two_sided_less_one(t):
    n, kappa = 30, 20

    def mixture(low):
        def integrand(effect):
            ratio = stats.nct.pdf(t, n - 1, effect * math.sqrt(n)) / stats.t.pdf(t, n - 1)
            return ratio * stats.norm.pdf(effect, scale=kappa**-0.5)

        return integrate.quad(integrand, low, 2)[0]

    share = n * t * t / (t * t + n - 1)  # S squared over V
    two_sided = math.sqrt(kappa / (n + kappa)) * (1 - share / (n + kappa)) ** (-n / 2)
    assert mixture(-1.2) == pytest.approx(two_sided, rel=1e-5)
    assert 2 * two_sided - 1 <= 2 * mixture(0) <= 2 * two_sided


@pytest.mark.parametrize(
    "procedure",
    [
        {"name": "fdp"},
        {"name": "fdp", "c": 2},
        {"name": "fdp", "c": 5, "n0": 3},
        {"name": "certified"},
    ],
    ids=str,
)
def test_the_guarantee_holds_with_every_mean_on_the_edge_of_the_tolerance(procedure):
    model = {"builtin": "halves", "k": 10, "gap": 0.1}
    result = solve(model, macroreps=20000, tolerance=0.1, **procedure)
    assert result.coverage == result.coverage_within_tolerance
    assert result.coverage > 0.95 - 3 * math.sqrt(0.05 * 0.95 / 20000)
    if procedure["name"] == "fdp":
        assert result.coverage < 0.965  # there its bound is nearly exact


def test_three_constraints():
    # Ten designs, five of which break one constraint; about 960 runs and 0.975 are expected.
    delta = 10**-0.5
    means = {"a": [-delta] * 5 + [delta] * 5, "b": [-delta] * 10, "c": [-delta] * 10}
    goal = ["a <= 0", "b <= 0", "c <= 0"]
    result = solve(
        {"means": means, "variances": 1}, goal, macroreps=4000, name="fdp", tolerance=delta, n0=10
    )
    assert result.coverage == pytest.approx(0.975, abs=4 * math.hypot(0.003, 0.0025))
    assert result.mean_observations == pytest.approx(960, rel=0.02)


def test_h_squared():
    assert h_squared(1 - 0.95 ** (1 / 18), 20, 1) == pytest.approx(13.7377, abs=1e-4)
    assert h_squared(1 - 0.95 ** (1 / 36), 20, 1) == pytest.approx(16.2130, abs=1e-4)
    for c in 1, 2, 3, 10, 1000:
        for beta, n0 in (0.3, 5), (0.003, 2), (5e-10, 2), (5e-10, 20), (0.01, 5000):
            assert h_squared(beta, n0, c) == pytest.approx(
                reference.h_squared(beta, n0, c), rel=1e-8
            )


@pytest.mark.parametrize(
    "procedure", [{"name": "certified"}, {"name": "rfdp", "tolerance": 1}], ids=str
)
def test_a_tie_ends_undecided_at_the_default_cap(procedure):
    answer = solve({"means": [-1, 0] + [1] * 40, "variances": 1}, **procedure)
    assert (answer.undecided, answer.stopped) == ([1], "budget")
    # RFDP stops when either of its two streams has used its half.
    assert (10**8 if answer.procedure == "certified" else 10**8 / 2) <= answer.designs[1].n <= 10**8
    assert (1 in answer.selected) == (answer.designs[1].mean["y"] <= 0)
    assert "undecided" in answer.warnings[0]


ALL = [
    {"name": "certified"},
    *(
        {"name": name, "tolerance": 0.02, "kernel": kernel}
        for name in ("fdp", "rfdp")
        for kernel in ("step", "bridge")
    ),
]


@pytest.mark.parametrize("procedure", ALL, ids=str)
def test_zero_variance_is_exact(procedure):
    model = {"means": [-1e-30, 0, 1e-30, 1], "variances": [0, 0, 0, 1]}
    below, above = solve(model, **procedure), solve(model, "y >= 0", **procedure)
    assert (below.selected, above.selected) == ([0, 1], [1, 2, 3])
    assert (below.stopped, below.warnings) == ("decided", [])
    assert below.designs[2].interval == {"y": [1e-30, 1e-30]}


@pytest.mark.parametrize("procedure", ALL, ids=str)
def test_means_near_a_billion_lose_nothing(procedure):
    gaps = np.array([-0.25, -0.03125, 0.03125, 0.5])
    near = solve({"means": gaps, "variances": 1}, macroreps=200, **procedure)
    far = solve({"means": gaps + 1e9, "variances": 1}, "y <= 1e9", macroreps=200, **procedure)
    assert near == far


@pytest.mark.parametrize("procedure", ALL, ids=str)
def test_intervals_hold_together(procedure):
    means = np.linspace(-1, 1, 20)
    missed = np.zeros(2)
    for seed in range(100):
        answer = solve({"means": means, "variances": 2}, seed=seed, workers=1, **procedure)
        low, high = np.array([design.interval["y"] for design in answer.designs]).T
        missed += (low > means).any(), (high < means).any()
        assert np.median(high - low) < 2
    assert missed.max() <= stats.binom.ppf(0.999, 100, 0.05)


@pytest.mark.parametrize("name", ["betting", "certified"])
def test_a_hard_system_does_not_starve_the_rest_of_a_budget(name):
    answer = solve({"means": [0, -1, 1, 0, -0.5], "variances": 1}, budget=3000, name=name)
    assert (answer.undecided, answer.stopped) == ([0, 3], "budget")
    assert name == "betting" or answer.designs[0].n == answer.designs[3].n
    assert 2999 <= answer.observations <= 3000
