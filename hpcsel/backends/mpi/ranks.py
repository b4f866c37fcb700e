"""The ranks as a backend: rank 0 drives, and the others follow."""

import logging
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

from hpcsel.backends.base import Backend, T, Task, copy_outcome
from hpcsel.backends.local import Local
from hpcsel.backends.mpi.assignment import Assignment
from hpcsel.backends.mpi.channel import (
    LONGEST_PAUSE,
    Channel,
    Kind,
    number_in,
    numbered,
    packed,
    unpacked,
)
from hpcsel.backends.mpi.follower import Follower
from hpcsel.backends.slurm.allocation import ask_for_requeue
from hpcsel.backends.worker import Terms
from hpcsel.errors import RunError, describe, exit_status
from hpcsel.system import ending
from hpcsel.system.requirements import Requirements, listed
from hpcsel.system.signals import interruptions_ignored
from hpcsel.system.watchdog import host_timeout, why_lost

_log = logging.getLogger("hpcsel")
_LONGEST_PAUSE_FOR_VALUES = 0.002


class Mpi(Backend):
    """Two or more MPI ranks, each a worker. On rank 0, one thread makes all calls to MPI."""

    name = "MPI"

    def __init__(self, world: Any, hosts: list[str]) -> None:
        self._world, self._hosts, self._patience = world, hosts, host_timeout()
        self._crowding = hosts.count(hosts[world.rank]) / (os.cpu_count() or 1)
        # Not in the driver's thread, nor under its GIL, which would keep the other ranks waiting.
        self._here = Local(1, may_inline=False)
        self._lock = threading.RLock()
        self._tasks = Assignment(len(hosts), self._send, self._ask_back)
        self._outbox: deque[tuple[int, Kind, bytes]] = deque()
        self._terms: Terms | None = None
        self._failure: RunError | None = None

    @property
    def workers(self) -> int:
        return len(self._hosts)

    def _post(self, rank: int, kind: Kind, data: bytes) -> None:
        self._outbox.append((rank, kind, data))
        self._channel.wake()

    def _post_to_all(self, kind: Kind, data: bytes) -> None:
        for rank in range(1, self.workers):
            self._post(rank, kind, data)

    def _send(self, rank: int, number: int, task: Task) -> None:
        if rank:
            self._post(rank, Kind.TASK, numbered(number, pickle.dumps(task)))
        else:
            self._here.submit(task).add_done_callback(partial(self._take_own, number))

    def _ask_back(self, rank: int, number: int) -> None:
        self._post(rank, Kind.RETURN, numbered(number))

    def prepare(self, task: Task) -> None:
        self._here.cpus, self._here.dedicated = self.cpus, self.dedicated
        pickle.dumps(task)  # fails here with its own message
        futures = [Future[Any]() for _ in self._hosts[1:]]
        with self._lock:
            if self._failure:
                raise self._failure
            if not self._terms or self._terms.requirements.files is not self.files:
                self._terms = Terms(Requirements(self.files), self.cpus)
                self._post_to_all(Kind.TERMS, pickle.dumps(self._terms))
            for rank, future in enumerate(futures, 1):
                self._tasks.give(rank, (task, future))
        self._here.prepare(task)
        for future in futures:
            future.result()

    def submit(self, task: Task) -> Future[Any]:
        with self._lock:
            if self._failure:
                raise self._failure
            self._tasks.waiting.append((task, future := Future[Any]()))
            self._tasks.hand_out()
        return future

    def _take_own(self, number: int, done: Future[Any]) -> None:
        with self._lock:
            future = self._tasks.take(0, number)
            self._tasks.hand_out()
        with suppress(InvalidStateError):  # a host was lost
            copy_outcome(done, future)

    def _exchange(self) -> None:
        """Send and receive, until every rank has said its last word or one is lost."""
        channel, tasks = self._channel, self._tasks
        try:
            while not (channel.is_over or channel.lost):
                come, done = list(channel.receive()), []
                with self._lock:
                    for rank, kind, data in come:
                        number, rest = number_in(data)
                        if kind == Kind.DONE:
                            done.append((tasks.take(rank, number), rest))
                        elif kind == Kind.RETURN:
                            tasks.take_back(rank, number if data else None)
                    tasks.hand_out()
                # Idle ranks first: a value wakes the driver, which then holds the GIL.
                while self._outbox:
                    channel.send(*self._outbox.popleft())
                for future, data in done:
                    raised, value = unpacked(data)
                    (future.set_exception if raised else future.set_result)(value)
                channel.pause(_LONGEST_PAUSE_FOR_VALUES if tasks.awaits_others else LONGEST_PAUSE)
        except Exception as error:
            self._fail(RunError(f"MPI failed on {self._hosts[0]}. {describe(error)}"))
        if channel.lost:
            hosts = listed(self._hosts[rank] for rank in channel.lost)
            self._fail(RunError(why_lost(hosts, self._patience)))

    def _fail(self, failure: RunError) -> None:
        with self._lock:
            self._failure, tasks = failure, self._tasks
            for future in tasks.futures():
                with suppress(InvalidStateError):
                    future.set_exception(failure)
            tasks.close()

    def broadcast(self, call: Callable[[], None]) -> None:
        self._post_to_all(Kind.CALL, pickle.dumps(call))
        call()

    def close(self) -> None:
        with self._lock:
            self._tasks.close()
        self._here.close()

    def lead(self, work: Callable[[], T]) -> T:
        """Do the driver's work on rank 0. Every rank calls this, and gets its value or error."""
        try:
            comm = self._world.Dup()
            raised, outcome = self._follow(comm) if comm.rank else self._drive(comm, work)
            comm.Free()
        except BaseException as error:
            self._abort(error)
        if raised:
            if self._world.rank:
                _log.disabled = True  # rank 0 tells the user
            raise outcome
        return outcome

    def _drive(self, comm: Any, work: Callable[[], T]) -> tuple[bool, Any]:
        self._channel = Channel(comm, range(1, self.workers), self._patience, self._crowding)
        (exchanging := threading.Thread(target=self._exchange, daemon=True)).start()
        try:
            outcome: tuple[bool, Any] = False, super().lead(work)
        except Exception as error:
            outcome = True, error
        self._post_to_all(Kind.END, packed(*outcome))
        exchanging.join()
        if self._failure:
            _log.error("%s", self._failure)
            ask_for_requeue()
            self._abort(None)
        return outcome

    def _follow(self, comm: Any) -> tuple[bool, Any]:
        # Rank 0 should be the one to tell of a loss, and else one rank of another host.
        teller = next((r for r, host in enumerate(self._hosts) if host != self._hosts[0]), 1)
        patience = self._patience + (2 if comm.rank == teller else 4)
        # Launchers signal every rank. Only rank 0 should act, since it has the results.
        with interruptions_ignored():
            outcome = Follower(Channel(comm, [0], patience, self._crowding)).follow()
        if outcome is None:
            lost = RunError(why_lost(f"{self._hosts[0]}, which has the driver,", self._patience))
            self._abort(lost if comm.rank == teller else None)
        return unpacked(outcome)

    def _abort(self, error: BaseException | None) -> NoReturn:
        """End all ranks, without waiting for them."""
        if error:
            _log.error("%s", describe(error))
        time.sleep(0.1)  # lets the launcher pass on the last output
        abort = partial(self._world.Abort, status := exit_status(error) if error else 1)
        if ending.is_command():
            ending.end(status, grace=0, patience=2, abort=abort)
        abort()
        os._exit(status)  # under srun, it may return before the rank is killed
