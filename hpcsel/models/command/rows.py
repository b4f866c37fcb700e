"""One long run of a program that prints rows for as long as they are read."""

import csv
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from hpcsel.models.command import reading
from hpcsel.models.command.launch import Launch
from hpcsel.models.command.reading import values
from hpcsel.models.command.reading.printed import LONGEST_LINE
from hpcsel.models.forward.runner import Runner
from hpcsel.models.forward.seeds import seed_of
from hpcsel.models.outputs import Failed, timed_out
from hpcsel.models.stream import Capacities, Request, UserStream
from hpcsel.system.child import deadline_after

_CURE = (
    "Have it print a number, a JSON object, or numbers below a header, one row a line, and log "
    "to standard error."
)
_MOST_PREAMBLE = 10_000


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' in line and delimiter:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


class PrintedRows(UserStream):
    """The rows that a program prints. A change of capacities starts it again."""

    ending = "program"

    def __init__(
        self,
        runner: Runner,
        start: Callable[[dict[str, Any]], Launch],
        design: dict[str, Any],
        request: Request,
        macrorep: int,
    ) -> None:
        super().__init__(request)
        self._start, self._design, self._macrorep = start, design, macrorep
        self._simulation, self._cancelled = runner.simulation, runner.interrupted
        self._running: Launch | None = None
        self._starts = 0
        self._rows: Iterator[dict[str, float]] = iter(())

    def _lines(self, launch: Launch) -> Iterator[str]:
        rest, (process,) = b"", launch.processes
        timeout = self._simulation.timeout
        while printed := process.child.read(deadline_after(timeout), self._cancelled):
            process.printed.add(printed)
            whole, _, rest = (rest + printed).rpartition(b"\n")
            if len(rest) > LONGEST_LINE:
                raise Failed(f"is on a line of over {LONGEST_LINE:,} bytes. {_CURE}")
            yield from whole.decode("utf-8-sig", "replace").splitlines()
        if process.child.status:
            raise Failed(f"did not come: the program {process.child.describe_status()}.")
        yield rest.decode("utf-8-sig", "replace")

    def _parsed(self, launch: Launch) -> Iterator[dict[str, float]]:
        """The rows. Lines before the first are a banner, whose last line may be a header."""
        lines = (own for line in self._lines(launch) if (own := line.strip()))
        header = ""
        for number, line in enumerate(lines):
            delimiter = next((own for own in "\t;," if own in line), None)
            cells, names = _cells(line, delimiter), _cells(header.lstrip("# "), delimiter)
            numeric = None not in map(values.read_number, cells)
            if numeric and len(cells) > 1 and len(names) != len(cells):
                raise Failed(f"has {len(cells)} numbers, and no header that names them. {_CURE}")
            if numeric and len(names) == len(cells):
                names = [name.strip().strip('"') for name in names]
                if len(set(names)) < len(names):
                    raise Failed(f"is below a header that repeats a name. {_CURE}")
                parse = partial(_tabular, names, delimiter)
                break
            if values.parse(line) is not None or number >= _MOST_PREAMBLE:
                parse = partial(reading.from_line, cure=_CURE)
                break
            header = line
        else:
            raise Failed(f"did not come: the program ended without a row. {_CURE}")
        yield parse(line)
        yield from (parse(line) for line in lines if line[0] != "#")

    def _take(self, count: int) -> np.ndarray:
        if self._running is None:
            seed = seed_of(self._simulation.seed, self._macrorep, 1, 0, 0, self._starts)
            self._running = self._start(self._design | {"seed": seed})
            self._starts += 1
            self._rows = self._parsed(self._running)
        taken: list[list[float]] = []
        try:
            for row in self._rows:
                if not self.columns:
                    self._choose_columns(row)
                taken.append([row[name] for name in self.columns])
                if len(taken) == count:
                    break
        except KeyError as error:
            failed = Failed(f"gave no output {error}. Give the same outputs in every row.")
            raise self._fault(len(taken), failed) from None
        except TimeoutError:
            raise self._fault(len(taken), timed_out(self._simulation.timeout)) from None
        except Failed as failed:
            raise self._fault(len(taken), failed) from None
        return np.array(taken).reshape(len(taken), len(self.columns)).T

    def _fault(self, row: int, failed: Failed) -> Exception:
        assert self._running is not None
        name = f"macrorep-{self._macrorep}"
        self._running.keep_folder(failed, self._simulation.failures, name, b"")
        return super()._fault(row, failed)

    def change(self, capacities: Capacities, clear: bool) -> None:
        self._design = self._design | dict(capacities)
        self.close()

    def close(self) -> None:
        launch, self._running = self._running, None
        if launch:
            launch.close()


def _tabular(names: list[str], delimiter: str | None, line: str) -> dict[str, float]:
    cells = _cells(line, delimiter)
    try:
        return dict(zip(names, map(float, cells), strict=True))
    except ValueError:
        numbers = [x for x in map(values.read_number, cells) if x is not None]
    if len(numbers) == len(cells) == len(names):  # as Fortran writes them
        return dict(zip(names, numbers, strict=True))
    cure = values.OVERFLOW if "***" in line else _CURE
    raise Failed(f"is {line[:100]!r}, which is not {len(names)} number(s) as in the header. {cure}")
