"""One long run of a function that yields its observations."""

import copy
import inspect
import numbers
import reprlib
import traceback
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.runner import Runner
from hpcsel.models.forward.seeds import Streams, seed_of
from hpcsel.models.function import global_state
from hpcsel.models.outputs import Failed
from hpcsel.models.returned import entries, fields_of, number_in
from hpcsel.models.stream import Capacities, Request, UserStream

_OURS = "hpcsel.", "contextlib"  # the modules whose frames come before the user's
_REUSED = dict, np.ndarray


@contextmanager
def users_code(what: str = "the model") -> Iterator[None]:
    """Turn an exception in the user's code into a RunError with its traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = error.__traceback__
        while frames and str(frames.tb_frame.f_globals.get("__name__")).startswith(_OURS):
            frames = frames.tb_next
        lines = traceback.format_exception(type(error), error, frames)
        raise RunError(f"{what} failed.\n{''.join(lines)[-8000:]}".rstrip()) from error


def _flattened(row: Any) -> dict[str, float]:
    """A row's numbers by dotted path. A name with two values has none."""
    found: dict[str, float] = {}
    twice = set()
    for name, number in entries(row):
        if number is not None and found.setdefault(name, number) is not number:
            twice.add(name)
    return {name: x for name, x in found.items() if name not in twice} if twice else found


class GeneratorStream(UserStream):
    """The rows that a generator, or another iterable, yields."""

    chunk = 256
    ending = "generator"

    def __init__(
        self, runner: Runner, function: Any, design: dict[str, Any], request: Request, macrorep: int
    ) -> None:
        super().__init__(request)
        self._function, self._design, self._macrorep = function, design, macrorep
        self._seed, self._cancelled = runner.simulation.seed, runner.cancelled
        self._starts, self._flattens = 0, False
        self._model: Any = None
        self._rows: Iterator[Any] | None = None

    def _start(self) -> Iterator[Any]:
        seed = seed_of(self._seed, self._macrorep, 1, 0, 0, self._starts)
        for generator in global_state.generators():
            generator.seed(seed)
        rng = Streams(self._seed).at(self._macrorep, 0, 0, self._starts)
        self._starts += 1
        with users_code():
            model = self._function(copy.deepcopy(self._design), rng)
        if isinstance(model, Mapping | str) or np.isscalar(model) or not hasattr(model, "__iter__"):
            raise StudyError(
                f"model.python: the function returned {reprlib.repr(model)}. For one long run, "
                "have it yield a number, or a dict of numbers, for each observation."
            )
        with users_code():
            self._model, self._rows = model, iter(model)
        return self._rows

    @property
    def resizable(self) -> bool:
        if self._rows is None:
            self._start()
        return hasattr(self._model, "resize") and not isinstance(self._model, np.ndarray)

    def _take(self, count: int) -> np.ndarray:
        if self._cancelled():
            raise CancelledError
        rows = self._start() if self._rows is None else self._rows
        with users_code():
            some: Iterator[Any] = islice(rows, count)
            if not self.columns:
                first = list(islice(some, 1))
                self._flattens = any(map(self._must_flatten, first))
                some = chain(first, some)
            # A model may yield one object again and again, with new values.
            if self._flattens:
                taken: list[Any] = list(map(_flattened, some))
            else:
                taken = [row.copy() if isinstance(row, _REUSED) else row for row in some]
        if taken and not self.columns:
            self._choose_columns(self._names(taken[0]))
        if not taken:
            return np.empty((len(self.columns), 0))
        try:
            plain = self.columns == ["y"] and not isinstance(taken[0], Mapping)
            values = np.array(taken if plain else list(map(itemgetter(*self.columns), taken)))
            if values.dtype.kind in "biuf":
                return values.astype(float).reshape(len(taken), len(self.columns)).T
        except (LookupError, TypeError, ValueError):
            pass
        return np.array([self._checked(*own) for own in enumerate(taken)], float).T

    def _must_flatten(self, row: Any) -> bool:
        """Whether the outputs are in a record's fields or deeper, and not plainly in the row."""
        if fields_of(row) is None:
            return False
        named = {*self.request.names, *self.request.weights, *self.request.weights.values()}
        if isinstance(row, Mapping):
            return not (plain := self._names(row)) or not named <= {*plain}
        # A row of one number is y, unless the study knows it by another name.
        alone = hasattr(row, "__len__") and len(row) == 1 and len(list(entries(row))) == 1
        return not (alone and named <= {"y"})

    def _names(self, row: Any) -> list[str]:
        if not isinstance(row, Mapping):
            return ["y"]
        # Text describes a row. None is more likely a number that is missing.
        kinds = numbers.Number, np.generic, np.ndarray, type(None)
        return [
            n
            for n, x in row.items()
            if isinstance(n, str) and isinstance(x, kinds) and not isinstance(x, str)
            if getattr(x, "size", 1) == 1
        ]

    def _checked(self, position: int, row: Any) -> list[float]:
        values, found = row if isinstance(row, Mapping) else {"y": row}, {}
        for name in self.columns:
            if name not in values:
                reason = f"gave no output {name!r}. Give the same outputs in every row."
                raise self._fault(position, Failed(reason))
            if (number := number_in(values[name])) is None:
                reason = f"gave {reprlib.repr({name: values[name]})}. Yield a number for it."
                raise self._fault(position, Failed(reason))
            found[name] = number
        self._check_row(position, found)
        return list(found.values())

    def change(self, capacities: Capacities, clear: bool) -> None:
        """Go on with other capacities. A model that cannot be resized or cleared starts again."""
        self._design = self._design | dict(capacities)
        if self._rows is None:
            return
        if not self.resizable or (clear and not hasattr(self._model, "clear")):
            self.close()
            return
        with users_code():
            if clear:
                self._model.clear()
            self._model.resize(dict(capacities))

    def close(self) -> None:
        rows, self._rows, self._model = self._rows, None, None
        if inspect.isgenerator(rows):
            with users_code():
                rows.close()
