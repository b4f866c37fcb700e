"""The jobs on the user's own simulator."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

from hpcsel.backends.base import Task
from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.forward.runner import Failure
from hpcsel.models.forward.tasks import ForwardRuns
from hpcsel.questions import unseeded
from hpcsel.questions.job import KeptRun
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.design_results import MOST_INLINE, DesignResults, Variances
from hpcsel.questions.listed.job import ListedAnswer, ListedMeasurement, answer_from_designs
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.live_macroreps import LiveMacroreps
from hpcsel.questions.listed.outcome import outcome_of
from hpcsel.questions.listed.saved_runs import SavedRuns
from hpcsel.questions.result import Result
from hpcsel.replication import dispatch
from hpcsel.replication.prefetch import RunBuffer
from hpcsel.replication.scheduler import Scheduler, Unfinished

_log = logging.getLogger("hpcsel")


class LiveMeasurement(ListedMeasurement):
    """Macro-replications of a simulator, each wholly on one worker."""

    @property
    def runs_a_unit(self) -> int:  # type: ignore[override]
        return self.case.least_runs

    def task_for(self, start: int, stop: int) -> LiveMacroreps:
        case, model = self.case, cast(ForwardModel, self.case.model)
        question = (
            model.designs,
            model.keep,
            case.procedure,
            case.declared,
            unseeded.random_outputs(case),
        )
        return LiveMacroreps(self.simulation, *question, start=start, stop=stop)

    def details(self) -> dict[str, Any]:
        if unseeded.WARNING not in self.tally.warnings:
            return super().details()
        guarantee = unseeded.doubts(self.case, unseeded.Sign.CONSTANT, [])["guarantee"]
        return super().details() | {"guarantee": guarantee}


class LiveAnswer(ListedAnswer):
    """One answer on a simulator, whose runs are spread over the workers.

    When a design is set aside, the procedure starts again on the others, with the same runs.
    """

    sends_runs = True

    def __init__(self, case: ListedCase, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        backend = scheduler.backend
        self._model = cast(ForwardModel, case.model)
        self._remaining = case  # without the designs that were set aside
        self._live = case.start()
        self._designs: Sequence[int] = range(case.k)
        self._buffer = RunBuffer(
            self._model, case.runs_key, scheduler.journal, backend is None, streams=case.streams
        )
        self._dispatcher: dispatch.Dispatcher | None = None
        self._aside: dict[int, Failure] = {}
        self._reused = 0
        self.runs_group = case.runs_key

    def warm_up(self) -> Task:
        run_ahead = self._model.running.run_ahead
        self._dispatcher = dispatch.Dispatcher(self._buffer, self.simulation, run_ahead)
        self._live.warm_up()
        if run_ahead and not self.scheduler.inline:
            self._live.prospects()  # compiles them
        return ForwardRuns(self.simulation, [])

    def run(self) -> None:
        try:
            with self.as_a_worker():
                self._run()
        finally:
            if self._dispatcher:
                self._log_unused_runs(self._dispatcher)

    def _run(self) -> None:
        if self.case.edit and self.scheduler.backend:
            self.scheduler.progress.reusing(SavedRuns(self.case, self.scheduler.journal).summary())
        if self.scheduler.shard:
            self._serve_shard()
            raise Unfinished
        while failures := self._serve(self._live, self._designs):
            self._set_aside(failures)
        if self.case.k > MOST_INLINE:
            self.write_designs(self._of_all_designs(self._live.design_results()))

    def _serve_shard(self) -> None:
        part = self.scheduler.part("designs", self.case.k, counted="runs")
        if mine := range(part.start, part.stop):
            live = self._live.portion(len(mine))
            live.designs = self._live.designs
            try:
                self._serve(live, mine)  # the merge sets designs aside
            finally:
                part.made, part.reused = self._buffer.made, self._reused

    def _serve(self, live: LiveProcedure, designs: Sequence[int]) -> list[Failure]:
        """Run to the procedure's end, or to failures whose designs may be set aside."""
        buffer, scheduler = self._buffer, self.scheduler
        buffer.begin(live, designs)
        if scheduler.progress.watches:
            live.pace()
            buffer.on_round = self._on_round
        unfinished = buffer.unfinished()
        if any(live.counts) and scheduler.backend and not buffer.made:
            self._reused = sum(live.counts)
            if not self.case.edit:
                scheduler.progress.reusing(f"{self._reused:,} runs")
        if unfinished:
            if not (scheduler.backend and self._dispatcher):
                raise Unfinished
            self._dispatcher.serve(scheduler)
        failures = [buffer.failures[trial] for trial in sorted(buffer.failures)]
        if failures and scheduler.backend and not (buffer.made or any(live.counts)):
            self.simulation.require_goal_outputs(failures[0])
        if failures and self._model.running.on_failure == "stop":
            raise RunError(
                f"{self._report(failures[0])}\n"
                'To go on without such designs, set model.on_failure = "set-aside".'
            )
        return failures

    def _by_design(self, values: Sequence[Any], absent: Any) -> list[Any]:
        """The remaining designs' values, with `absent` for those that were set aside."""
        known = dict(zip(self._designs, values, strict=True))
        return [known.get(design, absent) for design in range(self.case.k)]

    def _on_round(self) -> None:
        self.scheduler.progress.hold()
        counts = self._live.counts_by_design().sum(1).tolist()
        self.scheduler.progress.begin_round(self._by_design(counts, 0))

    def variances(self) -> Variances:
        return {name: self._by_design(own, None) for name, own in self._live.variances().items()}

    def remarks(self) -> list[str]:
        return self._live.remarks()

    def _report(self, failure: Failure) -> str:
        """A failure's message. Its folder is then kept for the user."""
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
                f"{len(aside)} of {self.case.k} designs failed, which leaves too few for the "
                f"goal. One failure: {self._report(failures[0])}"
            )
        self._remaining, self._designs, self._aside = rest, left, aside
        self._live = rest.start()
        if self.scheduler.backend:
            for failure in failures:
                self._buffer.save_failure(failure)
                _log.warning("Setting design %d aside: %s", failure.design, self._report(failure))

    def _log_unused_runs(self, dispatcher: dispatch.Dispatcher) -> None:
        """Log the runs that were retried or never needed, which vary with the timing."""
        buffer = self._buffer
        queues = [queue for queue in buffer.queues.values() if queue.design not in self._aside]
        left = [held for queue in queues for held in queue.ready.values()]
        unused = sum(len(held) for held in left if isinstance(held, list))
        failed = sum(isinstance(held, Failure) for held in left)
        if buffer.retried:
            _log.warning(
                "Runs that failed, and then succeeded with the same seed: %d.", buffer.retried
            )
        if self._live.wants or (self._live.watch and self._live.watch.halt):
            return
        if failed:
            _log.warning("Runs that failed ahead, and were never needed: %d.", failed)
        if dispatcher.pace >= dispatch.SLOW_SECONDS and (unused or dispatcher.abandoned):
            _log.info(
                "Unused runs: %d were made ahead, and %d more were stopped early. "
                "model.run_ahead = false spares them.",
                unused,
                dispatcher.abandoned,
            )

    def kept_runs(self, group: Sequence["LiveAnswer"]) -> Iterator[KeptRun]:
        listings: dict[int, list[tuple[LiveAnswer, int]]] = {}  # the answers may list other designs
        for answer in group:
            for design, stream in enumerate(answer.case.streams or range(answer.case.k)):
                listings.setdefault(stream, []).append((answer, design))
        for stream, replicate, index, outputs in self._buffer.saved_runs():
            listed = listings.get(stream, [])
            used = any(index < answer._used(design, replicate) for answer, design in listed)
            parameters = next((answer._model.designs[design] for answer, design in listed), {})
            yield stream, replicate, index, parameters, used, outputs

    def _used(self, design: int, replicate: int) -> int:
        """How many of a design's runs in one replicate the answer rests on."""
        queue = self._buffer.queues.get((design, replicate))
        if queue is None or design in self._aside:
            return 0
        if (watch := self._live.watch) and watch.halt:
            return watch.halt[1] * (queue.trial in watch.runs)
        return self._live.counts[queue.trial]

    def _of_all_designs(self, found: DesignResults) -> DesignResults:
        if not self._aside:
            return found
        whole = DesignResults.unseen(found.outputs, self.case.k, found.places is not None)
        whole.undecided[:] = False
        whole.place(list(self._designs), found)
        return replace(whole, posterior=found.posterior)

    def result(self, seconds: float) -> Result:
        found, fields = outcome_of(self._remaining, self._live)
        if self._aside:
            fields["warnings"].append(
                f"{len(self._aside)} of the designs failed and were set aside. The answer and its "
                "guarantee are about the others."
            )
        aside = [
            {"design": design, "index": own.index, "seed": own.seed, "reason": own.reason}
            for design, own in sorted(self._aside.items())
        ]
        fields |= {"seconds": seconds, "designs_file": self.designs_file, "set_aside": aside}
        found, finished = self._of_all_designs(found), not self._live.wants
        return answer_from_designs(self._remaining, found, finished, **fields)
