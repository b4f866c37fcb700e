"""A program's outputs, from what it prints or from its file."""

import glob
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models.command.program import Program
from hpcsel.models.command.reading import free_text, table
from hpcsel.models.command.reading.candidates import Read, Unreadable
from hpcsel.models.command.reading.printed import LONGEST_LINE, PrintedText, decoded
from hpcsel.models.command.reading.series import summarised
from hpcsel.models.command.reading.values import LARGEST_FILE, OVERFLOW, parse, read_number, shown
from hpcsel.models.outputs import Failed
from hpcsel.tables.numbers import is_overflow
from hpcsel.tables.text import check_encoding, read_text

LAST_LINE = "the last line of standard output"


def from_line(line: str, cure: str) -> dict[str, float]:
    if (outputs := parse(line)) is None:
        raise _unreadable(line, cure)
    return outputs


def _unreadable(line: str, cure: str) -> Failed:
    if not line:
        return Failed(f"printed nothing. {cure}")
    cure = OVERFLOW if is_overflow(line) else cure
    return Failed(
        f"printed {shown(line)}, which is unreadable as a number or a JSON object. {cure}"
    )


def from_answer(line: str, wanted: Collection[str], given: Mapping[str, Any], cure: str) -> Read:
    """The outputs in a persistent program's line."""
    if (outputs := parse(line)) is not None:
        return Read.at("its answer", outputs)
    with suppress(Unreadable):
        if read := free_text.read(line, "its answer", wanted, given):
            return read
    raise _unreadable(line, cure)


def from_printed(
    printed: PrintedText, errors: PrintedText, wanted: Collection[str], given: Mapping[str, Any]
) -> Read:
    """A number or a JSON object that is printed last, or else the one reading of all the lines."""
    outputs = parse(line := printed.last_value())
    # A number alone is y. If the study wants another name, that may be above it, as R prints it.
    if outputs is not None and ("{" in line or "y" in wanted or not wanted):
        return Read.at(LAST_LINE, outputs)
    cure = "Have it print that last, or set model.output_file or model.patterns."
    try:
        read = among_lines(printed, errors, wanted, given)
    except Unreadable as error:
        if outputs is None:
            raise _unreadable(line, f"Among all its lines, {error}") from None
        raise Failed(f"printed {shown(line)} last, which is named y. Above it, {error}") from None
    if read and (outputs is None or not read.outputs.keys().isdisjoint(wanted)):
        return read
    if outputs is None:
        raise _unreadable(line, cure)
    return Read.at(LAST_LINE, outputs)


def among_lines(
    printed: PrintedText, errors: PrintedText, wanted: Collection[str], given: Mapping[str, Any]
) -> Read | None:
    if not printed.is_whole:
        raise Unreadable(
            "the outputs cannot be sought, as there are over 2 MB. Set model.patterns, or have it "
            "print a JSON object last."
        )
    text = decoded(printed.tail)
    return free_text.read(text, "standard output", wanted, given, decoded(errors.tail))


def from_matches(patterns: Mapping[str, str], streams: Mapping[str, PrintedText]) -> Read:
    """The number that each pattern matched. An earlier stream's match is preferred."""
    found = {
        name: (where, match)
        for where, stream in reversed(list(streams.items()))
        for name, match in stream.matches().items()
    }
    read = Read({}, {})
    for name, pattern in patterns.items():
        if name not in found:
            stars = any(re.search(rb"[=:] *\*{3,}\s", own.tail) for own in streams.values())
            raise Failed(
                f"gave no output {name!r}: it is missing, since nothing matches '{pattern}'. "
                f"Compare model.patterns.{name} with the program's output."
                + f" That has ***** for a value. {OVERFLOW}"
                * stars
            )
        where, (text, line) = found[name]
        if (number := read_number(text)) is None:
            cure = f"Have the group in model.patterns.{name} match the number alone."
            cure = OVERFLOW if is_overflow(text) else cure
            raise Failed(f"gave {name} = {shown(text)}, which is unreadable as a number. {cure}")
        read.outputs[name] = number
        read.places[name] = f"{where}, the pattern's last match: {shown(line)}"
        if re.search(re.escape(text) + r"[eEdDqQ][-+]?\d", line):
            read.places[name] += f". It leaves out the EXPONENT: mend model.patterns.{name}"
    return read


def from_file(
    folder: str, name: str, program: Program, wanted: Collection[str], given: Mapping[str, Any]
) -> Read:
    """The outputs in the file that a run wrote. `name` may have wildcards."""
    paths = [Path(folder, own) for own in glob.glob(name, root_dir=folder)]
    if not paths:
        raise Failed(
            f"wrote no file {name}, so its output is missing. Have it write that in its working "
            "folder, or mend model.output_file."
        )
    if len(paths) > 1:
        raise Failed(f"wrote {len(paths)} files like {name}. Have model.output_file match one.")
    try:
        return _from_path(paths[0], program, wanted, given)
    except (StudyError, OSError, Unreadable) as error:
        reason = str(error).removeprefix("model.output_file: ").replace(folder + os.sep, "")
        joint = ":" if isinstance(error, Unreadable) else "."
        raise Failed(f"wrote a {name} that is unreadable{joint} {reason}") from None


def _from_path(
    path: Path, program: Program, wanted: Collection[str], given: Mapping[str, Any]
) -> Read:
    if program.patterns:
        stream = PrintedText(program.patterns)
        with path.open("rb") as file:
            while data := file.read(LONGEST_LINE):
                stream.add(data)
        return from_matches(program.patterns, {path.name: stream})
    encoding = program.encoding or _declared_encoding(path)
    if program.series:
        return summarised(path, encoding, wanted, program.series)
    if path.stat().st_size > LARGEST_FILE:
        raise StudyError(
            f"It is over {LARGEST_FILE >> 20} MB. {table.SERIES_CURE} Or try model.patterns."
        )
    if path.suffix.lower() in table.SUFFIXES:
        return table.one_row(path, encoding, wanted)
    if (outputs := parse(text := read_text(path, "", encoding))) is not None:
        return Read.at(path.name, outputs)
    if read := free_text.read(decoded(text.encode()), path.name, wanted, given):
        return read
    if is_overflow(text):
        raise StudyError(f"{shown(text)} is no number. {OVERFLOW}")
    cure = f" {table.SERIES_CURE}" * (text.strip().count("\n") > 1)
    raise StudyError(f"{shown(text)} is no number or JSON object. Try model.patterns.{cure}")


def _declared_encoding(path: Path) -> str | None:
    """The encoding that an XML file names in its first line."""
    with path.open("rb") as file:
        found = re.match(rb"<\?xml[^>]*encoding=[\"']([\w-]+)", file.read(200))
    # Text that can be read as ASCII is not UTF-16, whatever .NET declares.
    if not found or found[1].lower().startswith(b"utf"):
        return None
    check_encoding(name := found[1].decode())
    return name
