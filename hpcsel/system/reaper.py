"""A helper process that ends what its parent started, however the parent ends.

It is also run as a script, and so imports nothing from hpcsel.
"""

import contextlib
import functools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import uuid
from collections.abc import Iterator

# Descendants inherit it, so it finds those that leave their process group and lose their parent.
MARK = "HPCSEL_MARK"


class Reaper:
    """A process that kills process groups and removes folders once its pipe from us closes."""

    def __init__(self, mark: str = "") -> None:
        self.mark, self._lock, self._dismissed = mark or uuid.uuid4().hex, threading.Lock(), False
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_started(self) -> bool:
        return self._process is not None

    def watch(self, target: int | str) -> None:
        """Have a process group killed, or a folder removed, at the end."""
        self._tell(True, target)

    def forget(self, target: int | str) -> None:
        self._tell(False, target)

    def start(self) -> None:
        with self._lock:
            if self._process is None and not self._dismissed:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__, self.mark],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {MARK: ""},  # or another reaper would end it too soon
                    start_new_session=True,
                )

    def _tell(self, watched: bool, target: int | str) -> None:
        self.start()
        with self._lock, contextlib.suppress(OSError):
            if self._process and self._process.stdin and not self._dismissed:
                self._process.stdin.write(json.dumps([watched, target]).encode() + b"\n")

    def disown(self) -> None:
        """Close a fork's copy of the pipe, which would keep the reaper waiting."""
        if self._process and self._process.stdin:
            self._process.stdin.close()

    def dismiss(self) -> None:
        """Have everything cleared up now, and wait until it is."""
        with self._lock:
            process = None if self._dismissed else self._process
            self._dismissed = True
        if process:
            process.communicate(b"\n")  # a fork of this process may hold the pipe open


@functools.cache
def _own_reaper() -> Reaper:
    (reaper := Reaper()).start()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reaper.disown)
    return reaper  # the cache keeps it, and so its pipe, open


def guard_this_process() -> None:
    """Have the programs that this process starts from now on end when it does."""
    if (mark := _own_reaper().mark) not in (marks := os.environ.get(MARK, "")):
        os.environ[MARK] = marks + mark


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    """A block whose programs end when this process does. Later ones, as a batch job, may go on."""
    marks = os.environ.get(MARK, "")
    guard_this_process()
    try:
        yield
    finally:
        os.environ[MARK] = marks


def end_descendants() -> None:
    """End this process's descendants, except those that clear up after it and then end."""
    try:
        if hasattr(os, "WNOHANG"):
            os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return  # without the cost of importing psutil
    import psutil

    left = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            words = " ".join(process.cmdline())
            if __file__ not in words and "resource_tracker import main" not in words:
                process.terminate()
                left.append(process)
    for process in psutil.wait_procs(left, 0.25)[1]:
        with contextlib.suppress(psutil.Error):
            process.kill()


def signal_group(group: int, number: int | None = None) -> None:
    """Send a signal to a process group, by default SIGKILL."""
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(group, number or signal.SIGKILL)
        else:
            os.kill(group, signal.SIGTERM)


def kill_marked(mark: str) -> None:
    """Kill every process that has the mark in its environment."""
    import psutil

    for _ in range(20):  # they may be forking
        found = False
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error, OSError):
                if mark in (process := psutil.Process(pid)).environ().get(MARK, ""):
                    process.kill()
                    found = True
        if not found:
            return


def _serve(mark: str) -> None:
    for name in "SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1":
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    targets = set()
    with contextlib.suppress(ValueError):  # the dismissal
        for watched, target in map(json.loads, sys.stdin.buffer):
            targets.add(target) if watched else targets.discard(target)
    import psutil  # only now, since many reapers start at once

    for group in (target for target in targets if isinstance(target, int)):
        with contextlib.suppress(psutil.Error):
            for descendant in psutil.Process(group).children(recursive=True):
                descendant.kill()
        signal_group(group)
    kill_marked(mark)
    for folder in (target for target in targets if isinstance(target, str)):
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
