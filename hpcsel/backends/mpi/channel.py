"""Messages between ranks, without a call that blocks.

A blocking call spins a whole core, and waits for ever on a host that is lost.
"""

import pickle
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import IntEnum, auto
from typing import Any

from hpcsel.errors import RunError, describe
from hpcsel.system.watchdog import Watchdog

_SHORTEST_PAUSE, LONGEST_PAUSE = 1e-4, 0.05


class Kind(IntEnum):
    TERMS = auto()  # those of the tasks that follow
    TASK = auto()
    DONE = auto()  # a task's value or error
    RETURN = auto()  # a request for a task back, and the reply, which is empty if it has begun
    CALL = auto()  # a broadcast
    ALIVE = auto()
    END = auto()  # rank 0's outcome, and each other rank's last word


def numbered(number: int, data: bytes = b"") -> bytes:
    """A message about the task of that number."""
    return number.to_bytes(8) + data


def number_in(message: bytes) -> tuple[int, bytes]:
    return int.from_bytes(message[:8]), message[8:]


def packed(raised: bool, value: Any) -> bytes:
    """A value or an error, as a message."""
    try:
        return pickle.dumps((raised, value))
    except Exception as error:
        return pickle.dumps((True, RunError(describe(value if raised else error))))


def unpacked(data: bytes) -> tuple[bool, Any]:
    try:
        return pickle.loads(data)
    except Exception as error:  # as for an exception that takes other arguments
        return True, error


class Channel:
    """One rank's end, for one thread. It tells its peers that it is alive, and expects the same."""

    def __init__(self, comm: Any, peers: Iterable[int], patience: float, crowding: float) -> None:
        """`crowding` is the ranks on this host for each core. Their polling must leave some."""
        from mpi4py import MPI

        self._comm, self._status, self.peers = comm, MPI.Status(), set(peers)
        self._sending: list[tuple[Any, bytes]] = []
        self._arriving: dict[int, deque[tuple[Any, Kind, bytearray]]] = {}  # by rank, in order
        self._watchdog, self._listeners = Watchdog(self.peers, patience), set(self.peers)
        self._active = self._spoke = self._watched = time.monotonic()
        self._asleep = threading.Lock()  # an Event would double the cost of a poll
        self._shortest = min(max(_SHORTEST_PAUSE, 7.5e-4 * (crowding - 1)), LONGEST_PAUSE)
        self.lost: list[int] = []

    @property
    def is_over(self) -> bool:
        """Whether END has gone both ways, with every peer."""
        return not (self.peers or self._listeners or self._sending)

    def wake(self) -> None:
        """End the pause, or the next one. Any thread may call this."""
        with suppress(RuntimeError):
            self._asleep.release()

    def send(self, rank: int, kind: Kind, data: bytes = b"") -> None:
        if rank in self._listeners:
            self._sending.append((self._comm.Isend(data, rank, kind), data))
            if kind == Kind.END:
                self._listeners.remove(rank)
            if kind != Kind.ALIVE:
                self._active = time.monotonic()

    def receive(self) -> Iterator[tuple[int, Kind, bytes]]:
        """The messages that have come."""
        status = self._status
        # A probe that finds nothing may yet have moved a message to where the next finds it.
        while message := self._comm.Improbe(status=status) or self._comm.Improbe(status=status):
            data = bytearray(status.Get_count())
            waiting = self._arriving.setdefault(status.source, deque())
            waiting.append((message.Irecv(data), Kind(status.tag), data))
        for rank, waiting in list(self._arriving.items()):
            while waiting and waiting[0][0].Test():
                _, kind, data = waiting.popleft()
                self._watchdog.hear(rank)
                if kind == Kind.END:
                    self._watchdog.forget(rank)
                    self.peers.remove(rank)
                if kind != Kind.ALIVE:
                    self._active = time.monotonic()
                    yield rank, kind, bytes(data)
            if not waiting:
                del self._arriving[rank]

    def pause(self, longest: float = LONGEST_PAUSE, expectant: bool = True) -> None:
        """Sleep until woken, or if a message is expected, for a small part of the wait so far."""
        self._sending = [own for own in self._sending if not own[0].Test()]
        if (now := time.monotonic()) > self._watched + 0.25:
            self._watched, self.lost = now, self._watchdog.silent()
            if now > self._spoke + self._watchdog.seconds / 10:
                self._spoke = now
                for rank in self._listeners:
                    self.send(rank, Kind.ALIVE)
        if self._sending or self._arriving:  # a large message moves only while both ends call
            longest, expectant = min(longest, max(self._shortest, 1e-3)), True
        soon = max(self._shortest, (now - self._active) / 16)
        self._asleep.acquire(timeout=min(longest, soon) if expectant else longest)
