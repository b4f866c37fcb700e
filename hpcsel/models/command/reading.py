"""A program's outputs, from what it prints or from its file, in bounded memory."""

import glob
import json
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models.outputs import Failed
from hpcsel.tables.names import respelt
from hpcsel.tables.reader import DECIMAL, MINUSES, Reading, read_table
from hpcsel.tables.text import read_text

LONGEST_LINE = 1 << 20
LARGEST_FILE = 1 << 24
# A pattern may span lines, and so much text.
_OVERLAP = 1 << 14
_INDEX = "(index)"  # the first column, where it has no name, as from pandas

# As C, Java, C# and Python print them.
_SPECIAL = r"[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞)"
_BARE = re.compile(rf'"(?:\\.|[^"\\])*"|(?<![\w"])({_SPECIAL})(?![\w"])', re.IGNORECASE)
_COLOURS = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


def _decoded(data: bytes | bytearray) -> str:
    text = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    return _COLOURS.sub("", text).lstrip("\ufeff")


class PrintedText:
    """The end of what a program prints, and each pattern's last match in all of it."""

    def __init__(self, patterns: Mapping[str, str]) -> None:
        self._patterns = {name: re.compile(own, re.MULTILINE) for name, own in patterns.items()}
        self._found: dict[str, str] = {}
        self.tail = bytearray()

    def add(self, data: bytes) -> None:
        self.tail += data
        if len(self.tail) > 2 * LONGEST_LINE:
            # Whole lines only, or a pattern could match half a number.
            self._search(self.tail.rfind(b"\n") + 1)
            cut = len(self.tail) - LONGEST_LINE - _OVERLAP
            if (line_end := self.tail.find(b"\n", cut, cut + _OVERLAP)) >= 0:
                del self.tail[: line_end + 1]
            else:
                self.tail[:cut] = b"..."

    def _search(self, stop: int) -> None:
        text = _decoded(self.tail[:stop]) if self._patterns else ""
        for name, pattern in self._patterns.items():
            for match in pattern.finditer(text):
                self._found[name] = match[1] or ""

    def matches(self) -> dict[str, str]:
        self._search(len(self.tail))
        return self._found

    def last_value(self) -> str:
        """The last line, or the indented JSON object that it closes."""
        text = self.tail.rstrip()
        if text.endswith(b"\n}"):
            return _decoded(text[text.rfind(b"\n{") + 1 :])
        return _decoded(text[max(text.rfind(b"\n"), text.rfind(b"\r")) + 1 :]).strip()

    def ending(self) -> str:
        """The last few lines, made safe to show on a terminal."""
        lines = _decoded(self.tail[-4000:]).rstrip().split("\n")[-15:]
        lines = ["".join(c if c.isprintable() else " " for c in line[-300:]) for line in lines]
        return "\n".join(f"  | {line}" for line in lines) if any(lines) else ""


def read_number(text: str) -> float | None:
    text = text.strip().translate(MINUSES)
    if re.fullmatch(_SPECIAL, text, re.IGNORECASE):
        return float("nan" if "nan" in text.lower() else "-inf" if text[0] == "-" else "inf")
    return float(text) if DECIMAL.fullmatch(text) else None


def _shown(text: str) -> str:
    return repr(text if len(text) < 120 else f"{text[:100]}...")


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A JSON object's numbers, by dotted path. Text and lists are no outputs."""
    flat: dict[str, float] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif isinstance(value, float | bool):
            flat[prefix + name] = float(value)
    return flat


def parse(text: str) -> dict[str, float] | None:
    """The outputs in a number or a JSON object, or None if the text is neither."""
    if not text.lstrip().startswith("{"):
        return None if (number := read_number(text)) is None else {"y": number}
    for attempt in range(2):
        if attempt:
            text = _BARE.sub(lambda m: json.dumps(read_number(m[1])) if m[1] else m[0], text)
        try:
            return _flat(json.loads(text, parse_int=float))
        except (ValueError, RecursionError):
            pass
    return None


def from_line(line: str, cure: str) -> dict[str, float]:
    if not line:
        raise Failed(f"printed nothing. {cure}")
    if (outputs := parse(line)) is None:
        raise Failed(
            f"printed {_shown(line)}, which is unreadable as a number or a JSON object. {cure}"
        )
    return outputs


def from_matches(patterns: Mapping[str, str], *streams: PrintedText) -> dict[str, float]:
    """The number that each pattern matched. An earlier stream's match is preferred."""
    found = {name: text for stream in streams[::-1] for name, text in stream.matches().items()}
    outputs = {}
    for name, pattern in patterns.items():
        if name not in found:
            raise Failed(
                f"gave no output {name!r}: it is missing, since nothing matches '{pattern}'. "
                f"Compare model.patterns.{name} with the program's output."
            )
        if (number := read_number(found[name])) is None:
            raise Failed(
                f"gave {name} = {_shown(found[name])}, which is unreadable as a number. Have the "
                f"group in model.patterns.{name} match the number alone."
            )
        outputs[name] = number
    return outputs


def from_file(
    folder: str,
    name: str,
    patterns: Mapping[str, str],
    encoding: str | None,
    wanted: Collection[str],
) -> dict[str, float]:
    """The outputs in the file that a run wrote. `name` may have wildcards."""
    paths = [Path(folder, own) for own in glob.glob(name, root_dir=folder)]
    if not paths:
        raise Failed(
            f"wrote no file {name}, so its output is missing. Have it write that in its working "
            "folder, or mend model.output_file."
        )
    if len(paths) > 1:
        raise Failed(f"wrote {len(paths)} files like {name}. Have model.output_file match one.")
    path = paths[0]
    try:
        if patterns:
            stream = PrintedText(patterns)
            with path.open("rb") as file:
                while data := file.read(LONGEST_LINE):
                    stream.add(data)
            return from_matches(patterns, stream)
        if path.stat().st_size > LARGEST_FILE:
            raise StudyError(f"It is over {LARGEST_FILE >> 20} MB. Read it with model.patterns.")
        if path.suffix.lower() in (".csv", ".tsv", ".xlsx"):
            return _from_table(path, encoding, wanted)
        if (outputs := parse(text := read_text(path, "", encoding))) is None:
            raise StudyError(f"{_shown(text)} is no number or JSON object. Try model.patterns.")
    except (StudyError, OSError) as error:
        reason = str(error).removeprefix("model.output_file: ").replace(folder + os.sep, "")
        raise Failed(f"wrote a {name} that is unreadable. {reason}") from None
    return outputs


def _from_table(path: Path, encoding: str | None, wanted: Collection[str]) -> dict[str, float]:
    """The outputs in a table: a header and one row, or a name and a value in each row."""
    table = read_table(path, "model.output_file", Reading(encoding), LARGEST_FILE, index=_INDEX)
    numbers = {
        name: [
            read_number(cell)
            if own is None and not DECIMAL.fullmatch(cell.translate(MINUSES))
            else own
            for cell, own in zip(cells, table.numbers(name), strict=True)
        ]
        for name, cells in table.columns.items()
    }
    first, *others = numbers
    others = [name for name in others if set(numbers[name]) != {None}]  # such as units
    places = [(name, 0, name) for name in numbers if name != _INDEX]
    rows, found = len(table.lines), {}
    if len(others) == 1 and set(numbers[first]) == {None}:
        unheaded = None if first == _INDEX else read_number(others[0].replace(",", "."))
        if rows > 1 or unheaded is not None or others[0].lower() in ("value", "0"):
            places = [(name, row, others[0]) for row, name in enumerate(table.columns[first])]
            rows, found = 1, {} if unheaded is None else {first: unheaded}
    names = [*found, *(name for name, _, _ in places)]
    if rows > 1 or len(set(names)) < len(names):
        raise StudyError(
            f"It has {len(table.lines):,} rows of values. Give one row, or a name and a value in "
            "each row, or pick from it with model.patterns."
        )
    spelling = dict(zip(names, respelt(names, wanted), strict=True))
    for name, row, column in places:
        if (number := numbers[column][row]) is not None:
            found[name] = float(number)
        elif spelling[name] in wanted:
            raise table.fault(row, column, "Have the program write a plain number there.")
    return {spelling[name]: number for name, number in found.items()}
