"""What a rank above 0 does."""

import pickle
import queue
import threading
import traceback
from collections import deque
from typing import Any

from hpcsel.backends.mpi.channel import Channel, Kind, number_in, numbered, packed
from hpcsel.backends.worker import Terms, Worker
from hpcsel.errors import is_explained


class Follower:
    """A rank above 0. Its tasks have a thread, so that the main one can always answer."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self._worker = channel, Worker()
        self._order: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._unbegun: dict[int, tuple[Terms, bytes]] = {}  # whichever thread pops one has it
        self._done: deque[bytes] = deque()

    def _outcome(self, terms: Terms, pickled: bytes) -> tuple[bool, Any]:
        try:
            return False, self._worker.call(terms, self._worker.load(terms, pickled))
        except BaseException as error:
            if not is_explained(error):
                error.add_note(traceback.format_exc())
            return True, error

    def _work(self) -> None:
        while (number := self._order.get()) is not None:
            if task := self._unbegun.pop(number, None):
                self._done.append(numbered(number, packed(*self._outcome(*task))))
                self._channel.wake()

    def follow(self) -> bytes | None:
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
                    number, pickled = number_in(data)
                    self._unbegun[number] = terms, pickled
                    self._order.put(number)
                    unanswered += 1
                elif kind == Kind.RETURN:
                    returned = bool(self._unbegun.pop(number_in(data)[0], None))
                    channel.send(0, Kind.RETURN, data * returned)
                    unanswered -= returned
                elif kind == Kind.CALL:
                    pickle.loads(data)()
                else:
                    outcome = data
                    self._unbegun.clear()
                    channel.send(0, Kind.END)
            channel.pause(expectant=not unanswered or outcome is not None)
        self._order.put(None)
        self._worker.close()
        return outcome
