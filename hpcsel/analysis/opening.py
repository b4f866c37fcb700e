"""Opening a user's table of runs, and finding the columns that the question names."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.tables.frames import frame_table
from hpcsel.tables.names import folded
from hpcsel.tables.reader import Reading, Table, read_table
from hpcsel.tables.text import check_encoding

MOST_ROWS = 5 * 10**6


def table_in(runs: Any, encoding: str | None, sheet: str | None) -> Table:
    if not isinstance(runs, str | os.PathLike):
        return frame_table(runs, "runs")
    if encoding is not None:
        check_encoding(encoding)
    # A first column with no name counts the rows, as pandas and R write it.
    try:
        table = read_table(Path(runs), "runs", Reading(encoding, sheet), MOST_ROWS, index=" ")
    except StudyError as error:  # here there is no study to put a key in
        text = re.sub(r"at the top of the study(, as in|:) (\w+) =", r"with --\2", str(error))
        raise StudyError(text.replace(" It is relative to the study file.", "")) from None
    table.columns.pop(" ", None)
    return table


def columns_in(by: Any, table: Table) -> list[str]:
    """The names in `by`. One text may list several, unless a column has that very name."""
    texts = list(by) if isinstance(by, list | tuple) else [] if by is None else [by]
    if not all(isinstance(text, str) for text in texts):
        raise StudyError(f"by: {by!r} is not allowed. Give a column's name, or a list of them.")
    listed = ([text] if text in table.columns else text.split(",") for text in texts)
    return [name.strip() for names in listed for name in names]


def with_spelling(table: Table, wanted: Sequence[str]) -> Table:
    """The table, with its headers as they are wanted. "Wait (min)" will do for wait."""
    table = table.spelt(wanted)
    names = list(table.columns)
    for name in set(wanted) - set(names):
        bare = [folded(re.sub(r"\s*(\(.*\)|\[.*\])$", "", own)) for own in names]
        if bare.count(folded(name)) == 1 and names[at := bare.index(folded(name))] not in wanted:
            names[at] = name
    return replace(table, columns=dict(zip(names, table.columns.values(), strict=True)))
