"""A folder's runs as one tidy table."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models.forward.seeds import ADDED, seed_of
from hpcsel.questions.case import Case
from hpcsel.questions.job import Job, KeptRun
from hpcsel.replication.scheduler import Scheduler
from hpcsel.store.folder import saved_studies
from hpcsel.store.journal import Journal
from hpcsel.study.catalogue import job_of
from hpcsel.study.folder import cases_of
from hpcsel.system.files import explaining_write_errors, replacing
from hpcsel.tables.writer import csv_text, flat_case

_OURS = "model", "design", "replicate", "index", "seed", "used"


def _models(out: Path) -> list[tuple[list[Case], Callable[[], Iterable[KeptRun]]]]:
    """A way to read each set of runs that the folder keeps, with the cases that made them."""
    scheduler, groups = Scheduler(journal=Journal(out / "journal")), dict[Any, list[Job]]()
    for case in (case for saved in saved_studies(out) for case in cases_of(saved)):
        if (job := job_of(case, scheduler)).runs_group is not None:
            job.replay()
            groups.setdefault(job.runs_group, []).append(job)
    return [
        ([job.case for job in jobs], partial(jobs[0].kept_runs, jobs)) for jobs in groups.values()
    ]


def write_runs(out: Path, path: Path) -> int:
    """Write a folder's runs as CSV, and count them. It holds none, and so reads them twice."""
    if not (models := _models(out)):
        raise StudyError(
            f"--runs: {out} holds no single runs. Those of compiled models, of "
            "macro-replications and of one long run are not kept."
        )
    lists = {case.fingerprint: case.model.designs for cases, _ in models for case in cases}
    designs = (flat_case(own) for listed in lists.values() for own in listed)
    names = list(dict.fromkeys(name for own in designs for name in own))
    outputs = list(dict.fromkeys(n for _, read in models for *_, run in read() for n in run))
    header = [*_OURS[:2], *(f"parameters.{n}" if n in _OURS else n for n in names), *_OURS[2:]]
    header += [f"outputs.{name}" if name in header else name for name in outputs]
    count, skipped = 0, int(len(models) == 1)  # a lone model needs no number
    with explaining_write_errors(path), replacing(path) as file:
        file.write(csv_text([header[skipped:]]).encode(errors="replace"))
        for number, ((case, *_), read) in enumerate(models):
            k = case.most_designs
            for stream, replicate, index, parameters, used, run in read():
                seed = seed_of(case.settings.seed, 0, k, stream, replicate, index)
                design = k + stream - ADDED if case.k and stream >= ADDED else stream
                row: list[Any] = [number, design, *map(flat_case(parameters).get, names)]
                row += [replicate, index, seed, used, *map(run.get, outputs)]
                file.write(csv_text([row[skipped:]]).encode(errors="replace"))
                count += 1
    return count
