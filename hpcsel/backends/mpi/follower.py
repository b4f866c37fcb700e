"""What a rank above 0 does."""

import pickle
import queue
import threading
import traceback
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from hpcsel.backends.mpi.channel import Channel, Kind, packed
from hpcsel.backends.worker import Terms, Worker
from hpcsel.errors import is_explained


class Follower:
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
                self._done.append(packed(False, call()))
            except BaseException as error:
                if not is_explained(error):
                    error.add_note(traceback.format_exc())
                self._done.append(packed(True, error))
            self._channel.wake()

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
                elif kind == Kind.RETURN:
                    returned = b""
                    with suppress(queue.Empty):
                        self._tasks.get_nowait()
                        returned, unanswered = b"yes", unanswered - 1
                    channel.send(0, Kind.RETURN, returned)
                elif kind == Kind.CALL:
                    pickle.loads(data)()
                else:
                    outcome = data
                    channel.send(0, Kind.END)
            channel.pause(expectant=not unanswered or outcome is not None)
        self._tasks.put(None)
        self._worker.close()
        return outcome
