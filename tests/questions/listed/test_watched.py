"""An answer on compiled systems is the same when it is watched round by round."""

import pytest

import hpcsel
from goals import CELLS, GOALS, MEANS, needs
from hpcsel.backends.local import Local
from hpcsel.driver import drive
from hpcsel.replication.progress import Progress
from support import timeless


class Watcher(Progress):
    watches = True

    def __init__(self):
        self.rounds, self.shown = [], []

    def follow(self, job):
        self.job = job

    def hold(self):
        self.shown.append(self.job.result(0.0))

    def begin_round(self, counts):
        self.rounds.append(sum(counts))


def check(goal, procedure, distribution="normal"):
    model = {"means": MEANS, "variances": 1, "distribution": distribution}
    study = hpcsel.Study(seed=2, model=model, goal=GOALS[goal][0], procedure=procedure)
    watched, watcher, backend = [], Watcher(), Local(1)
    backend.lead(lambda: drive(study, watched, backend, None, watcher))
    assert timeless(watched) == timeless(hpcsel.run(study, workers=1).to_dict()["results"])
    assert [shown["observations"] for shown in watcher.shown] == watcher.rounds
    assert watcher.rounds[0] == 0 < watcher.rounds[-1] <= watched[0]["observations"]
    assert {shown["stopped"] for shown in watcher.shown} == {"interrupted"}


@pytest.mark.parametrize(("goal", "name"), [c for c in CELLS if c[0] in ("best", "feasible")])
def test_every_procedure(goal, name):
    check(goal, {"name": name, "kernel": "step", **needs(name)})


@pytest.mark.parametrize("distribution", ["normal", "exponential"])
@pytest.mark.parametrize("limit", [{}, {"budget": 333}, {"cap": 61}], ids=str)
@pytest.mark.parametrize("name", ["certified", "fdp", "rfdp"])
def test_feasibility_at_its_limits(name, limit, distribution):
    check("feasible", {"name": name, "kernel": "step", **needs(name), **limit}, distribution)
