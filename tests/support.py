"""What several test modules use."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import psutil

import hpcsel
from commands import command_here
from hpcsel.system.compilation import call
from hpcsel_kernels.random import chunks

HPCSEL = [sys.executable, "-m", "hpcsel"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def study(model, subject_to="y <= 0", seed=1, macroreps=None, **procedure):
    goal = {"find": "feasible", "subject_to": subject_to}
    return hpcsel.Study(seed=seed, macroreps=macroreps, model=model, goal=goal, procedure=procedure)


def solve(model, *arguments, workers=None, **keywords):
    return hpcsel.run(study(model, *arguments, **keywords), workers=workers)[0]


def variates(count, seed=1, macrorep=0, design=0, output=0, replicate=0, level=0, first_chunk=0):
    """The kernels' standard normal variates at an address."""
    out = np.empty((-(-count // chunks.LEAP), chunks.LEAP), np.float32)
    high = int(np.uint64(macrorep << 32 | design).astype(np.int64))
    low = int(np.uint64(output << 44 | replicate << 41 | level << 38).astype(np.int64))
    call(chunks.standard_normals, chunks.new_source(seed), high, low, first_chunk, out)
    return out.ravel()[:count]


def command(*arguments, launcher=(), env=None, **options):
    return subprocess.run(
        [*launcher, *HPCSEL, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | (env or {}),
        **options,
    )


def timeless(results):
    """JSON entries without what may differ between two runs."""
    return [{key: value for key, value in entry.items() if key != "seconds"} for entry in results]


def json_of(*arguments, **options):
    return _entries(command(*arguments, "--json", **options))


def json_here(*arguments):
    return _entries(command_here(*arguments, "--json"))


def _entries(done):
    assert done.returncode == 0, done.stderr
    return timeless(json.loads(done.stdout)["results"])


def wait_until(condition, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return value


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextlib.contextmanager
def started(*words, **options):
    """A process that does not outlive the test, and that takes Ctrl-C as in a terminal."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    process = subprocess.Popen(
        list(map(str, words)),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        **options,
    )
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    child.kill()
        process.kill()
        process.communicate()


def finished(process):
    """The JSON entries that a started command prints."""
    output, messages = process.communicate(timeout=200)
    assert process.returncode == 0, messages
    return timeless(json.loads(output)["results"])
