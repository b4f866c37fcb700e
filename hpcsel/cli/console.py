"""How a command behaves as a process: its output, its signals and its exit status."""

import contextlib
import functools
import io
import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any

from hpcsel.errors import describe, exit_status, is_explained
from hpcsel.system import ending
from hpcsel.system.signals import raise_on_interruptions


@contextlib.contextmanager
def command() -> Iterator[None]:
    """Set up a command's log and signals, and turn its errors into a message and an exit status."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("hpcsel: %(message)s"))
    log = logging.getLogger("hpcsel")
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.INFO)
    raise_on_interruptions()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, Exception) and not is_explained(error):
            raise
        log.error("%s", describe(error))
        sys.exit(exit_status(error))


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[Callable[[str], None]]:
    """Keep what a model prints, here or in a child process, out of the results.

    The block is given a function that still prints to standard output.
    """
    sys.stdout.flush()
    with open(os.dup(1), "w", encoding=sys.stdout.encoding, errors="backslashreplace") as kept:
        os.dup2(2, 1)
        try:
            yield functools.partial(print, file=kept, flush=True)
        finally:
            sys.stdout.flush()
            if not ending.is_command():  # whose model may print until the very end
                os.dup2(kept.fileno(), 1)


def formatted(entries: list[dict[str, Any]], as_json: bool) -> str:
    """The results as JSON, or as tables of text."""
    from hpcsel.report.text import render

    return json.dumps({"results": entries}, allow_nan=False) if as_json else render(entries)
