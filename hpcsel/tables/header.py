"""Finding a table's separator and header among its first rows."""

import csv
import re
from collections.abc import Sequence

from hpcsel.tables import netlogo
from hpcsel.tables.numbers import LABEL, readings

Cells = list[str]

_NUMBER = re.compile(r"[-+−\N{EN DASH}]?(\d+[.,]?\d*|[.,]\d+)([eE][-+−]?\d+)?")
_MISSING = re.compile(r"(?i)[#<]?(n/?a|nan|null|none|-+|\?|[-+]?inf)>?")


def _filled(cells: Cells) -> set[int]:
    return {place for place, cell in enumerate(cells) if cell}


def _has_number(cells: Cells) -> bool:
    return any(
        _NUMBER.fullmatch(cell) or (readings(cell) and not LABEL.fullmatch(cell)) for cell in cells
    )


def _is_data(cells: Cells, body: Sequence[Cells]) -> bool:
    """Whether a row has a cell such as "95%". That may be a name, unless there are more below."""
    return any(
        readings(cell) and readings(own) and not _NUMBER.fullmatch(own)
        for below in body
        for cell, own in zip(cells, below, strict=False)
    )


def _covers(header: Cells, body: Sequence[Cells], indexed: bool) -> bool:
    """Whether most rows have all their cells under the header's names."""
    named = _filled(header) | ({0} if indexed else set())
    return 2 * sum(_filled(cells) <= named for cells in body) > len(body)


def _is_title(cells: Cells, header: Cells, body: Sequence[Cells]) -> bool:
    """Whether a row above the header is a title, and not itself a header that lacks a name."""
    texts, names = [cell for cell in cells if cell], len(_filled(header))
    numbers = all(map(_has_number, body))
    if numbers and texts[0].startswith("# "):
        return True
    if names == 1:
        words = len(" ".join(texts).split()) > 1 and not _MISSING.fullmatch("".join(header))
        return words and numbers
    return len(texts) == 1 or (numbers and (len(texts) < names or texts[0].endswith(":")))


def header_among(rows: Sequence[Cells], indexed: bool) -> int:
    """The position of the header: the first row below any titles. No row is empty."""
    if place := netlogo.header_place(rows):
        return place
    for place in range(min(len(rows) - 2, 20), 0, -1):
        header, body = rows[place], rows[place + 1 :]
        if any(map(_NUMBER.fullmatch, header)) or not _covers(header, body, indexed):
            continue
        if all(_is_title(cells, header, body) for cells in rows[:place]) and not _is_data(
            header, body
        ):
            return place
    return _numbered_header(rows)


def _numbered_header(rows: Sequence[Cells]) -> int:
    """The position of a header such as "rep,2,3", below titles of one cell each. Or else 0."""
    place = next((at for at, cells in enumerate(rows[:20]) if len(_filled(cells)) > 1), 0)
    if not place or len(rows) < place + 3 or len(_filled(rows[place])) < 3:
        return 0
    name, *below = (cells[0] for cells in rows[place:])
    return place if name[:1].isalpha() and all(map(_NUMBER.fullmatch, below[:2])) else 0


def _fit(lines: Sequence[str], separator: str, indexed: bool) -> tuple[float, ...]:
    """A score, compared item by item, of how well the separator cuts the lines into a table."""
    try:
        parsed = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        parsed = []
    rows = [cells for row in parsed if any(cells := [cell.strip() for cell in row])]
    if not rows:
        return (False, False, False, 0, 0)
    header, *body = rows[(place := header_among(rows, indexed)) :]
    agreement = sum(len(cells) == len(header) for cells in body) / max(1, len(body))
    width = len(header)
    if width > 1 and agreement >= 0.5:
        return (True, agreement, width)
    # The columns do not agree, so a title and then several columns count first.
    return (False, place > 0, width > 1, agreement, width)


def separator_of(lines: Sequence[str], indexed: bool) -> str:
    """The separator that cuts the rows as it cuts their header."""
    return max(",\t;", key=lambda separator: _fit(lines, separator, indexed))
