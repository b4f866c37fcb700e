"""Where tasks run. A backend knows no statistics."""

import importlib
from typing import Any

from hpcsel.backends.base import Backend
from hpcsel.errors import StudyError, suggestion

# Each module has `connect(workers, ...) -> Backend`, and is imported only when it is used.
BACKENDS = {
    "local": "hpcsel.backends.local",
    "dask": "hpcsel.backends.dask",
    "mpi": "hpcsel.backends.mpi",
}


def connect(backend: Any, workers: int | None, **options: Any) -> Backend:
    """The backend of a name or a Dask client. `options` go to that backend's own `connect`."""
    if workers is not None and (type(workers) is not int or workers < 1):
        raise StudyError(f"workers: {workers!r} is not allowed. Give a whole number from 1.")
    if hasattr(backend, "get_executor"):
        backend, options = "dask", {"client": backend}
    name = backend or "local"
    if not isinstance(name, str) or name not in BACKENDS:
        raise StudyError(f"backend: there is no {name!r}. {suggestion(name, BACKENDS)}")
    return importlib.import_module(BACKENDS[name]).connect(workers, **options)
