"""Reading the text files that users write, and writing whole files or none."""

import codecs
import contextlib
import errno
import io
import json
import os
import tomllib
import uuid
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from hpcsel.errors import RunError, StudyError


def _named(path: Path, key: str) -> str:
    return f"{key}: {path}" if key else str(path)


@contextlib.contextmanager
def explaining_read_errors(path: Path, key: str) -> Iterator[None]:
    """`key` is the setting that names the file."""
    try:
        yield
    except StudyError:
        raise
    except UnicodeError:
        cure = "Save it as plain text, or CSV, in UTF-8."
        raise StudyError(f"{_named(path, key)}: not UTF-8 text. {cure}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        hint = " It is relative to the study file." if key else ""
        raise StudyError(f"{_named(path, key)}: {reason}. Check the path.{hint}") from None


def read_lines(path: Path, key: str = "") -> Generator[str, None, None]:
    """UTF-8, or UTF-16 with its byte-order mark."""
    with explaining_read_errors(path, key), path.open("rb") as file:
        utf16 = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        for line in io.TextIOWrapper(file, "utf-16" if utf16 else "utf-8-sig"):
            if "\0" in line:
                raise UnicodeError
            yield line


def read_text(path: Path, key: str = "") -> str:
    return "".join(read_lines(path, key))


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError) as error:
        raise StudyError(f"{error}. Mend the TOML there.") from None


@contextlib.contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        raise RunError(
            f"cannot write {path}: {error.strerror}. {'Make room' if full else 'Check the path'}, "
            "and run the same command again. What was saved is kept."
        ) from error


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file that appears, whole, only if the block ends without an exception."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)


def write_json(path: Path, value: Any) -> None:
    write_bytes(path, json.dumps(value, indent=1, allow_nan=False).encode() + b"\n")
