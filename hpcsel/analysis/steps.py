"""Tables with a row for each step of a run. Steps must never pass for independent runs."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.tables.names import folded
from hpcsel.tables.netlogo import RUN, STEP
from hpcsel.tables.reader import Table

_CLOCK = re.compile(r"\[?((sim|simulation|time)_?)?(step|ticks?|time|clock|t)\]?(_?[(\[].*)?")


def netlogo_parameters(table: Table) -> list[str] | None:
    """The columns that a BehaviorSpace experiment sets. None for any other table."""
    names = list(table.columns)
    if RUN not in names or STEP not in names:
        return None
    return names[names.index(RUN) + 1 : names.index(STEP)]


def _grouped(table: Table, names: Sequence[str]) -> list[list[int]]:
    """The rows that agree in these columns."""
    groups: dict[tuple[str, ...], list[int]] = {}
    columns = [table.columns[name] for name in names]
    for row in range(len(table.lines)):
        groups.setdefault(tuple(cells[row] for cells in columns), []).append(row)
    return list(groups.values())


def last_steps(table: Table) -> tuple[Table, list[str]]:
    """A BehaviorSpace table with a row for each run, and any warning. Others stay as they are."""
    if (parameters := netlogo_parameters(table)) is None:
        return table, []
    steps: list[Any] = table.numbers(STEP)
    if None in steps:
        raise table.fault(steps.index(None), STEP, "Give the step's number.")
    runs = _grouped(table, [RUN, *parameters])
    if all(steps[row] == steps[rows[0]] for rows in runs for row in rows):
        return table, []
    first = min(steps)
    for rows in runs:
        if len(own := {steps[row] for row in rows}) < len(rows) or first not in own:
            raise StudyError(
                f"{table.where}, row {table.lines[rows[-1]]}: its {RUN} has several rows, or "
                "others have, which are not the steps of one run from its start. Give each run a "
                "number of its own, or keep only its last row."
            )
    kept = sorted(max(rows, key=steps.__getitem__) for rows in runs)
    least, most = min(steps[row] for row in kept), max(steps[row] for row in kept)
    note = "The table has a row for each step. Only each run's last step is used: "
    note += f"{least}." if least == most else f"from {least} to {most}. Check that all had ended."
    columns = {name: [cells[row] for row in kept] for name, cells in table.columns.items()}
    return replace(table, lines=[table.lines[row] for row in kept], columns=columns), [note]


def refuse_series(table: Table, keys: Sequence[str], spare: Iterable[str]) -> None:
    """Refuse a table in which a clock runs on from one start, among the rows with the same keys."""
    for name in (own for own in spare if _CLOCK.fullmatch(folded(own))):
        times: list[Any] = table.numbers(name)
        series = [[times[row] for row in rows[:10]] for rows in _grouped(table, keys)]
        if None in times or len({own[0] for own in series}) > 1:
            continue
        # Among a few rows, an output of that name may rise by chance. Runs may follow each other.
        rises = [b > a or b == own[0] < a for own in series for a, b in itertools.pairwise(own)]
        if len(rises) >= 8 and all(rises) and (len(series) > 1 or len(set(series[0])) > 4):
            raise StudyError(
                f"{table.where}: by its column {name!r}, its rows are the steps of a run, which "
                "are not independent. Give one row for each run, such as its last or its mean. If "
                "each row is a whole run, remove that column."
            )
