"""Cases on the user's own simulator."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from hpcsel import assembly
from hpcsel.case import Case
from hpcsel.constraints import require_outputs
from hpcsel.errors import RunError, StudyError
from hpcsel.execution import dispatch
from hpcsel.execution.job import Job, Measurement
from hpcsel.execution.live_macroreps import LiveMacroreps
from hpcsel.execution.scheduler import Scheduler, Unfinished
from hpcsel.execution.simulation import simulation_of, sparing_generators, watching
from hpcsel.execution.supply import Supply
from hpcsel.findings import MOST_INLINE, Findings
from hpcsel.forward.runner import Failure, Simulation
from hpcsel.forward.tasks import ForwardRuns
from hpcsel.models.forward import ForwardModel
from hpcsel.procedures.live import Live
from hpcsel.procedures.starting import start_live
from hpcsel.results import Answer

_log = logging.getLogger("hpcsel")


class _LiveJob(Job):
    _simulation: Simulation

    @property
    def _model(self) -> ForwardModel:
        return cast(ForwardModel, self.case.model)


class LiveMeasurement(_LiveJob, Measurement):
    def prepare(self) -> None:
        self.scheduler = watching(self.case, self.scheduler, self.procedure.k * self.procedure.n0)
        self._simulation = simulation_of(self.case, self.scheduler, isolated=False)
        self.scheduler.prepare(self.task_for(0, 0))

    def task_for(self, start: int, stop: int) -> LiveMacroreps:
        model, case = self._model, self.case
        question = case.problem, self.procedure, case.declared
        return LiveMacroreps(self._simulation, model.designs, model.keep, *question, start, stop)

    def run(self) -> None:
        with sparing_generators(self.scheduler):
            super().run()


class LiveAnswer(_LiveJob):
    """When a design is set aside, the procedure starts again on the others, with the same runs."""

    def __init__(self, case: Case, scheduler: Scheduler, folder: Path) -> None:
        super().__init__(case, scheduler, folder)
        self._rest, self._designs = case, cast(Sequence[int], range(len(case.model)))
        self._live = start_live(self.procedure, case.declared, self.seed)
        self._supply = Supply(case, scheduler.journal, replaying=scheduler.backend is None)
        self._dispatch: dispatch.Dispatch | None = None
        self._aside: dict[int, Failure] = {}

    def prepare(self) -> None:
        backend = self.scheduler.backend
        self.scheduler = watching(self.case, self.scheduler, 1)
        isolated = backend is not None and backend.threaded and not backend.inline
        self._simulation = simulation_of(self.case, self.scheduler, isolated)
        self._dispatch = dispatch.Dispatch(
            self._supply, self._simulation, self._model.running.run_ahead
        )
        self._live.warm_up()
        if self._model.running.run_ahead and not (backend and backend.inline):
            self._live.prospects()  # compiles them
        self.scheduler.prepare(ForwardRuns(self._simulation, []))

    def run(self) -> None:
        try:
            with sparing_generators(self.scheduler):
                self._run()
        finally:
            if self._dispatch:
                self._account(self._dispatch)

    def _run(self) -> None:
        if shard := self.scheduler.shard:
            if mine := shard.portion(len(self._model)):
                self._serve(self._live.portion(len(mine)), mine)  # the merge sets designs aside
            raise Unfinished
        while failures := self._serve(self._live, self._designs):
            self._set_aside(failures)
        if len(self._model) > MOST_INLINE:
            self.write_designs(self._findings())

    def _serve(self, live: Live, designs: Sequence[int]) -> list[Failure]:
        """Run to the procedure's end, or to failures whose designs may be set aside."""
        supply, scheduler = self._supply, self.scheduler
        supply.begin(live, designs)
        if scheduler.progress.watches:
            live.pace()
            supply.on_round = self._on_round
        unfinished = supply.unfinished()
        if any(live.counts) and scheduler.backend and not supply.made:
            scheduler.progress.reusing(f"{sum(live.counts):,} runs")
        if unfinished:
            if not (scheduler.backend and self._dispatch):
                raise Unfinished
            if scheduler.backend.inline and self._simulation.in_process:
                dispatch.run_here(supply, self._simulation, scheduler)
            else:
                self._dispatch.run(scheduler)
        failures = [supply.failures[trial] for trial in sorted(supply.failures)]
        given = failures and scheduler.backend and failures[0].given
        if given and self._simulation.is_function and not (supply.made or any(live.counts)):
            require_outputs(self.procedure.criteria, given)  # it may never give the goal's output
        if failures and self._model.running.on_failure == "stop":
            raise RunError(
                f"{self._shown(failures[0])}\n"
                'To go on without such designs, set model.on_failure = "set-aside".'
            )
        return failures

    def _by_design(self, values: Sequence[Any], absent: Any) -> list[Any]:
        """With those that were set aside."""
        known = dict(zip(self._designs, values, strict=True))
        return [known.get(design, absent) for design in range(len(self._model))]

    def _on_round(self) -> None:
        self.scheduler.progress.hold()
        self.scheduler.progress.begin_round(self._by_design(self._live.design_counts(), 0))

    def variances(self) -> dict[str, list[float | None]]:
        return {name: self._by_design(own, None) for name, own in self._live.variances().items()}

    def _shown(self, failure: Failure) -> str:
        self.scheduler.reported.add(failure.folder or "")
        return failure.message

    def _set_aside(self, failures: list[Failure]) -> None:
        aside = {failure.design: failure for failure in failures[::-1]} | self._aside
        left = [design for design in self._designs if design not in aside]
        try:
            rest = self.case.on_fewer_designs(len(left)) if left else None
        except StudyError:
            rest = None
        if rest is None:
            if self.scheduler.backend is None:
                raise Unfinished
            raise RunError(
                f"{len(aside)} of {len(self._model)} designs failed, which leaves too few for the "
                f"goal. One failure: {self._shown(failures[0])}"
            )
        self._rest, self._designs, self._aside = rest, left, aside
        self._live = start_live(rest.procedure, rest.declared, self.seed)
        if self.scheduler.backend:
            for failure in failures:
                self._supply.save_failure(failure)
                _log.warning("Setting design %d aside: %s", failure.design, self._shown(failure))

    def _account(self, dispatched: dispatch.Dispatch) -> None:
        """What varies with the timing goes to the log, and not into the result."""
        supply = self._supply
        left = [
            stock
            for ledger in supply.ledgers.values()
            if ledger.design not in self._aside
            for stock in ledger.stock.values()
        ]
        unused = sum(len(stock) for stock in left if isinstance(stock, list))
        failed = sum(isinstance(stock, Failure) for stock in left)
        if supply.retried:
            _log.warning(
                "Runs that failed, and then succeeded with the same seed: %d.", supply.retried
            )
        if self._live.wants:
            return
        if failed:
            _log.warning("Runs that failed ahead, and were never needed: %d.", failed)
        if dispatched.pace >= dispatch.SLOW_SECONDS and (unused or dispatched.abandoned):
            _log.info(
                "Unused runs: %d were made ahead, and %d more were stopped early. "
                "model.run_ahead = false spares them.",
                unused,
                dispatched.abandoned,
            )

    def used(self, design: int, replicate: int) -> int:
        """How many of those runs the answer rests on."""
        ledger = self._supply.ledgers.get((design, replicate))
        return 0 if ledger is None or design in self._aside else self._live.counts[ledger.trial]

    def _findings(self) -> Findings:
        found = self._live.findings()
        if not self._aside:
            return found
        whole = Findings.unseen(found.outputs, len(self._model), found.places is not None)
        whole.undecided[:] = False
        whole.place(list(self._designs), found)
        return replace(whole, posterior=found.posterior)

    def result(self, seconds: float) -> Answer:
        failures = [self._aside[design] for design in sorted(self._aside)]
        return assembly.live_answer(
            self._rest, self._live, self._findings(), seconds, self.designs_file, failures
        )
