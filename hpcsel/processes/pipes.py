"""Talking to a child without ever blocking on it."""

import contextlib
import os
import queue
import select
import threading
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import IO

Pipe = IO[bytes]
_CHUNK = 1 << 16


class Pipes(ABC):
    def __init__(self, into: Pipe | None, out_of: list[Pipe]) -> None:
        self._into, self._out_of, self.open = into, out_of, set(out_of)

    @abstractmethod
    def send(self, data: bytes) -> None:
        """If the child has gone, it is dropped."""

    @abstractmethod
    def _read(self, seconds: float) -> list[tuple[Pipe, bytes]]: ...

    def receive(self, seconds: float) -> list[tuple[Pipe, bytes]]:
        """What has come, by pipe, after waiting at most so long."""
        chunks = self._read(seconds)
        self.open -= {pipe for pipe, data in chunks if not data}
        return chunks

    def is_taken(self) -> bool:
        """Whether the child has read all that was sent. True where the system does not tell."""
        return True

    def close(self) -> None:
        for pipe in filter(None, (self._into, *self._out_of)):
            pipe.close()


class _Polled(Pipes):
    _unsent = memoryview(b"")

    def send(self, data: bytes) -> None:
        """What does not fit goes while `receive` waits."""
        assert self._into is not None
        os.set_blocking(self._into.fileno(), False)
        try:
            self._unsent = memoryview(data)[self._into.write(data) or 0 :]
        except OSError:
            self._unsent = memoryview(b"")

    def is_taken(self) -> bool:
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


class _Threaded(Pipes):
    """For Windows, which cannot poll a pipe."""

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

    def _read(self, seconds: float) -> list[tuple[Pipe, bytes]]:
        try:
            return [self._chunks.get(timeout=seconds)]
        except queue.Empty:
            return []

    def close(self) -> None:
        """The pumps close their own."""
        self._closed = True
        self._writer.shutdown(wait=False)
        while self._read(0):
            pass
        if self._into:
            self._into.close()


def connect(into: Pipe | None, out_of: list[Pipe]) -> Pipes:
    return (_Polled if hasattr(select, "poll") else _Threaded)(into, out_of)
