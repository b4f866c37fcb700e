"""Sorting a user's table into designs and their runs: a row a run, or a column a design."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hpcsel.analysis import summaries
from hpcsel.analysis.columns import floats_of, mean_repeats, required_floats, values_of
from hpcsel.analysis.steps import netlogo_parameters, refuse_series
from hpcsel.analysis.wide import gap_warnings, holds_runs, looks_wide, wide_runs
from hpcsel.errors import StudyError, suggestion
from hpcsel.models.designs import Parameters, column_values
from hpcsel.models.forward.seeds import COMMON
from hpcsel.tables.names import folded
from hpcsel.tables.netlogo import RUN, STEP
from hpcsel.tables.reader import Table

_SEED = re.compile(r"((random|rand|rng|rnd)_?)?seed(_?(no\.?|number|value))?")
_REPLICATION = re.compile(
    r"\[?(rep|replication|replicate|run|trial|iteration)(_?(id|no\.?|nr|num|number|#))?\]?|index"
)
_NUMBERED_RUN = re.compile(r"(rep|replication|replicate|run|trial|seed)[_#.]*\d+")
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
    notes: list[str] = field(default_factory=list)

    def runs(self, design: int) -> list[dict[str, float]]:
        own = self.outputs[design].items()
        return [{name: column[row] for name, column in own} for row in self.rows[design]]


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
    if lacking and not wide and len(numbered := _named(_NUMBERED_RUN, spare)) > 2:
        raise StudyError(
            f"{table.where}: it has a column for each run, such as {numbered[0]!r}. Transpose it, "
            "so that each run has a row. If those columns are designs, give --wide."
        )
    notes: list[str] = []
    if (parameters := netlogo_parameters(table)) is not None:
        by, notes = _netlogo_factors(table, by, needed, [n for n in parameters if n not in seeds])
        spare = [name for name in spare if name not in (*parameters, STEP)]
    elif wide or (wide is None and looks_wide(table, by, lacking, spare)):
        refuse_series(table, [*seeds, *numbers], spare)
        others = [name for name in spare if not holds_runs(table, name)]
        summaries.refuse_labelled(table, [*seeds, *numbers, *others], ())
        summaries.refuse_unlabelled(table, spare := [name for name in spare if name not in others])
        notes = [f"The column {name!r} holds no runs, and is left out." for name in others]
        notes += gap_warnings(table, spare)
        found = wide_runs(table, by, lacking, spare, told=bool(wide))
        return Layout(table, *found, *keys, is_wide=True, notes=notes)
    for name in *by, *needed:
        if name not in names:
            raise StudyError(
                f"{table.where}: it has no column {name!r}. {suggestion(name, names)}"
                + " If each column is a design, give --wide." * (not by and parameters is None)
            )
    if parameters is None:
        by = by or _factors(table, spare)
        refuse_series(table, [*by, *seeds, *numbers], spare)
    summaries.refuse_labelled(table, [*seeds, *numbers], by)
    columns = {name: _factor_values(table, name) for name in by}
    notes += [note for name, values in columns.items() for note in _misspelt(name, values)]
    summaries.refuse_unlabelled(table, [name for name in needed if name not in by])
    found = _long(table, columns, needed, spare, range(len(table.lines)))
    return Layout(table, *found, *keys, notes=notes)


def _factor_values(table: Table, name: str) -> list[Any]:
    if "" in (cells := table.columns[name]):
        cure = "Name the design in every row, also where a spreadsheet has merged the cells."
        raise table.fault(cells.index(""), name, cure)
    # One name has two forms in Unicode, if it has an accent.
    values = column_values(table, name)
    return [unicodedata.normalize("NFC", own) if isinstance(own, str) else own for own in values]


def _misspelt(name: str, values: Sequence[Any]) -> list[str]:
    """A warning, if two names of designs differ only in their case or spacing."""
    spellings: dict[str, str] = {}
    for own in (value for value in dict.fromkeys(values) if isinstance(value, str)):
        if (other := spellings.setdefault(folded(own).rstrip("."), own)) != own:
            return [f"{other!r} and {own!r} in the column {name!r} are taken for two designs."]
    return []


def _netlogo_factors(
    table: Table, by: Sequence[str], needed: Collection[str], parameters: Sequence[str]
) -> tuple[Sequence[str], list[str]]:
    """`by`, or else the parameters that an experiment varies, and a warning if it omits some."""
    for name in {RUN, STEP} & {*by, *needed}:
        raise StudyError(
            f"{table.where}: {name} is BehaviorSpace's own count, and no parameter or output. For "
            "the length of a run, have the experiment report ticks."
        )
    varied = [name for name in parameters if len(set(table.columns[name])) > 1]
    pooled = ", ".join(name for name in varied if by and name not in by)
    note = f"Runs with different values of {pooled} are taken for one design's. See --by."
    return by or varied, [note] * bool(pooled)


def _factors(table: Table, spare: Sequence[str]) -> list[str]:
    """Without `by`: the column that is called "design", or none if no column could name one."""
    if named := [name for name in spare if folded(name) == "design"]:
        return named
    likely = [name for name in spare if 1.5 <= mean_repeats(table, name) < len(table.lines)]
    if likely:
        raise StudyError(
            f"{table.where}: name the columns that tell the designs apart, as in --by {likely[0]}. "
            "For one design, add a column with its name."
        )
    return []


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
    outputs = {name: required_floats(table, name, rows) for name in needed}
    for name in spare:  # other full columns of numbers are shown too
        column = floats_of(table, name)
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
