"""`model.trace`: a recorded run in a table, read a block at a time."""

import hashlib
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Declaration, StreamModel
from hpcsel.models.stream import Request, Stream, UserStream
from hpcsel.settings import Section
from hpcsel.system.hashing import digest
from hpcsel.tables.netlogo import RUN, STEP
from hpcsel.tables.numbers import DECIMAL
from hpcsel.tables.reader import Reading, Table, read_blocks
from hpcsel.tables.text import explaining_read_errors

_KEY = "model.trace"
_BLOCK = 8192


class _Settings(Section):
    trace: str = Field(description="the name of a CSV file")


@dataclass(frozen=True)
class Trace(StreamModel):
    """A recorded run. It is not read until it is run, so a folder replays without the file."""

    is_recorded = True
    unlisted = 'it goes alone, and with find = "steady-state". Mend either.'

    path: Path
    reading: Reading

    @classmethod
    def build(cls, given: Declaration) -> Self:
        return cls(given.folder / given.checked(_Settings).trace, given.reading)

    def fingerprint(self) -> str:
        with explaining_read_errors(self.path, _KEY), self.path.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()[:20]
        return content if self.reading == Reading() else digest(content, astuple(self.reading))

    def stream(self, request: Request, seed: int, macrorep: int) -> Stream:
        return _TraceStream(self.path, self.reading, request)


class _TraceStream(UserStream):
    """The rows of a recorded run."""

    chunk = _BLOCK
    cheap = True
    ending = "trace"

    def __init__(self, path: Path, reading: Reading, request: Request) -> None:
        super().__init__(request)
        self._blocks = read_blocks(path, _KEY, reading, _BLOCK, index="index")
        self._wanted = [*request.names, *request.weights, *request.weights.values()]
        self._left = np.empty((0, 0))
        self._runs: set[str] = set()  # in a table of NetLogo's

    def _take(self, count: int) -> np.ndarray:
        parts = [self._left] if self._left.size else []
        while sum(part.shape[1] for part in parts) < count and (table := next(self._blocks, None)):
            table = table.spelt(self._wanted)
            self._runs.update(table.columns.get(RUN, ()))
            if len(self._runs) > 1:
                raise StudyError(
                    f"{table.where}: it has several runs, and a trace is one. Keep the rows of one "
                    f"{RUN}, or use hpcsel analyze."
                )
            if not self.columns:
                self._read_header(table)
            parts.append(np.array([self._numbers(table, name) for name in self.columns], float))
        rows = np.hstack(parts) if parts else np.empty((len(self.columns), 0))
        self._left = rows[:, count:]
        return rows[:, :count]

    def _read_header(self, table: Table) -> None:
        for name in table.columns:
            if DECIMAL.fullmatch(name.replace(",", ".")):
                raise StudyError(
                    f"{table.where}: {name} is no name. Put a header in the first row."
                )
        if self.request.names:
            self._choose_columns(table.columns)
            return
        numeric = [name for name in table.columns if set(table.numbers(name)) != {None}]
        self._choose_columns([name for name in numeric if name not in (RUN, STEP)] or table.columns)
        if others := [name for name in table.columns if name not in numeric]:
            self.notes.append(
                f"These columns hold no numbers, and are left out: {', '.join(others)}."
            )

    def _numbers(self, table: Table, name: str) -> list[Any]:
        numbers = table.numbers(name, needed=True)
        for row, number in enumerate(numbers):
            if number is None or abs(number) > 1e100:
                cure = "Give a finite number, or leave the column out of goal.measures."
                raise table.fault(row, name, cure)
            if number < 0 and name in self.request.weights.values():
                raise table.fault(row, name, "A weight is 0 or more.")
        return numbers

    def close(self) -> None:
        self._blocks.close()
