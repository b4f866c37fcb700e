"""Progress on standard error: a bar on a terminal, and occasional lines in a log."""

import logging
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any


class Progress:
    """Shows nothing."""

    label = ""
    # Whether it hears of each round, and whether rounds may now follow each other without `hold`.
    watches = hurries = False
    # Where one long run is to leave its results so far.
    relay: Path | None = None

    def follow(self, job: Any) -> None:
        """Hear of the job that begins."""

    def hold(self) -> None:
        """Before a round. It may wait, or raise KeyboardInterrupt."""

    def begin_round(self, counts: Sequence[int]) -> None:
        """Hear each design's runs so far."""

    def update(self, done: int, total: int | None, unit: str) -> None:
        pass

    def reusing(self, what: str) -> None:
        logging.getLogger("hpcsel").info("%sreusing %s", self.label, what)

    def ask(self, question: dict[str, Any]) -> str | None:
        """The reply to a compromise's question, or None if nobody is there to give one."""
        return None

    def waiting(self, out: Path) -> None:
        """Hear that the study ends here, at a question."""
        logging.getLogger("hpcsel").warning(
            "The study is saved, and waits for an answer. Run it again in a terminal, or answer "
            "first with: hpcsel answer %s",
            shlex.quote(str(out)),
        )

    def close(self) -> None:
        pass


def _count(done: int, total: int | None) -> str:
    return f"{done:,}" if total is None else f"{done:,} of {total:,}"


class _Console(Progress):
    _left = False

    def ask(self, question: dict[str, Any]) -> str | None:
        from hpcsel.compromise import terminal

        if self._left or not terminal.is_attended():
            return None
        self.close()
        reply = terminal.ask(question, self.label)
        self._left = reply is None
        return reply


class Lines(_Console):
    """The lines thin out, so that a night's log stays short."""

    def __init__(self) -> None:
        self._began, self._due = 0.0, 5.0

    def update(self, done: int, total: int | None, unit: str) -> None:
        self._began = self._began or time.monotonic()  # after the first compilation
        if (elapsed := time.monotonic() - self._began) >= self._due:
            self._due = elapsed + min(elapsed, 300)
            line = f"[{elapsed:.0f} s] {self.label}{_count(done, total)} {unit}"
            print(line, file=sys.stderr, flush=True)


class Bar(_Console):
    def __init__(self) -> None:
        from rich import console, progress

        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True),
            transient=True,
        )
        self._task = self._bar.add_task("")

    def update(self, done: int, total: int | None, unit: str) -> None:
        text = f"{self.label}{_count(done, total)} {unit}"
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
