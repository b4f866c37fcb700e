"""Answering a saved search's question, where no runs are to be made, as on a login node."""

import contextlib
import logging
from pathlib import Path
from typing import Any, cast

from hpcsel.compromise import terminal
from hpcsel.compromise.history import REPLIES, Reply
from hpcsel.compromise.jobs import CompromiseAnswer
from hpcsel.errors import StudyError
from hpcsel.execution.scheduler import Scheduler, Unfinished
from hpcsel.files import explaining_write_errors
from hpcsel.progress import Progress, for_stderr
from hpcsel.store import folder
from hpcsel.store.journal import Journal
from hpcsel.store.lease import lease
from hpcsel.store.question import Question


def checked(reply: object) -> Reply:
    if not (isinstance(reply, str) and (found := terminal.understood(reply))):
        raise StudyError(f"{reply!r} is no answer. Give one of: {', '.join(REPLIES)}.")
    return cast(Reply, found)


def _waiting(question: Question, scheduler: Scheduler, reply: Reply | None) -> CompromiseAnswer:
    """The first case that the reply can apply to. Even a search's last answer can be taken back."""
    cases = [case for case in question.cases() if case.asks_a_person]
    jobs = [CompromiseAnswer(case, scheduler, question.path) for case in cases]
    for job in jobs:
        job.replay()
    for job in sorted(jobs, key=lambda job: (not job.search.question, job.search.done)):
        answers, done = job.search.history.answers, job.search.done
        if job.search.question or (reply == "undo" and answers) or not (reply or done):
            return job
    unfinished = not all(job.search.done for job in jobs)
    cure = "It needs runs first: run or submit it again." if unfinished else "See hpcsel report."
    raise StudyError(f"The study in {question.path.parents[1]} waits for no answer. {cure}")


def tell(question: Question, reply: Reply | None, progress: Progress) -> dict[str, Any]:
    """The search's JSON entry, after that reply and those that `progress` gives."""
    out = question.path.parents[1]
    with explaining_write_errors(out):
        (out / "owners").mkdir(exist_ok=True)
    with lease(out / "owners", None), contextlib.closing(Journal(out / "journal")) as journal:
        job = _waiting(question, Scheduler(None, journal, progress), reply)
        job.keep_steps()
        if reply:
            job.tell(reply)
            question.reopen()
        with contextlib.suppress(Unfinished):
            job.run()
        return job.result(0.0).to_dict()


def answer(out: Path, text: str | None) -> dict[str, Any]:
    """For the study that was run there last. Without a reply, it asks at the terminal."""
    reply = None if text is None else checked(text)
    if not (questions := folder.questions(out)):
        raise StudyError(f"{out} holds no study yet. Run one with --out first.")
    entry = tell(questions[-1], reply, Progress() if reply else for_stderr())
    if not entry["question"]:
        logging.getLogger("hpcsel").info("To make the next runs, run or submit the study again.")
    return entry
