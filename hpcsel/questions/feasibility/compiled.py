"""A feasibility test on compiled systems, with all the designs in one place."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.questions.feasibility import normal
from hpcsel.questions.feasibility.live import LiveFeasibility, next_horizon
from hpcsel.questions.listed.compiled import CompiledRun, Setup
from hpcsel.questions.listed.design_results import DesignResults, Variances
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.replication.macroreps import Tally
from hpcsel.store.checkpoint import Checkpoint


class CompiledFeasibility(CompiledRun):
    """A test whose runs are drawn by the kernels of the live procedure."""

    _checkpoint: Checkpoint | None = None

    def __init__(self, setup: Setup, source: Any) -> None:
        self._setup, self._source = setup, source
        self._systems = setup.systems()
        self._live = LiveFeasibility(setup.procedure, setup.declared, len(self._systems))

    def _answer(self, procedure: ListedProcedure, macrorep: int = 0) -> None:
        """Run a test from its start to its end."""
        setup, systems = self._setup, self._systems
        live = LiveFeasibility(procedure, setup.declared, len(systems))
        drawn = self._source, setup.distribution, systems, macrorep
        live.feed(setup.model.outputs, self._checkpoint, *drawn)
        self._live = live

    def finish(self, checkpoint: Checkpoint | None = None) -> None:
        self._checkpoint = checkpoint
        self._answer(self._setup.procedure)

    def rounds(self) -> Iterator[list[int]]:
        """Each round has a higher cap. The first that no design reaches gives the answer."""
        procedure = self._setup.procedure
        counts = np.zeros(len(self._systems), int)
        horizon = procedure.n0
        while True:
            yield counts.tolist()
            cap = min(horizon * procedure.replicates, procedure.cap)
            self._answer(replace(procedure, cap=cap))
            counts = self.design_results().n
            if counts.max() < horizon or cap == procedure.cap:
                return
            horizon = next_horizon(horizon)

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        for macrorep in macroreps:
            self._answer(self._setup.procedure, macrorep)
            if self._source["halt"]:
                return
            found = self.design_results()
            judged = _judge(self._setup, self._systems["mean"], found)
            yield found.tally(*judged, warnings=self.warnings())

    def design_results(self) -> DesignResults:
        return self._live.design_results()

    def variances(self) -> Variances:
        return self._live.variances()

    def warnings(self) -> list[str]:
        return self._live.warnings()


class NormalFeasibility(CompiledFeasibility):
    """A watched test on normal systems, by the kernels that answer it when nobody watches."""

    _task: normal.DesignsPass | None = None

    def _answer(self, procedure: ListedProcedure, macrorep: int = 0) -> None:
        setup = replace(self._setup, procedure=procedure)
        stage = normal.first_stage(procedure)
        task = normal.DesignsPass(setup, 0, procedure.k, macrorep, stage, described=True)
        task.run()
        self._task = task

    def warm_up(self) -> None:
        normal.NormalWarmUp(self._setup.procedure, described=True).run()

    def design_results(self) -> DesignResults:
        if self._task:
            return self._task.parts[0]
        return DesignResults.unseen(self._setup.model.outputs, len(self._systems), ordered=False)

    def variances(self) -> Variances:
        columns = self._task.variances.T.tolist() if self._task else []
        return dict(zip(self._setup.model.outputs, columns, strict=False))

    def warnings(self) -> list[str]:
        return []


def _judge(setup: Setup, means: np.ndarray, found: DesignResults) -> tuple[np.ndarray, int]:
    """Which designs are misplaced, and how many of them by the tolerance or more."""
    constraints = setup.procedure.criterion_records(setup.model.outputs)
    excess = constraints["sign"] * (means[:, constraints["output"]] - constraints["threshold"])
    edge = constraints["tolerance"] * (1 - 1e-9)
    surely_not = ((excess > 0) & (excess >= edge)).any(axis=1)
    intolerable = np.where(found.selected, surely_not, (excess <= -edge).all(axis=1))
    return found.selected != (excess <= 0).all(axis=1), int(intolerable.sum())
