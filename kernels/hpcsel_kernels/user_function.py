"""Runs of a user's jitted `simulate(design, rng)`, made in a loop that is compiled for it."""

import random
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll, njit, types
from numba.extending import overload

from hpcsel_kernels.jit import Array, Record

# How a procedure's loop ended: at the answer, at its quota of runs, or at a bad run.
DONE, UNFINISHED, FAULTY = range(3)

CURSOR = np.dtype(
    [(name, "i8") for name in ("macrorep", "design", "replicate", "index", "key", "k")]
    + [("common", "?")],
    align=True,
)
# By the function's own order of its outputs: each one's name, its column, and its range.
OUTPUT = np.dtype([("name", "U64"), ("column", "i8"), ("low", "f8"), ("high", "f8")], align=True)


class RunContext(NamedTuple):
    """What the loop needs to seed a run of the user's function and store its outputs."""

    cursor: Record  # the next run's address
    rng: Any
    counter: Array  # these two are views of the Philox generator's own state
    words: Array
    outputs: Array


def _store(value: Any, outputs: Array, row: Array) -> bool:
    """Put a run's value in a row. False if its outputs are not those expected."""
    raise NotImplementedError


@overload(_store)
def _store_by_type(value: Any, outputs: Any, row: Any) -> Any:
    """The implementation of `_store` for a number, a named tuple or a dict."""

    def number(value: Any, outputs: Any, row: Any) -> bool:
        row[0] = value
        return True

    def named(value: Any, outputs: Any, row: Any) -> bool:
        place = 0
        for own in literal_unroll(value):
            row[outputs[place].column] = own
            place += 1  # noqa: SIM113 (Numba cannot unroll an enumerate)
        return True

    def mapping(value: Any, outputs: Any, row: Any) -> bool:
        if len(value) != len(outputs):
            return False
        for place, (name, own) in enumerate(value.items()):
            if name != outputs[place].name:
                return False
            row[outputs[place].column] = own
        return True

    if isinstance(value, types.Integer | types.Float | types.Boolean):
        return number
    if isinstance(value, types.BaseNamedTuple):
        return named
    return mapping if isinstance(value, types.DictType) else None


def filler(simulate: Any, seeds: Any) -> Any:
    """A jitted `fill(context, design, runs)` that fills each row with a run of `simulate`.

    `seeds(cursor)` gives the seeds of the two global generators, and is None if they are not used.
    """
    seeding = seeds is not None

    @njit(nogil=True)
    def fill(context: RunContext, design: Record, runs: Array) -> int:
        """Make the runs from the cursor on, and return how many were good."""
        cursor, counter, outputs = context.cursor, context.counter, context.outputs
        for run in range(len(runs)):
            number = 0 if cursor.common else cursor.design
            counter[0], counter[1] = 0, cursor.index
            counter[2] = cursor.macrorep << 32 | number & 0xFFFFFFFF
            counter[3] = number >> 32 << 2 | cursor.replicate
            context.words[4], context.words[14] = 4, 0  # nothing is buffered
            if seeding:
                first, second = seeds(cursor)
                np.random.seed(first)
                random.seed(second)
            if not _store(simulate(design, context.rng), outputs, runs[run]):
                return run
            for place in range(len(outputs)):
                output = outputs[place]
                if not output.low <= runs[run, output.column] <= output.high:
                    return run
            cursor.index += 1
        return len(runs)

    return fill
