"""The one reader of users' tables: systems, designs, traces and a simulator's output."""

import csv
import itertools
import logging
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpcsel.errors import StudyError
from hpcsel.tables import markdown, netlogo, workbook
from hpcsel.tables.header import Cells, header_among, separator_of
from hpcsel.tables.marks import DecimalMarks
from hpcsel.tables.names import folded, respelt
from hpcsel.tables.numbers import DECIMAL as DECIMAL
from hpcsel.tables.numbers import MINUSES as MINUSES
from hpcsel.tables.numbers import Value, both_readings, is_overflow, readings
from hpcsel.tables.text import explaining_read_errors, read_lines
from hpcsel.tables.units import is_units

_SAMPLE = 60  # rows, in which the header is sought
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

READING_KEYS = "encoding", "sheet"

Numbered = tuple[int, Cells]


@dataclass(frozen=True)
class Reading:
    """The study's settings for reading its tables."""

    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Table:
    """A table's cells as text, by column, and each row's line number in the file."""

    where: str
    lines: list[int]
    columns: dict[str, Cells]
    _marks: DecimalMarks = field(repr=False)

    def fault(self, row: int, column: str, cure: str) -> StudyError:
        """The error to raise for a cell. Where the cell itself shows the cause, that is named."""
        cell, numbers = self.columns[column][row], self.numbers(column, needed=True)
        problem = f"{cell[:80]!r} is not allowed" if cell else "the cell is empty"
        if is_overflow(cell) or re.fullmatch("#{3,}", cell):
            problem = f"{cell[:80]!r} is an overflow, of a number too wide for its field"
            cure = "Widen the format that wrote it."
        elif numbers[row] is None and (both := both_readings(cell)):
            problem = f"{cell!r} may be {both}"
            cure = "Remove the thousands separators, or add a fourth decimal."
        elif numbers[row] is None and readings(cell):
            problem = f"{cell[:80]!r} has another decimal mark than other cells"
            cure = "Use points throughout, or commas."
        elif folded(cell) == folded(column):
            problem, cure = "the header is there again", "Remove that row."
        elif re.fullmatch(r"\(\W?[\d.,]+\)|[\d.,]+-", cell):
            cure = "If it is a negative number, write it with a minus in front."
        elif row == 0 and self._starts_with_words():
            cure += " If this is a row of units, remove it."
        return StudyError(
            f"{self.where}, row {self.lines[row]}, column {column!r}: {problem}. {cure}"
        )

    def _starts_with_words(self) -> bool:
        """Whether the first row has no number, and the second has."""
        rows = itertools.islice(zip(*self.columns.values(), strict=True), 2)
        return [any(map(readings, cells)) for cells in rows] == [False, True]

    def spelt(self, wanted: Iterable[str]) -> "Table":
        """The same table, with its headers as the study spells them."""
        names = respelt(self.columns, wanted)
        return replace(self, columns=dict(zip(names, self.columns.values(), strict=True)))

    def numbers(self, column: str, needed: bool = False) -> list[Value | None]:
        """The column's numbers, with None for each cell that holds something else.

        Cells such as 1D2 and $5 may be labels, unless the column is `needed` as numbers.
        """
        place = list(self.columns).index(column)
        return self._marks.numbers(list(self.columns.values()), place, needed)


def table_of(where: str, columns: dict[str, Cells]) -> Table:
    """A table of cells that come from no file, and have decimal points. Its rows count from 0."""
    rows = max(map(len, columns.values()), default=0)
    return Table(where, list(range(rows)), columns, DecimalMarks(False, commas=False))


def read_table(path: Path, key: str, reading: Reading, most: int, index: str = "") -> Table:
    """A whole table, of up to `most` rows. `index` names a first column that has no name."""
    with closing(read_blocks(path, key, reading, most + 1, index)) as blocks:
        if len((table := next(blocks)).lines) > most:
            raise StudyError(f"{table.where}: it has over {most:,} rows, the limit. Split it.")
    return table


def read_blocks(
    path: Path, key: str, reading: Reading, size: int, index: str = "", quiet: bool = False
) -> Generator[Table, None, None]:
    """Yield a table in blocks of `size` rows. `key` is the setting that names the file."""

    def note(text: str) -> None:
        if not quiet and key != "model.output_file":  # which is read at every run
            logging.getLogger("hpcsel").warning("%s: %s", path, text)

    def whole_column(place: int) -> Iterator[str]:
        with closing(read_blocks(path, key, reading, size, index, quiet=True)) as blocks:
            for block in blocks:
                yield from list(block.columns.values())[place]

    where, marks = f"{key}: {path}", DecimalMarks(semicolons=False)
    with closing(_rows(path, key, reading, marks, bool(index), note)) as source:
        sample = list(itertools.islice(source, _SAMPLE))
        first = [cells for _, cells in sample]
        if len(sample) < (place := header_among(first, bool(index))) + 2:
            raise StudyError(f"{where}: no data. Give a header, and at least one row below it.")
        (line, header), sample = sample[place], sample[place + 1 :]
        if netlogo.header_place(first):
            netlogo.check_is_table(header, where)
        elif place:
            note(f"row {line} is taken for the header, and what is above it for a title.")
        if is_units(first[place + 1], first[place + 2 :], may_be_words=key == "designs"):
            note(f"row {sample.pop(0)[0]} is taken for units, and is skipped.")
        if not header[0] and any(cells[0] for _, cells in sample):
            header[0] = index
        for name in header:
            if name and header.count(name) > 1:
                raise StudyError(
                    f"{where}, row {line}: two columns are named {name!r}. Rename or remove one."
                )
        rows = itertools.chain(sample, source)
        body = list(itertools.islice(rows, size))
        while body:
            _check_cells(where, header, body)
            following = list(itertools.islice(rows, 1))
            if not following and next(filter(None, body[-1][1])).lower() in ("total", "totals"):
                raise StudyError(
                    f"{where}, row {body[-1][0]}: a row of totals. Remove it, or rename it."
                )
            columns = {
                name: [cells[i] for _, cells in body] for i, name in enumerate(header) if name
            }
            if following:
                marks.whole_column = whole_column
            yield Table(where, [line for line, _ in body], columns, marks)
            body = following + list(itertools.islice(rows, size - 1))


def _rows(
    path: Path,
    key: str,
    reading: Reading,
    marks: DecimalMarks,
    indexed: bool,
    note: Callable[[str], None],
) -> Generator[Numbered, None, None]:
    """Yield the rows of a text file or a workbook that are not empty, each with its number."""
    where = f"{key}: {path}"
    with explaining_read_errors(path, key), path.open("rb") as file:
        magic = file.read(4)
    if magic == _OLD_OFFICE:
        raise StudyError(f"{where}: an old or a locked workbook. Save it as .xlsx or CSV.")
    if magic == _ZIP:
        yield from workbook.rows(path, reading.sheet, where)
        return
    with closing(read_lines(path, key, reading.encoding)) as file:
        lines: Iterator[str] = file
        if (start := markdown.fence_place(first := _first_lines(lines))) is not None:
            note(f"only what is in the Markdown fence at row {start + 1} is read.")
            whole = itertools.chain(first, lines)
            lines = markdown.unfenced(whole, start, markdown.is_row, f"{where}, row")
            first = _first_lines(lines)
        if (start := markdown.pipes_place(first)) is not None:
            note(f"only the Markdown table at row {start + 1} is read.")
            yield from markdown.pipe_rows(itertools.chain(first, lines), start, where)
            return
        if hint := first and re.fullmatch(r"sep=([^\w\s\"]|\t)\n", first[0]):  # as Excel reads it
            first[0] = "\n"
        separator = hint[1] if hint else separator_of(first, indexed)
        marks.semicolons = separator == ";" and any(";" in line for line in first)
        reader = csv.reader(
            itertools.chain(first, lines), delimiter=separator, skipinitialspace=True, strict=True
        )
        try:
            for row in reader:
                if any(cells := [cell.strip() for cell in row]):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise StudyError(
                f"{where}, row {reader.line_num}: {error}. Check its quotes."
            ) from None


def _first_lines(lines: Iterator[str]) -> list[str]:
    first, filled = list[str](), 0
    while filled < _SAMPLE and (line := next(lines, "")):
        first.append(line)
        filled += bool(line.strip(" \t\n,;"))
    return first


def _check_cells(where: str, header: Cells, body: list[Numbered]) -> None:
    """Refuse a cell that has no column name, and pad short rows with empty cells."""
    named = all(header)
    for line, cells in body:
        if named and len(cells) == len(header):
            continue
        for place, cell in enumerate(cells):
            if cell and (place >= len(header) or not header[place]):
                raise StudyError(
                    f"{where}, row {line}: a cell has no column name above it, in column "
                    f"{place + 1}. Name every column, and quote cells that hold the separator."
                )
        cells += [""] * (len(header) - len(cells))
