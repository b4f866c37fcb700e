"""Formulas, against Python's own reading of the same text."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcsel import StudyError
from hpcsel.questions.formula import parse_formula

VALUES = {"a": 1.5, "b": -2.0, "wait_2": 0.25}
SYMBOLS = ["+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!="]
texts = st.recursive(
    st.sampled_from([*VALUES, "2.0", "0.5", "3e-1"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(SYMBOLS), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
        | inner.map("abs({})".format)
        | st.tuples(inner, inner).map(lambda own: "max({}, {})".format(*own))
    ),
    max_leaves=8,
)


@given(texts)
@settings(max_examples=300, derandomize=True, deadline=None)
def test_it_reads_a_formula_as_python_does(text):
    formula = parse_formula(text, "outputs.cost")
    try:
        found = formula.value(VALUES)
    except (ArithmeticError, ValueError):  # where Python raises too, or goes complex
        assert "/" in text or "**" in text
        return
    assert found == pytest.approx(eval(text, dict(VALUES)), nan_ok=True)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2^3^2 - -2^2", 516),
        ("5×Tx Power − 10%", 9.9),
        ("lambda / yield + trips.duration", 7.5),
        ("`wait (min)` * sqrt(4) + log(exp(1))", 7),
        ("1 < lambda ≤ 3 and not yield = 6 or 0", 0),
        ("order + notes > 1 or android", 1),
    ],
)
def test_it_reads_what_people_write(text, value):
    values = {"Tx Power": 2, "lambda": 3, "yield": 6, "trips.duration": 7, "wait (min)": 3}
    values |= {"order": 1, "notes": 1, "android": 0}
    assert math.isclose(parse_formula(text, "").value(values), value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "no function '__import__'"),
        ("a[0]", "'\\[' is out of place"),
        ("a; b", "';' is out of place"),
        ("5 servers", "'servers' is out of place"),
        ("", "ends too soon"),
        ("(a + b", "ends too soon"),
        ("max(a)", "two values or more"),
        ("a + p95(wait)", "belongs in \\[goal\\]"),
        ("(" * 5000 + "a", "too long"),
    ],
    ids=lambda own: own[:20],
)
def test_anything_else_is_refused(text, cause):
    with pytest.raises(StudyError, match=f"^outputs.cost: cannot read .*{cause}"):
        parse_formula(text, "outputs.cost")
