"""How a command behaves as a process: its streams, its signals and its exit status."""

import contextlib
import functools
import io
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from types import FrameType

from hpcsel.errors import RunError, Signalled, StudyError, describe, exit_status

_WARNINGS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGUSR1") if hasattr(signal, name)
]


def _interrupt(number: int, frame: FrameType | None) -> None:
    # Slurm and the batch script may both signal. The second must not cut the saving short.
    for name in _WARNINGS:
        signal.signal(name, lambda *_: None)
    raise Signalled(number)


@contextlib.contextmanager
def command() -> Iterator[None]:
    """Turn what ends a command into a message and an exit status."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("hpcsel: %(message)s"))
    log = logging.getLogger("hpcsel")
    log.handlers, log.level, log.propagate = [handler], logging.INFO, False
    for name in _WARNINGS:
        if signal.getsignal(name) != signal.SIG_IGN:  # as under nohup
            signal.signal(name, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except (StudyError, RunError, KeyboardInterrupt) as error:
        log.error("%s", describe(error))
        sys.exit(exit_status(error))


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[Callable[[str], None]]:
    """Keep what a model prints, here or in a child process, out of the results.

    It gives a function that still prints to standard output.
    """
    sys.stdout.flush()
    with open(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace") as kept:
        os.dup2(2, 1)
        try:
            yield functools.partial(print, file=kept, flush=True)
        finally:
            sys.stdout.flush()
            os.dup2(kept.fileno(), 1)
