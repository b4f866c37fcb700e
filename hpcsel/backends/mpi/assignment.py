"""Which rank has which task."""

import itertools
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from hpcsel.backends.base import Task

Entry = tuple[Task, Future[Any]]


class Assignment:
    """Tasks go to idle ranks first. A busy rank takes one more, so that it need not wait for it.

    If another rank then falls idle, that task is asked back. The caller holds a lock.
    """

    def __init__(
        self,
        size: int,
        send: Callable[[int, int, Task], None],
        ask_back: Callable[[int, int], None],
    ) -> None:
        """Both calls are given a rank and a task's number."""
        self._send, self._ask_back, self._numbers = send, ask_back, itertools.count()
        self.waiting: deque[Entry] = deque()
        self._held: list[dict[int, Entry]] = [{} for _ in range(size)]  # by rank and number
        # The ranks with no task, with one, and with more, as ordered sets. Rank 0 has no journey
        # to hide, and so is only ever among the first.
        self._ranks: tuple[dict[int, None], ...] = dict.fromkeys([*range(1, size), 0]), {}, {}
        self._asked: set[int] = set()  # they are in none of those until they reply
        self._closed = False

    @property
    def awaits_others(self) -> bool:
        return bool(self._ranks[1] or self._ranks[2] or self._asked)

    def futures(self) -> list[Future[Any]]:
        entries = itertools.chain(self.waiting, *(own.values() for own in self._held))
        return [future for _, future in entries]

    def _sort(self, rank: int) -> None:
        for ranks in self._ranks:
            ranks.pop(rank, None)
        if rank not in self._asked and (rank or not self._held[0]):
            self._ranks[min(2, len(self._held[rank]))][rank] = None

    def give(self, rank: int, entry: Entry) -> None:
        self._held[rank][number := next(self._numbers)] = entry
        self._sort(rank)
        self._send(rank, number, entry[0])

    def hand_out(self) -> None:
        if self._closed:
            return
        idle, busy, full = self._ranks
        while self.waiting and (idle or busy):
            _, future = entry = self.waiting.popleft()
            if future.running() or future.set_running_or_notify_cancel():
                self.give(next(iter(idle or busy)), entry)
        while full and len(idle) > len(self._asked):
            self._asked.add(rank := next(reversed(full)))
            self._sort(rank)
            self._ask_back(rank, max(self._held[rank]))

    def close(self) -> None:
        """Hand out no more."""
        self._closed = True

    def take(self, rank: int, number: int) -> Future[Any]:
        """The future of a task that a rank has ended."""
        _, future = self._held[rank].pop(number)
        self._sort(rank)
        return future

    def take_back(self, rank: int, number: int | None) -> None:
        """Hear the reply of a rank that was asked. It keeps a task that it has begun."""
        self._asked.remove(rank)
        if number is not None:
            self.waiting.appendleft(self._held[rank].pop(number))
        self._sort(rank)
