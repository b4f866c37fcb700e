"""What must hold for any input: of the constraint parser, the table reader and the journal."""

import contextlib
import csv
import io
import tempfile
from fractions import Fraction
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from hpcsel import StudyError
from hpcsel.questions.compromise import linear
from hpcsel.questions.constraints import Constraint, parse
from hpcsel.store.journal import Journal
from hpcsel.tables.reader import Reading, read_table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NAMES = st.from_regex(r"[a-z가-힣é][a-z_]{0,5}( [a-z]{1,4})?", fullmatch=True)
NUMBERS = st.floats(-1e100, 1e100)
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


def read(data):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "t.csv")).write_bytes(data)
        return read_table(path, "designs", Reading(), 1000)


@st.composite
def tables(draw):
    """A column of labels, and some of numbers. The first row shows the decimal mark."""
    names = draw(st.lists(NAMES, min_size=2, max_size=5, unique=True))
    labels = st.text('ab,;\t"\né군', max_size=6).map(lambda own: f"x{own}x")
    row = st.tuples(labels, *[NUMBERS | st.integers(-(10**20), 10**20)] * (len(names) - 1))
    return names, [("first", *[0.5] * (len(names) - 1)), *draw(st.lists(row, max_size=6))]


@seeded
@given(
    tables(),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([[], [["A title"]], [[], ["One, or two; or three"], []]]),
    st.booleans(),
)
def test_a_table_reads_as_it_was_written(table, separator, mark, encoding, title, gaps):
    names, rows = table
    writer = csv.writer(text := io.StringIO(), delimiter=separator)
    writer.writerows([*title, names])
    for label, *numbers in rows:
        writer.writerows([[label, *(str(own).replace(".", mark) for own in numbers)], *[[]] * gaps])
    found = read(text.getvalue().encode(encoding))
    assert list(found.columns) == names
    columns = [found.columns[names[0]], *map(found.numbers, names[1:])]
    assert list(zip(*columns, strict=True)) == rows


@seeded
@given(st.binary(max_size=60) | st.text('a1,;.\t"\n\r -', max_size=60).map(str.encode))
def test_any_file_is_a_table_or_gets_a_message(data):
    try:
        table = read(data)
    except StudyError as error:
        assert "t.csv" in str(error)
    else:
        assert all(len(table.numbers(name)) == len(table.lines) for name in table.columns)


VALUES = st.recursive(
    st.floats(allow_nan=False) | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@seeded
@given(st.lists(VALUES, min_size=1, max_size=8), st.data())
def test_a_damaged_journal_loses_only_the_records_that_were_hit(values, data):
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Journal(Path(folder))) as journal:
            journal.append(("key", i, i + 1, value) for i, value in enumerate(values))
        (path,) = Path(folder).iterdir()
        whole = bytearray(path.read_bytes())
        hit, cut = (data.draw(st.integers(0, len(whole) - end)) for end in (1, 0))
        line, joins = whole[:hit].count(b"\n"), whole[hit] == 10
        kept = set(range(whole[:cut].count(b"\n"))) - {line, line + joins}
        whole[hit] ^= data.draw(st.integers(1, 255))
        path.write_bytes(whole[:cut])
        pieces = Journal(Path(folder)).pieces("key", len(values))
        found = {start: read() for start, _, read in pieces if read}
    assert found == {i: values[i] for i in kept}
    assert [own.start for own in pieces[1:]] == [own.stop for own in pieces[:-1]]
    assert (pieces[0].start, pieces[-1].stop) == (0, len(values))
