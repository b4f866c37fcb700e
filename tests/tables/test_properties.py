"""What must hold of the table reader, for any file."""

import csv
import io
import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from hpcsel import StudyError
from hpcsel.tables.reader import Reading, read_table
from properties import NAMES, NUMBERS, seeded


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
