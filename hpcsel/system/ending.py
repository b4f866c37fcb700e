"""Ending a process of our own, whatever the user's code has left running in it.

Python would wait for ever for a thread or a process that is no daemon, and only then call the
`atexit` handlers that might have stopped it.
"""

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from hpcsel.errors import exit_status
from hpcsel.system.reaper import end_descendants
from hpcsel.system.signals import ignore_interruptions

# For handlers while a thread lives on, since they are then likely to be waiting for it.
_SECONDS_BESIDE_THREADS = 5.0


def is_command() -> bool:
    """Whether this process is the `hpcsel` command, and not a user's program that calls it."""
    file = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
    return (file.parent if file.name == "__main__.py" else file).stem == "hpcsel"


@contextmanager
def as_the_last(**limits: Any) -> Iterator[None]:
    """A block after which the process ends, with the status that Python would give it."""
    status = 0
    try:
        yield
    except BaseException as error:
        if isinstance(error, SystemExit) and isinstance(error.code, int | None):
            status = error.code or 0
        else:
            status = exit_status(error)
            with suppress(Exception):
                sys.excepthook(type(error), error, error.__traceback__)
    end(status, **limits)


def end(
    status: int,
    grace: float = 2,
    patience: float = 30,
    unwind: bool = True,
    abort: Callable[[], None] | None = None,
) -> NoReturn:
    """Call the exit handlers, end our descendants, and exit.

    Threads and processes have `grace` seconds to end by themselves, and handlers `patience`.
    Without `unwind` it raises no SystemExit, which the code that a signal interrupted might catch.
    `abort` is the last call, in place of MPI's finalisation, which needs every rank.
    """
    ignore_interruptions()  # the status is settled
    _flush_streams()
    _let_finish(grace)
    has_java = _spare_java_threads()
    patience = min(patience, _SECONDS_BESIDE_THREADS) if _threads() else patience
    _call_handlers(patience, otherwise=partial(_exit_now, status, abort))
    _join(_threads(), min(grace, 0.25))  # a handler may just have told them to stop
    if _threads() or has_java or abort or not unwind:
        _exit_now(status, abort)
    _leave_nothing()
    sys.exit(status)


def _threads() -> list[threading.Thread]:
    """Those that Python would wait for."""
    main = threading.main_thread()
    return [own for own in threading.enumerate() if not own.daemon and own is not main]


def _join(running: list[Any], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for own in running:
        with suppress(RuntimeError):  # it is only starting
            own.join(max(0, deadline - time.monotonic()))


def _let_finish(seconds: float) -> None:
    """Shut the executors down, and wait a while for the threads and processes that are left."""
    library = sys.modules.get("multiprocessing")
    children = [own for own in library.active_children() if not own.daemon] if library else []
    if running := [*_threads(), *children]:
        (stopping := threading.Thread(target=_stop_executors, daemon=True)).start()
        _join([stopping, *running], seconds)
    for child in children:
        child._config["daemon"] = True  # so that multiprocessing's handler ends it, and then waits


def _stop_executors() -> None:
    # `concurrent.futures` and joblib list their calls here. Each waits for its running tasks.
    for call in getattr(threading, "_threading_atexits", [])[::-1]:
        with suppress(Exception):
            call()


def _spare_java_threads() -> bool:
    """Keep JPype's handler from waiting for Java's threads. Returns whether it would have."""
    with suppress(Exception):
        if (jpype := sys.modules.get("jpype")) and jpype.isJVMStarted():
            kind = jpype.JClass("java.lang.Thread")
            others = set(kind.getAllStackTraces().keySet()) - {kind.currentThread()}
            if not all(own.isDaemon() for own in others):
                importlib.import_module("jpype.config").destroy_jvm = False  # type: ignore[attr-defined]
                return True
    return False


def _call_handlers(seconds: float, otherwise: Callable[[], None]) -> None:
    """Call the `atexit` handlers, in this thread, since some work only in the main one.

    After so many seconds the one that is running is interrupted. Should they still not end,
    another thread calls `otherwise`.
    """
    done, leaving, message = threading.Event(), threading.Lock(), "gave up on an atexit handler"

    def interrupt(number: int, frame: object) -> None:
        if not leaving.locked() and frame is not caller:
            raise TimeoutError(message)

    def watch() -> None:
        if done.wait(seconds):
            return
        with suppress(OSError):
            os.write(2, f"hpcsel: {message} after {seconds:g} s.\n".encode())
        if hasattr(signal, "SIGALRM"):
            signal.pthread_kill(thread, signal.SIGALRM)
        if not done.wait(1):
            leaving.acquire()
            otherwise()

    caller, thread = sys._getframe(), threading.get_ident()
    if hasattr(signal, "SIGALRM"):
        signal.signal(signal.SIGALRM, interrupt)
    threading.Thread(target=watch, daemon=True).start()
    atexit._run_exitfuncs()
    leaving.acquire()
    done.set()


def _leave_nothing() -> None:
    # MPI first, since it may have a process of its own.
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized() and not mpi.Is_finalized():
        mpi.Finalize()
    end_descendants()


def _exit_now(status: int, abort: Callable[[], None] | None) -> NoReturn:
    """Exit without Python's own shutdown, after doing the part of it that keeps data."""
    try:
        # A thread that is stuck may hold a file's lock.
        (flushing := threading.Thread(target=_flush_files, daemon=True)).start()
        flushing.join(_SECONDS_BESIDE_THREADS)
        if abort:
            end_descendants()
            abort()
        else:
            _leave_nothing()
    finally:
        os._exit(status)


def _flush_streams() -> None:
    for stream in sys.stdout, sys.stderr:
        with suppress(Exception):
            stream.flush()


def _flush_files() -> None:
    """Write out what Python and C have buffered, and remove temporary files."""
    _flush_streams()
    with suppress(Exception):  # for temporary folders, if the handlers did not get so far
        weakref.finalize._exitfunc()  # type: ignore[attr-defined]
    temporary = getattr(sys.modules.get("tempfile"), "_TemporaryFileWrapper", None)
    buffered = {io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom}
    for own in gc.get_objects():
        if type(own) in buffered or type(own) is temporary:
            with suppress(Exception):
                if type(own) is temporary:
                    own.close()
                elif own.writable():
                    own.flush()
    with suppress(Exception):
        import ctypes

        ctypes.CDLL(None).fflush(None)
