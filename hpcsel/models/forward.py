"""What the user's own simulators share, be they functions or programs."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Literal

from pydantic import Field

from hpcsel.designs import Parameters
from hpcsel.models.sources import Sources
from hpcsel.settings import Section, Whole


class Running(Section):
    """The keys of `[model]` that change no run's outputs."""

    timeout: float | None = Field(None, gt=0, le=1e9, description="the most seconds of one attempt")
    retries: Whole = Field(0, ge=0, le=100, description="a whole number from 0 to 100")
    on_failure: Literal["stop", "set-aside"] = Field("stop", description='"stop" or "set-aside"')
    cpus: Whole = Field(
        1, ge=1, le=2**16, description="the cores of one run, a whole number from 1"
    )
    run_ahead: bool = Field(True, description="true or false")
    trust_changes: bool = Field(False, description="true or false")


class ForwardModel(ABC):
    keep: list[str] | None = None  # the outputs that count, if not all

    def __init__(self, designs: list[Parameters], running: Running) -> None:
        self.designs, self.running = designs, running

    def __len__(self) -> int:
        return len(self.designs)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for design in self.designs for name in design))

    def parameters(self, start: int, stop: int) -> dict[str, list[Any]]:
        """The designs' values, by column."""
        return {name: [own.get(name) for own in self.designs[start:stop]] for name in self.names}

    @abstractmethod
    def simulator(self) -> Any:
        """The form that travels to workers."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Equal for models that give the same runs, as long as their `sources` stay the same."""

    @abstractmethod
    def sources(self) -> Sources:
        """The files that the runs depend on, as far as we can tell."""

    def warnings(self) -> list[str]:
        return []
