"""Compiling kernels, with a disk cache that is safe to share and safe to lose.

Numba's own cache misses changes to a callee in another file, races on NFS, and raises on a
corrupt or read-only folder.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

import hpcsel_kernels
from hpcsel.system import garbage
from hpcsel.system.files import replacing
from hpcsel.system.hashing import digest
from hpcsel_kernels.jit import standalone

_entry_points: dict[Any, Callable[..., Any]] = {}
_addresses: dict[Any, int] = {}
_dispatchers: list[Any] = []  # they own the machine code


def cache_folder() -> Path:
    if chosen := os.environ.get("HPCSEL_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "hpcsel")


@functools.cache
def _source_digest() -> str:
    files = sorted(Path(hpcsel_kernels.__file__).parent.rglob("*.py"))
    return digest(sys.version, numba.__version__, np.__version__, *(f.read_bytes() for f in files))


@functools.cache
def _warn_of_compiling() -> None:
    logging.getLogger("hpcsel").warning("Compiling kernels. This takes a few seconds, once.")


class _Cache(NullCache):
    """A kernel's disk cache: a file for each source and CPU, which starts with a checksum."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = digest(_source_digest(), str(signature), str(codegen.magic_tuple()))
        return cache_folder() / f"{self._name}-{key}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            data = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(data[32:]).digest() == data[:32]:
                # Numba would first load its whole compiler, which a cached kernel does not need.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(data[32:]))
        _warn_of_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path, data = self._path(signature, compiled.codegen), dumps(compiled._reduce())
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(hashlib.sha256(data).digest() + data)


def _compile(kernel: Any, arguments: tuple[Any, ...], for_python: bool) -> Any:
    name = f"{kernel.__module__.partition('.')[2]}.{kernel.__name__}"
    dispatcher = standalone(kernel, for_python)
    dispatcher._cache = _Cache(name if for_python else f"{name}.bare")
    with garbage.paused():
        dispatcher.compile(signature := tuple(map(numba.typeof, arguments)))
    _dispatchers.append(dispatcher)
    return dispatcher.overloads[signature]


def call(kernel: Any, *arguments: Any) -> Any:
    """Call a kernel, whose arguments must have the same types and layouts every time.

    Numba's dispatch on records costs more than many of these kernels, so it is done once.
    """
    if (entry_point := _entry_points.get(kernel)) is None:
        with global_compiler_lock:
            if kernel not in _entry_points:
                _entry_points[kernel] = _compile(kernel, arguments, True).entry_point
        entry_point = _entry_points[kernel]
    return entry_point(*arguments)


def address(kernel: Any, *arguments: Any) -> int:
    """Where `jit.invoke` finds a kernel in this process, for arguments like these."""
    if kernel not in _addresses:
        with global_compiler_lock:
            if kernel not in _addresses:
                own = _compile(kernel, arguments, False)
                assert numba.types.unliteral(own.signature.return_type) == numba.int64, kernel
                _addresses[kernel] = own.library.get_pointer_to_function(own.fndesc.llvm_func_name)
    return _addresses[kernel]
