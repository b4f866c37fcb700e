"""Letting the process pools of the user's code find that code.

A pool sends a function by the name of its module. A process that is not a fork must then import
that, but a model's file is loaded under a name of ours, and a script's function by value.
"""

import io
import os
import pickle
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from types import CodeType, FunctionType
from typing import Any


class _Call:
    """A call that is made by unpickling it."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._reduced = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._reduced


def _in_new_processes(key: str, call: _Call) -> None:
    import multiprocessing

    # Each new process gets a pickle of this before its target. There is no public hook.
    multiprocessing.current_process()._config[key] = call  # type: ignore[attr-defined]


class _File(SourceFileLoader):
    """Finds and loads one file under one name."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return spec_from_file_location(name, self.path, loader=self) if name == self.name else None

    def get_code(self, name: str) -> CodeType:
        # No bytecode is kept: it could outlast an edit.
        return self.source_to_code(self.get_data(self.path), self.path)


def share_file(name: str, path: str) -> None:
    """Have the processes of pools import this file when they are asked for that module."""
    _in_new_processes(name, _Call(_make_importable, name, os.path.abspath(path)))


def _make_importable(name: str, path: str) -> _Call:
    sys.meta_path.append(_File(name, path))
    return _Call(_make_importable, name, path)  # for this process's own pools


def load_shared(pickled: bytes) -> Any:
    """Unpickle a function, and let pools find what came with it from the user's script."""
    unpickler = pickle.Unpickler(io.BytesIO(pickled))
    function, main = unpickler.load(), sys.modules["__main__"]
    if hasattr(main, "__file__"):  # the process is a program's own, and so are the names in it
        return function
    loaded: dict[int, Any] = unpickler.memo.copy()
    for own in loaded.values():
        is_named = isinstance(own, FunctionType | type) and own.__qualname__.isidentifier()
        if is_named and own.__module__ == "__main__":
            setattr(main, own.__qualname__, own)
            _in_new_processes("hpcsel script", _Call(_load_again, pickled))
    return function


def _load_again(pickled: bytes) -> _Call:
    load_shared(pickled)
    return _Call(_load_again, pickled)
