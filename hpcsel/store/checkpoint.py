"""A long task's state so far, in a file of the folder. Without it, the task only starts again."""

import contextlib
import functools
import io
import logging
import pickle
import time
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MethodType
from typing import Any

import numpy as np

import hpcsel_kernels
from hpcsel.system.files import replacing
from hpcsel.system.hashing import digest

SECONDS = 5.0  # the least between two saves
_SHARE = 0.05  # of the time, at most, goes on saving
_BYTES_A_SECOND = 3e8  # a guess, until the first save
# All that a file may name, so that reading one runs no code of its maker's.
_CLASSES = tuple(f"hpcsel.questions.{own}." for own in ("longrun", "steady_state", "capacity"))
_OTHERS = {
    "collections": ("Counter",),
    "numpy": ("dtype", "ndarray"),
    "numpy._core.multiarray": ("_reconstruct", "scalar"),
    "numpy._core.numeric": ("_frombuffer",),
    "numpy.random._pcg64": ("PCG64",),
    "numpy.random._pickle": ("__bit_generator_ctor", "__generator_ctor"),
    "numpy.random.bit_generator": ("SeedSequence", "__pyx_unpickle_SeedSequence"),
}


@functools.cache
def _version() -> str:
    """A state means something only to the code that saved it."""
    folders = Path(__file__).parents[1], Path(hpcsel_kernels.__file__).parent
    files = (file for folder in folders for file in sorted(folder.rglob("*.py")))
    return digest(np.__version__, *map(Path.read_bytes, files))


class _Reader(pickle.Unpickler):
    """Reads plain values, arrays, and the records of the procedures."""

    def find_class(self, module: str, name: str) -> Any:
        if name in _OTHERS.get(module, ()):
            return super().find_class(module, name)
        if module.startswith(_CLASSES) and name.isidentifier():
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"it names {module}.{name}")


class Checkpoint:
    """The file of one task. The objects in `shared` are not saved, but named."""

    def __init__(self, out: Path, key: str) -> None:
        self.path = out / "checkpoints" / key
        self._saved, self._cost = time.monotonic(), 0.0

    def load(self, shared: Mapping[str, Any] | None = None, size: int = 0) -> Any:
        """The saved state, or None. `size` is about the bytes that saving one will take."""
        self._saved, self._cost = time.monotonic(), size / _BYTES_A_SECOND
        if not self.path.exists():
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:  # for its checksum
                reader = _Reader(io.BytesIO(archive.read(_version())))
            reader.persistent_load = (shared or {}).__getitem__  # type: ignore[method-assign]
            return reader.load()
        except Exception:
            logging.getLogger("hpcsel").warning(
                "%s is damaged, or from another version, so its work starts again.", self.path
            )
            return None

    def keep(self, state: Callable[[], Any], shared: Mapping[str, Any] | None = None) -> None:
        """Save the state, if that is due. A worker may not see the folder, and then saves none."""
        if (began := time.monotonic()) < self._saved + max(SECONDS, self._cost / _SHARE):
            return
        named = (shared or {}).items()

        class Writer(pickle.Pickler):
            def persistent_id(self, own: Any) -> str | None:
                method = isinstance(own, MethodType)  # each look-up makes another
                return next((n for n, v in named if v is own or (method and v == own)), None)

        with contextlib.suppress(OSError):
            self.path.parent.mkdir(exist_ok=True)
            with (
                replacing(self.path) as file,
                zipfile.ZipFile(file, "w") as archive,
                archive.open(_version(), "w", force_zip64=True) as entry,
            ):
                Writer(entry, 4).dump(state())
        self._saved = time.monotonic()
        self._cost = self._saved - began

    def part(self, name: object) -> "Checkpoint":
        """A checkpoint for one piece of the work."""
        return Checkpoint(self.path.parents[1], f"{self.path.name}-{name}")

    def exists(self) -> bool:
        return any(self.path.parent.glob(f"{self.path.name}*"))

    def discard(self) -> None:
        """Remove the file, any of its parts, and drafts that a kill has left."""
        for path in self.path.parent.glob(f"*{self.path.name}*"):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.path.parent.rmdir()
