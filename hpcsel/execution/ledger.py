"""One design's runs in one replicate: which have not been asked for, and which wait to be used."""

import bisect
from collections.abc import Callable, Iterable
from functools import partial

from hpcsel.forward.outputs import Outputs
from hpcsel.forward.runner import Failure
from hpcsel.store.journal import Piece

# Runs, a way to read them, or the failure that came in their place.
Stock = list[Outputs] | Callable[[], list[Outputs]] | Failure
_NEVER = 2**62


class Ledger:
    __slots__ = (
        "_gaps",
        "barrier",
        "design",
        "history",
        "key",
        "replicate",
        "shunned",
        "stock",
        "trial",
        "unasked",
    )

    def __init__(
        self, design: int, replicate: int, key: str, saved: Iterable[Piece], rewinds: bool
    ) -> None:
        """Only one that `rewinds` holds runs that have been used."""
        self.design, self.replicate, self.key, self.trial = design, replicate, key, -1
        self.stock: dict[int, Stock] = {}  # by first index
        self.history: dict[int, Stock] | None = {} if rewinds else None
        self.barrier = _NEVER  # its first failure, which no procedure gets past
        self.shunned = False  # running ahead on it went wrong
        self._gaps: list[list[int]] = []
        reached = 0
        for start, stop, read in saved:
            if read and stop > reached:
                self._gaps += [[reached, start]] * (start > reached)
                self.put(max(start, reached), partial(_tail, read, max(0, reached - start)))
                reached = stop
        self._gaps.append([reached, _NEVER])
        self.unasked = self._gaps[0][0]  # the first such run

    def ask(self, stop: int) -> int:
        """Mark runs from `unasked` on, and return where they stop."""
        gap = self._gaps[0]
        gap[0] = stop = min(stop, gap[1])
        if stop == gap[1]:
            del self._gaps[0]
        self.unasked = self._gaps[0][0]
        return stop

    def give_back(self, start: int, stop: int) -> None:
        if start < stop:
            place = bisect.bisect(self._gaps, [start])
            if self._gaps[place][0] == stop:
                self._gaps[place][0] = start
            else:
                self._gaps.insert(place, [start, stop])
            self.unasked = self._gaps[0][0]

    def put(self, start: int, stock: Stock) -> None:
        self.stock[start] = stock
        if self.history is not None:
            self.history[start] = stock
        if isinstance(stock, Failure):
            self.barrier = min(self.barrier, start)

    def rewind(self) -> None:
        self.stock = dict(self.history or {})


def _tail(read: Callable[[], list[Outputs]], skipped: int) -> list[Outputs]:
    return read()[skipped:]
