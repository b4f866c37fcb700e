"""Progress on standard error: a bar on a terminal, and occasional lines in a log."""

import logging
import sys
import time
from typing import Any

from hpcsel.questions.comparison import ask_at_terminal, is_attended
from hpcsel.questions.display import printable
from hpcsel.replication.progress import Progress


class Remarks(Progress):
    """No progress, but a job's remark as a warning, after a while and seldom again."""

    def follow(self, job: Any) -> None:
        self._job, self._began, self._due = job, time.monotonic(), 30.0

    def update(self, done: int, total: int | None, unit: str) -> None:
        if (elapsed := time.monotonic() - self._began) >= self._due:
            remark = " ".join(self._job.remarks())
            self._due = 4 * elapsed if remark else elapsed + 30
            if remark:
                logging.getLogger("hpcsel").warning("%s%s", self.label, printable(remark))


class Counting(Progress):
    """Progress that is shown as a line of text."""

    _job: Any = None
    _remark, _remark_due = "", 0.0

    def follow(self, job: Any) -> None:
        self._job, self._remark, self._remark_due = job, "", 0.0

    def text(self, done: int, total: int | None, unit: str) -> str:
        """The count, and any remark of the job's, which is given a fiftieth of the time."""
        if self._job and (began := time.monotonic()) >= self._remark_due:
            self._remark = printable(" ".join(self._job.remarks()))
            self._remark_due = began + max(1.0, 50 * (time.monotonic() - began))
        count = f"{done:,}" if total is None else f"{done:,} of {total:,}"
        return f"{self.label}{count} {unit}" + f". {self._remark}" * bool(self._remark)


class _Console(Counting):
    """Progress that can also put a comparison to the person at the terminal."""

    _left = False

    def ask(self, question: dict[str, Any]) -> str | None:
        if self._left or not is_attended():
            return None
        self.close()
        reply = ask_at_terminal(question, self.label)
        self._left = reply is None
        return reply


class Lines(_Console):
    """Progress as lines, which thin out so that a night's log stays short."""

    def __init__(self) -> None:
        self._began, self._due = 0.0, 5.0

    def update(self, done: int, total: int | None, unit: str) -> None:
        self._began = self._began or time.monotonic()  # after the first compilation
        if (elapsed := time.monotonic() - self._began) >= self._due:
            self._due = elapsed + min(elapsed, 300)
            line = f"[{elapsed:.0f} s] {self.text(done, total, unit)}"
            print(line, file=sys.stderr, flush=True)


class Bar(_Console):
    """Progress as a bar on a terminal."""

    def __init__(self) -> None:
        from rich import console, progress, table

        self._bar = progress.Progress(
            progress.BarColumn(),
            # A column of its own, so that a long remark wraps.
            progress.TextColumn("{task.description}", markup=False, table_column=table.Column()),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
        )
        self._task = self._bar.add_task("")

    def update(self, done: int, total: int | None, unit: str) -> None:
        text = self.text(done, total, unit)
        # Rich stops the clock of a task that is complete, and the next case follows.
        self._bar.update(
            self._task, completed=done, total=(total or 1e18) * (1 + 1e-9), description=text
        )
        self._bar.start()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def for_stderr() -> Progress:
    return Bar() if sys.stderr.isatty() else Lines()
