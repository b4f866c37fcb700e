"""Compiling kernels, with a disk cache that is safe to share and safe to lose.

Numba's own cache misses changes to a callee in another file, races on NFS, and raises on a
corrupt or read-only folder.
"""

import contextlib
import functools
import gc
import hashlib
import importlib
import logging
import os
import pickle
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import hpcsel_kernels  # first, since it checks the version of Numba

# isort: split
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaExperimentalFeatureWarning
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from hpcsel.system import garbage
from hpcsel.system.cores import spare_cores
from hpcsel.system.files import replacing
from hpcsel.system.hashing import digest
from hpcsel.system.interpreter import Interpreter
from hpcsel.system.reaper import Reaper
from hpcsel_kernels.jit import standalone

_MOST_HELPERS = 3  # a study has few large kernels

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

    def path(self, signature: Any, codegen: Any) -> Path:
        key = digest(_source_digest(), str(signature), str(codegen.magic_tuple()))
        return cache_folder() / f"{self._name}-{key}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(OSError):
            data = self.path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(data[32:]).digest() == data[:32]:
                # Numba would first load its whole compiler, which a cached kernel does not need.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(data[32:]))
        _warn_of_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path, data = self.path(signature, compiled.codegen), dumps(compiled._reduce())
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(hashlib.sha256(data).digest() + data)


def _compile(kernel: Any, signature: tuple[Any, ...], for_python: bool) -> Any:
    dispatcher = standalone(kernel, for_python)
    dispatcher._cache = _cache_of(kernel, for_python)
    # Numba warns when it merely weighs a kernel's version for another record, and passes it over.
    quiet = warnings.catch_warnings(action="ignore", category=NumbaExperimentalFeatureWarning)
    with garbage.paused(), quiet:
        dispatcher.compile(signature)
    _dispatchers.append(dispatcher)
    return dispatcher.overloads[signature]


def _cache_of(kernel: Any, for_python: bool) -> _Cache:
    name = f"{kernel.__module__.partition('.')[2]}.{kernel.__name__}"
    return _Cache(name if for_python else f"{name}.bare")


def _types(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(numba.typeof, arguments))


class Wanted(NamedTuple):
    """A kernel that will be needed for arguments like these: for `call`, or else its `address`."""

    kernel: Any
    arguments: tuple[Any, ...]
    for_python: bool = False

    @property
    def is_loaded(self) -> bool:
        return self.kernel in (_entry_points if self.for_python else _addresses)

    @property
    def is_cached(self) -> bool:
        cache, context = _cache_of(self.kernel, self.for_python), cpu_target.target_context
        return cache.path(_types(self.arguments), context.codegen()).exists()


def _compile_to_cache(module: str, name: str, signature: tuple[Any, ...], for_python: bool) -> None:
    """A helper process's work."""
    logging.disable()  # its parent has said that it is compiling
    gc.disable()
    _compile(getattr(importlib.import_module(module), name), signature, for_python)


def _help(todo: deque[Wanted], stop: threading.Event) -> None:
    """Have another process compile kernels into the cache. What it fails at is left to this one."""
    reaper = Reaper()
    helper = Interpreter(reaper)
    with contextlib.suppress(Exception), contextlib.closing(helper):
        while todo:
            kernel, arguments, for_python = todo.popleft()
            named = kernel.__module__, kernel.__name__, _types(arguments), for_python
            helper.call(functools.partial(_compile_to_cache, *named), stop.is_set)
    reaper.dismiss()


def compile_together(wanted: Sequence[Wanted]) -> None:
    """Compile kernels on several cores, if `spare_cores` allows. List the largest first."""
    cores = spare_cores.get()
    todo = deque(own for own in wanted if cores and not (own.is_loaded or own.is_cached))
    if len(todo) < 3:
        return
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    if not os.access(cache_folder(), os.W_OK):
        return
    stop = threading.Event()
    with ThreadPoolExecutor(helpers := min(cores, _MOST_HELPERS)) as pool:
        try:
            futures = [pool.submit(_help, todo, stop) for _ in range(helpers)]
            with contextlib.suppress(IndexError):
                while own := todo.popleft():
                    (_entry_point if own.for_python else address)(own.kernel, *own.arguments)
            wait(futures)
        finally:
            stop.set()


def _entry_point(kernel: Any, *arguments: Any) -> Callable[..., Any]:
    with global_compiler_lock:
        if kernel not in _entry_points:
            _entry_points[kernel] = _compile(kernel, _types(arguments), True).entry_point
    return _entry_points[kernel]


def call(kernel: Any, *arguments: Any) -> Any:
    """Call a kernel, whose arguments must have the same types and layouts every time.

    Numba's dispatch on records costs more than many of these kernels, so it is done once.
    """
    return (_entry_points.get(kernel) or _entry_point(kernel, *arguments))(*arguments)


def has_address(kernel: Any) -> bool:
    return kernel in _addresses


def address(kernel: Any, *arguments: Any) -> int:
    """Where `jit.invoke` finds a kernel in this process, for arguments like these."""
    if kernel not in _addresses:
        with global_compiler_lock:
            if kernel not in _addresses:
                own = _compile(kernel, _types(arguments), False)
                assert numba.types.unliteral(own.signature.return_type) == numba.int64, kernel
                _addresses[kernel] = own.library.get_pointer_to_function(own.fndesc.llvm_func_name)
    return _addresses[kernel]
