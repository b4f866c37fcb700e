"""Telling runs apart by their seeds or numbers, and pairing those of different designs."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsel.analysis.columns import values_of
from hpcsel.analysis.layouts import Layout
from hpcsel.errors import StudyError
from hpcsel.questions.wording import counted

_CHANCE = 1e-7  # below which a stretch of repeated runs is no coincidence
_PARTS = 8  # rows with one label, which are too many for batches that were each numbered from 1
_LONGEST = 64  # runs, that are compared


def drop_repeats(layout: Layout) -> list[str]:
    """Count each run once, since a repeat would narrow its interval. Returns warnings."""
    table, dropped, ambiguous = layout.table, 0, False
    names = [name for name in (layout.seed, layout.replication) if name]
    labels = list(zip(*(table.columns[name] for name in names), strict=True))
    for design, rows in enumerate(layout.rows):
        values = (tuple(run.values()) for run in layout.runs(design))
        runs, firsts = dict(zip(rows, values, strict=True)), dict[Any, int]()
        for row in (row for row in rows if labels and labels[row][0]):
            if (first := firsts.setdefault(labels[row], row)) == row:
                continue
            # Numbers may start again in each batch of runs, and equal counts come by chance.
            if layout.seed and runs[first] == runs[row]:
                dropped += bool(runs.pop(row))
            else:
                ambiguous = True
        layout.rows[design] = rows = list(runs)
        if ambiguous and _are_parts([labels[row] for row in rows]):
            raise StudyError(
                f"{table.where}, row {table.lines[rows[0]]}: long stretches of rows have the same "
                f"{' and '.join(names)}, so they are parts of one run. Give one row for each run, "
                "such as its mean. If another column tells designs apart, add it to --by."
            )
        if (again := _repeated_start(list(runs.values()))) is not None:
            raise StudyError(
                f"{table.where}, row {table.lines[rows[again]]}: from here, a design's runs repeat "
                f"those from row {table.lines[rows[0]]}. Remove them, and give new runs new seeds."
            )
    return [
        f"A design has several runs with the same {' and '.join(names)}. They are taken for "
        "independent runs. If another column tells designs apart, add it to --by."
    ] * ambiguous + [
        f"{counted(dropped, 'row')} repeated a run with the same seed, and did not count again."
    ] * bool(dropped)


def _are_parts(labels: Sequence[tuple[str, ...]]) -> bool:
    """Whether a design's rows come in long stretches with one label, as a run's customers do."""
    stretches = sum(1 for _ in itertools.groupby(labels))
    return 1 < stretches == len(set(labels)) <= len(labels) / _PARTS and all(map(any, labels))


def _repeated_start(runs: Sequence[tuple[float, ...]]) -> int | None:
    """Where a design's first runs come again, in a stretch that is too long for chance."""
    counts, n = Counter(runs), len(runs)
    if len(set(runs[:_LONGEST])) < 4:  # sorted or rare values make long stretches
        return None
    for start in (at for at in range(1, n) if runs[at] == runs[0]):
        pairs = zip(runs[:start][:_LONGEST], runs[start : start + _LONGEST], strict=False)
        stretch = {own for own, _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)}
        if n * math.prod(counts[own] / n for own in stretch) < _CHANCE:
            return start
    return None


@dataclass
class Pairing:
    """The replications that designs share. They are numbered, with the commonest first."""

    column: str
    labels: list[Any]  # by number, as the table has them
    numbers: list[np.ndarray]  # by design and run

    def lacking(self, design: int, runs: int, paired: int) -> list[Any]:
        """What a design must make, to have the first `paired` replications and `runs` in all."""
        has, wanted = set(self.numbers[design].tolist()), list[Any]()
        for number, label in enumerate(itertools.chain(self.labels, self._new_labels())):
            if number >= paired and len(has) + len(wanted) >= runs:
                break
            if number not in has:
                wanted.append(label)
        return wanted

    def _new_labels(self) -> Iterator[int]:
        whole = (int(own) for own in self.labels if isinstance(own, int | float))
        return itertools.count(max(whole, default=0) + 1)


def _labels(layout: Layout, column: str | None) -> list[list[Any]]:
    """By design and run, the cell in a column, or without one the row's place from 1."""
    table = layout.table
    cells = values_of(table, column) if column else list(range(1, len(table.lines) + 1))
    return [[cells[row] for row in rows] for rows in layout.rows]


def shares_seeds(layout: Layout) -> bool:
    """Whether most of some design's seeds are those of the first."""
    first, *others = map(set, _labels(layout, layout.seed)) if layout.seed else [set()]
    return any(2 * len(own & first - {None}) > len(own) for own in others)


def pairing_of(layout: Layout, column: str | None) -> Pairing:
    """How to pair the runs: by that column, or else by a seed's or a replication's."""
    table = layout.table
    if column is None:
        numbered = layout.replication and not shares_seeds(layout)
        column = layout.replication if numbered else layout.seed
    if column is None and not layout.is_wide:
        raise StudyError(
            f"{table.where}: to pair its runs, it needs a column of seeds or of replications' "
            "numbers. Add one, or name it with --pair-by."
        )
    labels = _labels(layout, column)
    for rows, own in zip(layout.rows, labels, strict=True):
        seen = {None}
        for row, label in zip(rows, own, strict=True):
            if label in seen:
                cure = "To be paired, each of a design's runs needs a value of its own here."
                raise table.fault(row, column or "", cure)
            seen.add(label)
    counts = Counter(itertools.chain.from_iterable(labels))
    if len(labels) > 1 and max(counts.values()) == 1:
        raise StudyError(
            f"{table.where}: no two designs have a {column} in common, so no runs can be paired. "
            "Name another column with --pair-by, or leave out --crn."
        )
    ordered = sorted(counts, key=lambda own: (-counts[own], isinstance(own, str), own))
    numbers = {label: number for number, label in enumerate(ordered)}
    found = [np.array([numbers[label] for label in own], int) for own in labels]
    return Pairing(column or "replication", ordered, found)


def sort_by_number(layout: Layout) -> None:
    """Put each design's runs in the order of their numbers, if each has its own."""
    if layout.replication:
        numbers: list[Any] = layout.table.numbers(layout.replication)
        for rows in layout.rows:
            if len({numbers[row] for row in rows} - {None}) == len(rows):
                rows.sort(key=numbers.__getitem__)
