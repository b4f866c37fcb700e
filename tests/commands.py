"""The command line within the tests' own process, which saves the second that it takes to start.

It suits a test of what a command says. One of signals, launchers or imports needs a real process.
"""

import contextlib
import gc
import logging
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from unittest import mock


@contextlib.contextmanager
def _process_kept():
    """A command takes the process for its own."""
    log = logging.getLogger("hpcsel")
    logging_as, level = (log.handlers[:], log.propagate), log.level
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1
    handlers = {number: signal.getsignal(number) for number in numbers}
    try:
        with mock.patch.dict(os.environ):
            yield
    finally:
        gc.unfreeze()
        log.handlers, log.propagate = logging_as
        log.setLevel(level)
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _captured(name, descriptor, texts):
    """Put what goes to a standard stream in `texts`."""
    with tempfile.TemporaryFile() as file:
        kept = os.dup(descriptor)
        os.dup2(file.fileno(), descriptor)
        try:
            with (
                open(descriptor, "w", encoding="utf-8", closefd=False) as stream,
                mock.patch.object(sys, name, stream),
            ):
                yield
        finally:
            os.dup2(kept, descriptor)
            os.close(kept)
        file.seek(0)
        texts[name] = file.read().decode()


def command_here(*arguments):
    words, texts, status = ["hpcsel", *map(str, arguments)], {}, 0
    with (
        _process_kept(),
        _captured("stdout", 1, texts),
        _captured("stderr", 2, texts),
        mock.patch.object(sys, "argv", words),
    ):
        try:
            runpy.run_module("hpcsel", run_name="__main__")
        except SystemExit as ending:
            status = ending.code or 0
    return subprocess.CompletedProcess(words, status, **texts)
