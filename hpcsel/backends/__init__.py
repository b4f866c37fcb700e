"""Where tasks run. A backend knows no statistics."""

import importlib
from typing import Any

from hpcsel.backends.base import Backend
from hpcsel.errors import StudyError, suggestion

# Each module has `connect(workers) -> Backend`, and is imported only when it is used.
BACKENDS = {"local": "hpcsel.backends.local"}


def connect(backend: Any, workers: int | None) -> Backend:
    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, int) or workers < 1
    ):
        raise StudyError(f"workers: {workers!r} is not allowed. Give a whole number from 1.")
    name = backend or "local"
    if name not in BACKENDS:
        raise StudyError(f"backend: there is no {name!r}. {suggestion(name, BACKENDS)}")
    return importlib.import_module(BACKENDS[name]).connect(workers)
