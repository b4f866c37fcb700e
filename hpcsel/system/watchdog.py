"""Telling when another host has fallen silent."""

import math
import os
import time
from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

from hpcsel.errors import StudyError

Peer = TypeVar("Peer", bound=Hashable)
_SETTING = "HPCSEL_HOST_TIMEOUT"
_LEAST_SECONDS = 5


def host_timeout() -> float:
    """The seconds of silence after which a host counts as lost."""
    text = os.environ.get(_SETTING) or "60"
    try:
        if _LEAST_SECONDS <= (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise StudyError(f"{_SETTING}: {text!r} is not allowed. Give seconds, from {_LEAST_SECONDS}.")


def why_lost(hosts: str, seconds: float) -> str:
    return (
        f"lost contact with {hosts} for {seconds:g} s. Check the host and its network, or raise "
        f"{_SETTING}. With --out, the same command resumes."
    )


class Watchdog(Generic[Peer]):
    """Each peer's silence, without the time for which this process was itself suspended."""

    def __init__(self, peers: Iterable[Peer], seconds: float) -> None:
        self.seconds, self._clock, self._looked = seconds, 0.0, time.monotonic()
        self._heard = dict.fromkeys(peers, 0.0)

    def hear(self, peer: Peer) -> None:
        self._heard[peer] = self._clock

    def forget(self, peer: Peer) -> None:
        self._heard.pop(peer, None)

    def silent(self) -> list[Peer]:
        """None, or once one has been silent for too long, all that are about to be.

        Call it at least once a second.
        """
        now = time.monotonic()
        self._clock, self._looked = self._clock + min(now - self._looked, 1.5), now
        if self._clock - min(self._heard.values(), default=self._clock) <= self.seconds:
            return []
        return [peer for peer, last in self._heard.items() if self._clock - last > self.seconds / 2]
