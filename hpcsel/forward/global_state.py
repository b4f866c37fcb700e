"""The global generators of `random`, NumPy and Numba, for functions that ignore their `rng`."""

import ctypes
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def numba_seeds(seed: int) -> tuple[int, int]:
    """For Numba's own two, which would otherwise repeat NumPy's numbers and each other's."""
    return seed + 2**31, (seed * 0x2545F491 + 0x3C6EF372) % 2**32


def _numba_states() -> tuple[Any, list[int]]:
    # Numba's public way is to compile a function, which takes a worker half a second.
    helper = sys.modules.get("numba._helperlib")
    return helper, [helper.rnd_get_np_state_ptr(), helper.rnd_get_py_state_ptr()] if helper else []


def seed_all(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)
    helper, states = _numba_states()
    for state, own in zip(states, numba_seeds(seed), strict=False):
        helper.rnd_seed(state, own)


class Tripwire:
    """It tells whether anything has drawn from them, in a tenth of the time that seeding takes."""

    def __init__(self) -> None:
        self._twin, self._had_numba = random.Random(0), "numba" in sys.modules
        self._twin.setstate(random.getstate())
        self._generator = np.random.get_bit_generator()  # type: ignore[attr-defined]
        # A Mersenne Twister moves its position, or else renews all its words. NumPy has the
        # position after them, and Numba before.
        self._known = isinstance(self._generator, np.random.MT19937)
        places = _numba_states()[1]
        if self._known:
            places.append(self._generator.ctypes.state_address + 4 * 623)
        self._words = [ctypes.c_uint64.from_address(place) for place in places]
        self._values = [word.value for word in self._words]

    def tripped(self) -> bool:
        return (
            not self._known
            or random.random() != self._twin.random()
            or [word.value for word in self._words] != self._values
            or self._had_numba != ("numba" in sys.modules)
        )


@contextmanager
def restored() -> Iterator[None]:
    """For runs in the caller's own process."""
    helper, states = _numba_states()
    kept = random.getstate(), np.random.get_state(), [helper.rnd_get_state(s) for s in states]
    try:
        yield
    finally:
        random.setstate(kept[0])
        np.random.set_state(kept[1])
        for state, own in zip(states, kept[2], strict=True):
            helper.rnd_set_state(state, own)
