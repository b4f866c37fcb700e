"""The one reader of users' tables: systems, designs, traces and a simulator's output."""

import csv
import itertools
import logging
import re
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpcsel.errors import StudyError
from hpcsel.tables import netlogo, workbook
from hpcsel.tables.header import Cells, header_among, separator_of
from hpcsel.tables.names import respelt
from hpcsel.tables.text import explaining_read_errors, read_lines

DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
MINUSES = str.maketrans("−–‒﹣－", "-----")  # noqa: RUF001
_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,300})")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE = 60  # rows, in which the header is sought
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

READING_KEYS = "encoding", "sheet"

Numbered = tuple[int, Cells]


@dataclass(frozen=True)
class Reading:
    """The study's settings for reading its tables."""

    encoding: str | None = None
    sheet: str | None = None


@dataclass
class _DecimalMark:
    """What a file's cells have shown so far of its decimal mark."""

    semicolons: bool
    commas: bool | None = None

    def is_comma(self, columns: Iterable[Cells]) -> bool:
        """Whether the mark is a comma. "1,250" may be thousands, until a "1,25" tells."""
        if self.commas is not None:
            return self.commas
        cells = (cell.translate(MINUSES).lstrip("-+") for column in columns for cell in column)
        marked = [
            cell
            for cell in cells
            if ("," in cell or "." in cell) and DECIMAL.fullmatch(cell.replace(",", "."))
        ]
        telling = {"," in cell for cell in marked if not _THOUSANDS.fullmatch(cell)}
        if self.semicolons:
            if any("," in cell for cell in marked) or telling:
                self.commas = any("," in cell for cell in marked)
            return self.commas is not False
        if telling:
            self.commas = telling == {True}
        return bool(self.commas)


@dataclass(frozen=True)
class Table:
    """A table's cells as text, by column, and each row's line number in the file."""

    where: str
    lines: list[int]
    columns: dict[str, Cells]
    _mark: _DecimalMark = field(repr=False)

    def fault(self, row: int, column: str, cure: str) -> StudyError:
        """The error to raise for a cell."""
        cell = self.columns[column][row]
        problem = f"{cell[:80]!r} is not allowed" if cell else "the cell is empty"
        return StudyError(
            f"{self.where}, row {self.lines[row]}, column {column!r}: {problem}. {cure}"
        )

    def spelt(self, wanted: Iterable[str]) -> "Table":
        """The same table, with its headers as the study spells them."""
        names = respelt(self.columns, wanted)
        return replace(self, columns=dict(zip(names, self.columns.values(), strict=True)))

    def numbers(self, column: str) -> list[int | float | None]:
        """The column's numbers, with None for each cell that holds something else."""
        cells = [own if own.isascii() else own.translate(MINUSES) for own in self.columns[column]]
        mark = self._mark
        # The other columns matter only to one that has a comma, or to a doubtful point.
        doubtful = mark.semicolons or any("," in cell for cell in cells) or mark.commas
        if doubtful and mark.is_comma(self.columns.values()):
            cells = ["" if "." in cell else cell.replace(",", ".") for cell in cells]
        return [
            int(cell)
            if _WHOLE.fullmatch(cell)
            else float(cell)
            if DECIMAL.fullmatch(cell)
            else None
            for cell in cells
        ]


def table_of(where: str, columns: dict[str, Cells]) -> Table:
    """A table of cells that come from no file, and have decimal points. Its rows count from 0."""
    rows = max(map(len, columns.values()), default=0)
    return Table(where, list(range(rows)), columns, _DecimalMark(False, commas=False))


def read_table(path: Path, key: str, reading: Reading, most: int, index: str = "") -> Table:
    """A whole table, of up to `most` rows. `index` names a first column that has no name."""
    with closing(read_blocks(path, key, reading, most + 1, index)) as blocks:
        if len((table := next(blocks)).lines) > most:
            raise StudyError(f"{table.where}: it has over {most:,} rows, the limit. Split it.")
    return table


def read_blocks(
    path: Path, key: str, reading: Reading, size: int, index: str = ""
) -> Generator[Table, None, None]:
    """Yield a table in blocks of `size` rows. `key` is the setting that names the file."""
    where, mark = f"{key}: {path}", _DecimalMark(semicolons=False)
    with closing(_rows(path, key, reading, mark, bool(index))) as source:
        sample = list(itertools.islice(source, _SAMPLE))
        first = [cells for _, cells in sample]
        if len(sample) < (place := header_among(first, bool(index))) + 2:
            raise StudyError(f"{where}: no data. Give a header, and at least one row below it.")
        (line, header), sample = sample[place], sample[place + 1 :]
        if netlogo.header_place(first):
            netlogo.check_is_table(header, where)
        elif place and key != "model.output_file":  # which is read at every run
            logging.getLogger("hpcsel").warning(
                "%s: row %d is taken for the header, and what is above it for a title.", path, line
            )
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
            yield Table(where, [line for line, _ in body], columns, mark)
            body = following + list(itertools.islice(rows, size - 1))


def _rows(
    path: Path, key: str, reading: Reading, mark: _DecimalMark, indexed: bool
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
    with closing(read_lines(path, key, reading.encoding)) as lines:
        first: list[str] = []
        filled = 0
        while filled < _SAMPLE and (line := next(lines, "")):
            first.append(line)
            filled += bool(line.strip(" \t\n,;"))
        if hint := first and re.fullmatch(r"sep=([^\w\s\"]|\t)\n", first[0]):  # as Excel reads it
            first[0] = "\n"
        separator = hint[1] if hint else separator_of(first, indexed)
        mark.semicolons = separator == ";" and any(";" in line for line in first)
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
