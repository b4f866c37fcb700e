"""How a command behaves as a process: its streams, its signals and its exit status."""

import contextlib
import io
import logging
import os
import signal
import sys
from collections.abc import Iterator
from types import FrameType

from hpcsel.errors import RunError, StudyError


class Signalled(KeyboardInterrupt):
    """A batch system's warning or a closed terminal, handled as Ctrl-C is."""

    def __init__(self, number: int) -> None:
        self.number = number


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise Signalled(number)


@contextlib.contextmanager
def command() -> Iterator[None]:
    """Turn what ends a command into a message and an exit status."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("hpcsel: %(message)s"))
    log = logging.getLogger("hpcsel")
    log.handlers, log.level, log.propagate = [handler], logging.INFO, False
    for name in "SIGTERM", "SIGHUP", "SIGUSR1":
        # A signal that is ignored, as under nohup, stays so.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except (StudyError, RunError) as error:
        log.error("%s", error)
        sys.exit(2 if isinstance(error, StudyError) else 1)
    except KeyboardInterrupt as interruption:
        log.error("interrupted")
        sys.exit(128 + getattr(interruption, "number", signal.SIGINT))


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep what a model prints, here or in a child process, out of the results."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
