"""Python's garbage collector, which would search the objects of imports and compilers in vain."""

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
def for_good() -> Iterator[None]:
    """For a command's imports. What exists after them is never searched, not even at the exit."""
    with paused():
        yield
        gc.freeze()
