"""A process that clears up after its parent, however that ends.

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

# Descendants inherit it, so it finds those that leave their process group and lose their parent.
MARK = "HPCSEL_MARK"


class Reaper:
    """When its pipe closes, it ends the process groups and removes the folders in its care."""

    def __init__(self) -> None:
        self.mark, self._lock, self._dismissed = uuid.uuid4().hex, threading.Lock(), False
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def is_started(self) -> bool:
        return self._process is not None

    def watch(self, charge: int | str) -> None:
        """`charge` is a process group or a folder."""
        self._tell(True, charge)

    def forget(self, charge: int | str) -> None:
        self._tell(False, charge)

    def start(self) -> None:
        with self._lock:
            if self._process is None and not self._dismissed:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", __file__, self.mark],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {MARK: ""},  # or another warden would end it too soon
                    start_new_session=True,
                )

    def _tell(self, watched: bool, charge: int | str) -> None:
        self.start()
        with self._lock, contextlib.suppress(OSError):
            if self._process and self._process.stdin and not self._dismissed:
                self._process.stdin.write(json.dumps([watched, charge]).encode() + b"\n")

    def disown(self) -> None:
        """In a fork, whose copy of the pipe would keep the warden waiting."""
        if self._process and self._process.stdin:
            self._process.stdin.close()

    def dismiss(self) -> None:
        """Returns when all is cleared up."""
        with self._lock:
            process = None if self._dismissed else self._process
            self._dismissed = True
        if process:
            process.communicate(b"\n")  # a fork of this process may hold the pipe open


@functools.cache
def _own_reaper() -> Reaper:
    (reaper := Reaper()).start()
    os.environ[MARK] = os.environ.get(MARK, "") + reaper.mark
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=reaper.disown)
    return reaper


def guard_this_process() -> None:
    """From now on, the programs that it starts end when it does."""
    _own_reaper()


def signal_group(group: int, number: int | None = None) -> None:
    """By default, kill it."""
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(group, number or signal.SIGKILL)
        else:
            os.kill(group, signal.SIGTERM)


def kill_marked(mark: str) -> None:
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
    charges = set()
    with contextlib.suppress(ValueError):  # the dismissal
        for watched, charge in map(json.loads, sys.stdin.buffer):
            charges.add(charge) if watched else charges.discard(charge)
    import psutil  # only now, since many wardens start at once

    for group in (charge for charge in charges if isinstance(charge, int)):
        with contextlib.suppress(psutil.Error):
            for descendant in psutil.Process(group).children(recursive=True):
                descendant.kill()
        signal_group(group)
    kill_marked(mark)
    for folder in (charge for charge in charges if isinstance(charge, str)):
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
