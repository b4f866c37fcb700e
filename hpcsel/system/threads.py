"""Limiting the threads of the libraries in this process."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, lru_cache

from threadpoolctl import ThreadpoolController

from hpcsel.system.environment import thread_limits


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own)

    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[object]:
    """A block in which small matrices are quicker, and round alike on every backend."""
    return _libraries().limit(limits=1)


@lru_cache(maxsize=1)
def _loaded(modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


@contextmanager
def limited_threads(cpus: int, for_good: bool) -> Iterator[None]:
    """A block with the limits that a child process would have.

    Only `for_good` reaches libraries that are loaded in the block, and programs that it starts.
    """
    limits = thread_limits(cpus)
    numba_limit = limits.pop("NUMBA_NUM_THREADS")  # Numba refuses a change to it
    if for_good:
        os.environ.update(limits)
    apis = {"blas": limits["OPENBLAS_NUM_THREADS"], "openmp": limits["OMP_NUM_THREADS"]}
    counts = {api: int(own) for api, own in apis.items() if own.isdigit() and int(own)}
    with ExitStack() as stack:
        stack.enter_context(_loaded(len(sys.modules)).limit(limits=counts))
        # Setting Numba's limit starts its threads, which few functions need.
        if (numba := sys.modules.get("numba")) and cpus > 1:
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(min(int(numba_limit), numba.config.NUMBA_NUM_THREADS))
        yield
