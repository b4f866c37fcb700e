"""An answer on compiled systems, a round at a time, for someone who watches.

The kernels have no pause, so the rounds are a rehearsal with the same runs. The ordinary job
then gives the result, which watching therefore cannot change.
"""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from hpcsel import assembly
from hpcsel.case import Case
from hpcsel.execution import blocks
from hpcsel.execution.compiled_jobs import setup_of
from hpcsel.execution.job import Job
from hpcsel.execution.rig import Rig, Setup
from hpcsel.findings import MOST_INLINE, Findings, sample_variances
from hpcsel.procedures.feasibility import Feasibility
from hpcsel.procedures.live_feasibility import LiveFeasibility, next_horizon
from hpcsel.progress import Progress
from hpcsel.results import Answer, Performance
from hpcsel.tasks import Task
from hpcsel_kernels import chunks

_TURN_SECONDS = 0.1
Variances = dict[str, list[float | None]]


def can_rehearse(case: Case) -> bool:
    """The bridge kernel makes no single runs, and the blocks of a tournament no common rounds."""
    whole = not (getattr(case.procedure, "depth", 0) or blocks.size(case.procedure))
    return whole and not case.settings.macroreps and case.problem.k <= MOST_INLINE


class _Rounds(ABC):
    over = False
    counts: np.ndarray

    def __init__(self, setup: Setup) -> None:
        self.setup, self.source = setup, chunks.new_source(setup.seed)

    @abstractmethod
    def play(self) -> None:
        """One round."""

    @abstractmethod
    def findings(self) -> Findings: ...

    @abstractmethod
    def variances(self) -> Variances: ...


class _SelectionRounds(_Rounds):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._rig = Rig.whole(setup, self.source)
        self._rig.reset(0)
        self.counts, self.over = self._rig.state.designs["n"], not len(self._rig.step())

    def play(self) -> None:
        self._rig.draw()
        self.over = not len(self._rig.step())

    def findings(self) -> Findings:
        return self._rig.twin().findings()

    def variances(self) -> Variances:
        return sample_variances(self._rig.outputs, self._rig.state.moments, self.counts[:, None])


class _FeasibilityRounds(_Rounds):
    """Each round starts again, with a higher cap."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._live = LiveFeasibility(setup.procedure, setup.declared, setup.procedure.k)
        self._cap, self.counts = setup.procedure.n0, np.zeros(setup.procedure.k, int)

    def play(self) -> None:
        setup, k = self.setup, self.setup.procedure.k
        live = LiveFeasibility(replace(setup.procedure, cap=self._cap), setup.declared, k)
        systems = setup.systems(setup.model.systems(0, k))
        live.feed(setup.model.outputs, self.source, setup.distribution, systems, 0)
        self._live, self.counts = live, np.array(live.design_counts())
        self.over = max(live.counts) < self._cap or self._cap == setup.procedure.cap
        self._cap = min(next_horizon(self._cap), setup.procedure.cap)

    def findings(self) -> Findings:
        return self._live.findings()

    def variances(self) -> Variances:
        return self._live.variances()


@dataclass
class _Turn(Task):
    """It has state, so its backend must run it in a thread of this process."""

    compiled = heeds_pause = True

    rounds: _Rounds
    progress: Progress

    def run(self) -> None:
        until = time.perf_counter() + _TURN_SECONDS
        while not self.rounds.over:
            self.progress.begin_round(self.rounds.counts.tolist())
            self.rounds.play()
            if not self.progress.hurries or time.perf_counter() > until:
                return


class Rehearsed(Job):
    _rounds: _Rounds
    _finished = False

    def __init__(self, job: Job) -> None:
        super().__init__(job.case, job.scheduler, job.folder)
        self._job = job

    def prepare(self) -> None:
        self._job.prepare()
        kind = _FeasibilityRounds if isinstance(self.procedure, Feasibility) else _SelectionRounds
        self._rounds = kind(setup_of(self.case))

    def run(self) -> None:
        backend, progress, rounds = self.scheduler.backend, self.scheduler.progress, self._rounds
        assert backend is not None
        while not rounds.over:
            progress.hold()
            backend.submit(_Turn(rounds, progress)).result()
            progress.update(int(rounds.counts.sum()), self.procedure.budget, "runs")
        self._job.run()
        self._finished = True

    def variances(self) -> Variances:
        return self._rounds.variances()

    def result(self, seconds: float) -> Answer | Performance:
        if self._finished:
            return self._job.result(seconds)
        found = self._rounds.findings()
        return assembly.whole_answer(
            self.case, found, inline=True, finished=False, warnings=[], seconds=seconds
        )
