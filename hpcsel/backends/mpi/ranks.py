"""What rank 0 does as it drives, and what the other ranks do as they follow."""

import logging
import os
import pickle
import queue
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

from hpcsel.backends.base import Backend, T, Task, copy_outcome
from hpcsel.backends.local import Local
from hpcsel.backends.mpi.channel import LONGEST_PAUSE, Channel, Kind
from hpcsel.backends.slurm.allocation import ask_for_requeue
from hpcsel.backends.worker import Terms, Worker
from hpcsel.errors import RunError, StudyError, describe, exit_status
from hpcsel.system.requirements import Requirements, listed
from hpcsel.system.signals import interruptions_ignored
from hpcsel.system.watchdog import host_timeout, why_lost

_log = logging.getLogger("hpcsel")
_LONGEST_PAUSE_FOR_VALUES = 0.002  # a rank idles until its value has been taken


def _packed(raised: bool, value: Any) -> bytes:
    try:
        return pickle.dumps((raised, value))
    except Exception as error:
        return pickle.dumps((True, RunError(describe(value if raised else error))))


def _unpacked(data: bytearray) -> tuple[bool, Any]:
    try:
        return pickle.loads(data)
    except Exception as error:  # as for an exception that takes other arguments
        return True, error


class Mpi(Backend):
    """Two or more MPI ranks, each a worker. On rank 0, one thread makes all calls to MPI."""

    name = "MPI"

    def __init__(self, world: Any, hosts: list[str]) -> None:
        self._world, self._hosts, self._patience = world, hosts, host_timeout()
        # Not in the driver's thread, nor under its GIL, which would keep the other ranks waiting.
        self._here = Local(1, may_inline=False)
        self._lock = threading.RLock()
        self._queue: deque[tuple[Task, Future[Any]]] = deque()
        self._free = deque([*range(1, len(hosts)), 0])
        self._sent: list[deque[Future[Any]]] = [deque() for _ in hosts]  # by rank, in order
        self._outbox: deque[tuple[int, Kind, bytes]] = deque()
        self._terms: Terms | None = None
        self._failure: RunError | None = None

    @property
    def workers(self) -> int:
        return len(self._hosts)

    def _post(self, rank: int, kind: Kind, data: bytes) -> None:
        self._outbox.append((rank, kind, data))
        self._channel.wake.set()

    def _post_to_all(self, kind: Kind, data: bytes) -> None:
        for rank in range(1, self.workers):
            self._post(rank, kind, data)

    def prepare(self, task: Task) -> None:
        self._here.cpus, self._here.dedicated = self.cpus, self.dedicated
        pickled, futures = pickle.dumps(task), [Future[Any]() for _ in self._hosts[1:]]
        with self._lock:
            if self._failure:
                raise self._failure
            if not self._terms or self._terms.requirements.files is not self.files:
                self._terms = Terms(Requirements(self.files), self.cpus)
                self._post_to_all(Kind.TERMS, pickle.dumps(self._terms))
            for rank, future in enumerate(futures, 1):
                if not self._sent[rank]:
                    self._free.remove(rank)
                self._sent[rank].append(future)
                self._post(rank, Kind.TASK, pickled)
        self._here.prepare(task)
        for future in futures:
            future.result()

    def submit(self, task: Task) -> Future[Any]:
        self._queue.append((task, future := Future[Any]()))
        self._hand_out()
        return future

    def _hand_out(self) -> None:
        with self._lock:
            while self._queue and (self._free or self._failure):
                task, future = self._queue.popleft()
                if not future.set_running_or_notify_cancel():
                    continue
                if self._failure:
                    future.set_exception(self._failure)
                    continue
                self._sent[rank := self._free.popleft()].append(future)
                if rank:
                    self._post(rank, Kind.TASK, pickle.dumps(task))
                else:
                    self._here.submit(task).add_done_callback(self._take_own)

    def _take(self, rank: int) -> Future[Any]:
        """The future of the task that a rank has ended."""
        with self._lock:
            future = self._sent[rank].popleft()
            if not self._sent[rank]:
                self._free.append(rank)
            self._hand_out()
        return future

    def _take_own(self, done: Future[Any]) -> None:
        with suppress(InvalidStateError):  # a host was lost
            copy_outcome(done, self._take(0))

    def _exchange(self) -> None:
        """Send and receive, until every rank has said its last word or one is lost."""
        channel = self._channel
        try:
            while not (channel.is_over or channel.lost):
                come = [(rank, data) for rank, kind, data in channel.receive() if kind == Kind.DONE]
                done = [(self._take(rank), data) for rank, data in come]
                # Idle ranks first: a value wakes the driver, which then holds the GIL.
                while self._outbox:
                    channel.send(*self._outbox.popleft())
                for future, data in done:
                    raised, value = _unpacked(data)
                    (future.set_exception if raised else future.set_result)(value)
                awaited = len(self._free) + bool(self._sent[0]) < self.workers
                channel.pause(_LONGEST_PAUSE_FOR_VALUES if awaited else LONGEST_PAUSE)
        except Exception as error:
            self._fail(RunError(f"MPI failed on {self._hosts[0]}. {describe(error)}"))
        if channel.lost:
            hosts = listed(self._hosts[rank] for rank in channel.lost)
            self._fail(RunError(why_lost(hosts, self._patience)))

    def _fail(self, failure: RunError) -> None:
        with self._lock:
            self._failure = failure
            for future in [future for sent in self._sent for future in sent]:
                with suppress(InvalidStateError):
                    future.set_exception(failure)
            self._hand_out()

    def broadcast(self, call: Callable[[], None]) -> None:
        self._post_to_all(Kind.CALL, pickle.dumps(call))
        call()

    def close(self) -> None:
        with self._lock:
            self._queue.clear()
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
        self._channel = Channel(comm, range(1, self.workers), self._patience)
        (exchanging := threading.Thread(target=self._exchange, daemon=True)).start()
        try:
            outcome: tuple[bool, Any] = False, super().lead(work)
        except Exception as error:
            outcome = True, error
        self._post_to_all(Kind.END, _packed(*outcome))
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
        crowding = self._hosts.count(self._hosts[comm.rank]) / (os.cpu_count() or 1)
        # Launchers signal every rank. Only rank 0 should act, since it has the results.
        with interruptions_ignored():
            outcome = _Follower(Channel(comm, [0], patience, crowding)).follow()
        if outcome is None:
            lost = RunError(why_lost(f"{self._hosts[0]}, which has the driver,", self._patience))
            self._abort(lost if comm.rank == teller else None)
        return _unpacked(outcome)

    def _abort(self, error: BaseException | None) -> NoReturn:
        """End all ranks, without waiting for them."""
        if error:
            _log.error("%s", describe(error))
        time.sleep(0.1)  # lets the launcher pass on the last output
        self._world.Abort(status := exit_status(error) if error else 1)
        os._exit(status)  # under srun, it may return before the rank is killed


class _Follower:
    """A rank above 0. Its tasks have a thread, so that the main one can always answer."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self._worker = channel, Worker()
        self._tasks: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._done: deque[bytes] = deque()

    def _call(self, terms: Terms, pickled: bytes) -> Any:
        return self._worker.call(terms, self._worker.load(terms, pickled))

    def _work(self) -> None:
        while call := self._tasks.get():
            try:
                self._done.append(_packed(False, call()))
            except BaseException as error:
                if not isinstance(error, StudyError | RunError):
                    error.add_note(traceback.format_exc())
                self._done.append(_packed(True, error))
            self._channel.wake.set()

    def follow(self) -> bytearray | None:
        """Do rank 0's tasks, and return its pickled outcome, or None if it is lost."""
        channel, outcome, unanswered = self._channel, None, 0
        threading.Thread(target=self._work, daemon=True).start()
        while not (channel.is_over or channel.lost):
            while self._done:
                channel.send(0, Kind.DONE, self._done.popleft())
                unanswered -= 1
            for _, kind, data in channel.receive():
                if kind == Kind.TERMS:
                    terms = pickle.loads(data)
                elif kind == Kind.TASK:
                    self._tasks.put(partial(self._call, terms, bytes(data)))
                    unanswered += 1
                elif kind == Kind.CALL:
                    pickle.loads(data)()
                else:
                    outcome = data
                    channel.send(0, Kind.END)
            channel.pause(expectant=not unanswered or outcome is not None)
        self._tasks.put(None)
        self._worker.close()
        return outcome
