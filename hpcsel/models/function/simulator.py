"""A Python function in the two forms that are sent to workers: by name, or pickled."""

import contextlib
import importlib
import inspect
import io
import logging
import os
import random
import sys
import threading
import traceback
import uuid
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from hpcsel.errors import StudyError, path_hint, suggestion
from hpcsel.models.forward import dependencies
from hpcsel.models.forward.dependencies import SourceFile, Sources
from hpcsel.models.forward.runner import Runner, Simulation, Simulator
from hpcsel.models.function.runner import FunctionRunner, IsolatedRunner
from hpcsel.system import pools
from hpcsel.system.ending import is_command
from hpcsel.system.hashing import digest
from hpcsel.system.reaper import Reaper, guarded

_imports: dict[Path, dict[Path, Any]] = {}  # by a loaded module's file, its own, with their stamps
_importing = threading.RLock()
_pickling = threading.RLock()  # a Numba function that two threads pickle at once can fail


class Function(Simulator):
    """A Python function that can be sent to workers."""

    is_function = True
    name: str

    @abstractmethod
    def load(self) -> Callable[..., Any]:
        """The function itself, in this process."""

    @abstractmethod
    def fingerprint(self, designs: Sequence[Any] = ()) -> str:
        """A hash of the designs and the function's own file, but not of what that imports."""

    @abstractmethod
    def sources(self) -> Sources:
        """The function's file, and the user's modules that it imports."""

    def runner(self, simulation: Simulation, reaper: Reaper) -> Runner:
        if simulation.isolated:
            return IsolatedRunner(simulation, reaper)
        if not is_jitted(function := self.load()):
            return FunctionRunner(simulation, reaper, function)
        from hpcsel.models.function.jitted import JittedRunner  # it loads Numba

        return JittedRunner(simulation, reaper, function)

    def check(self, designs: Sequence[dict[str, Any]], inline: bool) -> Any:
        _check_signature(function := self.load())
        if not inline and (names := own_generators(function)):
            logging.getLogger("hpcsel").warning(
                "The function draws from its own generator, %s. Unless it seeds that in each run, "
                "the workers repeat each other's numbers, and no guarantee holds. Draw from rng.",
                names[0],
            )
        if not is_jitted(function):
            return None
        from hpcsel.models.function.jitted import layout_of

        return layout_of(designs)


@dataclass(frozen=True)
class NamedFunction(Function):
    """A function that each worker finds for itself, in a file or a module."""

    folder: str
    place: str
    name: str
    key: str = "model.python"  # where the study names it

    def file(self) -> Path | None:
        """The function's file, or None if it is named by its module."""
        path = Path(self.folder, self.place)
        if path.suffix == ".py" and not path.is_file():
            raise StudyError(
                f"{self.key}: there is no file {path}. Check the path. It is relative to the "
                f"study file, and every worker must see it.{path_hint(path)}"
            )
        return path if path.suffix == ".py" else None

    def module(self) -> ModuleType:
        path = self.file()
        with _importing, guarded() if is_command() else contextlib.nullcontext():
            # As for a script, the modules beside it can be imported.
            if (beside := str(path.parent if path else self.folder)) not in sys.path:
                sys.path.insert(0, beside)
            try:
                return _import_file(path) if path else importlib.import_module(self.place)
            except (Exception, SystemExit) as error:
                raise StudyError(
                    f"{self.key}: importing {self.place} failed with {_place(error, path)}"
                    f"{type(error).__name__}: {error}. Mend it, or install what it needs."
                ) from error

    def load(self) -> Callable[..., Any]:
        module = self.module()
        if not callable(function := getattr(module, self.name, None)):
            names = [name for name, value in vars(module).items() if inspect.isfunction(value)]
            cure = suggestion(self.name, names) if names else "Define it there."
            raise StudyError(f"{self.key}: {self.place} has no function {self.name!r}. {cure}")
        return function

    def fingerprint(self, designs: Sequence[Any] = ()) -> str:
        # A file is not imported for this: a login node may lack what it needs.
        file = self.file()
        text = file.read_bytes() if file else _text_of(self.module())
        return digest(designs, self.name, text.replace(b"\r\n", b"\n"))

    def sources(self) -> Sources:
        file = self.file()
        paths = dependencies.with_dependencies([file]) if file else _files_of(self.module())
        return dependencies.by_name(paths, Path(self.folder))


def _files_of(module: ModuleType) -> list[Path]:
    """A module's file and those that it imports, unless it is a library's or the main script."""
    file = Path(getattr(module, "__file__", None) or "")
    # A script also holds the question, which may change.
    if module.__name__ == "__main__" or dependencies.is_installed(file) or not file.is_file():
        return []
    depth = module.__name__.count(".") + (file.name == "__init__.py")
    # Parsing them takes longer than a small study.
    known = _imports.get(file)
    if known is None or any(SourceFile(path).stamp() != old for path, old in known.items()):
        paths = dependencies.with_dependencies([file], file.parents[depth : depth + 1])
        known = _imports[file] = {path: SourceFile(path).stamp() for path in paths}
    return list(known)


def _place(error: BaseException, path: Path | None) -> str:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    return f"(line {frames[-1].lineno}) " if frames else ""


def _import_file(path: Path) -> ModuleType:
    # Named by content, so that a long-lived worker sees an edit, and two model.py never clash.
    text = path.read_bytes()
    name = f"hpcsel_model_{digest(str(path), text)}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        pools.share_file(name, str(path))
        try:
            exec(compile(text, path, "exec", dont_inherit=True), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


class PickledFunction(Function):
    """A function that travels to workers by value, pickled once however many tasks hold it."""

    def __init__(self, function: Callable[..., Any] | None, pickled: bytes = b"") -> None:
        self._function, self._pickled = function, pickled
        self._modules: set[str] = set()  # that it refers to
        self.name = getattr(function, "__name__", "function").strip("<>")

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            self._function = pools.load_shared(self._pickled)
        return self._function

    def fingerprint(self, designs: Sequence[Any] = ()) -> str:
        function, pickled = getattr(self._function, "py_func", self._function), io.BytesIO()
        pickler = _PlacelessPickler(pickled)
        self._modules = pickler.modules
        try:
            pickler.dump(function)
        except Exception:
            return uuid.uuid4().hex  # a function that we cannot tell from others equals none
        module = inspect.getmodule(function)
        imported = module is not None and module.__name__ != "__main__"
        return digest(designs, pickled.getvalue(), _text_of(module) if imported else b"")

    def sources(self) -> Sources:
        if not self._modules:
            self.fingerprint()
        names = sorted(own for own in self._modules if own in sys.modules)
        paths = [path for name in names for path in _files_of(sys.modules[name])]
        return dependencies.by_name(paths, Path.cwd())

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            with _pickling:
                self._pickled = self._pickled or cloudpickle.dumps(self._function)
        except Exception as error:
            raise StudyError(
                f"model.python: the function cannot be sent to workers ({error!r}). Open files "
                "and locks inside it, or pass workers=1."
            ) from None
        return PickledFunction, (None, self._pickled)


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
        reduced = super().reducer_override(obj)
        if isinstance(obj, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            # A class that is pickled by value has a random id, which is new whenever a cell runs.
            make, (*given, _, extra), *rest = reduced
            return make, (*given, None, extra), *rest
        return reduced


def _text_of(module: Any) -> bytes:
    file = getattr(module, "__file__", None)
    return Path(file).read_bytes() if file and os.path.isfile(file) else b""


def _check_signature(function: Callable[..., Any]) -> None:
    if type(function) is FunctionType and not vars(function):  # a wrapper has attributes
        code = function.__code__
        if (code.co_argcount, code.co_kwonlyargcount) == (2, 0):
            return
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise StudyError(
            "model.python: the function must take two arguments. Define it as "
            "simulate(design, rng)."
        ) from None
    except ValueError:
        pass  # compiled functions may not tell


def is_jitted(function: Any) -> bool:
    return type(function).__name__ == "CPUDispatcher"  # without importing Numba


def own_generators(function: Any) -> list[str]:
    """The names of generators that outlast a function's calls, which each worker would copy."""
    found, seen, todo = [], set(), [function]
    while todo:
        if not inspect.isfunction(own := todo.pop()) or own in seen:
            continue
        seen.add(own)
        with contextlib.suppress(ValueError):  # a closure that is not yet filled
            variables = inspect.getclosurevars(own)
            for name, value in {**variables.globals, **variables.nonlocals}.items():
                if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
                    found.append(name)
                elif inspect.isfunction(value) and value.__globals__ is own.__globals__:
                    todo.append(value)
    return found
