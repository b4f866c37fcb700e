"""A search's variables and exact constraints, against exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import hpcsel
from hpcsel.questions.search.space import Space

UNIT = {"from": 0, "to": 1, "continuous": True}
WHOLE = {"from": 0, "to": 20}


def visited(designs, subject_to=(), count=400):
    space = Space(designs, subject_to)
    points = np.random.default_rng(1).uniform(-0.05, 1.05, (count, len(space)))
    return [space.parameters(own) for own in space.designs_at(points)]


def test_values_have_their_kind_and_are_spread_over_their_scale():
    designs = {
        "n": {"from": -3, "to": 6, "step": 3},
        "tenths": {"from": 0.1, "to": 0.7, "step": 0.1},
        "rate": {"from": 1e-6, "to": 100, "continuous": True, "log": True},
        "size": {"from": 1, "to": 10**6, "log": True},
        "rule": ["a", True, 2, [1, 2]],
        "listed": [16, 1, 4, 4.0],
        "fixed": "as it is",
    }
    space = Space(designs, [])
    points = space.sample(2000, np.random.default_rng(1))
    found = [space.parameters(own) for own in space.designs_at(points)]
    columns = {name: [own[name] for own in found] for name in designs}
    assert all(list(own) == list(designs) for own in found)
    assert sorted(columns["n"]) == sorted([-3, 0, 3, 6] * 500)
    assert set(columns["tenths"]) == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7}
    assert stats.kstest(np.log10(columns["rate"]), stats.uniform(-6, 8).cdf).statistic < 1e-3
    assert all(own == float(f"{own:.6g}") for own in columns["rate"])
    assert {type(own) for own in columns["size"] + columns["n"]} == {int}
    assert np.median(columns["size"]) == pytest.approx(math.sqrt(0.5e6), rel=0.02)
    assert set(map(repr, columns["rule"])) == {"'a'", "True", "2", "[1, 2]"}
    assert set(columns["listed"]) == {1, 4, 16} and set(columns["fixed"]) == {"as it is"}


@pytest.mark.parametrize(
    ("designs", "texts"),
    [
        ({"a": UNIT, "b": UNIT, "c": UNIT}, ["a + b + c <= 0.3", "a >= 2*b"]),
        ({"a": WHOLE, "b": WHOLE, "c": WHOLE}, ["a + b + c == 17"]),
        ({"a": WHOLE, "b": WHOLE, "c": WHOLE}, ["6*a + 10*b + 15*c == 61"]),
        ({"a": WHOLE, "b": WHOLE}, ["a < b", "0.1*a + 0.1*b <= 0.3"]),
        ({"a": WHOLE, "b": UNIT | {"from": 0.001, "log": True}}, ["3 < a + 100*b < 3.5"]),
        ({"a": [1, 2, 4, 8, 32], "b": [0.5, 3, 10], "c": 2}, ["11 <= a + b + c <= 14"]),
        ({"a": {"from": 0, "to": 10**9}, "b": {"from": 0, "to": 10**9}}, ["a - b == 7"]),
        ({"a": UNIT, "b": UNIT}, ["a + b >= 2"]),
        ({"a": UNIT, "b": UNIT}, ["a < b"]),
    ],
)
def test_every_design_meets_the_linear_constraints_exactly(designs, texts):
    for design in visited(designs, texts, 150):
        exact = {name: Fraction(str(own)) for name, own in design.items()}
        for text in texts:
            words = (f"F('{w}')" if w[0].isdigit() else w for w in text.replace("*", " * ").split())
            assert eval(" ".join(words), {"F": Fraction}, exact), design


def test_a_continuous_equality_holds_to_rounding_and_leaves_the_rest_free():
    found = visited({"a": UNIT, "b": UNIT, "c": UNIT, "n": WHOLE}, ["a + b + c + 0.01*n == 1"])
    assert max(abs(d["a"] + d["b"] + d["c"] + d["n"] / 100 - 1) for d in found) < 1e-11
    assert len({own["a"] for own in found}) > 250 and len({own["n"] for own in found}) == 21


def test_a_repair_can_reach_every_design_and_moves_none_that_is_inside():
    small = {"from": 0, "to": 4}
    space = Space({"a": small, "b": small, "c": small}, ["a + 2*b + 3*c <= 9", "a + b >= 2"])
    grid = np.array(list(itertools.product(range(5), repeat=3)), float)
    inside = (grid @ [1, 2, 3] <= 9) & (grid @ [1, 1, 0] >= 2)
    repaired = space.designs_at(space.points_of(grid))
    assert (repaired[inside] == grid[inside]).all()
    assert set(map(tuple, repaired)) == set(map(tuple, grid[inside]))


def test_constraints_are_told_apart_by_their_names():
    on_outputs = ["wait <= 1e-3", "e2e >= 5%", "1 <= mean.e <= 2", "late e.g <= 2"]
    exact = ["e <= 7", "2e + wait time >= 1", "3*e<=30"]
    space = Space({"e": WHOLE, "wait time": WHOLE}, on_outputs + exact)
    assert {own.output for own in space.on_outputs} == {"wait", "e2e", "mean.e", "late e.g"}
    assert [own.text for own in space.inequalities] == exact


def test_a_designs_number_comes_from_its_values_alone():
    def numbers(designs):
        found = (space := Space(designs, [])).listed(10**4)
        keys = (frozenset(space.parameters(own).items()) for own in found)
        return dict(zip(keys, space.numbers(found), strict=True))

    tenths = {"from": -1, "to": 1, "step": 0.1}
    wide = numbers({"a": WHOLE, "b": ["x", "y", "z"], "c": tenths})
    narrow = numbers({"c": tenths | {"from": 0, "step": 0.3}, "b": ["z", "x"], "a": [7, 2]})
    assert len(set(wide.values())) == 21 * 3 * 21 and narrow.items() < wide.items()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"designs": {"x": {"from": 9, "to": 1}}}, "x: from = 9 .* Put the least value in from"),
        ({"designs": {"x": UNIT | {"from": 2}}}, "x: from = 2 .* Put the least value in from"),
        ({"designs": {"x": UNIT | {"log": True}}}, "log scale needs values above 0"),
        ({"designs": {"x": UNIT | {"step": 0.1}}}, "continuous range has no step"),
        ({"designs": {"x": {"from": 0.0, "to": 1.0}}}, "Add continuous = true, or a step"),
        ({"designs": {"x": UNIT | {"continous": True}}}, "Did you mean 'continuous'"),
        ({"designs": {"x": UNIT | {"start": 3}}}, "start: 3 is outside"),
        ({"designs": {"x": {"from": 10**17, "to": 10**17 + 9}}}, "too close for their size"),
        ({"designs": {"x": (0, 5)}}, "a range or two values"),
        ({"subject_to": "y == 3"}, "Compare one output .* linear in the variables"),
        ({"designs": {"x": []}}, "the list is empty"),
        ({"designs": {"x": 3}}, "nothing to search"),
        ({"designs": [{"x": 1}, {"x": 2}]}, "a range or a list for each variable"),
        ({"designs": {f"x{i}": UNIT for i in range(51)}}, "up to 50 variables, and this has 51"),
        ({"subject_to": ["x <= 1", "n >= 5", "n + x <= 4"]}, "empty.* 'n >= 5' and 'n . x <= 4'"),
        ({"subject_to": "2*n == 7"}, "the region is empty"),
        ({"subject_to": "n * x <= 3"}, "cannot read .* return it as an output"),
        ({"subject_to": "y + n <= 3"}, "'y' in .* compares one output with a number"),
        ({"subject_to": "rule <= 3"}, "'rule' in .* not a number"),
        ({"search": {"budget": 30}}, r"30 runs are too few to start.* take 81\."),
        ({"search": {}}, "search.budget: missing"),
        ({"search": {"budget": 999, "name": "cmaes"}}, "Did you mean 'cma-es'"),
        ({"procedure": "ga"}, r"Put it in \[search\]"),
        ({"procedure": "ocba"}, "betting or certified"),
        ({"cap": 50}, "a search has one limit"),
        ({"find": "ranking"}, "needs a list of them"),
        ({"find": "top", "m": 500}, "asks for 500 designs"),
        ({"search": None}, r"continuous and log .*\[search\] .* budget = 20000"),
        ({"search": None, "designs": dict.fromkeys("abcde", WHOLE)}, r"\[search\] .* budget"),
    ],
)
def test_a_fault_is_named_before_any_run(changes, message):
    designs = {"x": UNIT, "n": WHOLE, "rule": ["a", "b"]}
    question = {"designs": designs, "minimize": "y", "search": {"budget": 999}} | changes
    with pytest.raises(hpcsel.StudyError, match=message):
        hpcsel.select(lambda design, rng: pytest.fail("a run was made"), workers=1, **question)
