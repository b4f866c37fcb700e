"""Rows that sum runs up, as spreadsheets have below them. They must not count as runs."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.tables.reader import Table

_SUMMARY = re.compile(
    r"(?i)(.+ )?(average|(sub)?total):?|(avg|mean|median|sum|count|min(imum)?|max(imum)?|sd|se"
    r"|std?[. _]*(dev\w*|err\w*)?(\.[sp])?|standard (dev|err)\w*|var(iance)?|half[- ]?width"
    r"|(\d+ ?% )?ci)[.:]?"
)
_CHANCE = 1e-5  # below which a row of its columns' means is no coincidence
_LAST = 6  # rows, among which one is sought


def _refusal(table: Table, row: int, sign: str) -> StudyError:
    return StudyError(
        f"{table.where}, row {table.lines[row]}: it sums up other rows, and is no run ({sign}). "
        "Remove all such rows."
    )


def refuse_labelled(table: Table, labels: Sequence[str], by: Collection[str]) -> None:
    """Refuse a row such as "Average". A design may have that name, if it has several runs."""
    for name in *labels, *by:
        counts = Counter(cells := table.columns[name])
        for cell, count in counts.items():
            is_design = name in by and (count > 1 or 3 * len(counts) > len(cells))
            if not is_design and _SUMMARY.fullmatch(cell):
                raise _refusal(table, cells.index(cell), f"it says {cell!r}")


def refuse_unlabelled(table: Table, names: Sequence[str]) -> None:
    """Refuse a row near the end that has, in each column, the mean or the sum of those above."""
    columns = [np.array(table.numbers(name), float) for name in names]
    for row in range(max(5, len(table.lines) - _LAST), len(table.lines)):
        chance = 1.0
        for name, column in zip(names, columns, strict=True):
            above = column[:row][np.isfinite(column[:row])]
            if len(above) < 2 or not np.isfinite(column[row]):
                break
            decimals = re.search(r"[.,](\d*)$|$", table.columns[name][row])
            last_digit = 10.0 ** -len((decimals and decimals[1]) or "")
            error = max(0.51 * last_digit, 1e-12 * abs(column[row]))
            if min(abs(column[row] - own) for own in (above.mean(), above.sum())) > error:
                break
            if column[row] not in above:  # or else it may be a common value, such as 0
                chance *= error / max(error, above.std())
        else:
            if chance < _CHANCE:
                raise _refusal(table, row, "it has the means or the sums of those above")
