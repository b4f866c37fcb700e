"""Loops around a user's jitted `simulate(design, rng)`. They are compiled for each function."""

import random
from typing import Any, NamedTuple

import numpy as np
from numba import literal_unroll, njit, types
from numba.extending import overload

from hpcsel_kernels.jit import Array, Record, invoke, kernel, standalone
from hpcsel_kernels.selection.rounds import observe

DONE, UNFINISHED, FAULTY = range(3)

CURSOR = np.dtype(
    [(name, "i8") for name in ("macrorep", "design", "replicate", "index", "key", "k")]
    + [("common", "?")],
    align=True,
)
# By the function's own order of its outputs: each one's name, its column, and its range.
OUTPUT = np.dtype([("name", "U64"), ("column", "i8"), ("low", "f8"), ("high", "f8")], align=True)


class Harness(NamedTuple):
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
    """`seeds(cursor)` gives those of the two global generators. It is None if they are not used."""
    seeding = seeds is not None

    @njit(nogil=True)
    def fill(harness: Harness, design: Record, runs: Array) -> int:
        """Make the runs from the cursor on, and return how many were good."""
        cursor, counter, outputs = harness.cursor, harness.counter, harness.outputs
        for run in range(len(runs)):
            counter[0], counter[1], counter[3] = 0, cursor.index, cursor.replicate
            counter[2] = cursor.macrorep << 32 | (0 if cursor.common else cursor.design)
            harness.words[4], harness.words[14] = 4, 0  # nothing is buffered
            if seeding:
                first, second = seeds(cursor)
                np.random.seed(first)
                random.seed(second)
            if not _store(simulate(design, harness.rng), outputs, runs[run]):
                return run
            for place in range(len(outputs)):
                if (
                    not outputs[place].low
                    <= runs[run, outputs[place].column]
                    <= outputs[place].high
                ):
                    return run
            cursor.index += 1
        return len(runs)

    return fill


def selection_loop(fill: Any) -> Any:
    @standalone
    @kernel
    def play(
        plan: Record, state: Any, harness: Harness, designs: Array, runs: Array, quota: int
    ) -> int:
        """Go on for at most `quota` runs. `runs` is scratch."""
        while True:
            for design in state.queue[: state.progress.queued]:
                own = state.designs[design]
                while own.n < own.target:
                    if quota == 0:
                        return UNFINISHED
                    count = min(quota, len(runs), own.target - own.n)
                    harness.cursor.design, harness.cursor.index = design, own.n
                    if fill(harness, designs[design], runs[:count]) < count:
                        return FAULTY
                    for run in range(count):
                        own.n += 1
                        for output in range(runs.shape[1]):
                            observe(plan, state, design, output, own.n, runs[run, output])
                    quota -= count
            if not invoke(plan.step, (plan, state)):
                return DONE

    return play


def feasibility_loop(fill: Any, room_after: int, advance: int) -> Any:
    """The other two are the addresses of those kernels in `live`."""

    @standalone
    @kernel
    def play(
        plan: Record, state: Any, harness: Harness, designs: Array, runs: Array, quota: int
    ) -> int:
        cursor = harness.cursor
        while True:
            for number in range(len(state.moments)):
                cursor.design, cursor.replicate = divmod(number, plan.replicates)
                cursor.index, count = state.trials[cursor.design, cursor.replicate].n, 0
                while invoke(room_after, (plan, state, number, runs[:count])) > 0:
                    if quota == 0:
                        return UNFINISHED
                    count = min(quota, len(runs), max(1, plan.n0 - cursor.index))
                    if fill(harness, designs[cursor.design], runs[:count]) < count:
                        return FAULTY
                    quota -= count
            if not invoke(advance, (plan, state)):
                return DONE

    return play
