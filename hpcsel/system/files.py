"""Writing files so that they appear whole or not at all, and reading them back."""

import contextlib
import errno
import json
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from hpcsel.errors import RunError


@contextlib.contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into a message that names the path and the cure."""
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


@contextlib.contextmanager
def vanishing() -> Iterator[None]:
    """Leave the block if its file is gone. On NFS, one that another host removed is "stale"."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ESTALE):
            raise


def read_json(path: Path) -> Any:
    try:
        for _ in range(3):  # another shard may replace it meanwhile
            with vanishing():
                return json.loads(path.read_bytes())
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise RunError(
            f"{path} is damaged or unreadable ({error}). Restore it from a copy."
        ) from None
