"""Progress on standard error: a bar on a terminal, and occasional lines in a log."""

import logging
import sys
import time


class Progress:
    """Shows nothing."""

    label = ""

    def update(self, done: int, total: int | None, unit: str) -> None:
        pass

    def reusing(self, what: str) -> None:
        logging.getLogger("hpcsel").info("%sreusing %s", self.label, what)

    def close(self) -> None:
        pass


def _count(done: int, total: int | None) -> str:
    return f"{done:,}" if total is None else f"{done:,} of {total:,}"


class Lines(Progress):
    """The lines thin out, so that a night's log stays short."""

    def __init__(self) -> None:
        self._began, self._due = time.monotonic(), 5.0

    def update(self, done: int, total: int | None, unit: str) -> None:
        if (elapsed := time.monotonic() - self._began) >= self._due:
            self._due = elapsed + min(elapsed, 300)
            line = f"[{elapsed:.0f} s] {self.label}{_count(done, total)} {unit}"
            print(line, file=sys.stderr, flush=True)


class Bar(Progress):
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
