"""Keeping small matrix work on one thread."""

from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own)

    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[object]:
    """A block in which small matrices are quicker, and round alike on every backend."""
    return _libraries().limit(limits=1)
