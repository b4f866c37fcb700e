"""The signals that ask a run to save and stop."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from hpcsel.errors import Signalled

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"
INTERRUPTIONS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def ignore_interruptions() -> None:
    # With a handler, since a simulator started from here would inherit SIG_IGN.
    for number in INTERRUPTIONS:
        signal.signal(number, _ignore)


def _ignore(number: int, frame: FrameType | None) -> None:
    pass


def on_termination(call: Callable[[], None]) -> None:
    """Make a call at each SIGTERM, in this process and not in its forks."""
    _handlers.append(handler := lambda number, frame: call())
    signal.signal(signal.SIGTERM, handler)


def _reset_in_fork() -> None:
    """Restore the defaults in a fork, so that a simulator's own process pool can be ended."""
    for number in INTERRUPTIONS:
        if signal.getsignal(number) in _handlers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def interruptions_ignored() -> Iterator[None]:
    kept = {number: signal.getsignal(number) for number in INTERRUPTIONS}
    ignore_interruptions()
    try:
        yield
    finally:
        for number, handler in kept.items():
            signal.signal(number, handler)


def raise_on_interruptions() -> None:
    """Handle a batch system's warnings, and a closed terminal, as Ctrl-C is handled."""
    for number in INTERRUPTIONS:
        if number != signal.SIGINT and signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    # Slurm and the batch script may both signal. The second must not cut the saving short.
    ignore_interruptions()
    raise Signalled(number)


_handlers: list[Callable[[int, FrameType | None], None]] = [_ignore, _interrupt]
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_fork)
