"""Keeping Python's garbage collector from searching what imports and the compiler create."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def paused() -> Iterator[None]:
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@contextmanager
def permanent() -> Iterator[None]:
    """Never search the objects that exist after the block, not even at the exit. For imports."""
    with paused():
        yield
        gc.freeze()
