"""The global generators of `random`, NumPy and Numba, for functions that ignore their `rng`."""

import ctypes
import random
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def numba_seeds(seed: int) -> tuple[int, int]:
    """Seeds for Numba's two generators, so that they repeat neither NumPy nor each other."""
    return seed + 2**31, (seed * 0x2545F491 + 0x3C6EF372) % 2**32


def _numba_states() -> tuple[Any, list[int]]:
    # Numba's public way is to compile a function, which takes a worker half a second.
    helper = sys.modules.get("numba._helperlib")
    return helper, [helper.rnd_get_np_state_ptr(), helper.rnd_get_py_state_ptr()] if helper else []


class GlobalGenerator(ABC):
    """A global generator. Checking for a draw takes a tenth of the time that seeding does."""

    @abstractmethod
    def seed(self, seed: int) -> None: ...

    @abstractmethod
    def watch(self) -> None: ...

    @abstractmethod
    def was_used(self) -> bool:
        """Whether it has been drawn from since `watch`."""


class _Python(GlobalGenerator):
    """The generator of the `random` module."""

    def __init__(self) -> None:
        self._copy = random.Random.__new__(random.Random)  # seeding it would be wasted

    def seed(self, seed: int) -> None:
        random.seed(seed)

    def watch(self) -> None:
        self._copy.setstate(random.getstate())

    def was_used(self) -> bool:
        return random.random() != self._copy.random()


# A draw moves a Mersenne Twister's position, or else renews all its words. So it is enough to read
# the position and the word beside it: the last for NumPy, and the first for Numba.


class _NumPy(GlobalGenerator):
    """The generator behind `np.random`."""

    def seed(self, seed: int) -> None:
        np.random.seed(seed)

    def watch(self) -> None:
        self._generator = np.random.get_bit_generator()  # type: ignore[attr-defined]
        self._word, self._value = ctypes.c_uint64(0), 1  # another kind counts as used
        if isinstance(self._generator, np.random.MT19937):
            address = self._generator.ctypes.state_address + 4 * 623
            self._word = ctypes.c_uint64.from_address(address)
            self._value = self._word.value

    def was_used(self) -> bool:
        return self._word.value != self._value


class _Numba(GlobalGenerator):
    """Numba's stand-ins for both of those."""

    def seed(self, seed: int) -> None:
        helper, states = _numba_states()
        for state, own in zip(states, numba_seeds(seed), strict=False):
            helper.rnd_seed(state, own)

    def watch(self) -> None:
        self._words = list(map(ctypes.c_uint64.from_address, _numba_states()[1]))
        self._values = [word.value for word in self._words]

    def was_used(self) -> bool:
        if not self._words:
            return "numba._helperlib" in sys.modules
        return [self._words[0].value, self._words[1].value] != self._values


def generators() -> list[GlobalGenerator]:
    return [_Python(), _NumPy(), _Numba()]


@contextmanager
def restored() -> Iterator[None]:
    """Put the global generators back afterwards, for runs in the caller's own process."""
    helper, states = _numba_states()
    kept = random.getstate(), np.random.get_state(), [helper.rnd_get_state(s) for s in states]
    try:
        yield
    finally:
        random.setstate(kept[0])
        np.random.set_state(kept[1])
        for state, own in zip(states, kept[2], strict=True):
            helper.rnd_set_state(state, own)
