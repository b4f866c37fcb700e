"""A run's generator or seed, from its address: macro-replication, design, replicate and index."""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from hpcsel.system.hashing import digest

# Under common random numbers, runs take this replicate, in which all designs share one stream.
COMMON = 2
SEEDS = 2**31 - 1
# In place of the count of the designs, where each has a number of 48 bits from its values.
UNLISTED = 0
# A listed design's stream is its position. Those of designs that a folder gains count from here.
ADDED = 2**20
# Their runs take the last so many seeds, from the top down.
_ADDED_SEEDS = 2**30
# NumPy's Philox in memory: its buffer and key, and then its counter.
_PHILOX = struct.Struct("80s4Q")


def _memory_of(philox: Any) -> Any:
    """A Philox's whole state as bytes, or None if this NumPy lays it out in another way.

    Writing there takes a fifth of the time of setting `state`.
    """
    start = philox.ctypes.state_address
    counter, key = (ctypes.c_size_t * 2).from_address(start)
    known = (counter, key) == (start + 80, start + 64)
    return (ctypes.c_char * _PHILOX.size).from_address(start) if known else None


class Streams(ISpawnableSeedSequence):
    """A generator that can be set to the start of any run's own Philox stream."""

    def __init__(self, seed: int) -> None:
        self._seed, self._address, self._children = seed, (0, 0, 0, 0), 0
        self.rng = np.random.Generator(np.random.Philox(self))  # type: ignore[arg-type]
        self._philox = self.rng.bit_generator
        self._state = cast(Any, self._philox.state)
        if memory := _memory_of(self._philox):
            self._write = functools.partial(_PHILOX.pack_into, memory, 0, memory.raw)  # type: ignore[method-assign]

    def __getstate__(self) -> dict[str, Any]:
        """A copy of `rng` brings one of this along, which must not write to the first's memory."""
        return {name: own for name, own in vars(self).items() if name != "_write"}

    def _write(self, *counter: int) -> None:
        self._state["state"]["counter"] = counter
        self._philox.state = self._state

    def of(
        self, macrorep: int, design: int, replicate: int
    ) -> Callable[[int], np.random.Generator]:
        """The function that sets it to a design's run of some index."""
        design *= replicate != COMMON
        low, high = macrorep << 32 | design & 0xFFFFFFFF, design >> 32 << 2 | replicate
        write, rng = self._write, self.rng

        def at(index: int) -> np.random.Generator:
            self._address, self._children = (0, index, low, high), 0
            write(0, index, low, high)
            return rng

        return at

    def at(self, macrorep: int, design: int, replicate: int, index: int) -> np.random.Generator:
        return self.of(macrorep, design, replicate)(index)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return np.random.SeedSequence(self._seed).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        """Keeps `rng.spawn` a function of the run's address."""
        words = np.array(self._address, "<u8").view("<u4").tolist()
        first, self._children = self._children, self._children + n_children
        return [
            np.random.SeedSequence(self._seed, spawn_key=(*words, child))
            for child in range(first, self._children)
        ]


@functools.lru_cache(maxsize=8)
def shuffle_key(seed: int, macrorep: int) -> int:
    return int(digest("seeds", seed, macrorep), 16) % 2**62


def serial_number(k: int, design: int, replicate: int, index: int) -> int:
    """A number that no other run has, of k designs or of ADDED ones, but for common random numbers.

    An UNLISTED design's runs count on from its own number, and so may meet those of another.
    """
    if k == UNLISTED:
        return (design * (replicate != COMMON) + index) % (SEEDS // 3) * 3 + replicate
    if replicate == COMMON:
        return index
    if design < ADDED:
        return (index * k + design) * 2 + replicate
    # Nobody knows how many will be added. So the pairs (x, y) go in blocks of 2^a by 2^b, in the
    # order of a + b, which leaves room for many runs of few designs, or few runs of many.
    x, y, a, b = design - ADDED + 1, index + 1, 0, 0
    while x >> a > 1:
        a += 1
    while y >> b > 1:
        b += 1
    block = ((2 * a + b - 1) << (a + b)) + 1
    number = (block + ((x - (1 << a)) << b) + y - (1 << b)) * 2 + replicate
    return SEEDS - 1 - number if number < _ADDED_SEEDS else 2**60 + number


def is_unique(k: int, design: int, replicate: int, index: int, has_added: bool) -> bool:
    """Whether there are seeds enough for a run to have its own, in a folder that may have grown."""
    reserved = _ADDED_SEEDS if has_added and design < ADDED else 0
    return serial_number(k, design, replicate, index) < SEEDS - reserved


def shuffled(key: int, number: int) -> int:
    """A seed from 1 to SEEDS, by a permutation, since a hash would repeat within 50,000 runs.

    Numba compiles this too, so no product passes 63 bits.
    """
    key = (key + number // SEEDS * 0x9E3779B1) % 2**62
    word = number % SEEDS + 1
    while True:  # many programs take 0 for "use the clock", so step over it
        word = (word ^ key & SEEDS) * 0x2C1B3C6D & SEEDS
        word = ((word ^ word >> 15) + (key >> 31) & SEEDS) * 0x297A2D39 & SEEDS
        word = (word ^ word >> 14 ^ key >> 17 & SEEDS) * 0x45D9F3B5 & SEEDS
        word ^= word >> 16
        if word:
            return word


def seed_of(seed: int, macrorep: int, k: int, design: int, replicate: int, index: int) -> int:
    return shuffled(shuffle_key(seed, macrorep), serial_number(k, design, replicate, index))
