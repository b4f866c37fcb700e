"""The journal: a log of finished work. Each process appends to a file of its own."""

import json
import logging
import os
import time
import uuid
import zlib
from array import array
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import to_json

from hpcsel.system.files import explaining_write_errors

# key, start, stop, value
Record = tuple[str, int, int, Any]


class Piece(NamedTuple):
    """Part of a range, with a way to read its value if that is on record."""

    start: int
    stop: int
    read: Callable[[], Any] | None


def _encoded(value: Any) -> bytes:
    """JSON in ASCII. Pydantic writes a float in a fifth of the time that Python takes."""
    with suppress(ValueError):
        if (text := to_json(value)).isascii():
            return text
    return json.dumps(value, separators=(",", ":")).encode()


class Journal:
    """The records that a folder had when it was opened, and those added here since.

    A record is a value for a range of indices under a key. Without a folder, none is kept.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._files = sorted(folder.glob("*.log")) if folder else []
        # By key, each record's start, stop, file and offset. Values stay on the disk.
        self._index: dict[str, array[int]] = {}
        self._descriptor: int | None = None
        self._size, self._synced = 0, time.monotonic()
        self._prefaces: list[Record] = []
        for number in range(len(self._files)):
            self._scan(number)

    def _add_to_index(self, key: str, start: int, stop: int, file: int, offset: int) -> None:
        self._index.setdefault(key, array("q")).extend((start, stop, file, offset))

    def _scan(self, number: int) -> None:
        offset, damaged = 0, []
        with self._files[number].open("rb") as file:
            for line_number, line in enumerate(file, 1):
                if not line.endswith(b"\n"):
                    break  # torn, or still being written
                # A copy through a Windows tool may have changed the line's end.
                if line[:9] == b"%08x " % zlib.crc32(line[9:].rstrip(b"\r\n")):
                    key, start, stop, _ = line[9:].split(b" ", 3)
                    self._add_to_index(key.decode(), int(start), int(stop), number, offset)
                else:
                    damaged.append(line_number)
                offset += len(line)
        if damaged:
            logging.getLogger("hpcsel").warning(
                "%s is damaged at line %d (%d in all). Those records are ignored, and a run does "
                "their work again.",
                *(self._files[number], damaged[0], len(damaged)),
            )

    def _read(self, file: int, offset: int) -> Any:
        with self._files[file].open("rb") as opened:
            opened.seek(offset)
            return json.loads(opened.readline().split(b" ", 4)[4])

    @property
    def is_empty(self) -> bool:
        return not self._index

    def records(self, key: str) -> list[Piece]:
        """A key's records by their start, and then the longest first. They may overlap."""
        index = self._index.get(key, ())
        places = [index[i : i + 4] for i in range(0, len(index), 4)]
        places.sort(key=lambda place: (place[0], -place[1]))
        return [Piece(start, stop, partial(self._read, *where)) for start, stop, *where in places]

    def pieces(self, key: str, total: int) -> list[Piece]:
        """Tile range(total) with whole records, and the gaps between them."""
        pieces, reached = [], 0
        for record in self.records(key):
            if reached <= record.start and record.stop <= total:
                pieces += [Piece(reached, record.start, None), record]
                reached = record.stop
        pieces.append(Piece(reached, total, None))
        return [piece for piece in pieces if piece.start < piece.stop]

    def preface(self, record: Record) -> None:
        """Hold a record back until others are written, so that a journal of no work is empty."""
        self._prefaces.append(record)

    def _prefaced(self, records: Iterable[Record]) -> list[Record]:
        if not (records := list(records)):
            return []
        prefaces, self._prefaces = self._prefaces, []
        return prefaces + records

    def note_cost(self, seconds: float, runs: int) -> None:
        """Note what the next records cost to make. Only autosaving cares."""

    def keep_always(self) -> None:
        """Note that the records must be kept, however cheap. Only autosaving cares."""

    def under(self, prefix: str) -> list[str]:
        """The keys that start with the prefix, without it."""
        return [key.removeprefix(prefix) for key in self._index if key.startswith(prefix)]

    def append(self, records: Iterable[Record]) -> None:
        if self._folder is None:
            return
        lines = {}
        for key, start, stop, value in self._prefaced(records):
            text = f"{key} {start} {stop} ".encode() + _encoded(value)
            lines[key, start, stop] = b"%08x %s\n" % (zlib.crc32(text), text)
        if not lines:
            return
        # Whatever cuts this write short leaves a torn tail, and the next one starts a new file.
        descriptor, self._descriptor = self._descriptor, None
        with explaining_write_errors(self._folder):
            if descriptor is None:
                descriptor = self._open_new(self._folder)
            data = b"".join(lines.values())
            while data:
                data = data[os.write(descriptor, data) :]
            if time.monotonic() - self._synced > 5:
                os.fsync(descriptor)
                self._synced = time.monotonic()
        for place, line in lines.items():
            self._add_to_index(*place, len(self._files) - 1, self._size)
            self._size += len(line)
        self._descriptor = descriptor

    def _open_new(self, folder: Path) -> int:
        path = folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:8]}.log"
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
        descriptor = os.open(path, flags, 0o666)
        self._files.append(path)
        self._size = 0
        return descriptor

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if self._folder is not None and descriptor is not None:
            with explaining_write_errors(self._folder), open(descriptor, "wb") as file:
                os.fsync(file.fileno())
