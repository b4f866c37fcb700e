"""A study in a Jupyter notebook: its progress, and an interruption that loses no run."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from types import FrameType
from typing import Any

from hpcsel.errors import RunError, StudyError
from hpcsel.report.progress import Counting
from hpcsel.store.folder import held_runs
from hpcsel.study import Study, folder
from hpcsel.system.hashing import digest

_QUIET_SECONDS, _REFRESH_SECONDS = 2.0, 0.5
# So long may a run go on after an interruption, so that it is kept.
_GRACE_SECONDS = 0.5

# This kernel's interrupted studies, by their models and seeds: each one's folder, and the
# fingerprints that its cases have there.
_unfinished: dict[str, tuple[Path, dict[str, str]]] = {}


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. It imports nothing."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return getattr(shell, "kernel", None) is not None


def display(*shown: Any, **options: Any) -> Any:
    """Show something under the running cell."""
    return sys.modules["IPython.display"].display(*shown, **options)


def _key(study: Study, fingerprints: list[str]) -> str:
    seeds = (case.settings.seed for case in study._cases)
    return digest(sorted(set(zip(fingerprints, seeds, strict=True))))


class Cell(Counting):
    """The progress of one study in a cell. It remembers where an interrupted one left its runs."""

    resumes = True

    def __init__(self, study: Study) -> None:
        with study._naming_faults():
            self._prints = [case.fingerprint for case in study._cases]
        self._study, self._key = study, _key(study, self._prints)
        self._bar: Any = None
        self._began, self._due = 0.0, _QUIET_SECONDS
        self._totals: set[int | None] = set()  # the first two that this job has given
        self._stopping = False
        self._kept: Path | None = None

    def earlier(self) -> Path | None:
        """The folder in which an interrupted cell left this model's runs, if they still serve."""
        if self._key not in _unfinished:
            return None
        (path, former), log = _unfinished[self._key], logging.getLogger("hpcsel")
        for case in self._study._cases:
            case.adopt(former.get(case.fingerprint, case.fingerprint))
        try:
            if held_runs(path) is not None:
                folder.check(path, self._study)
                log.warning("Going on with the runs in %s. To start afresh, give a new out.", path)
                self._kept = path
        except (StudyError, RunError) as error:
            log.warning("Starting afresh. %s", error)
        return self._kept

    def follow(self, job: Any) -> None:
        super().follow(job)
        self._totals.clear()
        self._began = self._began or time.monotonic()  # after the first compilation

    def update(self, done: int, total: int | None, unit: str) -> None:
        if self._stopping and threading.current_thread() is threading.main_thread():
            self._stopping = False
            interruption = KeyboardInterrupt()
            # IPython shows this in place of a traceback, which would only be of our own code.
            vars(interruption)["_render_traceback_"] = lambda: ["KeyboardInterrupt"]
            raise interruption
        if len(self._totals) < 2:
            self._totals.add(total)
        else:  # it is only the end of a round, and a bar of that would always be full
            total = None
        if (elapsed := time.monotonic() - self._began) >= self._due:
            self._due = elapsed + _REFRESH_SECONDS
            text = f"[{elapsed:.0f} s] {self.text(done, total, unit)}"
            share = f' value="{done / total:.4f}"' if total else ""
            shown = {
                "text/plain": text,
                "text/html": f"<progress{share}></progress> {escape(text)}",
            }
            if self._bar:
                self._bar.update(shown, raw=True)
            else:
                self._bar = display(shown, raw=True, display_id=True)

    def close(self) -> None:
        if self._bar:
            self._bar.update({"text/plain": "", "text/html": ""}, raw=True)

    def interrupted(self, out: Path | None) -> None:
        # One long run of a simulator starts again, whatever is kept.
        cases = self._study._cases
        if not any(c.one_run and c.model.is_simulator and not c.settings.macroreps for c in cases):
            self._kept = out

    def advice(self, has_results: bool) -> str:
        """What to tell the user after an interruption."""
        text = "Interrupted."
        if has_results:
            text += " Above is the answer so far, which hpcsel.so_far() returns."
        if self._kept:
            return f"{text} The finished runs are in {self._kept}. Run the cell again to go on."
        return f"{text} Running the cell again starts this study afresh."

    @contextmanager
    def running(self, remember: bool) -> Iterator[None]:
        """The block in which the study runs. Unless it has its own folder, `remember` ours."""
        try:
            with self._stopping_between_runs():
                yield
        except BaseException:
            if remember and self._kept:
                self._remember(self._kept)
            raise
        for key in [key for key, (path, _) in _unfinished.items() if path == self._kept]:
            del _unfinished[key]

    def _remember(self, path: Path) -> None:
        # A function that counts its calls in a global has changed its own fingerprint by now.
        cases = self._study._cases
        now = [case.model.fingerprint() for case in cases]
        for key, prints in (self._key, self._prints), (_key(self._study, now), now):
            _unfinished[key] = (
                path,
                {own: c.fingerprint for own, c in zip(prints, cases, strict=True)},
            )

    @contextmanager
    def _stopping_between_runs(self) -> Iterator[None]:
        """Put an interruption off until the next `update`, or else for a moment."""
        main = threading.main_thread()
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not (usual and threading.current_thread() is main and hasattr(signal, "pthread_kill")):
            yield
            return

        def insist() -> None:
            if self._stopping:
                signal.pthread_kill(main.ident or 0, signal.SIGINT)

        def on_interrupt(number: int, frame: FrameType | None) -> None:
            if timer.ident:  # it is the timer's signal, or the user's second
                self._stopping = False
                raise KeyboardInterrupt
            self._stopping = True
            timer.start()

        timer = threading.Timer(_GRACE_SECONDS, insist)
        signal.signal(signal.SIGINT, on_interrupt)
        try:
            yield
        finally:
            timer.cancel()
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._stopping:  # the study ended first, but the cell must still stop
            raise KeyboardInterrupt
