"""Telling a design's runs apart by their seeds or numbers, and pairing those of different designs."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsel.analysis.layouts import Layout, values_of
from hpcsel.errors import StudyError

_CHANCE = 1e-7  # below which a stretch of repeated runs is no coincidence
_LONGEST = 64  # runs, that are compared


def drop_repeats(layout: Layout) -> list[str]:
    """Count each run once, and return warnings. A run that counted twice would narrow an interval."""
    table, dropped, notes = layout.table, 0, []
    seeds = values_of(table, layout.seed) if layout.seed else []
    numbers = values_of(table, layout.replication) if layout.replication else []
    for design, rows in enumerate(layout.rows):
        runs = {
            row: tuple(run.values()) for row, run in zip(rows, layout.runs(design), strict=True)
        }
        firsts: dict[Any, int] = {}
        for row in rows if seeds else ():
            first = firsts.setdefault((seeds[row], numbers and numbers[row]), row)
            if first != row and seeds[row] is not None:
                if runs[first] != runs.pop(row):
                    raise StudyError(
                        f"{table.where}, rows {table.lines[first]} and {table.lines[row]}: one "
                        "design has different outputs with one seed. If another column tells "
                        "designs apart, add it to --by. If the runs had other seeds, mend those."
                    )
                dropped += 1
        layout.rows[design] = rows = list(runs)
        if (again := _repeated_start(list(runs.values()))) is not None:
            raise StudyError(
                f"{table.where}, row {table.lines[rows[again]]}: from here, a design's runs repeat "
                f"those from row {table.lines[rows[0]]}. Remove them, and give new runs new seeds."
            )
        if numbers and len({numbers[row] for row in rows}) < len(rows) and not seeds:
            notes.append(
                f"A design has several runs with one {layout.replication}. They are taken for "
                "independent runs. If another column tells designs apart, add it to --by."
            )
    if dropped:
        notes.append(
            f"{dropped:,} rows repeat a design's run with the same seed, and are left out."
        )
    return list(dict.fromkeys(notes))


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
    """The replications of runs that share random numbers. Each has a number, the commonest first."""

    column: str
    labels: list[Any]  # by number, as the table has them
    numbers: list[np.ndarray]  # by design and run

    def lacking(self, design: int, runs: int, paired: int) -> list[Any]:
        """What a design must make, to have the first `paired` replications and `runs` in all."""
        has, wanted = set(self.numbers[design].tolist()), []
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
