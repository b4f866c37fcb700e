"""A folder for a study that was given none, once its runs prove slow."""

import copy
import itertools
import logging
import os
import re
import shlex
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from hpcsel.errors import RunError, StudyError
from hpcsel.store.folder import MARKER, SavedStudy, held_runs
from hpcsel.store.journal import Journal, Piece, Record
from hpcsel.study import Study, folder
from hpcsel.system.hashing import digest

HOME = "hpcsel-runs"
# Runs are worth keeping once they have taken so many seconds, at so many each or more.
_WORTH_KEEPING = (1.0, 0.05), (60.0, 0.001)
_MOST_HELD = 100_000
# One that never forgets takes a folder after so many runs, or seconds.
_MOST_UNSAVED = 1_000_000, 60.0

_log = logging.getLogger("hpcsel")


def _stem(study: Study) -> str:
    name = re.sub(r"[^\w-]", "_", Path(study._name).stem)[:40] or "study"
    return f"{name}-{digest(folder.identities(study))[:6]}"


def _is_one_run(study: Study) -> bool:
    """Whether it is one long run, which cannot be resumed nor serve another question."""
    case, *others = study._cases
    return not others and case.one_run and case.settings.macroreps is None


def earlier(study: Study) -> Path | None:
    """The folder to go on in, if an earlier command left one that holds this model's runs.

    We cannot see all that a simulator depends on. So a study that has finished starts afresh, and
    so does a function, which is not run in a folder of its own and may read any file. A person's
    answers are always taken up.
    """
    if not Path(HOME).is_dir():
        return None
    key = _stem(study).rpartition("-")[2]
    found = [path for path in Path(HOME).glob(f"*-{key}-*") if (path / MARKER).is_file()]
    for path in sorted(found, key=lambda path: -(path / MARKER).stat().st_mtime):
        try:
            if held_runs(path) is None:
                continue
            placed, _ = folder.check(path, study)
        except (StudyError, RunError) as error:
            _log.warning("Starting afresh. %s", error)
            return None
        if _is_one_run(study):
            return None
        # Going on from a utility's replies would change the result of a study without a folder.
        programs = all(case.model.is_program and not case.forerunners for case in placed._cases)
        asks = any(case.asks_a_person for case in study._cases)
        if (programs or asks) and folder.saved_as(path, study).results() is None:
            _log.warning("Going on with the runs in %s. To start afresh, give a new --out.", path)
            return path
        _log.warning(
            "To reuse the runs that this model has made, give --out %s", shlex.quote(str(path))
        )
        break
    return None


class AutosaveJournal(Journal):
    """A journal that opens a folder once its records are worth one. Quick runs are forgotten."""

    def __init__(self, study: Study, stack: ExitStack, forgets: bool = True) -> None:
        super().__init__()
        self._forgets, self._due = forgets, time.monotonic() + _MOST_UNSAVED[1]
        self._study, self._stack, self._here = study, stack, Path.cwd()
        self._held: list[Record] | None = []
        self._pieces: dict[str, list[Piece]] = {}
        self._seconds, self._runs = 0.0, 0
        self._opened: Journal | None = None
        self.saved: SavedStudy | None = None

    def records(self, key: str) -> list[Piece]:
        if self._opened:
            return self._opened.records(key)
        return sorted(self._pieces.get(key, ()), key=lambda own: (own.start, -own.stop))

    def append(self, records: Iterable[Record]) -> None:
        if self._opened:
            self._opened.append(self._prefaced(records))
        elif self._held is not None:
            self._held += (records := self._prefaced(records))
            # For a sweep's later cases.
            for key, start, stop, value in records if self._study._cases[1:] else ():
                read = partial(copy.copy, value)
                self._pieces.setdefault(key, []).append(Piece(start, stop, read))
            if (
                any(
                    self._seconds >= max(total, each * self._runs) for total, each in _WORTH_KEEPING
                )
                and self._held
            ):
                self._open()
            elif not self._forgets:
                if self._held and (self._runs > _MOST_UNSAVED[0] or time.monotonic() > self._due):
                    self._open("The runs are many, so they")
            elif self._runs > _MOST_HELD and not self._study._cases[0].asks_a_person:
                self._held = None

    def note_cost(self, seconds: float, runs: int) -> None:
        self._seconds, self._runs = self._seconds + seconds, self._runs + runs

    def keep_always(self) -> None:
        if not self._opened and self._held is not None:
            self._open("The runs and your answers")

    def rescue(self) -> Path | None:
        """After an interruption: put any runs that it holds in a folder, and return its folder."""
        if self._held:
            self._open(None)
        return self.saved.out if self.saved else None

    def _open(self, what: str | None = "The runs are slow, so they") -> None:
        held, self._held = self._held, None
        for home in self._here / HOME, Path(tempfile.gettempdir(), HOME):
            try:
                path = self._new_folder(home)
                opened = self._stack.enter_context(folder.opened(path, self._study, None))
            except (OSError, RunError):
                continue
            _, self._opened, self.saved = opened
            self._opened.append(held or [])
            where = shlex.quote(str(path).removeprefix(f"{self._here}{os.sep}"))
            if what and _is_one_run(self._study):
                _log.warning("The run is slow, so its result is kept in %s.", where)
            elif what:
                _log.warning("%s are kept in %s. --out %s resumes.", what, where, where)
            return
        _log.warning("There is nowhere to keep the runs. Give --out a folder.")

    def _new_folder(self, home: Path) -> Path:
        home.mkdir(exist_ok=True)
        for number in itertools.count(1):
            try:
                (path := home / f"{_stem(self._study)}-{number}").mkdir()
            except FileExistsError:
                continue
            break
        return path
