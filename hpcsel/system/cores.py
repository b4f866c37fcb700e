"""The cores that this process may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Those that may help to compile. A worker has none, since there may be one of it on every core.
spare_cores = ContextVar("spare_cores", default=0)


def usable_cores() -> int:
    """As many as a batch system allows."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


@contextmanager
def compiling_on_all_cores() -> Iterator[None]:
    token = spare_cores.set(usable_cores() - 1)
    try:
        yield
    finally:
        spare_cores.reset(token)
