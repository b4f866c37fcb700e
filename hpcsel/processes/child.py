"""One child process: its pipes, its time limit, and its end."""

import contextlib
import itertools
import math
import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError

from hpcsel.processes import pipes
from hpcsel.processes.warden import MARK, Warden, kill_marked, signal_group

# Between looks at whether it is cancelled. Many workers may be waiting at once.
_GLANCE_SECONDS = 0.2
# For a process that is told to end, and for the pipes of one that has.
_GRACE_SECONDS = 0.25
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"

_numbers = itertools.count()


def thread_limits(cpus: int) -> dict[str, str]:
    """Settings that keep a child's libraries from starting a thread for every core."""
    return {name: str(cpus) if cpus > 1 else os.environ.get(name, "1") for name in _THREADS}


def deadline_after(seconds: float | None) -> float:
    return math.inf if seconds is None else time.monotonic() + seconds


class Child:
    """It has a session of its own, so that a terminal's Ctrl-C reaches only the driver."""

    def __init__(
        self,
        arguments: Sequence[str],
        warden: Warden,
        environment: Mapping[str, str],
        *,
        folder: str | None = None,
        listens: bool = False,
        errors: Callable[[bytes], None] | None = None,
    ) -> None:
        """`errors` takes its error output, which is otherwise ours."""
        self._warden, self._errors = warden, errors
        self._mark = f"{warden.mark}-{next(_numbers)};"
        warden.start()
        self._process = process = subprocess.Popen(
            arguments,
            bufsize=0,
            stdin=subprocess.PIPE if listens else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if errors else None,
            cwd=folder,
            env={**environment, MARK: os.environ.get(MARK, "") + self._mark},
            start_new_session=True,
        )
        warden.watch(process.pid)
        self._pipes = pipes.connect(
            process.stdin, [*filter(None, (process.stdout, process.stderr))]
        )
        self._exited, self._ended = math.inf, False

    @property
    def status(self) -> int | None:
        return self._process.poll()

    def describe_status(self) -> str:
        if (status := self._process.returncode) >= 0:
            return f"exited with status {status}"
        with contextlib.suppress(ValueError):
            return f"was killed by {signal.Signals(-status).name}"
        return f"was killed by signal {-status}"

    def send(self, data: bytes) -> None:
        self._pipes.send(data)

    def read(self, deadline: float, cancelled: Callable[[], bool]) -> bytes:
        """Its next output, or nothing once it has exited. It raises TimeoutError."""
        pause = 5e-5
        while True:
            if cancelled():
                raise CancelledError
            if not self._pipes.open:  # as a rule, it is about to exit
                time.sleep(pause := min(0.05, 1.5 * pause))
            left = min(_GLANCE_SECONDS, max(0.01, deadline - time.monotonic()))
            printed = self.unread(left if self._pipes.open else 0)
            now = time.monotonic()
            if (not printed or now > deadline) and self.status is not None:
                self._exited = min(self._exited, now)
            # What it forked may hold the pipes open for ever, and even write to them.
            grace = 20 * _GRACE_SECONDS if printed else _GRACE_SECONDS * bool(self._pipes.open)
            if now >= self._exited + grace:
                self._pipes.open.clear()
                return printed
            if now > deadline and self._exited == math.inf:
                raise TimeoutError
            if printed:
                return printed

    def until_it_reads(self, deadline: float, cancelled: Callable[[], bool]) -> Iterator[bytes]:
        """What it prints before it takes what was sent, or exits."""
        pause = 2e-5
        while not self._pipes.is_taken() and self.status is None:
            if cancelled():
                raise CancelledError
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(pause)
            yield (printed := self.unread())
            pause = 0 if printed else min(0.01, 1.5 * pause + 2e-5)
        yield self.unread()

    def unread(self, seconds: float = 0) -> bytes:
        """Output that is there now, or within so long."""
        printed = b""
        for pipe, data in self._pipes.receive(seconds):
            if pipe is self._process.stdout:
                printed = data
            elif self._errors:
                self._errors(data)
        return printed

    def hang_up(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def end(self, thoroughly: bool = False) -> None:
        """End its process group, and what else is still below it.

        Those that have left both are costly to find, so unless `thoroughly` the warden ends them.
        """
        if self._ended:
            return
        process, below = self._process, []
        if process.poll() is None:
            import psutil

            with contextlib.suppress(psutil.Error):
                below = psutil.Process(process.pid).children(recursive=True)
            signal_group(process.pid, signal.SIGTERM)  # it may hold a licence, or remote ranks
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_SECONDS)
            for descendant in below:
                with contextlib.suppress(psutil.Error):
                    descendant.kill()
        signal_group(process.pid)
        process.wait()
        if thoroughly:
            kill_marked(self._mark)
            self.unread()
        self._ended = True
        self._warden.forget(process.pid)
        self._pipes.close()
