"""Decisions from stochastic simulation, with a stated confidence."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcsel.analysis import analyze
    from hpcsel.api import best, feasible, run, select, so_far
    from hpcsel.asktell import AskTell
    from hpcsel.dialogue import Dialogue
    from hpcsel.errors import RunError, StudyError
    from hpcsel.results import Answer, Performance, Results
    from hpcsel.study import Study

__all__ = [
    "Answer",
    "AskTell",
    "Dialogue",
    "Performance",
    "Results",
    "RunError",
    "Study",
    "StudyError",
    "analyze",
    "best",
    "feasible",
    "run",
    "select",
    "so_far",
]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that `--help` and workers do not wait for Numba."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("hpcsel")
    if name in __all__:
        for home in "errors", "results", "study", "api", "asktell", "dialogue", "analysis":
            if name in (names := vars(importlib.import_module(f"hpcsel.{home}"))):
                return names[name]
    raise AttributeError(f"module 'hpcsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
