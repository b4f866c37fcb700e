"""Stopping a study on listed designs early, once its simulator has shown that it ignores its seed.

Each sign rests on a fixed number of the first runs, and stays once it has shown. So the order in
which runs arrive changes neither whether a study stops, nor its result.
"""

import math
from collections.abc import Iterable, Sequence

from hpcsel.questions import repeats
from hpcsel.questions.unseeded import LOOKS, WATCHED, Sign, cycles

# By a constant's digits, the repeats in all that stop a study. Rounder values never do, since they
# may be those of an output that varies only rarely.
_ENOUGH = {repeats.DRAWN: 9, repeats.UNROUND: 45}


class SeedWatch:
    """Keeps each trial's first runs, for as long as they could show a sign."""

    def __init__(self, columns: Sequence[int], trials: Sequence[int], sure: int) -> None:
        """`columns` are the goal's outputs. Every one of the trials is `sure` of so many runs."""
        self.runs: dict[int, list[tuple[float, ...]]] = {trial: [] for trial in trials}
        self.open = set(trials)  # those whose next runs it wants
        self.halt: tuple[Sign, int] | None = None  # with the runs of each trial that it rests on
        self._columns, self._sure, self._cycling = columns, sure, set(trials[:WATCHED])
        self._needed = {key: 1 + math.ceil(own / len(trials)) for key, own in _ENOUGH.items()}
        # By a number of runs, the trials that have fewer.
        self._lacking = dict.fromkeys([sure, *self._needed.values()], len(trials))
        # The fewest runs in which some trial has varied: in the goal's outputs, and in any.
        self._goal_varies = self._any_varies = math.inf
        self._has_cycle, self._kept = False, max(self._lacking)

    def _goal(self, run: Sequence[float]) -> list[float]:
        return [run[column] for column in self._columns]

    def add(self, trial: int, rows: Iterable[Sequence[float]]) -> None:
        """Take the next runs of a trial that is `open`."""
        runs = self.runs[trial]
        for row in rows:
            runs.append(run := tuple(row))
            if (n := len(runs)) < self._goal_varies and run != runs[0]:
                self._any_varies = min(self._any_varies, n)
                if self._goal(run) != self._goal(runs[0]):
                    self._goal_varies = n
            if n in LOOKS and trial in self._cycling:
                self._has_cycle |= cycles(runs, self._columns)
                if n == LOOKS[-1] or len(set(runs)) == n >= LOOKS[-1] // 2:
                    self._cycling.remove(trial)
            if n in self._lacking:
                self._lacking[n] -= 1
            if n in self._lacking or self._has_cycle:
                self.halt = self.halt or self._halt()
            if trial not in self._cycling and n >= self._kept:
                self.open.remove(trial)
                return

    def _halt(self) -> tuple[Sign, int] | None:
        for digits, n in self._needed.items():
            if self._goal_varies > n:
                if self._lacking[n]:
                    return None
                found = repeats.most_digits(self._goal(own[0]) for own in self.runs.values())
                if found >= (digits if self._any_varies > n else repeats.DRAWN):
                    return Sign.CONSTANT, n
        ready = self._has_cycle and not self._lacking[self._sure]
        return (Sign.CYCLE, self._sure) if ready else None
