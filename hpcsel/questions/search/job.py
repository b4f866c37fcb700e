"""The job of one search on a simulator, and the journal's record of its path."""

import base64
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from hpcsel.backends.base import Task
from hpcsel.errors import RunError
from hpcsel.models.forward.tasks import ForwardRuns
from hpcsel.questions.job import Job, KeptRun
from hpcsel.questions.result import Result
from hpcsel.questions.search import outcome
from hpcsel.questions.search.live import GENERATION
from hpcsel.questions.search.measurement import SearchMeasurement
from hpcsel.questions.search.settings import SearchCase
from hpcsel.replication import dispatch
from hpcsel.replication.prefetch import RunBuffer
from hpcsel.replication.scheduler import Scheduler, Unfinished
from hpcsel.store.journal import Piece
from hpcsel.system.hashing import digest

_log = logging.getLogger("hpcsel")


def job_for(case: SearchCase, scheduler: Scheduler) -> Job:
    return (SearchMeasurement if case.settings.macroreps else SearchAnswer)(case, scheduler)


class SearchAnswer(Job):
    """One search, whose runs are spread over the workers. To resume, it is run again on them."""

    case: SearchCase
    sends_runs = True

    def __init__(self, case: SearchCase, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        backend, self._live = scheduler.backend, case.start()
        self._key = self.runs_group = f"{case.runs_key}/search"
        # The path rests on which designs failed, so only a mended model tries them again.
        keeps = backend is None or not case.model.running.trust_changes
        self._buffer = RunBuffer(
            case.model, self._key, scheduler.journal, keeps, self._live.parameters
        )
        self._notes: list[str] = []
        self._saved: dict[str, list[Piece]] = {}  # the path that the journal had
        if backend:
            self._path = digest(case.plan.path_identity())
            self._live.on_designs = self._record

    def warm_up(self) -> Task:
        self._live.warm_up()
        return ForwardRuns(self.simulation, [])

    def _record(self, kind: str, place: int, designs: np.ndarray) -> None:
        """Journal the designs of a generation or a shortlist, and compare them with any saved."""
        journal = self.scheduler.journal
        key = f"{self._key}/designs/{self._path if kind == GENERATION else self.case.answer_key}"
        packed = base64.b64encode(designs.astype("<f8").tobytes()).decode()
        if key not in self._saved:
            self._saved[key] = journal.records(key)
        saved = [own.read() for own in self._saved[key] if own.start == place and own.read]
        if packed in saved:
            return
        if saved and not self._notes:
            self._notes.append(
                f"The search's path changed at {kind} {place + 1}, from the one that the folder "
                "holds. The optimiser, a library's version or the processor may differ, or a "
                "failed run has now succeeded. Saved runs are still used for any design that it "
                "visits."
            )
            _log.warning("%s", self._notes[0])
        journal.preface((key, place, place + 1, packed))

    def run(self) -> None:
        if self.scheduler.shard:
            raise Unfinished  # each generation needs all of the last, so the merge does them
        live, buffer, scheduler = self._live, self._buffer, self.scheduler
        live.begin()
        buffer.begin(live, live.positions)
        dispatcher = None
        while live.wants:
            if buffer.unfinished():
                if not scheduler.backend:
                    raise Unfinished
                if not dispatcher:
                    if any(live.counts):
                        scheduler.progress.reusing(f"{sum(live.counts):,} runs")
                    run_ahead = self.case.model.running.run_ahead
                    dispatcher = dispatch.Dispatcher(buffer, self.simulation, run_ahead)
                with self.as_a_worker():
                    dispatcher.serve(scheduler)
            if buffer.failures:
                self._set_aside()
        if scheduler.backend:
            live.require_survivors()

    def _set_aside(self) -> None:
        live, buffer, scheduler = self._live, self._buffer, self.scheduler
        failures, buffer.failures = buffer.failures, {}
        first = failures[min(failures)]
        if scheduler.backend:
            if not (buffer.made or any(live.counts)):
                self.simulation.require_goal_outputs(first)
            stops = self.case.model.running.on_failure == "stop"
            if stops or not live.failures:
                scheduler.reported.add(first.folder or "")
            if stops:
                raise RunError(live.stopped_by(first))
            if first.message and not live.failures:
                _log.warning("Setting failed designs aside. The first: %s", first.unlisted_message)
            for failure in failures.values():
                buffer.save_failure(failure)
        live.set_aside(failures)

    def kept_runs(self, group: Sequence["SearchAnswer"]) -> Iterator[KeptRun]:
        journal, prefix = self.scheduler.journal, f"{self._key}/designs/"
        records = (own for key in journal.under(prefix) for own in journal.records(prefix + key))
        space, data = (
            self.case.plan.space,
            (base64.b64decode(own.read()) for own in records if own.read),
        )
        table = np.frombuffer(b"".join(data), "<f8").reshape(-1, len(space))
        rows = {number: row for row, number in enumerate(space.numbers(table))}
        for design, replicate, index, outputs in self._buffer.saved_runs():
            used = any(index < job._live.taken(design, replicate) for job in group)
            parameters = space.parameters(table[rows[design]]) if design in rows else {}
            yield design, replicate, index, parameters, used, outputs

    def result(self, seconds: float) -> Result:
        return outcome.answer(self.case, self._live, seconds, self._notes)
