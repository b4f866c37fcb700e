"""Reading the text files that users write, and writing whole files or none."""

import codecs
import contextlib
import errno
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from hpcsel.errors import RunError, StudyError


def read_text(path: Path, key: str = "") -> str:
    """UTF-8, or UTF-16 with its byte-order mark. `key` is the setting that names the file."""
    where = f"{key}: {path}" if key else str(path)
    try:
        data = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        hint = " It is relative to the study file." if key else ""
        raise StudyError(f"{where}: {reason}. Check the path.{hint}") from None
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise StudyError(f"{where}: not UTF-8 text. Save it as plain text, or CSV, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
