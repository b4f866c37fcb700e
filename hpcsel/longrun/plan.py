"""What every procedure on one long run has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from hpcsel.errors import StudyError, suggestion
from hpcsel.longrun.stream import Stream

# The fields of an Answer that a procedure finds, in JSON's types.
Outcome = dict[str, Any]


class Play(ABC):
    """One answer under way."""

    def __init__(self, stream: Stream, plotted: bool) -> None:
        """Unless `plotted`, the outcome need only have what macro-replications are scored on."""
        self.stream, self.plotted, self.observations = stream, plotted, 0
        self.on_progress: Callable[[], None] = lambda: None

    def count(self, rows: int) -> None:
        self.observations += rows
        self.on_progress()

    @abstractmethod
    def run(self) -> None: ...

    @abstractmethod
    def outcome(self) -> Outcome:
        """At any time. Before the end, it is that of an interrupted answer."""


@dataclass(frozen=True)
class Plan(ABC):
    """A goal and a procedure, checked."""

    name: str
    confidence: float
    budget: int
    cap: int

    @abstractmethod
    def start(self, stream: Stream, plotted: bool) -> Play: ...


def by_output(setting: float | Mapping[str, float] | None, *names: str) -> float | None:
    if isinstance(setting, Mapping):
        return next((setting[name] for name in names if name in setting), None)
    return setting


def check_names(key: str, setting: Any, known: Collection[str]) -> None:
    for name in setting if isinstance(setting, Mapping | list | tuple) else ():
        if name not in known:
            raise StudyError(f"{key}: {name!r} is not measured. {suggestion(name, known)}")
