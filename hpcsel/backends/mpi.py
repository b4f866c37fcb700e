"""MPI: rank 0 drives and also works, and tasks go to ranks as they become free."""

import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from hpcsel.backends import launcher
from hpcsel.backends.base import Backend, T, guarded, require
from hpcsel.backends.local import Local
from hpcsel.backends.ranks import Tannoy, interruptibly, run_on_each
from hpcsel.errors import StudyError, describe, exit_status
from hpcsel.signals import interruptions_ignored
from hpcsel.tasks import Task


class Mpi(Backend):
    def __init__(self, world: Any) -> None:
        self._world, self._size = world, world.size
        # Not in the driver's thread, nor under its GIL, which would keep the other ranks waiting.
        self._here = Local(1, may_inline=self._size == 1)
        self.inline = self._size == 1
        self._tannoy: Tannoy | None = None
        self._others: Any = None
        self._lock = threading.RLock()
        self._queue: deque[tuple[Task, Future[Any]]] = deque()
        self._free: deque[Any] = deque()

    @property
    def workers(self) -> int:
        return self._size

    def prepare(self, task: Task) -> None:
        self._here.cpus, self._here.dedicated = self.cpus, self.dedicated
        self._here.prepare(task)
        if self._size > 1:
            run_on_each(self._others, self._size - 1, partial(guarded, task))

    def submit(self, task: Task) -> Future[Any]:
        if self._size == 1:
            return self._here.submit(task)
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
                    executor.submit(call).add_done_callback(partial(self._land, executor, future))

    def _land(self, executor: Any, future: Future[Any], done: Future[Any]) -> None:
        self._free.append(executor)
        error = CancelledError() if done.cancelled() else done.exception()
        if error:
            future.set_exception(error)
        else:
            future.set_result(done.result())
        self._hand_out()

    def broadcast(self, call: Callable[[], None]) -> None:
        if self._tannoy:
            self._tannoy.announce(call)
        call()

    def close(self) -> None:
        with self._lock:
            self._queue.clear()
        self._here.close()

    def lead(self, work: Callable[[], T]) -> T:
        """Every rank calls this, and gets rank 0's value or its error."""
        if self._size == 1:
            return super().lead(work)
        from mpi4py.futures import MPICommExecutor

        # Launchers signal every rank. Only rank 0 should act, since it has the results.
        following = interruptions_ignored() if self._world.rank else nullcontext()
        outcome: Any = None
        try:
            self._tannoy = Tannoy(self._world)
            with following, self._tannoy.open(), MPICommExecutor(self._world, root=0) as others:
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
        """A rank in compiled code cannot be called back, and would wait until the time limit."""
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


def connect(workers: int | None, command: list[str] | None = None) -> Mpi:
    """`command` is given when the user did not ask for MPI, and may have meant separate runs."""
    try:
        world = require("mpi4py.MPI", "mpi").COMM_WORLD
    except RuntimeError:
        raise StudyError(
            "mpi4py found no MPI library. Load your site's MPI module, or run: pip install mpich"
        ) from None
    if world.size < launcher.copies():
        raise StudyError(
            f"{launcher.copies()} copies were started, but MPI joins only {world.size}, so each "
            "would do the whole job. Use srun --mpi=pmi2, or the launcher of mpi4py's own MPI."
        )
    _unname_shared_memory(world)
    if command is not None and any(other != command for other in world.allgather(command)):
        raise StudyError("the tasks run different commands. Give each --backend local.")
    if workers not in (None, world.size) and world.rank == 0:
        logging.getLogger("hpcsel").warning("Under MPI the workers are the %d ranks.", world.size)
    return Mpi(world)
