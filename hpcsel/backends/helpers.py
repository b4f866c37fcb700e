"""The processes to which a worker's threads hand tasks that hold the GIL, or may crash or hang."""

import socket
import threading
from functools import partial
from typing import Any

from hpcsel.backends.base import Task, running
from hpcsel.system import hosts
from hpcsel.system.interpreter import Died, Interpreter
from hpcsel.system.reaper import Reaper


class Helpers:
    """A Python process for each thread that asks. Cancelling a task ends its process."""

    def __init__(self) -> None:
        self._reaper, self._closed = Reaper(), False
        self._interpreters: dict[tuple[int, int], Interpreter] = {}  # by thread and cores
        self._idle: set[Interpreter] = set()  # after a call of the user's code

    def call(self, task: Task, cpus: int) -> Any:
        with running(task):
            try:
                return self._call(task, task, cpus)
            except Died:
                if (traced := task.traced()) is None:
                    raise
            return self._call(traced, task, cpus)

    def _call(self, task: Task, original: Task, cpus: int) -> Any:
        own = Interpreter(self._reaper, cpus)
        own = self._interpreters.setdefault((threading.get_ident(), cpus), own)
        work = partial(call_with, hosts.assigned.get(), task)
        has_users_code = original.calls_simulator or own in self._idle
        self._idle.discard(own)
        try:
            return own.call(work, lambda: original.cancelled or self._closed)
        except Died as death:
            raise Died(f"on {socket.gethostname()} {death}") from None
        finally:
            if has_users_code:
                self._idle.add(own)

    def cancel(self) -> None:
        """Have all calls give up."""
        self._closed = True

    def close(self) -> None:
        """End the processes, once the calls have returned."""
        idle = list(self._idle)
        try:
            for interpreter in idle:
                interpreter.hang_up()  # so that they end side by side
            for interpreter in idle:
                interpreter.retire()
        finally:
            self._reaper.dismiss()
            for interpreter in list(self._interpreters.values()):
                interpreter.close()


def call_with(assigned: hosts.HostSet | None, task: Task) -> Any:
    hosts.assigned.set(assigned)
    return task()
