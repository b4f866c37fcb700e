"""Running a study: each case in turn, on one backend."""

import time
from typing import Any

from hpcsel import backends
from hpcsel.case import Case
from hpcsel.execution.job import Job
from hpcsel.execution.live_jobs import LiveAnswer, LiveMeasurement
from hpcsel.execution.normal_jobs import NormalAnswer, NormalMeasurement
from hpcsel.execution.scheduler import Scheduler
from hpcsel.models.normal import NormalModel
from hpcsel.progress import Progress
from hpcsel.results import Answer, Performance
from hpcsel.study import Study


def _job(case: Case, scheduler: Scheduler) -> Job:
    if isinstance(case.model, NormalModel):
        return (NormalMeasurement if case.settings.macroreps else NormalAnswer)(case, scheduler)
    return (LiveMeasurement if case.settings.macroreps else LiveAnswer)(case, scheduler)


def drive(
    study: Study,
    results: list[Answer | Performance],
    *,
    backend: Any,
    workers: int | None,
    progress: Progress,
) -> None:
    """Add each case's result to `results`, where the caller has them after an interruption."""
    connected, failed = backends.connect(backend, workers), True
    try:
        scheduler = Scheduler(connected, progress)
        for number, case in enumerate(study._cases, 1):
            progress.label = f"case {number} of {len(study._cases)}: " * (len(study._cases) > 1)
            with study._naming_faults():
                _run(_job(case, scheduler), results)
        failed = False
    finally:
        progress.close()
        connected.close(failed)


def _run(job: Job, results: list[Answer | Performance]) -> None:
    job.prepare()
    began = time.perf_counter()
    try:
        job.run()
    except KeyboardInterrupt:
        results.append(job.result(time.perf_counter() - began))
        raise
    results.append(job.result(time.perf_counter() - began))
