"""One child process: its pipes, its time limit, and its end."""

import contextlib
import itertools
import math
import os
import queue
import select
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import IO

from hpcsel.system.reaper import MARK, Reaper, kill_marked, signal_group

# Between looks at whether it is cancelled. Many workers may be waiting at once.
_POLL_SECONDS = 0.2
# For a process that is told to end, and for the pipes of one that has.
_GRACE_SECONDS = 0.25

_numbers = itertools.count()


def deadline_after(seconds: float | None) -> float:
    """The monotonic time at which a limit runs out. None is no limit."""
    return math.inf if seconds is None else time.monotonic() + seconds


class Child:
    """A child process in a session of its own, so that Ctrl-C reaches only the driver."""

    def __init__(
        self,
        arguments: Sequence[str],
        reaper: Reaper,
        environment: Mapping[str, str],
        *,
        folder: str | None = None,
        listens: bool = False,
        errors: Callable[[bytes], None] | None = None,
    ) -> None:
        """`listens` gives it an input pipe. `errors` takes its stderr, which is otherwise ours."""
        self._reaper, self._errors = reaper, errors
        self._mark = f"{reaper.mark}-{next(_numbers)};"
        reaper.start()
        self._process = process = subprocess.Popen(
            arguments,
            bufsize=0,
            stdin=subprocess.PIPE if listens else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if errors else None,
            cwd=folder,
            env={**environment, MARK: environment.get(MARK, "") + self._mark},
            start_new_session=True,
        )
        reaper.watch(process.pid)
        kind = _Pipes if hasattr(select, "poll") else _ThreadedPipes
        self._pipes = kind(process.stdin, [*filter(None, (process.stdout, process.stderr))])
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
        """The child's next output, or nothing once it has exited. Raises TimeoutError."""
        pause = 5e-5
        while True:
            if cancelled():
                raise CancelledError
            if not self._pipes.open:  # as a rule, it is about to exit
                time.sleep(pause := min(0.05, 1.5 * pause))
            left = min(_POLL_SECONDS, max(0.01, deadline - time.monotonic()))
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
        """Yield what the child prints until it has read what was sent, or exits."""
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
        """The output that is there now, or that comes within so many seconds."""
        printed = b""
        for pipe, data in self._pipes.receive(seconds):
            if pipe is self._process.stdout:
                printed = data
            elif self._errors:
                self._errors(data)
        return printed

    def hang_up(self, seconds: float = 0) -> None:
        """Close the child's input, and wait so long at most for it to exit."""
        if self._process.stdin:
            self._process.stdin.close()
        deadline = deadline_after(seconds)
        with contextlib.suppress(TimeoutError):
            while seconds and self.read(deadline, lambda: False):
                pass

    def end(self, thoroughly: bool = False) -> None:
        """End the child's process group, and its other descendants.

        Those that have left both are costly to find, so unless `thoroughly` the reaper ends them.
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
        self._reaper.forget(process.pid)
        self._pipes.close()


Pipe = IO[bytes]
_CHUNK = 1 << 16


class _Pipes:
    """A child's pipes, written without blocking and read with a time limit."""

    def __init__(self, into: Pipe | None, out_of: list[Pipe]) -> None:
        self._into, self._out_of, self.open = into, out_of, set(out_of)
        self._unsent = memoryview(b"")

    def receive(self, seconds: float) -> list[tuple[Pipe, bytes]]:
        """What has come, by pipe, after waiting at most so long."""
        chunks = self._read(seconds)
        self.open -= {pipe for pipe, data in chunks if not data}
        return chunks

    def send(self, data: bytes) -> None:
        """Write what fits, and the rest while `receive` waits. It is dropped if the child left."""
        assert self._into is not None
        os.set_blocking(self._into.fileno(), False)
        try:
            self._unsent = memoryview(data)[self._into.write(data) or 0 :]
        except OSError:
            self._unsent = memoryview(b"")

    def is_taken(self) -> bool:
        """Whether the child has read all that was sent. True where the system does not tell."""
        import fcntl
        import termios

        with contextlib.suppress(OSError):
            return not (self._into and any(fcntl.ioctl(self._into, termios.FIONREAD, bytes(4))))
        return True

    def _read(self, seconds: float) -> list[tuple[Pipe, bytes]]:
        waiting = select.poll()
        for pipe in self.open:
            waiting.register(pipe, select.POLLIN)
        if self._unsent and self._into:
            waiting.register(self._into, select.POLLOUT)
        ready = dict(waiting.poll(1000 * seconds))
        if self._unsent:
            self.send(self._unsent)  # type: ignore[arg-type]
        return [(pipe, pipe.read(_CHUNK)) for pipe in self.open if pipe.fileno() in ready]

    def close(self) -> None:
        for pipe in filter(None, (self._into, *self._out_of)):
            pipe.close()


class _ThreadedPipes(_Pipes):
    """The same with a thread for each pipe, for Windows, which cannot poll one."""

    def __init__(self, into: Pipe | None, out_of: list[Pipe]) -> None:
        super().__init__(into, out_of)
        self._chunks: queue.Queue[tuple[Pipe, bytes]] = queue.Queue(16)
        self._closed, self._writer = False, ThreadPoolExecutor(1)
        for pipe in out_of:
            threading.Thread(target=self._pump, args=(pipe,), daemon=True).start()

    def _pump(self, pipe: Pipe) -> None:
        data = b"."
        with pipe:
            while data and not self._closed:
                self._chunks.put((pipe, data := pipe.read(_CHUNK)))

    def send(self, data: bytes) -> None:
        def write(rest: memoryview) -> None:
            with contextlib.suppress(OSError, ValueError):
                while rest and self._into:
                    rest = rest[self._into.write(rest) :]

        self._writer.submit(write, memoryview(data))

    def is_taken(self) -> bool:
        return True

    def _read(self, seconds: float) -> list[tuple[Pipe, bytes]]:
        try:
            return [self._chunks.get(timeout=seconds)]
        except queue.Empty:
            return []

    def close(self) -> None:
        """Close the input. Each reading thread closes its own pipe."""
        self._closed = True
        self._writer.shutdown(wait=False)
        while self._read(0):
            pass
        if self._into:
            self._into.close()
