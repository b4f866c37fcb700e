"""What must hold of the constraint parser, for any text."""

import contextlib
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from hpcsel import StudyError
from hpcsel.questions import linear
from hpcsel.questions.constraints import Constraint, parse
from properties import NAMES, NUMBERS, seeded

SIGNS = {"<=": 1, "<": 1, "≤": 1, ">=": -1, ">": -1, "≥": -1}


@seeded
@given(NAMES, st.sampled_from(list(SIGNS)), NUMBERS, st.sampled_from(["", " ", "\xa0\t"]))
def test_a_constraint_reads_as_it_was_written(name, operator, number, gap):
    sign, text = SIGNS[operator], repr(number).replace("-", "−", number < 0)
    assert parse(gap.join([name, operator, text])) == (Constraint(name, sign, number),)
    assert parse(gap.join([text, operator, name])) == (Constraint(name, -sign, number),)


@seeded
@given(st.decimals(-1000, 1000, places=3))
def test_a_percentage_is_the_nearest_number(percent):
    (constraint,) = parse(f"y >= {percent} %")
    assert constraint.threshold == float(Fraction(percent) / 100)


@seeded
@given(st.text("xy 0129.e%<>=≤-+*/,(", max_size=20) | st.text(max_size=20))
def test_any_text_is_a_constraint_or_gets_a_message(text):
    with contextlib.suppress(StudyError):
        assert all(own.output and abs(own.threshold) <= 1e100 for own in parse(text))
    with contextlib.suppress(StudyError):
        assert all(own.coefficients.keys() <= {"x", "y"} for own in linear.parse(text, "xy", {}))
