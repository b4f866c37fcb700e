"""Who may write to a folder, decided without locks, which shared file systems break.

A process announces itself in a file and then looks for rivals. Of two that overlap, at
least one sees the other.
"""

import contextlib
import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from hpcsel.errors import StudyError
from hpcsel.system.files import vanishing, write_json
from hpcsel.system.watchdog import host_timeout

HEARTBEAT_SECONDS = 2.0


def _process_table() -> str:
    """A name shared by processes that can see each other. Containers may share a host name."""
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _birth(pid: int) -> float | None:
    """A process's start time, to tell it from a later one with its number. None if it is dead."""
    try:
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            # Since the boot, so that setting the clock does not change it.
            return process.create_time() - psutil.boot_time()
    except psutil.NoSuchProcess:
        pass
    return None


def _myself(shard: str | None, designs: str | None = None) -> dict[str, Any]:
    """What this process writes about itself, for its rivals to read."""
    return {
        "host": socket.gethostname(),
        "process_table": _process_table(),
        "pid": os.getpid(),
        "birth": _birth(os.getpid()),
        "job": os.environ.get("SLURM_JOB_ID"),
        "restart": int(os.environ.get("SLURM_RESTART_COUNT") or 0),
        "shard": shard,
        "designs": designs,
    }


def _last_beat(path: Path) -> float:
    # Opening a file makes NFS ask the server, where stat may answer from its cache.
    with path.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime


def _is_alive(path: Path, rival: dict[str, Any], own: Path, me: dict[str, Any]) -> bool:
    if rival["process_table"] == me["process_table"]:
        birth = _birth(rival["pid"])
        return birth is not None and abs(birth - rival["birth"]) < 2
    if me["job"] and rival["job"] == me["job"] and rival["restart"] < me["restart"]:
        return False  # Slurm ended it before it started this attempt
    beat, told = _last_beat(path), False
    while _last_beat(path) == beat:
        # Both times come from the file server, so the hosts' clocks need not agree.
        own.touch()
        if (left := beat + host_timeout() - _last_beat(own)) <= 0:
            return False
        if not told:
            told = True
            logging.getLogger("hpcsel").warning(
                "Waiting up to %.0f s to see if the folder's owner on %s is alive.",
                left,
                rival["host"],
            )
        time.sleep(HEARTBEAT_SECONDS / 8)
    return True


def _living_rival(own: Path, me: dict[str, Any]) -> dict[str, Any] | None:
    """Another process that holds the folder, if any. Dead ones' files are removed."""
    for path in sorted(own.parent.glob("[!.]*.json")):
        with vanishing(), contextlib.suppress(ValueError):
            rival = json.loads(path.read_bytes())
            side_by_side = rival["shard"] and me["shard"] and rival["shard"] != me["shard"]
            clash = len({rival.get("designs"), me["designs"]} - {None}) > 1
            if path != own and (clash or not side_by_side):
                if _is_alive(path, rival, own, me):
                    return rival
                path.unlink()
    return None


@contextlib.contextmanager
def lease(owners: Path, shard: str | None, designs: str | None = None) -> Iterator[None]:
    """Hold the folder, alone or beside the other shards of a job array.

    Shards that may add `designs` must name the same ones, or two might take one stream.
    """
    me, own = _myself(shard, designs), owners / f"{uuid.uuid4().hex}.json"
    released = threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(own)

    threading.Thread(target=beat, daemon=True).start()
    try:
        # Two that start together both step back, and one then comes first.
        for _ in range(3):
            write_json(own, me)
            if (rival := _living_rival(own, me)) is None:
                break
            own.unlink()
            time.sleep(random.SystemRandom().uniform(0.02, 0.3))
        else:
            assert rival is not None
            raise StudyError(
                f"{owners.parent} is in use by process {rival['pid']} on {rival['host']}. Wait for "
                "it, stop it, or choose another --out."
            )
        yield
    finally:
        released.set()
        with vanishing():
            own.unlink()
