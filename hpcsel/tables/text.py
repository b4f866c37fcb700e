"""Reading the text files that users write, in the encodings that they come in."""

import codecs
import contextlib
import io
import logging
import re
import tomllib
from collections.abc import Generator, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError, path_hint
from hpcsel.tables import markdown

LONGEST_LINE = 1 << 20  # characters, of a table
LARGEST_STUDY = 1 << 28  # bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SETTING = re.compile(r"\s*([\w.\"-]+\s*=|\[+[\w.]+\]+\s*$)")
_UNDECODED = re.compile("[\0\udc80-\udcff]")
_CURE = 'Save it as UTF-8, or name its encoding at the top of the study: encoding = "cp1252" for '
_CURE += 'Western Europe, or "cp949" for Korea.'


def _named(path: Path, key: str) -> str:
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(path))
    return f"{key}: {shown}" if key else shown


@contextlib.contextmanager
def explaining_read_errors(path: Path, key: str) -> Iterator[None]:
    """Turn a failure to read into a message. `key` is the setting that names the file."""
    try:
        yield
    except StudyError:
        raise
    except UnicodeError:
        raise StudyError(f"{_named(path, key)}: its encoding is broken. {_CURE}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        hint = " It is relative to the study file." * bool(key) + path_hint(path)
        raise StudyError(f"{_named(path, key)}: {reason}. Check the path.{hint}") from None


def check_encoding(name: Any) -> None:
    try:
        "".encode(name), b"a".decode(name, "replace")
    except (LookupError, TypeError, ValueError):
        raise StudyError(
            f'encoding: {name!r} is not known. Give one such as "cp1252" or "cp949".'
        ) from None


def _highest(path: Path, encoding: str) -> str | None:
    """The file's highest character, or None if the file is not in that encoding."""
    with contextlib.suppress(UnicodeError), path.open(encoding=encoding) as file:
        blocks = iter(partial(file.read, LONGEST_LINE), "")
        return max(("~" if own.isascii() else max(own) for own in blocks), default="~")
    return None


def _encoding_of(path: Path, start: bytes, named: str | None) -> str:
    """A file's encoding. Its content comes before the setting, which may be meant for another."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if len(start) >= 4 and start[:4].count(0) == 2 and 0 in (any(start[0:4:2]), any(start[1:4:2])):
        return "utf-16-le" if start[0] else "utf-16-be"
    if named is None or (highest := _highest(path, "utf-8")) is None:
        return named or "utf-8"
    # Other text is hardly ever valid UTF-8. Only a few two-byte characters can pass for it.
    one_byte = len(bytes(range(0xB0, 0xC8)).decode(named, "replace")) == 0x18
    return "utf-8" if one_byte or highest >= "\u0800" or not _highest(path, named) else named


def read_lines(
    path: Path, key: str = "", encoding: str | None = None, longest: int = LONGEST_LINE
) -> Generator[str, None, None]:
    with explaining_read_errors(path, key), path.open("rb") as file:
        encoding = _encoding_of(path, file.peek(4), encoding)
        text, number = io.TextIOWrapper(file, encoding, "surrogateescape"), 0
        while line := text.readline(longest + 1):
            number += 1
            if len(line) > longest:
                raise StudyError(
                    f"{_named(path, key)}, row {number}: it is longer than the limit of "
                    f"{longest:,} characters. Check that this is the right file."
                )
            if "\0" in line or (not line.isascii() and _UNDECODED.search(line)):
                raise StudyError(
                    f"{_named(path, key)}, row {number}: not {encoding.upper()} text. {_CURE}"
                )
            yield line


def read_text(path: Path, key: str = "", encoding: str | None = None) -> str:
    return "".join(read_lines(path, key, encoding, LARGEST_STUDY))


def read_toml(path: Path) -> str:
    """A TOML file's text. A legacy encoding does no harm in comments, or if the file names it."""
    with explaining_read_errors(path, ""):
        if path.stat().st_size > LARGEST_STUDY:
            raise StudyError(
                f"{path}: it is over the limit of {LARGEST_STUDY >> 20} MB. Use a table."
            )
    try:
        return read_text(path)
    except StudyError as refusal:
        try:
            lenient = path.read_bytes().decode(errors="replace").replace("\r\n", "\n")
            table = parse_toml(lenient)
        except (OSError, StudyError):
            raise refusal from None
        if "\N{REPLACEMENT CHARACTER}" not in str(table):
            return lenient
        if "encoding" not in table:
            raise
    check_encoding(table["encoding"])
    return read_text(path, "", table["encoding"])


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        lines = re.findall(r".*\n|.+", text.removeprefix("\ufeff"))
        if (start := markdown.fence_place(lines)) is not None:
            logging.getLogger("hpcsel").warning("Only the TOML in the Markdown fence is read.")
            return parse_toml("".join(markdown.unfenced(lines, start, _SETTING.match, "line")))
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1]
        hint = path_hint(line) if "\\" in line else ""
        if re.search("[\u201c\u201d\u201e\u2018\u2019]", line):
            hint += ' Use straight quotes ("), which a word processor may have curled.'
        if re.search(r"[^\S \t\r]|\u200b", line):
            hint += " Retype the line's spaces: one is a special space, as from a web page."
        raise StudyError(f"{error}. Mend the TOML there.{hint}") from None
