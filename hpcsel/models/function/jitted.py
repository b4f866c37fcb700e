"""Runs of an `@njit` function, many to a call. They equal those of its plain Python form."""

import ctypes
import math
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from hpcsel.errors import StudyError
from hpcsel.models.forward import seeds
from hpcsel.models.forward.runner import MadeRuns, RunRange, Simulation
from hpcsel.models.function import global_state
from hpcsel.models.function.runner import FunctionRunner
from hpcsel.system.reaper import Reaper
from hpcsel_kernels import user_function

MOST_AT_ONCE = 4096


def layout_of(designs: Sequence[dict[str, Any]]) -> np.dtype:
    """A record type that holds any of the designs, since Numba takes no dict."""
    fields: list[Any] = []
    for name in dict.fromkeys(name for design in designs for name in design):
        values, column = [design.get(name) for design in designs], np.empty(0, object)
        with suppress(ValueError):
            column = np.array(values)
        mixed = column.dtype.kind == "U" and not all(isinstance(own, str) for own in values)
        if column.dtype.kind not in "bifU" or mixed:
            raise StudyError(
                f"designs.{name}: an @njit function takes numbers, text, or lists of numbers of "
                "one length. Give every design a value of one kind."
            )
        fields.append((name, column.dtype, column.shape[1:]))
    return np.dtype(fields or [("_", "i8")], align=True)


def records_of(designs: Sequence[dict[str, Any]], layout: Any) -> np.ndarray:
    return np.array([tuple(d.get(name, 0) for name in layout.names) for d in designs], layout)


def next_batch_size(count: int, seconds: float) -> int:
    """The runs for the next compiled call: few enough that Python soon sees a Ctrl-C."""
    return max(1, min(8 * count, int(count * 0.02 / max(seconds, 1e-6))))


def _is_flat(returned: Any) -> bool:
    """Whether a Numba type is other than an array, or a record with more than numbers."""
    kinds = numba.types
    if isinstance(returned, kinds.BaseNamedTuple | kinds.DictType):
        inner = [returned.value_type] if isinstance(returned, kinds.DictType) else returned.types
        plain = kinds.Number, kinds.Boolean, kinds.Optional
        return all(isinstance(own, plain) for own in inner)
    return not isinstance(returned, kinds.Array)


def _compiled_seeds() -> Any:
    serial_number, shuffled = numba.njit(seeds.serial_number), numba.njit(seeds.shuffled)
    pair = numba.njit(global_state.numba_seeds)

    @numba.njit
    def seeds_at(at: Any) -> tuple[int, int]:
        return pair(shuffled(at.key, serial_number(at.k, at.design, at.replicate, at.index)))

    return seeds_at


class JittedRunner(FunctionRunner):
    """Makes runs in a compiled loop. The first run, and any that fails, is called from Python."""

    _runs_each = False  # it makes a range of runs in one call

    def __init__(self, simulation: Simulation, reaper: Reaper, function: Any) -> None:
        super().__init__(simulation, reaper, self._call_from_python)
        self._jitted, self._count = function, 1
        self._runs_to_watch = 0
        self.names: list[str] = []  # of the outputs, in the function's order
        self.loops: dict[type, Any] = {}  # compiled around it, by the kind of procedure
        address = self._streams.rng.bit_generator.ctypes.state_address
        self.context = user_function.RunContext(
            np.zeros(1, user_function.CURSOR)[0],
            self._streams.rng,
            np.ctypeslib.as_array(ctypes.POINTER(ctypes.c_int64).from_address(address), (4,)),
            np.ctypeslib.as_array((ctypes.c_int32 * 16).from_address(address)),
            np.zeros(0, user_function.OUTPUT),
        )
        self._streams.at(0, 5, 1, 3)
        assert (*self.context.counter, self.context.words[4]) == (0, 3, 5, 1, 4), "NumPy's layout"

    def records(self, designs: Sequence[dict[str, Any]]) -> np.ndarray:
        return records_of(designs, self.simulation.layout)

    def _call_from_python(self, design: dict[str, Any], rng: np.random.Generator) -> Any:
        return self._jitted(self.records([design])[0], rng)

    @cached_property
    def fill(self) -> Any:
        """The compiled loop that fills an array with the outputs of consecutive runs.

        It is None if the function returns what only Python can read, such as nested tuples.
        """
        record, simulate = np.zeros(1, self.simulation.layout)[0], self._jitted
        signature = tuple(map(numba.typeof, (self.context, record, np.empty((0, 1)))))
        try:
            # A cached function does not show its code, but a caller that links it does.
            probe = numba.njit(lambda design, rng: simulate(design, rng))
            probe.compile(types := (signature[1], numba.typeof(self.context.rng)))
            if not _is_flat(probe.nopython_signatures[0].return_type):
                return None
            draws_globally = "_random_state" in probe.inspect_llvm(types)
            fill = user_function.filler(simulate, _compiled_seeds() if draws_globally else None)
            self._fill = fill.compile(signature)
        except NumbaError as error:
            raise StudyError(
                "model.python: Numba cannot compile the function. Its design is a record, and it "
                f"must return a number, a named tuple or a dict of floats.\n{str(error)[:1500]}"
            ) from None
        return fill

    def warm_up(self) -> None:
        _ = self.fill

    def set_address(self, macrorep: int, design: int, replicate: int, index: int) -> None:
        """Set the address of the next run in the compiled loop."""
        own, common = self.simulation, replicate == seeds.COMMON
        key = seeds.shuffle_key(own.seed, macrorep)
        self.context.cursor.base[0] = macrorep, design, replicate, index, key, own.k, common

    def _set_outputs(self, names: list[str]) -> None:
        outputs = [(name, column, -1e100, 1e100) for column, name in enumerate(names)]
        self.names = names
        self.context = self.context._replace(outputs=np.array(outputs, user_function.OUTPUT))

    def run_range(
        self, run_range: RunRange, until: float = math.inf, failures: int = 0
    ) -> MadeRuns:
        runs, retried, index = [], 0, run_range.start
        design = self.records([run_range.parameters])[0]
        self.warm_up()
        while index < run_range.stop:
            if self.cancelled():
                raise CancelledError
            count, good = min(self._count, MOST_AT_ONCE, run_range.stop - index), 0
            if self.names:
                rows, began = np.empty((count, len(self.names))), time.perf_counter()
                self.set_address(run_range.macrorep, run_range.stream, run_range.replicate, index)
                with suppress(Exception):
                    self._fill(self.context, design, rows)
                good = int(self.context.cursor["index"]) - index
                self._count = next_batch_size(count, time.perf_counter() - began)
                runs += [dict(zip(self.names, row, strict=True)) for row in rows[:good].tolist()]
            if good < count:
                index += good
                one = super().run_range(run_range._replace(start=index, stop=index + 1))
                if one.failure:
                    return MadeRuns(runs, one.failure, retried)
                if not self.names and self.fill:
                    self._set_outputs(list(one.runs[0]))
                runs, retried = runs + one.runs, retried + one.retried
            index = run_range.start + len(runs)
            if time.perf_counter() > until:
                break
        return MadeRuns(runs, None, retried)
