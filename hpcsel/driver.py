"""Running a study: each case in turn, on one backend."""

import contextlib
import time
from functools import partial
from pathlib import Path
from typing import Any

from hpcsel.backends.base import Backend
from hpcsel.case import BaseCase, Case
from hpcsel.execution.compiled_jobs import CompiledAnswer, CompiledMeasurement
from hpcsel.execution.job import BaseJob, Job
from hpcsel.execution.live_jobs import LiveAnswer, LiveMeasurement
from hpcsel.execution.normal_jobs import NormalAnswer, NormalMeasurement
from hpcsel.execution.rehearsal import Rehearsed, can_rehearse
from hpcsel.execution.scheduler import Scheduler, Shard, Unfinished
from hpcsel.forward import sessions
from hpcsel.models.command import CommandModel
from hpcsel.models.compiled import CompiledModel
from hpcsel.models.forward import ForwardModel
from hpcsel.procedures.feasibility import Feasibility
from hpcsel.progress import Progress
from hpcsel.results import Answer, Performance
from hpcsel.store import folder, unasked
from hpcsel.store.journal import Journal
from hpcsel.store.unasked import UnaskedJournal
from hpcsel.study import Study


def drive(
    study: Study,
    results: list[Answer | Performance],
    backend: Backend,
    out: Path | None,
    progress: Progress,
    shard: Shard | None = None,
) -> None:
    """Add each case's result to `results`, where the caller has them after an interruption."""
    with contextlib.ExitStack() as stack:
        forward = any(isinstance(case.model, ForwardModel) for case in study._cases)
        journal, question = UnaskedJournal(study, stack) if forward else Journal(), None
        if out is None and forward:
            out = unasked.earlier(study)
        if out is not None:
            out = out.absolute()  # a function may change the working folder
            role = shard and f"{shard.number}/{shard.of}"
            journal, question = stack.enter_context(folder.opened(out, study, role))
        stack.callback(progress.close)
        backend.cpus = max(case.cpus for case in study._cases)
        backend.waits = all(
            not case.is_long_run and isinstance(case.model, CommandModel) for case in study._cases
        )
        home = question.path if question else Path.cwd()
        scheduler = Scheduler(backend, journal, progress, shard, out)
        if forward:
            stack.callback(
                backend.broadcast, partial(sessions.end, scheduler.session, scheduler.reported)
            )
        for number, case in enumerate(study._cases, 1):
            progress.label = f"case {number} of {len(study._cases)}: " * (len(study._cases) > 1)
            with study._naming_faults():
                _run(_job(case, scheduler, home), results)
        question = journal.question if isinstance(journal, UnaskedJournal) else question
        waiting = any(result.stopped == "interrupted" for result in results)
        if question and waiting and not shard:
            progress.waiting(question.path.parent.parent)
        elif question and not shard:
            question.finish([result.to_dict() for result in results])


def results_so_far(out: Path) -> list[list[dict[str, Any]]]:
    """The JSON entries of each question in a folder. It makes no runs and writes nothing."""
    questions = [(question, question.results()) for question in folder.questions(out)]
    unfinished = any(entries is None for _, entries in questions)
    scheduler = Scheduler(None, Journal(out / "journal" if unfinished else None), Progress())
    return [
        entries or [_job(case, scheduler, question.path).replay() for case in question.cases()]
        for question, entries in questions
    ]


def _job(case: BaseCase, scheduler: Scheduler, folder: Path) -> BaseJob:
    measured = case.settings.macroreps is not None
    if case.table["goal"]["find"] == "compromise":
        from hpcsel.compromise.jobs import CompromiseAnswer, CompromiseMeasurement

        return (CompromiseMeasurement if measured else CompromiseAnswer)(case, scheduler, folder)
    if not isinstance(case, Case):
        from hpcsel.longrun.jobs import LongAnswer, LongMeasurement

        return (LongMeasurement if measured else LongAnswer)(case, scheduler, folder)
    if case.is_normal and isinstance(case.procedure, Feasibility):
        job: Job = (NormalMeasurement if measured else NormalAnswer)(case, scheduler, folder)
    elif isinstance(case.model, CompiledModel):
        job = (CompiledMeasurement if measured else CompiledAnswer)(case, scheduler, folder)
    else:
        return (LiveMeasurement if measured else LiveAnswer)(case, scheduler, folder)
    return Rehearsed(job) if scheduler.progress.watches and can_rehearse(case) else job


def _run(job: BaseJob, results: list[Answer | Performance]) -> None:
    job.prepare()
    job.scheduler.progress.follow(job)
    began = time.perf_counter()
    try:
        with contextlib.suppress(Unfinished):
            job.run()
    except KeyboardInterrupt:
        results.append(job.result(time.perf_counter() - began))
        raise
    results.append(job.result(time.perf_counter() - began))
