"""Another Python process that makes calls for this one, and can be stopped in the midst of one.

Standard pools cannot stop one call, lose them all to one crash, and run the user's script again.
"""

import atexit
import contextlib
import json
import math
import os
import pickle
import select
import sys
import traceback
import weakref
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from typing import IO, Any

from hpcsel.system.child import Child
from hpcsel.system.ending import as_the_last, end
from hpcsel.system.environment import LAUNCHER, thread_limits, without
from hpcsel.system.reaper import Reaper
from hpcsel.system.signals import ignore_interruptions, on_termination

_START = (
    "import json, sys; sys.path[:], sys.argv[:] = json.loads(sys.argv[1]); "
    f"import {__name__}; {__name__}.serve()"
)
# The start of each reply, since Python's start-up may print.
_REPLY_MARK = b"\0hpcsel\0"
_HANDLER_SECONDS = 5.0  # for the user's `atexit` handlers
_EXIT_SECONDS = _HANDLER_SECONDS + 3


class Died(BrokenExecutor):
    """The process ended during a call. The message says how."""


class Interpreter:
    """A Python process that starts with its first call, and again after one that did not return."""

    def __init__(
        self, reaper: Reaper, cpus: int = 1, start: Callable[[list[str]], Child] | None = None
    ) -> None:
        """`start` makes the child from its command, if it is to run somewhere else."""
        self._reaper, self._cpus, self._start = reaper, cpus, start or self._start_here
        self._child: Child | None = None
        _interpreters.add(self)

    def _start_here(self, command: list[str]) -> Child:
        environment = without(LAUNCHER) | thread_limits(self._cpus)
        return Child(command, self._reaper, environment, listens=True)

    @property
    def started(self) -> bool:
        return self._child is not None

    def call(
        self, work: Callable[[], Any], cancelled: Callable[[], bool], deadline: float = math.inf
    ) -> Any:
        request = pickle.dumps(work)
        if self._child is None:
            inherited = json.dumps([sys.path, sys.argv], default=str)
            self._child = self._start([sys.executable, "-P", "-c", _START, inherited])
        try:
            self._child.send(_framed(request))
            reply = _reply(self._child, cancelled, deadline)
        except BaseException as error:
            self.close(thoroughly=isinstance(error, Died | TimeoutError))
            raise
        raised, value = pickle.loads(reply)
        if raised:
            raise value
        return value

    def close(self, thoroughly: bool = False, grace: float = 0) -> None:
        """End the process, after so many seconds in which it may end by itself."""
        child, self._child = self._child, None
        if child:
            child.hang_up(grace)  # it ignores SIGTERM until then
            child.end(thoroughly)

    def hang_up(self) -> None:
        """Tell an idle process to end, and do not wait for it."""
        if child := self._child:
            child.hang_up()

    def retire(self) -> None:
        """End an idle process that has run the user's code, whose handlers need some time."""
        self.close(grace=_EXIT_SECONDS)


_interpreters: weakref.WeakSet[Interpreter] = weakref.WeakSet()


def _retire_all() -> None:
    for interpreter in list(_interpreters):
        interpreter.retire()


def _framed(data: bytes) -> bytes:
    return len(data).to_bytes(8, "little") + data


def _reply(child: Child, cancelled: Callable[[], bool], deadline: float) -> bytearray:
    data = bytearray()
    while chunk := child.read(deadline, cancelled):
        data += chunk
        start = data.find(_REPLY_MARK) + 16
        if 16 <= start <= len(data) - int.from_bytes(data[start - 8 : start], "little"):
            return data[start:]
    raise Died(child.describe_status())


@as_the_last(grace=0.25, patience=_HANDLER_SECONDS)
def serve() -> None:
    """The child's loop: read a pickled call, make it, and reply with its value or its error."""
    ignore_interruptions()  # a batch system signals every process, and the driver is to act
    # When memory runs out, Linux is to kill this process and spare the worker.
    with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("1000")
    atexit.register(_retire_all)  # a call may have started one of its own
    gone = contextlib.suppress(BrokenPipeError)  # the driver was killed
    with gone, open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        on_termination(lambda: _end_if_hung_up(requests))
        while size := int.from_bytes(requests.read(8), "little"):
            try:
                reply = pickle.dumps((False, pickle.loads(requests.read(size))()))
            except Exception as error:
                error.add_note(traceback.format_exc())
                reply = pickle.dumps((True, error))
            sys.stdout.flush()
            replies.write(_REPLY_MARK + _framed(reply) + b"\n")  # srun passes on whole lines
            replies.flush()


def _end_if_hung_up(requests: IO[bytes]) -> None:
    """Use the moment that a call which is called off has before its process is killed."""
    if hasattr(select, "poll") and not requests.closed:
        (pipe := select.poll()).register(requests, select.POLLHUP)
        if pipe.poll(0):
            end(0, grace=0, patience=_HANDLER_SECONDS, unwind=False)
