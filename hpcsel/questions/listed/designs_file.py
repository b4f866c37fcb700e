"""Reading designs back from the CSV file that holds them when they are too many to list."""

import csv
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from hpcsel.questions.display import Entry

# Beyond so many rows, a report would wait for the file.
_MOST_SCANNED, _MOST_PLOTTED = 10**6, 50_000


def first_selected(entry: Entry, most: int) -> dict[int, Entry]:
    """Up to `most` of the selected designs by position, if the file has values to name them by."""
    wanted, found = set(entry.get("selected", [])[:most]), dict[int, Entry]()
    count = len(wanted) or min(most, entry["selected_count"])
    for position, (header, at, cells) in enumerate(islice(_rows(entry), _MOST_SCANNED)):
        if at == 1 or len(found) == count:
            break
        if position in wanted if wanted else cells[at : at + 2] == ["1", "0"]:
            found[position] = _design(header, at, cells)
    return found


def with_designs(entry: Entry) -> Entry:
    """A result with the lists that its file took the place of, if they are few enough to plot."""
    rows = list(islice(_rows(entry), _MOST_PLOTTED + 1))
    if not 0 < len(rows) <= _MOST_PLOTTED:
        return entry
    selected, undecided = (
        [position for position, (_, at, cells) in enumerate(rows) if cells[at + step] == "1"]
        for step in (0, 1)
    )
    designs = [_design(*row) for row in rows]
    return {"designs": designs, "selected": selected, "undecided": undecided, **entry}


def _rows(entry: Entry) -> Iterator[tuple[list[str], int, list[str]]]:
    """For each design: the header, the place of the column `selected`, and the cells."""
    with (
        suppress(OSError, ValueError, csv.Error),  # the file may have moved, or been edited
        open(entry.get("designs_file") or "", encoding="utf-8", newline="") as file,
    ):
        rows = csv.reader(file)
        header = next(rows, [])
        # From the right, since a parameter may have the same name.
        at = len(header) - header[::-1].index("undecided") - 2
        yield from ((header, at, cells) for cells in rows if len(cells) == len(header))


def _design(header: list[str], at: int, cells: list[str]) -> Entry:
    values = list(map(_value, cells))
    starts = {header[i].removesuffix("_mean"): i for i in range(at + 3, len(header) - 2, 3)}
    return {
        "parameters": dict(zip(header[1:at], values[1:at], strict=True)),
        "n": values[at + 2],
        "mean": {name: values[i] for name, i in starts.items()},
        "interval": {name: values[i + 1 : i + 3] for name, i in starts.items()},
    }


def _value(cell: str) -> Any:
    try:
        return int(cell) if cell.lstrip("-").isdigit() else float(cell)
    except ValueError:
        return cell or None
