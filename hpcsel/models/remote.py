"""A simulator that only another machine has. Its worker puts the real one in its place."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsel import designs as design_sources
from hpcsel.digest import digest
from hpcsel.errors import StudyError
from hpcsel.models.forward import ForwardModel, Running
from hpcsel.models.sources import Sources
from hpcsel.settings import validate


class _Remote(Running):
    remote: str
    version: str  # a hash of its files
    keep: list[str] | None = None


@dataclass(frozen=True)
class Elsewhere:
    name: str

    @property
    def persistent(self) -> bool:
        raise StudyError(f"model.remote: {self.name} runs only through the server that it joined.")


class RemoteModel(ForwardModel):
    def __init__(self, table: _Remote, designs: list[dict[str, Any]]) -> None:
        super().__init__(designs, table)
        self._table, self.keep = table, table.keep

    def simulator(self) -> Elsewhere:
        return Elsewhere(self._table.remote)

    def fingerprint(self) -> str:
        return digest(self.designs, self._table.remote, self._table.version)

    def sources(self) -> Sources:
        return {}


def build(table: dict[str, Any], designs: Any, folder: Path) -> RemoteModel:
    return RemoteModel(validate(_Remote, table, "model"), design_sources.build(designs))
