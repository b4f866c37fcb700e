"""A Python function in the two forms that are sent to workers: by name, or pickled."""

import contextlib
import importlib
import inspect
import logging
import random
import sys
import threading
import traceback
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from hpcsel.errors import StudyError, path_hint, suggestion
from hpcsel.models.forward.runner import Runner, Simulation, Simulator
from hpcsel.models.function.runner import FunctionRunner, IsolatedRunner
from hpcsel.system.hashing import digest
from hpcsel.system.reaper import Reaper

_importing = threading.RLock()
_pickling = threading.RLock()  # a Numba function that two threads pickle at once can fail


class Function(Simulator):
    """A Python function that can be sent to workers."""

    is_function = True

    @abstractmethod
    def load(self) -> Callable[..., Any]:
        """The function itself, in this process."""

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
        with _importing:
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

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            self._function = cloudpickle.loads(self._pickled)
        return self._function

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


def _check_signature(function: Callable[..., Any]) -> None:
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
