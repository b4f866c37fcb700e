"""How long some work takes on each number of workers, as `replication/` would schedule it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsel.questions.cost.estimate import BUSY, RUNS, WALL, Cost

# The driver's time for a task and for a run, from docs/benchmarks.md.
_TASK_SECONDS, _RUN_SECONDS = 4e-4, 3e-6
_FULL_TASK_SECONDS = 0.1
# Designs beyond so many are lumped together, and rounds until they add this share to the runs.
_LUMPS, _STEP = 256, 0.03
# A worker is busy if this share of its time goes to runs that are used.
EFFICIENCY = 0.7


def _slowest(count: Any, workers: np.ndarray) -> np.ndarray:
    """About the expected maximum of as many normal variates as there are pieces at once."""
    return np.log(np.clip(count, 1, workers)) ** 0.7


def _makespan(count: Any, each: Any, spread: float, workers: np.ndarray) -> np.ndarray:
    """The time of so many pieces, whose own times have this coefficient of variation."""
    waves = np.ceil(count / workers - 1e-9)
    # Uneven pieces fall out of step, so that the last wave is no longer a whole one.
    even = np.exp(-2 * spread * np.sqrt(waves))
    waves = even * waves + (1 - even) * np.maximum(count / workers, np.minimum(waves, 1))
    return each * (waves + spread * _slowest(count, workers))


def in_pieces(runs: float, seconds: float, count: int, spread: float, workers: np.ndarray) -> Cost:
    """The cost of work in so many independent pieces, such as macro-replications."""
    # Tasks start small, so each worker has several.
    dispatch = _TASK_SECONDS * np.minimum(count, 8 * workers) * (workers > 1)
    wall = np.hypot(_makespan(count, seconds / count, spread, workers), dispatch)
    return np.stack(np.broadcast_arrays(runs, seconds, wall))


class Rounds:
    """Adds up the cost of rounds of runs, each of which waits for the one before."""

    def __init__(self, workers: np.ndarray, designs: int, spread: float) -> None:
        """`spread` is the coefficient of variation of one design's run times."""
        self._workers, self._spread, self._size = workers, spread, min(designs, _LUMPS)
        self._cost = np.zeros((3, len(workers)))
        self._leads = np.zeros((len(workers), self._size))  # runs made ahead, and not yet used
        self._used = np.zeros(self._size)
        self._waiting: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._count = self._depth = self._room = self._each = 0.0

    def add(
        self, designs: np.ndarray, runs: np.ndarray, each: np.ndarray, depth: int, room: float
    ) -> None:
        """Add the runs of some designs, which take `each` seconds, and come in `depth` rounds.

        Idle workers may make up to `room` more runs of each.
        """
        if count := runs.sum():
            self._waiting.append((designs, runs, each))
            self._count, self._depth, self._room = self._count + count, self._depth + depth, room
            if self._count > _STEP * self._cost[RUNS, 0]:
                self._step()

    def add_even(self, runs: float, each: float, depth: int = 1, room: float = 0) -> None:
        """The same for runs that are shared evenly by the designs."""
        ones = np.ones(self._size)
        self.add(np.arange(self._size), ones * runs / self._size, ones * each, depth, room)

    def add_serial(self, seconds: float) -> None:
        """Add time that the driver spends between rounds."""
        self._cost[[BUSY, WALL]] += seconds

    def cost(self) -> Cost:
        if self._waiting:
            self._step()
        # Leads count as made, but the end waits for the slowest of them that is needed.
        cost, workers = self._cost.copy(), self._workers
        wait = self._spread * self._each * _slowest(self._leads.sum(1), workers)
        cost[[BUSY, WALL]] += wait * np.minimum(self._leads.sum(1), workers), wait
        return cost

    def _step(self) -> None:
        designs, counts, times = map(np.concatenate, zip(*self._waiting, strict=True))
        runs = np.bincount(designs % self._size, counts, self._size)
        each = np.bincount(designs % self._size, counts * times, self._size) / (runs + 1e-300)
        workers, needed = self._workers, np.maximum(runs - self._leads, 0)
        self._leads = np.maximum(self._leads - runs, 0)
        self._used += runs
        self._each = float(runs @ each) / self._count
        count, work = needed.sum(1), needed @ each
        # Running ahead hides all but one of the waits.
        depth = 1 if self._room else self._depth
        wall = depth * _makespan(count / depth, work / (count + 1e-300), self._spread, workers)
        wall = np.maximum(wall, (np.minimum(needed, depth) * each).max(1))
        driver = _RUN_SECONDS * count
        tasks = np.minimum(count, np.maximum(depth * workers, work / _FULL_TASK_SECONDS))
        spread_out = np.maximum(wall + depth * _TASK_SECONDS * (count > 0), tasks * _TASK_SECONDS)
        self._cost[RUNS] += self._count
        self._cost[WALL] += np.where(workers > 1, spread_out, wall) + driver
        self._cost[BUSY] += work + driver
        if self._room:
            # Nothing is run ahead until the first run has ended.
            blind = work / count if self._cost[RUNS, 0] == self._count else 0
            idle = np.minimum(wall * workers - work, (wall - blind) * workers)
            self._run_ahead(np.maximum(idle, 0), np.sqrt(runs), each)
        self._waiting, self._count, self._depth = [], 0, 0

    def _run_ahead(self, idle: np.ndarray, prospects: np.ndarray, each: np.ndarray) -> None:
        """Spend idle seconds so that the designs' leads tend to be as their prospects are."""
        level = (idle + self._leads @ each) / (prospects @ each + 1e-300)
        more = np.maximum(level[:, None] * prospects - self._leads, 0)
        more *= (idle / (more @ each + 1e-300))[:, None]
        most = np.minimum(self._workers[:, None] + self._used / 2, self._room)
        more = np.clip(most - self._leads, 0, more)
        self._leads += more
        self._cost[BUSY] += more @ each


def side_by_side(costs: Sequence[Cost], width: float, count: int, workers: np.ndarray) -> Cost:
    """The cost of a sweep's `count` cases, of which these are a sample.

    Cases start until their widths add up to the workers, and then have equal shares of those.
    """
    together = np.clip(workers / width, 1, count) if width < math.inf else 1
    shares, logs = np.log(workers / together), np.log(workers)
    cost = np.sum(costs, axis=0) * (count / len(costs))
    for row in BUSY, WALL:
        if cost[row].all():
            cost[row] = np.exp(np.interp(shares, logs, np.log(cost[row])))
    cost[WALL] = np.maximum(cost[WALL] / together, np.max(costs, axis=0)[WALL])
    return cost


def busy_workers(cost: Cost, workers: np.ndarray) -> int:
    """The most workers that are efficient, and that are quicker than fewer would be."""
    wall = cost[WALL]
    quicker = np.append(True, wall[1:] < 0.999 * np.minimum.accumulate(wall)[:-1])
    return int(workers[quicker & (wall[0] >= EFFICIENCY * workers * wall)].max())
