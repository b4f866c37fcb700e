"""Answering a saved study's question without making runs, as on a login node."""

import contextlib
from typing import cast

from hpcsel.errors import StudyError
from hpcsel.questions.comparison import DialogueJob, Reply
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress
from hpcsel.replication.scheduler import Scheduler, Unfinished
from hpcsel.store.folder import SavedStudy
from hpcsel.store.journal import Journal
from hpcsel.store.lease import lease
from hpcsel.study.catalogue import job_of
from hpcsel.study.folder import cases_of
from hpcsel.system.files import explaining_write_errors


def _waiting(saved: SavedStudy, scheduler: Scheduler, reply: Reply | None) -> DialogueJob:
    """The first case that the reply can apply to. Even a search's last answer can be taken back."""
    cases = [case for case in cases_of(saved) if case.asks_a_person]
    jobs = [cast(DialogueJob, job_of(case, scheduler)) for case in cases]
    for job in jobs:
        job.replay()
    for job in sorted(jobs, key=lambda job: (not job.state[0], job.state[2])):
        waits, answered, done = job.state
        if waits or (reply == "undo" and answered) or not (reply or done):
            return job
    unfinished = not all(job.state[2] for job in jobs)
    cure = "It needs runs first: run or submit it again." if unfinished else "See hpcsel report."
    raise StudyError(f"The study in {saved.out} waits for no answer. {cure}")


def tell(saved: SavedStudy, reply: Reply | None, progress: Progress) -> Result:
    """The study's result after that reply, and after those that `progress` gives."""
    out = saved.out
    with explaining_write_errors(out):
        (out / "owners").mkdir(exist_ok=True)
    with lease(out / "owners", None), contextlib.closing(Journal(out / "journal")) as journal:
        job = _waiting(saved, Scheduler(None, journal, progress), reply)
        job.keep_steps()
        if reply:
            job.tell(reply)
            saved.reopen()
        with contextlib.suppress(Unfinished):
            job.run()
        return job.result(0.0)
