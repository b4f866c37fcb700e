"""The bridge kernel against the step kernel, which it must match in distribution."""

import math

import numpy as np
import pytest
from scipy import stats

from hpcsel.system.compilation import call
from hpcsel_kernels.feasibility import normal_systems as kernels
from hpcsel_kernels.random import chunks
from hpcsel_kernels.records import SCORE
from support import solve, study


def outcomes(model, goal, macroreps, depth=None, **procedure):
    """Each macro-replication's observations and errors."""
    (case,) = study(model, goal, **procedure)._cases
    plan = case.procedure.kernel_plan().copy()
    if depth:
        plan["depth"] = depth
    constraints = case.procedure.criterion_records(case.model.outputs)
    block = kernels.new_block(plan, constraints, 0, *case.model.systems(0, len(case.model)))
    found, scores = np.zeros(macroreps, kernels.OUTCOME), np.zeros(len(case.model), SCORE)
    source = chunks.new_source(1 if procedure["kernel"] == "step" else 2)
    stage = 0, int(plan["cap"]), kernels.SETTLE
    call(kernels.run_block, plan, source, block, 0, *stage, found, scores)
    return found


def assert_alike(model, goal, macroreps, depth=None, **procedure):
    step = outcomes(model, goal, macroreps, kernel="step", **procedure)
    bridge = outcomes(model, goal, macroreps, depth, kernel="bridge", **procedure)
    assert (
        stats.ks_2samp(step["observations"], bridge["observations"], method="asymp").pvalue > 1e-4
    )
    logs = [np.log(found["observations"]) for found in (step, bridge)]
    assert stats.ttest_ind(*logs).pvalue > 1e-4
    errors = [np.count_nonzero(found["wrong"]) for found in (step, bridge)]
    assert stats.fisher_exact([errors, [macroreps - count for count in errors]]).pvalue > 1e-4


@pytest.mark.parametrize("variance", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize(
    ("gap", "tolerance", "procedure"),
    [
        (-0.01, 0.03, {"name": "fdp"}),
        (0.3, 0.002, {"name": "fdp", "c": 2}),
        (0.05, 0.2, {"name": "fdp", "n0": 2}),
        (-0.03, 0.5, {"name": "rfdp", "shrink": 0.9}),
        (0.1, 0.5, {"name": "rfdp", "shrink": 0.5, "n0": 2, "cap": 20001}),
    ],
    ids=str,
)
def test_stopping_times_and_decisions(variance, gap, tolerance, procedure):
    sd = math.sqrt(variance)
    model = {"means": [gap * sd], "variances": variance}
    assert_alike(model, "y <= 0", 30000, tolerance=tolerance * sd, **procedure)


@pytest.mark.parametrize("depth", [2, 3, 4, 7])
def test_the_depth_of_the_tree_does_not_matter(depth):
    model = {"means": [0.002], "variances": 1}
    assert_alike(model, "y >= 0", 20000, depth, name="fdp", tolerance=0.01)


def test_several_constraints_under_rfdp():
    model = {"means": {"a": [-0.1, 0.05, 0.0], "b": [0.4, 0.5, 1.08]}, "variances": 1}
    assert_alike(model, ["a <= 0.1", "0 <= b <= 1"], 5000, name="rfdp", tolerance=0.5, shrink=0.6)


def test_a_path_is_the_same_wherever_the_search_stops_and_resumes():
    model = {"builtin": "eighteen"}
    for settings in {"name": "fdp", "tolerance": 0.004}, {"name": "rfdp", "tolerance": 0.1}:
        whole = solve(model, macroreps=200, kernel="bridge", **settings)
        in_rounds = solve(model, macroreps=200, kernel="bridge", budget=1_000_000, **settings)
        assert whole.undecided_share == 0
        assert whole == in_rounds


def test_the_mean_at_the_cap_is_normal():
    cap = 10**12 + 12345
    model = {"means": [0.0] * 3000, "variances": 1}
    answer = solve(model, name="fdp", tolerance=1e-9, cap=cap)
    assert answer.kernel == "bridge"
    assert {design.n for design in answer.designs} == {cap}
    means = np.array([design.mean["y"] for design in answer.designs])
    assert stats.kstest(means * math.sqrt(cap), "norm").pvalue > 1e-4
    assert answer.selected == np.flatnonzero(means <= 0).tolist()
