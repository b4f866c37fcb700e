"""`model.remote`: a server's stand-in for a simulator that only a worker has."""

from dataclasses import dataclass
from typing import Self

from hpcsel.errors import StudyError
from hpcsel.models.base import Declaration, Use
from hpcsel.models.forward.model import ForwardModel, RunSettings
from hpcsel.models.forward.runner import Runner, Simulation, Simulator
from hpcsel.system.hashing import digest
from hpcsel.system.reaper import Reaper


class _Remote(RunSettings):
    remote: str
    version: str  # a hash of its files
    keep: list[str] | None = None


@dataclass(frozen=True)
class RemoteSimulator(Simulator):
    """A simulator's name in a task. The worker puts the real simulator in its place."""

    name: str

    def runner(self, simulation: Simulation, reaper: Reaper) -> Runner:
        raise StudyError(f"model.remote: {self.name} runs only through the server that it joined.")


class RemoteModel(ForwardModel):
    """A simulator that a worker has announced to the server."""

    uses = tuple(Use)
    running: _Remote

    @classmethod
    def build(cls, given: Declaration) -> Self:
        model = cls(given.designs, given.checked(_Remote))
        model.keep = model.running.keep
        return model

    def simulator(self) -> RemoteSimulator:
        return RemoteSimulator(self.running.remote)

    def fingerprint(self) -> str:
        return digest(self.designs, self.running.remote, self.running.version)
