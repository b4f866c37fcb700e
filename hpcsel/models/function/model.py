"""The user's Python function as a model."""

import contextlib
import inspect
import io
import os
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import cloudpickle
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Declaration, Model, Use
from hpcsel.models.forward import dependencies
from hpcsel.models.forward.dependencies import Sources
from hpcsel.models.forward.model import ForwardModel, RunSettings
from hpcsel.models.function.simulator import Function, NamedFunction, PickledFunction, is_jitted
from hpcsel.system.hashing import digest


class _Function(RunSettings):
    python: str | Callable[..., Any] = Field(
        description='"model.py:simulate" or "package.module:function"'
    )


class FunctionModel(ForwardModel):
    """A function `simulate(design, rng)`. It also holds allocation rules and utilities."""

    uses = tuple(Use)
    short_run_keys = (*ForwardModel.short_run_keys, "timeout")

    def __init__(
        self,
        function: NamedFunction | Callable[..., Any],
        designs: list[Any],
        running: RunSettings | None = None,
    ) -> None:
        super().__init__(designs, running)
        self.function = function
        self._simulator = (
            function if isinstance(function, NamedFunction) else PickledFunction(function)
        )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        checked = given.checked(_Function)
        running = RunSettings.model_validate(checked.model_dump(exclude={"python"}))
        return cls(locate(checked.python, given.folder, "model.python"), given.designs, running)

    @classmethod
    def relocated(cls, table: dict[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
        return table | {"python": relocated_function(table["python"], move)}

    def is_edit_of(self, other: Model) -> bool:
        return isinstance(other, FunctionModel) and (
            other.name == self.name and other.designs == self.designs
        )

    @property
    def name(self) -> str:
        if isinstance(self.function, NamedFunction):
            return self.function.name
        return getattr(self.function, "__name__", "function").strip("<>")

    def simulator(self) -> Function:
        return self._simulator

    def sources(self) -> Sources:
        """The function's file, and the user's modules that it imports."""
        folder, paths = Path.cwd(), []
        if isinstance(named := self.function, NamedFunction):
            folder = Path(named.folder)
            if file := named.file():
                return dependencies.by_name(dependencies.with_dependencies([file]), folder)
            modules = [named.module()]
        else:
            pickler = _PlacelessPickler(io.BytesIO())
            with contextlib.suppress(Exception):
                pickler.dump(self.function)
            modules = [sys.modules[name] for name in sorted(pickler.modules & sys.modules.keys())]
        for module in modules:
            file = Path(getattr(module, "__file__", None) or "")
            # A script also holds the question, which may change.
            if module.__name__ == "__main__":
                continue
            if file.is_file() and not dependencies.is_installed(file):
                depth = module.__name__.count(".") + (file.name == "__init__.py")
                paths += dependencies.with_dependencies([file], file.parents[depth : depth + 1])
        return dependencies.by_name(paths, folder)

    def fingerprint(self) -> str:
        """A hash of the designs and the function's own file, but not of what that imports."""
        if isinstance(named := self.function, NamedFunction):
            # A file is not imported for this: a login node may lack what it needs.
            file = named.file()
            text = file.read_bytes() if file else _text_of(named.module())
            return digest(self.designs, named.name, text.replace(b"\r\n", b"\n"))
        function = getattr(self.function, "py_func", self.function)
        pickled = io.BytesIO()
        try:
            _PlacelessPickler(pickled).dump(function)
        except Exception:
            return uuid.uuid4().hex  # a function that we cannot tell from others equals none
        module = inspect.getmodule(function)
        imported = module is not None and module.__name__ != "__main__"
        return digest(self.designs, pickled.getvalue(), _text_of(module) if imported else b"")


class _PlacelessPickler(cloudpickle.Pickler):
    """A pickler without file names and line numbers, which change when a notebook restarts."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()  # that the function refers to

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, ModuleType | FunctionType | type):
            self.modules.add(obj.__name__ if isinstance(obj, ModuleType) else obj.__module__)
        if is_jitted(obj):  # its own pickle has a random name in it
            return tuple, ((obj.py_func,),)
        if isinstance(obj, CodeType):
            return tuple, ((obj.co_code, obj.co_consts, obj.co_names),)
        return super().reducer_override(obj)


def _text_of(module: Any) -> bytes:
    file = getattr(module, "__file__", None)
    return Path(file).read_bytes() if file and os.path.isfile(file) else b""


def relocated_function(name: Any, move: Callable[[str], str]) -> Any:
    """A setting such as "model.py:simulate", with `move` applied to its file's name."""
    place, _, function = name.rpartition(":") if isinstance(name, str) else ("", "", "")
    return f"{move(place)}:{function}" if place.endswith(".py") else name


def locate(function: Any, folder: Path, key: str) -> NamedFunction | Callable[..., Any]:
    """The function that the setting `key` names or holds."""
    if not isinstance(function, str):
        return function
    place, _, name = function.rpartition(":")
    if not place or not name.isidentifier():
        raise StudyError(
            f'{key}: {function!r} names no function. Give "model.py:simulate" or '
            '"package.module:function".'
        )
    named = NamedFunction(str(folder), place, name, key)
    named.file()  # refuses a missing one now
    return named
