"""Sorting a user's table into designs and their runs: a row a run, or a column a design."""

import difflib
import logging
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.designs import Parameters, column_values
from hpcsel.models.forward.seeds import COMMON
from hpcsel.settings import LARGEST
from hpcsel.tables.names import folded
from hpcsel.tables.reader import Table, table_of

_SEED = re.compile(r"((random|rng|rnd)_?)?seed")
_REPLICATION = re.compile(
    r"\[?(rep|replication|replicate|run|trial|iteration)(_?(id|no\.?|nr|num|number|#))?\]?|index"
)
_EXPORTED = ["replicate", "index", "seed", "used"]  # `report --runs` has these after the parameters


@dataclass
class Layout:
    """The runs in a table. Each list has an item for each design."""

    table: Table
    designs: list[Parameters]
    rows: list[list[int]]  # of its runs
    outputs: list[dict[str, list[Any]]]  # by name, the column that those rows index
    seed: str | None  # the columns that tell a design's runs apart
    replication: str | None
    is_wide: bool = False
    is_common: bool = False  # the table itself says that its runs share random numbers

    def runs(self, design: int) -> list[dict[str, float]]:
        own = self.outputs[design].items()
        return [{name: column[row] for name, column in own} for row in self.rows[design]]


def values_of(table: Table, name: str) -> list[Any]:
    """A column's cells, each a number, a truth value, a text or None."""
    truths = {"true": True, "false": False, "": None}
    return [
        truths.get(cell.lower(), re.sub(r"^'(?=\s*[-+=@])", "", cell)) if own is None else own
        for cell, own in zip(table.columns[name], table.numbers(name), strict=True)
    ]


def _floats(table: Table, name: str) -> list[Any]:
    """A column's numbers, with None for each cell that has none. True is 1."""
    return [
        float(own) if isinstance(own, int | float) and abs(own) <= LARGEST else None
        for own in values_of(table, name)
    ]


def _named(pattern: re.Pattern[str], columns: Iterable[str]) -> list[str]:
    return [name for name in columns if pattern.fullmatch(folded(name))]


def layout_of(
    table: Table, by: Sequence[str], needed: Collection[str], wide: bool | None, pair_by: str | None
) -> Layout:
    """How a table holds its runs. `needed` are the outputs and parameters that the goal names."""
    names = list(table.columns)
    if any(names[at : at + 4] == _EXPORTED for at in range(len(names))) and "design" in names:
        return _exported(table, by, needed)
    if pair_by is not None and pair_by not in names:
        raise StudyError(f"pair_by: there is no column {pair_by!r}. {suggestion(pair_by, names)}")
    spare = [name for name in names if name not in (*by, *needed)]
    seeds, numbers = _named(_SEED, spare), _named(_REPLICATION, spare)
    numbers.sort(key=lambda name: folded(name) == "index")  # that one may only count the rows
    if pair_by is not None and pair_by not in seeds:
        numbers.insert(0, pair_by)
    keys = next(iter(seeds), None), next(iter(numbers), None)
    spare = [name for name in spare if name not in (*seeds, *numbers)]
    lacking = [name for name in needed if name not in (*names, *by)]
    if wide or (wide is None and _looks_wide(table, by, lacking, spare)):
        return Layout(table, *_wide(table, by, lacking, spare, told=bool(wide)), *keys, True)
    for name in *by, *needed:
        if name not in names:
            raise StudyError(
                f"{table.where}: it has no column {name!r}. {suggestion(name, names)}"
                + " If each column is a design, give --wide." * (not by)
            )
    by = by or _factors(table, spare)
    columns = {name: column_values(table, name) for name in by}
    return Layout(table, *_long(table, columns, needed, spare, range(len(table.lines))), *keys)


def _repeats(table: Table, name: str) -> float:
    """How often each of a column's values comes, on average."""
    cells = [cell for cell in table.columns[name] if cell]
    return len(cells) / max(1, len(set(cells)))


def _factors(table: Table, spare: Sequence[str]) -> list[str]:
    """Without `by`: the column that is called "design", or none if no column could name one."""
    if named := [name for name in spare if folded(name) == "design"]:
        return named
    likely = [name for name in spare if 1.5 <= _repeats(table, name) < len(table.lines)]
    if likely:
        raise StudyError(
            f"{table.where}: name the columns that tell the designs apart, as in --by {likely[0]}. "
            "For one design, add a column with its name."
        )
    return []


def _looks_wide(
    table: Table, by: Sequence[str], lacking: Sequence[str], spare: Sequence[str]
) -> bool:
    """Whether the columns are designs. A misspelt output must not make it seem so."""
    if len(lacking) != 1 or len(spare) < 2 or any(name in table.columns for name in by):
        return False
    if difflib.get_close_matches(folded(lacking[0]), map(folded, spare), 1, 0.8):
        return False
    repeats = [_repeats(table, name) for name in spare]
    texts = (all(own is None for own in _floats(table, name)) for name in spare)
    return not any(texts) and not (max(repeats) >= 3 and max(repeats) > 2 * min(repeats))


def _wide(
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
        outputs.append({lacking[0]: _required(table, name, rows[-1])})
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


def _required(table: Table, name: str, rows: Iterable[int]) -> list[Any]:
    """A column's numbers, which these rows must have."""
    column = _floats(table, name)
    for row in rows:
        if column[row] is None:
            cure = "Give a finite number. To leave out runs that failed would bias the answer."
            raise table.fault(row, name, cure)
    return column


def _long(
    table: Table,
    by: dict[str, list[Any]],
    needed: Collection[str],
    spare: Sequence[str],
    rows: Sequence[int],
) -> tuple[list[Parameters], list[list[int]], list[dict[str, list[Any]]]]:
    """The designs, rows and outputs of a table with a row for each run."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row in rows:
        groups.setdefault(tuple(column[row] for column in by.values()), []).append(row)
    outputs = {name: _required(table, name, rows) for name in needed}
    for name in spare:  # other full columns of numbers are shown too
        column = _floats(table, name)
        if name not in by and all(column[row] is not None for row in rows):
            outputs[name] = column
    designs = [dict(zip(by, values, strict=True)) for values in groups]
    return designs, list(groups.values()), [outputs] * len(groups)


def _exported(table: Table, by: Sequence[str], needed: Collection[str]) -> Layout:
    """The layout of what `report --runs` writes."""
    names = list(table.columns)
    first, last = names.index("design"), names.index(_EXPORTED[0])
    inputs = {name.removeprefix("parameters."): name for name in names[first + 1 : last]}
    outputs = {name.removeprefix("outputs."): name for name in names[last + len(_EXPORTED) :]}
    inputs = {name: name for name in names[:first]} | (inputs or {"design": "design"})
    known = {"design": "design"} | inputs
    for name, among in *((own, known) for own in by), *((own, known | outputs) for own in needed):
        if name not in among:
            raise StudyError(f"{table.where}: it has no column {name!r}. {suggestion(name, among)}")
    if by and "model" in names[:first] and "model" not in by:
        raise StudyError(
            f"{table.where}: it has the runs of several models or seeds. Add model to --by, or "
            "remove that column to pool them."
        )
    columns = {name: values_of(table, known[name]) for name in by or inputs}
    plain = replace(
        table, columns={name: table.columns[own] for name, own in (known | outputs).items()}
    )
    found = _long(
        plain, columns, needed, [*outputs], _without_stragglers(table, names[: first + 1])
    )
    common = set(table.columns["replicate"]) == {str(COMMON)}
    return Layout(table, *found, "seed", None, is_common=common)


def _without_stragglers(table: Table, streams: Sequence[str]) -> list[int]:
    """The rows but those made ahead beyond a missing run. Slow runs are likelier to be missing."""
    keys = list(zip(*(table.columns[name] for name in (*streams, "replicate")), strict=True))
    indices, used = table.numbers("index"), values_of(table, "used")
    made = set(zip(keys, indices, strict=True))
    unbroken: dict[Any, int] = {}
    rows = []
    for row, key in enumerate(keys):
        while (key, unbroken.setdefault(key, 0)) in made:
            unbroken[key] += 1
        if used[row] is not False or (indices[row] or 0) < unbroken[key]:
            rows.append(row)
    return rows
