"""CSV tables: the systems and designs that users bring, and the results that they open."""

import csv
import itertools
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.files import read_lines

_WHOLE = re.compile(r"[-+]?(0|[1-9]\d*)")
DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Table:
    where: str
    lines: list[int]
    columns: dict[str, list[str]]
    delimiter: str

    def fault(self, row: int, column: str, cure: str) -> StudyError:
        cell = self.columns[column][row]
        problem = f"{cell!r} is not allowed" if cell else "the cell is empty"
        return StudyError(
            f"{self.where}, row {self.lines[row]}, column {column!r}: {problem}. {cure}"
        )

    @cached_property
    def _decimal_commas(self) -> bool:
        """Only between semicolons. There "1.250" may be thousands, unless a "1.25" settles it."""
        if self.delimiter != ";":
            return False
        cells = [cell.lstrip("-+−") for column in self.columns.values() for cell in column]
        marked = [c for c in cells if not c.isdigit() and DECIMAL.fullmatch(c.replace(",", "."))]
        return any("," in cell for cell in marked) or all(map(_THOUSANDS.fullmatch, marked))

    def numbers(self, column: str) -> list[int | float | None]:
        """The column's numbers, with None for each cell that holds something else."""
        cells = [cell.replace("−", "-") for cell in self.columns[column]]
        if self._decimal_commas:
            cells = ["" if "." in cell else cell.replace(",", ".") for cell in cells]
        return [
            int(cell)
            if _WHOLE.fullmatch(cell)
            else float(cell)
            if DECIMAL.fullmatch(cell)
            else None
            for cell in cells
        ]


def read_table(path: Path, key: str, index: str = "") -> Table:
    """`index` is the name for a first column that has none."""
    (table,) = read_blocks(path, key, None, index)
    return table


def read_blocks(
    path: Path, key: str, size: int | None, index: str = ""
) -> Generator[Table, None, None]:
    """So many rows at a time."""
    where = f"{key}: {path}"
    with closing(read_lines(path, key)) as lines:
        leading = []
        while (line := next(lines, "")) and not line.strip():
            leading.append(line)
        delimiter = max(",;\t", key=line.count)
        rows = _rows(itertools.chain(leading, [line], lines), delimiter, where)
        _, header = next(rows, (0, [""]))
        header[0] = header[0] or index
        for name in header:
            if name and header.count(name) > 1:
                raise StudyError(f"{where}: two columns are named {name!r}. Rename or remove one.")
        if not (body := list(itertools.islice(rows, size))):
            raise StudyError(f"{where}: no data. Give a header, and at least one row below it.")
        while body:
            _check_cells(where, header, body)
            following = list(itertools.islice(rows, size))
            if not following and body[-1][1][0].lower() in ("total", "totals"):
                raise StudyError(
                    f"{where}, row {body[-1][0]}: a row of totals. Remove it, or rename it."
                )
            columns = {
                name: [cells[i] for _, cells in body] for i, name in enumerate(header) if name
            }
            yield Table(where, [line for line, _ in body], columns, delimiter)
            body = following


def _rows(lines: Iterable[str], delimiter: str, where: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise StudyError(f"{where}, row {reader.line_num}: {error}. Check its quotes.") from None


def _check_cells(where: str, header: list[str], body: list[tuple[int, list[str]]]) -> None:
    """It fills short rows."""
    named = all(header)
    for line, cells in body:
        if named and len(cells) == len(header):
            continue
        if any(cell and (i >= len(header) or not header[i]) for i, cell in enumerate(cells)):
            raise StudyError(
                f"{where}, row {line}: a cell has no column name above it. Make the header the "
                "first row, name every column, and quote cells that hold the separator."
            )
        cells += [""] * (len(header) - len(cells))


def csv_cell(value: Any) -> str:
    """Text stays text: a spreadsheet will not take it for a formula."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if re.search('[",;\t\r\n]', value) else value


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    return "".join(",".join(map(csv_cell, row)) + "\n" for row in rows)
