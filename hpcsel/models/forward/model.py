"""The base of the models whose runs are the user's own code."""

import copy
import itertools
import os
from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, Literal

from pydantic import Field

from hpcsel.models.base import Model, Use
from hpcsel.models.designs import Parameters
from hpcsel.models.forward.dependencies import Sources
from hpcsel.models.forward.runner import Simulator
from hpcsel.settings import Section, Whole
from hpcsel.system.requirements import content_of

_MOST_SHARED = 100  # files that workers check. Under Dask, each task has their list.


class RunSettings(Section):
    """The keys of `[model]` that change no run's outputs."""

    timeout: float | None = Field(None, gt=0, le=1e9, description="the most seconds of one attempt")
    retries: Whole = Field(0, ge=0, le=100, description="a whole number from 0 to 100")
    on_failure: Literal["stop", "set-aside"] = Field("stop", description='"stop" or "set-aside"')
    cpus: Whole = Field(
        1, ge=1, le=2**16, description="the cores of one run, a whole number from 1"
    )
    run_ahead: bool = Field(True, description="true or false")
    trust_changes: bool = Field(False, description="true or false")
    trust_seed: bool = Field(False, description="true or false")


class ForwardModel(Model):
    """The user's simulator with its designs, which `build` is given as a list."""

    uses: ClassVar[tuple[Use, ...]] = (Use.LISTED,)
    is_simulator = True
    # Keys of [model] that are about many short runs, and mean nothing for one long one.
    short_run_keys: ClassVar[tuple[str, ...]] = ("retries", "on_failure", "run_ahead", "trust_seed")
    keep: list[str] | None = None  # the outputs that count, if not all
    span = 0  # the hosts of a run, if it is to have some of its own

    def __init__(self, designs: list[Parameters], running: RunSettings | None = None) -> None:
        self.designs, self.running = designs, running or RunSettings.model_validate({})

    def __len__(self) -> int:
        return len(self.designs)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for design in self.designs for name in design))

    def parameters(self, start: int, stop: int) -> dict[str, list[Any]]:
        """The designs' values, by column."""
        return {name: [own.get(name) for own in self.designs[start:stop]] for name in self.names}

    def fingerprint_with(self, designs: list[Parameters]) -> str:
        """The fingerprint that it would have with other designs."""
        other = copy.copy(self)
        other.designs = designs
        return other.fingerprint()

    def as_seen(self, designs: list[Parameters]) -> list[Parameters]:
        """A list of designs, with the values that the simulator would be given."""
        return designs

    @abstractmethod
    def simulator(self) -> Simulator:
        """The simulator in the form that is sent to workers."""

    @property
    def trusts_seed(self) -> bool:
        """Whether runs that repeat are taken as they are, and not as a sign of an ignored seed."""
        return self.running.trust_seed

    @property
    def is_given_its_seed(self) -> bool:
        return True

    @property
    def seed_advice(self) -> str:
        """How to make it use its seed."""
        if not self.is_program:
            return (
                "Take its random numbers from rng, or seed its own generator from rng in every "
                "run. Look for a fixed seed in its settings, or in a library's defaults."
            )
        if self.is_given_its_seed:
            return "Have the program seed its generator with the seed that it is given."
        return "Put {seed} in model.command, and have the program seed its generator with that."

    def is_slow_to_start(self) -> bool:
        """Whether a worker should stay with it, and not take turns at other cases' runs."""
        return False

    def sources(self) -> Sources:
        """The files that the runs depend on, as far as we can tell. A change to one is noticed."""
        return {}

    def shared_files(self) -> dict[str, str | None]:
        """The files that another host must have at the same paths, as Requirements has them."""
        return {}

    def _required(self, sources: Sources) -> dict[str, str | None]:
        """Those in the study's folder must be equal. Others may be each host's own build."""
        return {
            os.path.abspath(own.path): None
            if os.path.isabs(name) or self.running.trust_changes
            else content_of(str(own.path))
            for name, own in itertools.islice(sources.items(), _MOST_SHARED)
            if own.certain
        }

    def is_edit_of(self, other: Model) -> bool:
        """Whether it may be the other's simulator, after an edit that its fingerprint shows."""
        return False
