"""The outputs of a run whose file has a row for each step: `model.series`."""

import math
import re
from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.command.program import Series
from hpcsel.models.command.reading.candidates import Read
from hpcsel.models.command.reading.steps import blocks_of
from hpcsel.models.command.reading.table import INDEX, PLAIN_CURE
from hpcsel.models.command.reading.values import non_finite
from hpcsel.tables.names import respelt
from hpcsel.tables.netlogo import RUN
from hpcsel.tables.reader import Table


class _Summary:
    """One statistic of one column, over the blocks so far."""

    def __init__(self, statistic: str, column: str, needed: bool = True) -> None:
        self.statistic, self.column, self.needed = statistic, column, needed
        self._parts: list[float] = []
        self.fault: StudyError | None = None

    def add(self, table: Table, start: int, numbers: Sequence[float | None]) -> None:
        if self.statistic == "last":
            start, self.fault, self._parts = len(numbers) - 1, None, []
        good = [x for x in numbers[start:] if x is not None and abs(x) <= 1e100]
        if len(good) == len(numbers) - start:
            self._parts.append(self._combined(good))
        elif not self.fault:
            bad = (row for row, x in enumerate(numbers) if x is None or not abs(x) <= 1e100)
            self.fault = table.fault(
                next(row for row in bad if row >= start), self.column, PLAIN_CURE
            )

    def value(self, rows: int) -> float:
        return self._combined(self._parts) / (rows if self.statistic == "mean" else 1)

    def _combined(self, numbers: list[float]) -> float:
        if self.statistic in ("min", "max"):
            return min(numbers) if self.statistic == "min" else max(numbers)
        return math.fsum(numbers)


class _WarmUp:
    """Finds where each block's rows begin to count, and checks that they are of one run."""

    def __init__(self, series: Series) -> None:
        self._series, self._rows, self._time = series, 0, -math.inf
        self._runs: set[str] = set()

    def start_in(self, table: Table) -> int:
        series, before = self._series, self._rows
        self._rows += len(table.lines)
        self._runs |= {*table.columns.get(RUN, ())}
        if len(self._runs) > 1:
            raise StudyError(
                f"Its {RUN} changes, so it holds several runs. Have the experiment make one: one "
                "repetition, and one value of each variable."
            )
        if series.clock is None:
            return max(0, int(series.warmup) - before)
        column, start = _column(table, series.clock, "model.warmup"), 0
        for row, time in enumerate(table.numbers(column, needed=True)):
            if time is None or not time >= self._time:
                cure = "The times of model.warmup must be numbers that never fall."
                raise table.fault(row, column, cure)
            self._time, start = time, start + (time < series.warmup)
        return start

    def too_long(self) -> StudyError:
        clock = self._series.clock
        end = f"has {self._rows:,} rows" if clock is None else f"ends at {clock} = {self._time:g}"
        return StudyError(
            f"It {end}, so none is left after model.warmup. Shorten that, or lengthen the run."
        )


def _column(table: Table, name: str, key: str) -> str:
    for header, spelt in zip(table.columns, respelt(table.columns, [name]), strict=True):
        if spelt == name:
            return header
    raise StudyError(f"{key}: it has no column {name!r}. {suggestion(name, table.columns)}")


def _without_units(table: Table) -> Table:
    """The table without a first row of text, which must not count as a step of the warm-up."""
    cells = [own[0] for own in table.columns.values()]
    if len(table.lines) < 2 or any(
        re.match(r"\W*\d|\*\*", own) or non_finite(own) for own in cells
    ):
        return table
    columns = {name: own[1:] for name, own in table.columns.items()}
    return replace(table, lines=table.lines[1:], columns=columns)


def _summaries(table: Table, series: Series, wanted: Collection[str]) -> dict[str, _Summary]:
    if isinstance(series.statistics, str):
        headers = [name for name in table.columns if name != INDEX]
        names = respelt(headers, wanted)
        return {
            n: _Summary(series.statistics, own, n in wanted)
            for n, own in zip(names, headers, strict=True)
        }
    return {
        name: _Summary(statistic, _column(table, column, f"model.series.{name}"))
        for name, (statistic, column) in series.statistics.items()
    }


def summarised(path: Path, encoding: str | None, wanted: Collection[str], series: Series) -> Read:
    """The statistics of a table with a row for each step. It is read a block at a time."""
    warm_up, summaries = _WarmUp(series), dict[str, _Summary]()
    rows = first = last = 0
    with closing(blocks_of(path, encoding)) as blocks:
        for table in blocks:
            if not summaries:
                table, summaries = _without_units(table), _summaries(table, series, wanted)
            if (start := warm_up.start_in(table)) >= len(table.lines):
                continue
            first, last = first or table.lines[start], table.lines[-1]
            rows += len(table.lines) - start
            columns = {own.column: own.needed for own in summaries.values()}
            numbers = {name: table.numbers(name, needed) for name, needed in columns.items()}
            for summary in summaries.values():
                summary.add(table, start, numbers[summary.column])
    if not rows:
        raise warm_up.too_long()
    read = Read({}, {})
    for name, own in summaries.items():
        if own.fault and own.needed:
            raise own.fault
        if not own.fault:
            span = f"{own.statistic} of rows {first:,} to {last:,}"
            span = f"row {last:,}, the last" if own.statistic == "last" else span
            read.outputs[name] = own.value(rows)
            read.places[name] = f"{path.name}, column {own.column!r}, {span}"
    return read
