"""A study that goes only as far as a test allows, so that a mishap falls in its midst."""

from collections import Counter
from pathlib import Path

import studies
from support import wait_until

GATE = """
import os, time
HERE = os.path.dirname(__file__)

def wait_at_gate():
    while os.path.getsize(f"{HERE}/calls") > os.path.getsize(f"{HERE}/allowed"):
        time.sleep(0.02)
    time.sleep(0.03 * (os.path.getsize(f"{HERE}/allowed") < 1e6))

def note(y):
    with open(f"{HERE}/calls", "a") as calls:
        calls.write(f"{os.uname().nodename} {y}\\n")
    return y
"""
MODEL = """
def simulate(design, rng):
    wait_at_gate()
    return note(rng.normal(design["mean"]))
"""
_LINE = 26  # about, in `calls`


def write():
    """The study, whose result is studies.expected("slow"). It has some 450 runs."""
    studies.expected("slow")  # fills the cache that the hosts copy
    path = studies.write("slow")
    Path("model.py").write_text(GATE + MODEL)
    close_gate()
    return path


def close_gate():
    Path("calls").touch(), Path("allowed").write_bytes(b"")


def allow(runs):
    with open("allowed", "r+b") as allowed:
        allowed.truncate(Path("calls").stat().st_size + runs * _LINE)


def open_gate():
    allow(10**6)


def work_on(*hosts):
    """Let runs through, a few at a time, until each of these hosts has made one."""
    before = len(studies.calls())

    def all_have_worked():
        return set(hosts) <= {call[0] for call in studies.calls()[before:]}

    for _ in range(20):
        size = Path("calls").stat().st_size
        allow(4)
        wait_until(lambda size=size: Path("calls").stat().st_size > size + 4 * _LINE)
        if all_have_worked():
            return
    raise AssertionError(f"not all of {hosts} work: {Counter(c[0] for c in studies.calls())}")


class Saved:
    """The runs that a journal holds now. None of them may be made again."""

    def __init__(self, out="out"):
        def held():
            text = "".join(path.read_text() for path in Path(out).glob("journal/*.log"))
            return {y for _, y in studies.calls() if y in text}

        self._values, self._made = wait_until(held), len(studies.calls())

    def assert_not_repeated(self):
        later = {y for _, y in studies.calls()[self._made :]}
        assert later and later.isdisjoint(self._values)
