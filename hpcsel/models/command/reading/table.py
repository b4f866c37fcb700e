"""The outputs in a table that a run wrote, with one value for each."""

import re
from collections.abc import Collection
from pathlib import Path

from hpcsel.errors import StudyError
from hpcsel.models.command.reading.candidates import Read
from hpcsel.models.command.reading.values import non_finite, read_number
from hpcsel.tables.names import respelt
from hpcsel.tables.numbers import fortran_number, is_plain
from hpcsel.tables.reader import Reading, Table, read_table

SUFFIXES = ".csv", ".tsv", ".xlsx"
SERIES_CURE = (
    'If each row is a step, set model.series to "last", "mean", "sum", "min" or "max", and any '
    "model.warmup."
)
PLAIN_CURE = "Have the program write a plain number there."
KEY = "model.output_file"
INDEX = "(index)"  # the first column, where it has no name, as from pandas
_MOST_ROWS = 1 << 24


def _numbers(table: Table, column: str, needed: bool) -> list[float | None]:
    """A column's numbers. Cells such as 5% or 2024Q1 may be notes, unless they are `needed`."""
    return [
        non_finite(cell) if own is None else own if needed or is_plain(cell) else None
        for cell, own in zip(table.columns[column], table.numbers(column, needed), strict=True)
    ]


def one_row(path: Path, encoding: str | None, wanted: Collection[str]) -> Read:
    """The outputs in a header and one row, or in a name and a value in each row."""
    table = read_table(path, KEY, Reading(encoding), _MOST_ROWS, index=INDEX)
    numbers = {name: _numbers(table, name, False) for name in table.columns}
    first, *rest = numbers
    others = [name for name in rest if set(numbers[name]) != {None}]  # not those such as units
    if not others and not {*respelt(table.columns[first], wanted)}.isdisjoint(wanted):
        others = [name for name in rest if set(_numbers(table, name, True)) != {None}] or rest[:1]
    places = [(name, 0, name) for name in numbers if name != INDEX]
    rows, found = len(table.lines), {}
    if len(others) == 1 and set(numbers[first]) == {None}:
        unheaded = None if first == INDEX else read_number(others[0].replace(",", "."))
        if "." not in others[0] and fortran_number(others[0]) is not None:
            unheaded = None  # a header such as 2024Q1
        if rows > 1 or unheaded is not None or others[0].lower() in ("value", "0"):
            places = [(name, row, others[0]) for row, name in enumerate(table.columns[first])]
            rows, found = 1, {} if unheaded is None else {first: unheaded}
    names = [*found, *(name for name, _, _ in places)]
    spelling = dict(zip(names, respelt(names, wanted), strict=True))
    # Times such as 12:30 in the first column are no names, if the study wants the second.
    is_timed = respelt(others, wanted)[0] in wanted if len(others) == 1 else False
    is_timed &= len(table.lines) > 1 and all(re.match(r"\d", own) for own in table.columns[first])
    if rows > 1 or len(set(names)) < len(names) or is_timed:
        raise StudyError(
            f"It has {len(table.lines):,} rows of values. {SERIES_CURE} Otherwise give one row, or "
            "a name and a value in each row."
        )
    where = dict.fromkeys(found, f"{path.name}, first row")
    for name, row, column in places:
        number = numbers[column][row]
        if number is None and spelling[name] in wanted:
            number = _numbers(table, column, True)[row]
        if number is not None:
            found[name] = float(number)
            where[name] = f"{path.name}, row {table.lines[row]}, column {column!r}"
        elif spelling[name] in wanted:
            raise table.fault(row, column, PLAIN_CURE)
    return Read(
        {spelling[name]: number for name, number in found.items()},
        {spelling[name]: place for name, place in where.items()},
    )
