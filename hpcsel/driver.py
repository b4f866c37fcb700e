"""Running a study: each case's job, on one backend."""

import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from hpcsel.backends.base import Backend
from hpcsel.errors import StudyError
from hpcsel.models.forward.tasks import end_session
from hpcsel.questions.asked import asked_by
from hpcsel.questions.case import Case
from hpcsel.questions.job import Job
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress
from hpcsel.replication.scheduler import Scheduler, Shard, Unfinished
from hpcsel.replication.sweep import Sweep, Turn
from hpcsel.store.folder import SavedStudy, saved_studies
from hpcsel.store.journal import Journal
from hpcsel.study import Study, autosave, folder
from hpcsel.study.autosave import AutosaveJournal
from hpcsel.study.catalogue import job_of
from hpcsel.system.cores import compiling_on_all_cores


def drive(
    study: Study,
    results: list[Result],
    backend: Backend,
    out: Path | None,
    progress: Progress,
    shard: Shard | None = None,
) -> None:
    """Add each case's result to `results`, where the caller has them after an interruption."""
    cases = study._cases
    simulates = any(case.model.is_simulator for case in cases)
    with contextlib.ExitStack() as stack:
        journal, saved = Journal(), None
        if simulates or (progress.resumes and all(case.settings.macroreps for case in cases)):
            journal = AutosaveJournal(study, stack, forgets=not progress.resumes)
        if out is None and simulates:
            out = autosave.earlier(study)
        if out is not None:
            out = out.absolute()  # a function may change the working folder
            role = shard and f"{shard.number}/{shard.of}"
            study, journal, saved = stack.enter_context(folder.opened(out, study, role))
            cases = study._cases
        stack.callback(progress.close)
        stack.enter_context(compiling_on_all_cores())
        _size(backend, cases, out)
        home = saved.path if saved else Path.cwd()
        scheduler = Scheduler(backend, journal, progress, shard, out, home)
        if simulates:
            ending = partial(end_session, scheduler.session, scheduler.reported)
            stack.callback(backend.broadcast, ending)
        try:
            with study._naming_faults():
                Sweep(backend, progress).run(_turns(cases, scheduler), results)
        except KeyboardInterrupt:
            if progress.resumes:
                progress.interrupted(
                    journal.rescue() if isinstance(journal, AutosaveJournal) else out
                )
            raise
        saved = journal.saved if isinstance(journal, AutosaveJournal) else saved
        if saved and not shard:
            if any(result["stopped"] == "interrupted" for result in results):
                progress.waiting(saved.out)
            else:
                saved.finish(results)


def _size(backend: Backend, cases: Sequence[Case], out: Path | None) -> None:
    """Tell the backend what a run needs."""
    backend.cpus, backend.span = max(own.cpus for own in cases), max(own.span for own in cases)
    backend.waits = all(case.model.is_simulator and not case.one_run for case in cases)
    backend.shared = str(out or Path.cwd())
    if backend.name or backend.span:
        backend.files = files = dict[str, str | None]()
        for case in {own.fingerprint: own for own in cases if own.model.is_simulator}.values():
            with contextlib.suppress(StudyError):  # it is raised in that case's turn
                files |= case.model.shared_files()
    if not backend.spans_hosts and backend.span > 1:
        logging.getLogger("hpcsel").warning(
            "Each run stays on one host. To give it %d, use the local backend, with --hosts or "
            "in a Slurm job.",
            backend.span,
        )


def _turns(cases: Sequence[Case], scheduler: Scheduler) -> list[Turn]:
    turns = [Turn(partial(_prepare, case, scheduler)) for case in cases]
    for number, (case, turn) in enumerate(zip(cases, turns, strict=True), 1):
        turn.label = f"case {number} of {len(cases)}: " * (len(cases) > 1)
        if len(cases) > 1 and not scheduler.shard:
            turn.width, turn.group = case.width, case.reuses
    return turns


def _prepare(
    case: Case, scheduler: Scheduler, backend: Backend, progress: Progress
) -> Callable[[list[Result]], None]:
    job = job_of(case, replace(scheduler, backend=backend, progress=progress, parts={}))
    job.prepare()
    return partial(_run, job)


def _run(job: Job, results: list[Result]) -> None:
    """Run a job, and add its result even if it is interrupted."""
    job.scheduler.progress.follow(job)
    began = time.perf_counter()
    try:
        with contextlib.suppress(Unfinished):
            job.run()
    except KeyboardInterrupt:
        results.append(_entry(job, time.perf_counter() - began, finished=False))
        raise
    results.append(_entry(job, time.perf_counter() - began, finished=True))


def _entry(job: Job, seconds: float, finished: bool) -> Result:
    """A job's result. A shard has none, and tells what it did."""
    if not job.scheduler.shard:
        return job.result(seconds)
    parts = list(map(vars, job.scheduler.parts.values()))
    return {"case": job.case.swept, "finished": finished, "seconds": seconds, "parts": parts}


def results_so_far(out: Path) -> list[list[Result]]:
    """The results of each study in a folder. It makes no runs and writes nothing."""
    studies = [(saved, saved.results()) for saved in saved_studies(out)]
    unfinished = any(results is None for _, results in studies)
    scheduler = Scheduler(journal=Journal(out / "journal" if unfinished else None))
    return [
        with_questions(results, saved)
        if results
        else [job_of(case, scheduler).replay() for case in folder.cases_of(saved)]
        for saved, results in studies
    ]


def with_questions(results: list[Result], saved: SavedStudy) -> list[Result]:
    """A study's results, each with its `asked`, which earlier releases did not save."""
    if not all("asked" in result for result in results):
        with contextlib.suppress(StudyError):  # they print without it too
            cases = zip(results, folder.cases_of(saved), strict=False)
            return [result | {"asked": asked_by(case)} for result, case in cases]
    return results
