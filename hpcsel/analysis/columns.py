"""The values in one column of a table of runs."""

import re
from collections.abc import Iterable
from typing import Any

from hpcsel.settings import LARGEST
from hpcsel.tables.reader import Table


def values_of(table: Table, name: str, needed: bool = False) -> list[Any]:
    """A column's cells, each a number, a truth value, a text or None."""
    truths = {"true": True, "false": False, "": None}
    truths |= {"yes": True, "no": False} if needed else {}
    return [
        truths.get(cell.lower(), re.sub(r"^'(?=\s*[-+=@])", "", cell)) if own is None else own
        for cell, own in zip(table.columns[name], table.numbers(name, needed), strict=True)
    ]


def floats_of(table: Table, name: str, needed: bool = False) -> list[Any]:
    """A column's numbers, with None for each cell that has none. True is 1."""
    return [
        float(own) if isinstance(own, int | float) and abs(own) <= LARGEST else None
        for own in values_of(table, name, needed)
    ]


def required_floats(table: Table, name: str, rows: Iterable[int]) -> list[Any]:
    """A column's numbers, which these rows must have."""
    column = floats_of(table, name, needed=True)
    for row in rows:
        if column[row] is None:
            cure = "Give a finite number. To leave out runs that failed would bias the answer."
            raise table.fault(row, name, cure)
    return column


def mean_repeats(table: Table, name: str) -> float:
    """How often each of a column's values comes, on average."""
    cells = [cell for cell in table.columns[name] if cell]
    return len(cells) / max(1, len(set(cells)))
