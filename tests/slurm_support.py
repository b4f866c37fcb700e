"""Running a script against a real, throw-away Slurm of two nodes."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import timeless

SANDBOX = Path(__file__).parent / "slurm-sandbox"
HELPERS = """
set -e
trap 'tail -n 20 out*/slurm/*.log >&2 || true' EXIT
await() {
    for _ in $(seq 600); do eval "$1" && return; sleep 0.2; done
    echo "never: $1" >&2; exit 1
}
idle() { await '[[ -z $(squeue -h) ]]'; }
calls() { cat calls 2>/dev/null | wc -l; }
progress() { await "(( \\$(calls) > $(calls) + 20 ))"; }
"""


def needs_slurm(test):
    there = shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin") and os.geteuid() == 0
    reason = "needs root and Slurm: apt-get install slurm-wlm munge iproute2"
    return pytest.mark.slow(pytest.mark.skipif(not there, reason=reason)(test))


def on_slurm(script, *arguments):
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", SANDBOX, "bash", "-c", HELPERS + script, "script", *arguments],
        capture_output=True,
        text=True,
        env=os.environ | path,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def saved(out="out"):
    return timeless(json.loads(Path(out, "results.json").read_text())["results"])
