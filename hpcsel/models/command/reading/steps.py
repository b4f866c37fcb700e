"""A file with a row for each step, in blocks: a table, columns of text, JSON lines or XML."""

import io
import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, groupby, islice
from pathlib import Path

from hpcsel.errors import StudyError
from hpcsel.models.command.reading.table import INDEX, KEY, SUFFIXES
from hpcsel.models.command.reading.values import (
    LARGEST_FILE,
    load_json,
    parse_record,
    read_number,
    shown,
)
from hpcsel.models.command.reading.xml_document import Document
from hpcsel.models.returned import entries
from hpcsel.tables.reader import Reading, Table, read_blocks, table_of
from hpcsel.tables.text import read_lines

_BLOCK = 2048
_IDLE = re.compile(r"\s*(?:#|//|```|$)")

Rows = Iterator[tuple[int, dict[str, str]]]  # each with its line's number


def blocks_of(path: Path, encoding: str | None) -> Generator[Table, None, None]:
    if path.suffix.lower() not in SUFFIXES:
        with closing(read_lines(path, KEY, encoding, LARGEST_FILE)) as source:
            start = list(islice(source, 60))
            filled = [line.strip() for line in start if not _IDLE.match(line)] or [""]
            kind = {"<": _elements, "{": _records}.get(filled[0][:1])
            kind = _array if re.match(r"\[\s*\{", "".join(filled[:2])) else kind
            if kind or not re.search(r"[,;\t]", filled[-1]):
                yield from _tables(f"{KEY}: {path}", (kind or _spaced)(chain(start, source)))
                return
    yield from read_blocks(path, KEY, Reading(encoding), _BLOCK, index=INDEX)


def _tables(where: str, rows: Rows) -> Iterator[Table]:
    names: dict[str, None] = {}
    while block := list(islice(rows, _BLOCK)):
        names = names or {name: None for _, cells in block for name in cells}
        columns = {name: [cells.get(name, "") for _, cells in block] for name in names}
        yield replace(table_of(where, columns), lines=[line for line, _ in block])
    if not names:
        raise StudyError("It has no rows of numbers. Have the program write one for each step.")


def _elements(lines: Iterable[str]) -> Rows:
    """Each child of the root is a row."""
    for part, items in groupby(Document().items(lines), lambda item: item.part):
        cells: dict[str, str] = {}
        for item in items:
            twice = item.name in cells
            cells[item.name] = "several values" if twice else item.text
        if part:
            yield item.line, cells


def _records(lines: Iterable[str]) -> Rows:
    for number, line in enumerate(lines, 1):
        if _IDLE.match(line):
            continue
        if (pairs := parse_record(line.strip())) is None:
            raise StudyError(f"Line {number:,}, {shown(line)}, is no whole JSON object. Mend it.")
        yield number, _cells(pairs)


def _array(lines: Iterable[str]) -> Rows:
    """A JSON list of objects, which must be read whole. Its rows count from 1."""
    text = io.StringIO()
    for line in lines:
        if text.tell() + text.write(line) > LARGEST_FILE:
            raise StudyError(f"It is over {LARGEST_FILE >> 20} MB. Write one object a line.")
    if not isinstance(rows := load_json(text.getvalue()), list):
        raise StudyError("It is no whole JSON list. Have the program finish it.")
    return enumerate((_cells(entries(row)) for row in rows), 1)


def _cells(pairs: Iterable[tuple[str, float | None]]) -> dict[str, str]:
    return {name: "" if number is None else repr(number) for name, number in pairs}


def _spaced(lines: Iterable[str]) -> Rows:
    """Columns between spaces. The header is the last line before the numbers, maybe a comment."""
    names: list[str] = []
    begun = False
    for number, line in enumerate(lines, 1):
        if not (cells := line.split()):
            continue
        is_comment = cells[0][0] == "#"
        if not begun and (is_comment or read_number(cells[0]) is None):
            names = line.lstrip().lstrip("#").split() if re.search(r"\w", line) else names
        elif not is_comment:
            if not len(cells) == len(names) == len(set(names)):
                raise StudyError(
                    f"Row {number:,} has {len(cells)} cells, and the header above them has "
                    f"{len(set(names))} names. Give each column one word for a name."
                )
            begun = True
            yield number, dict(zip(names, cells, strict=True))
