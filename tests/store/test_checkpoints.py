"""A long answer that is stopped goes on from its checkpoint, to the result of an unbroken one."""

import os
import pickle
import sys
import zipfile
from pathlib import Path

import pytest

import hpcsel
from hpcsel.store import checkpoint
from hpcsel.store.checkpoint import Checkpoint
from support import command, json_here, started, timeless, wait_until

BEST, FEASIBLE = {"find": "best", "minimize": "y"}, {"find": "feasible", "subject_to": "y <= 0.5"}
CLOSE = {"means": [0, 0.002, 0.003, 1], "variances": 1}
TIE = {"means": [0.5], "variances": 1}
MANY = {"builtin": "slippage", "k": 5000, "gap": 0.2}
QUEUE = {"builtin": "mg1", "load": 0.9}
STEADY = {"find": "steady-state", "measures": ["wait"], "precision": 0.01}
LINE = {"builtin": "mms", "interarrival": 1, "service": 3, "servers": 8}
CAPACITY = {"find": "capacity", "subject_to": ["wait <= 1.5"]}
SERVERS = {"resources": {"servers": {"from": 1, "to": 9}}}
STUDIES = {
    "betting": (CLOSE, BEST, {"cap": 10**6}),
    "kn": (CLOSE, BEST, {"name": "kn", "tolerance": 0.003}),
    "ranking": (CLOSE, BEST | {"find": "ranking"}, {"name": "certified", "cap": 10**7}),
    "vectorised betting": (MANY, BEST, {"tolerance": 0.2}),
    "vectorised ocba": (MANY, BEST, {"name": "ocba", "budget": 10**6}),
    "coins": (
        {"means": [0.4, 0.5, 0.501], "distribution": "bernoulli"},
        FEASIBLE,
        {"name": "certified", "cap": 10**6},
    ),
    "fdp": (TIE, FEASIBLE, {"name": "fdp", "tolerance": 0.001, "kernel": "step"}),
    "certified": (TIE, FEASIBLE, {"name": "certified", "cap": 10**6}),
    "batch-means": (QUEUE, STEADY | {"quantiles": [0.9]}, {}),
    "bang": (QUEUE, STEADY, {"name": "bang"}),
    "confirmed": (LINE, CAPACITY, {}, SERVERS),
    "lee-park": (LINE, CAPACITY, {"name": "lee-park", "budget": 20_000}, SERVERS),
}


class Stop(Exception):
    pass


def answer(name, out=None):
    model, goal, procedure, *rest = STUDIES[name]
    study = hpcsel.Study(seed=1, model=model, goal=goal, procedure=procedure, **dict(*rest))
    return timeless([hpcsel.run(study, workers=1, out=out)[0].to_dict()])


SLOW = "vectorised betting", "vectorised ocba", "batch-means"


@pytest.mark.parametrize(
    "name", [pytest.param(own, marks=[pytest.mark.slow] * (own in SLOW)) for own in STUDIES]
)
def test_it_goes_on_from_where_it_was_stopped(name, monkeypatch):
    keep, calls, stop = Checkpoint.keep, [], None

    def counted(self, *arguments):
        calls.append(None)
        if len(calls) == stop or name in ("fdp", "certified"):  # they have two files
            self._saved = -1e9  # which makes it due
            keep(self, *arguments)
        if len(calls) == stop:
            raise Stop

    monkeypatch.setattr(Checkpoint, "keep", counted)
    monkeypatch.setattr("hpcsel.questions.listed.compiled._SLICE_SECONDS", 0)
    monkeypatch.setattr("hpcsel.questions.feasibility.normal.LONG", 1000)
    expected = answer(name)
    assert answer(name, "whole") == expected
    whole = len(calls)
    assert whole >= 6
    for _ in range(2):
        calls.clear()
        stop = whole // 3
        with pytest.raises(Stop):
            answer(name, "out")
    calls.clear()
    stop = None
    assert answer(name, "out") == expected
    assert len(calls) <= whole - 2 * (whole // 3 - 1)
    assert not Path("out/checkpoints").exists()


class Planted:
    def __reduce__(self):
        return os.mkdir, ("planted",)


@pytest.mark.parametrize("fault", ["cut", "flipped", "older", "code"])
def test_a_checkpoint_that_cannot_be_trusted_is_left_out(fault, caplog):
    own = Checkpoint(Path(), "key")
    own.path.parent.mkdir()
    with zipfile.ZipFile(own.path, "w") as archive:
        state = Planted() if fault == "code" else b"a" * 1000
        archive.writestr("1" if fault == "older" else checkpoint._version(), pickle.dumps(state))
    data = own.path.read_bytes()
    changed = {"cut": data[:500], "flipped": data.replace(b"aaaa", b"aaab", 1)}
    own.path.write_bytes(changed.get(fault, data))
    assert own.load() is None
    assert "starts again" in caplog.text
    assert not Path("planted").exists()


@pytest.mark.slow
def test_a_killed_command_leaves_a_checkpoint_that_the_next_takes_up():
    Path("s.toml").write_text(
        'model = { means = [0, 0], variances = 1 }\ngoal = { find = "best", minimize = "y" }\n'
        "procedure.cap = 1e8"
    )
    hasty = "import hpcsel.cli, hpcsel.store.checkpoint as c; c.SECONDS = 0.1; hpcsel.cli.main()"
    with started(sys.executable, "-c", hasty, "run", "s.toml", "--out", "out") as process:
        wait_until(lambda: list(Path("out/checkpoints").glob("[!.]*")))
        process.kill()
    assert "reusing a checkpoint" in command("run", "s.toml", "--out", "out").stderr
    assert json_here("run", "s.toml", "--out", "out") == json_here("run", "s.toml")
