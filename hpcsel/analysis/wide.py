"""Tables of runs with a column for each design."""

import difflib
import logging
import re
from collections.abc import Sequence
from typing import Any

from hpcsel.analysis.columns import floats_of, mean_repeats, required_floats, values_of
from hpcsel.errors import StudyError
from hpcsel.models.designs import Parameters
from hpcsel.tables.names import folded, is_remarks
from hpcsel.tables.reader import Table, table_of

_FAILED = re.compile(r"(?i)[-+]?[\d.,:]+|[*#].*|n/?a|nan|[-+]?inf|(fail|err|time).*")


def looks_wide(
    table: Table, by: Sequence[str], lacking: Sequence[str], spare: Sequence[str]
) -> bool:
    """Whether the columns are designs. A misspelt output must not make it seem so."""
    spare = [name for name in spare if not is_remarks(name)]
    if len(lacking) != 1 or len(spare) < 2 or any(name in table.columns for name in by):
        return False
    if difflib.get_close_matches(folded(lacking[0]), map(folded, spare), 1, 0.8):
        return False
    if sum(folded(lacking[0]) in folded(name).split("_") for name in spare) == 1:
        return False
    repeats = [mean_repeats(table, name) for name in spare]
    texts = (set(floats_of(table, name, needed=True)) == {None} for name in spare)
    return not any(texts) and not (max(repeats) >= 3 and max(repeats) > 2 * min(repeats))


def holds_runs(table: Table, name: str) -> bool:
    """Whether a column may be a design's runs: it is no text, and does not count the rows."""
    values = floats_of(table, name, needed=True)
    cells, start = table.columns[name], int(values[0] == 1)
    # A design's runs may all have failed, or be ambiguous. They are refused, and never left out.
    is_text = set(values) == {None} and any(cells) and not any(map(_FAILED.fullmatch, cells))
    is_count = len(cells) > 2 and all(cell == str(row) for row, cell in enumerate(cells, start))
    return not (is_count or is_text or (is_remarks(name) and None in values))


def gap_warnings(table: Table, names: Sequence[str]) -> list[str]:
    """A warning, if a design's column has an empty cell above a run."""
    for name in names:
        if "" in (cells := table.columns[name]) and any(cells[(row := cells.index("")) :]):
            return [
                f"The column {name!r} has a gap in row {table.lines[row]}. If a run that failed "
                "was left out, that biases the answer."
            ]
    return []


def wide_runs(
    table: Table, by: Sequence[str], lacking: Sequence[str], spare: Sequence[str], told: bool
) -> tuple[list[Parameters], list[list[int]], list[dict[str, list[Any]]]]:
    """The designs, rows and outputs of a table with a column for each design."""
    parameter = by[0] if by else "design"
    headers = values_of(table_of("", {"": [*spare]}), "")
    designs = [
        _assigned(name) or {parameter: own} for name, own in zip(spare, headers, strict=True)
    ]
    lacking = [name for name in lacking if not any(name in design for design in designs)]
    if len(lacking) != 1 or len(by) > 1 or any(name in table.columns for name in by) or not spare:
        raise StudyError(
            f"{table.where}: with a column for each design, a goal has one output, and --by at "
            "most one name. Neither is a column's. For more, give a row to each run."
        )
    rows, outputs = [], []
    for name in spare:
        rows.append([row for row, cell in enumerate(table.columns[name]) if cell])
        outputs.append({lacking[0]: required_floats(table, name, rows[-1])})
    if not told:
        logging.getLogger("hpcsel").warning(
            "There is no column %r, so each column is taken for a design's runs of it.", lacking[0]
        )
    return designs, rows, outputs


def _assigned(header: str) -> Parameters:
    """The parameters in a header such as "servers=2, rate=1.5"."""
    pairs = [part.split("=") for part in re.split(r"[,;]\s*(?=[^=,;]+=)", header)]
    if not all(len(pair) == 2 and all(map(str.strip, pair)) for pair in pairs):
        return {}
    table = table_of("", {name.strip(): [value.strip()] for name, value in pairs})
    return {name: values_of(table, name)[0] for name in table.columns}
