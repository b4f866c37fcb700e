"""The MPI backend: rank 0 drives and also works, and tasks go to ranks as they become free."""

import logging
import os
import pickle
import re
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from hpcsel.backends.base import Backend, T, Task, copy_outcome, guarded, require
from hpcsel.backends.local import Local
from hpcsel.errors import StudyError, describe, exit_status
from hpcsel.system.signals import interruptions_ignored

# An MPI launcher's own count comes first: inside a Slurm job it starts one step task a node.
_COUNTS = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"


def copies() -> int:
    """How many copies of this command were started together."""
    counts = (os.environ.get(name, "") for name in _COUNTS)
    return next((int(count) for count in counts if count.isdigit()), 1)


class Mpi(Backend):
    """Two or more MPI ranks, each a worker."""

    def __init__(self, world: Any) -> None:
        self._world, self._size = world, world.size
        # Not in the driver's thread, nor under its GIL, which would keep the other ranks waiting.
        self._here = Local(1, may_inline=False)
        self._others: Any = None  # the executor of the other ranks
        self._lock = threading.RLock()
        self._queue: deque[tuple[Task, Future[Any]]] = deque()
        self._free: deque[Any] = deque()

    @property
    def workers(self) -> int:
        return self._size

    def prepare(self, task: Task) -> None:
        self._here.cpus, self._here.dedicated = self.cpus, self.dedicated
        self._here.prepare(task)
        pickle.dumps(task)  # fails here with its own message, rather than in the executor's thread
        # An executor cannot address a rank, so offer the task until all have had it.
        seen: set[int] = set()
        deadline = time.monotonic() + 30
        while len(seen) < self._size - 1 and time.monotonic() < deadline:
            futures = [self._others.submit(_rank_after, task) for _ in range(self._size - 1)]
            seen.update(future.result() for future in futures)

    def submit(self, task: Task) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.append((task, future))
        self._hand_out()
        return future

    def _hand_out(self) -> None:
        with self._lock:
            while self._queue and self._free:
                task, future = self._queue.popleft()
                if future.set_running_or_notify_cancel():
                    executor = self._free.popleft()
                    call = task if executor is self._here else partial(interruptibly, task)
                    executor.submit(call).add_done_callback(partial(self._finish, executor, future))

    def _finish(self, executor: Any, future: Future[Any], done: Future[Any]) -> None:
        self._free.append(executor)
        copy_outcome(done, future)
        self._hand_out()

    def broadcast(self, call: Callable[[], None]) -> None:
        self._broadcaster.announce(call)
        call()

    def close(self) -> None:
        with self._lock:
            self._queue.clear()
        self._here.close()

    def lead(self, work: Callable[[], T]) -> T:
        """Do the driver's work on rank 0. Every rank calls this, and gets its value or error."""
        from mpi4py.futures import MPICommExecutor

        # Launchers signal every rank. Only rank 0 should act, since it has the results.
        following = interruptions_ignored() if self._world.rank else nullcontext()
        outcome: Any = None
        try:
            self._broadcaster = Broadcaster(self._world)
            with (
                following,
                self._broadcaster.open(),
                MPICommExecutor(self._world, root=0) as others,
            ):
                if others is not None:
                    outcome = self._drive(others, work)
            outcome = self._world.bcast(outcome)
        except BaseException as error:
            self._abort(error)
        if isinstance(outcome, BaseException):
            if self._world.rank:
                logging.getLogger("hpcsel").disabled = True  # rank 0 tells the user
            raise outcome
        return outcome

    def _drive(self, others: Any, work: Callable[[], T]) -> T | BaseException:
        self._others = others
        self._free.extend([others] * (self._size - 1) + [self._here])
        try:
            return super().lead(work)
        except BaseException as error:
            # Leaving the executor waits for its tasks, so only an idle world can end in peace.
            if self._free.count(others) < self._size - 1 or isinstance(error, KeyboardInterrupt):
                self._abort(error)
            return error

    def _abort(self, error: BaseException) -> None:
        """End all ranks. One in compiled code cannot be stopped otherwise."""
        logging.getLogger("hpcsel").error("%s", describe(error))
        time.sleep(0.1)  # lets the launcher pass on the last output
        self._world.Abort(exit_status(error))


def _unname_shared_memory(world: Any) -> None:
    """Have MPICH's shared memory vanish with the ranks, however they end.

    It is named after the Slurm job and step. A requeued job has the same name, and would
    fail to start on what its first attempt left.
    """
    world.barrier()  # every rank has attached it by now
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_text()
        for name in set(re.findall(r"/dev/shm/mpich_\w+$", mapped, re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


def connect(workers: int | None, command: list[str] | None = None) -> Backend:
    """The ranks as a backend, or a local one if there is only one rank.

    `command` is given when the user did not ask for MPI, and may have meant separate runs.
    """
    try:
        world = require("mpi4py.MPI", "mpi").COMM_WORLD
    except RuntimeError:
        raise StudyError(
            "mpi4py found no MPI library. Load your site's MPI module, or run: pip install mpich"
        ) from None
    if world.size < copies():
        raise StudyError(
            f"{copies()} copies were started, but MPI joins only {world.size}, so each "
            "would do the whole job. Use srun --mpi=pmi2, or the launcher of mpi4py's own MPI."
        )
    _unname_shared_memory(world)
    if command is not None and any(other != command for other in world.allgather(command)):
        raise StudyError("the tasks run different commands. Give each --backend local.")
    if workers not in (None, world.size) and world.rank == 0:
        logging.getLogger("hpcsel").warning("Under MPI the workers are the %d ranks.", world.size)
    return Mpi(world) if world.size > 1 else Local(1)


_current: list[Task] = []  # the task whose simulator this rank is calling, if any


def _rank_after(task: Task) -> int:
    """Call a task, and return the rank that did."""
    from mpi4py import MPI

    guarded(task)
    time.sleep(0.01)  # leaves the other copies to other ranks
    return MPI.COMM_WORLD.rank


def interruptibly(task: Task) -> Any:
    """Call a task in a rank's main thread, so that a recall can end the user's function."""
    try:
        _current[:] = [task] if task.calls_simulator else []
        return task()
    finally:
        _current.clear()


def _give_up(*_: Any) -> None:
    if _current and _current[0].cancelled:
        _current.clear()
        raise CancelledError


class Broadcaster:
    """A channel by which rank 0 has a thread on each other rank make a call."""

    def __init__(self, world: Any) -> None:
        from mpi4py import MPI

        self._world = world.Dup()
        # Without threads in MPI, the calls wait until the tasks are over.
        self._at_once = self._world.allreduce(MPI.Query_thread(), MPI.MIN) == MPI.THREAD_MULTIPLE
        self._held: list[Callable[[], None] | None] = []

    def announce(self, call: Callable[[], None] | None) -> None:
        """Send a call to the other ranks, or None to end their listening."""
        self._held.append(call)
        while self._held and (self._at_once or call is None):
            first = self._held.pop(0)
            for rank in range(1, self._world.size):
                self._world.send(first, rank)

    def _listen(self) -> None:
        while True:
            while not self._world.iprobe(0):  # a blocking receive would spin
                time.sleep(0.05)
            if (call := self._world.recv(source=0)) is None:
                return
            call()
            if self._at_once and any(task.cancelled for task in tuple(_current)):
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR2)

    @contextmanager
    def open(self) -> Iterator[None]:
        """Listen for calls during the block. After an exception, the world is to be aborted."""
        if self._world.rank == 0:
            yield
            self.announce(None)
        elif self._at_once and hasattr(signal, "pthread_kill"):
            kept = signal.signal(signal.SIGUSR2, _give_up)
            (listener := threading.Thread(target=self._listen, daemon=True)).start()
            yield
            listener.join()
            signal.signal(signal.SIGUSR2, kept)
        else:
            yield
            self._listen()
        self._world.Free()
