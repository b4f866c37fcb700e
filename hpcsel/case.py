"""One case of a study, checked and ready to run."""

import json
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

from hpcsel import models
from hpcsel.digest import digest
from hpcsel.errors import StudyError
from hpcsel.models.normal import NormalModel
from hpcsel.procedures import feasibility, live
from hpcsel.settings import Output, Settings, validate


class Case:
    def __init__(self, swept: dict[str, Any], table: dict[str, Any], folder: Path) -> None:
        self.table, self.folder = table, folder
        self.settings = settings = validate(Settings, table)
        self.model = models.build(settings.model, settings.designs, folder)
        normal = self.model if isinstance(self.model, NormalModel) else None
        self.procedure = feasibility.resolve(
            settings.goal, settings.procedure, len(self.model), normal
        )
        self.declared = {name: _declaration(name, own) for name, own in settings.outputs.items()}
        if normal is not None and self.declared:
            raise StudyError("outputs: these systems are known to be normal. Remove [outputs].")
        self.swept = json.loads(json.dumps(swept, default=function_name))

    @cached_property
    def fingerprint(self) -> str:
        return self.model.fingerprint()

    @cached_property
    def runs_key(self) -> str:
        """Equal for cases whose runs are the same."""
        return digest(self.fingerprint, self.settings.seed)

    @cached_property
    def answer_key(self) -> str:
        """Equal for cases whose macro-replications are the same. Journals are keyed by it."""
        declared = {name: output.model_dump() for name, output in self.declared.items()}
        return digest(self.runs_key, asdict(self.procedure), declared)

    def heading(self, warnings: list[str]) -> dict[str, Any]:
        """The fields that every kind of result has."""
        procedure, compiled = self.procedure, isinstance(self.model, NormalModel)
        return {
            "case": self.swept,
            "procedure": procedure.name,
            "guarantee": procedure.guarantee,
            "assumption": "Runs are independent and normal, as this model's are."
            if compiled
            else live.assumption(procedure),
            "confidence": procedure.confidence,
            "kernel": ("bridge" if procedure.depth else "step") if compiled else None,
            "warnings": [*warnings, *feasibility.unused_settings(self.settings.procedure)],
        }


def function_name(function: Any) -> str:
    """What stands for a function where only text can."""
    return f"python:{getattr(function, '__name__', 'function').strip('<>')}"


def _declaration(name: str, table: Any) -> Output:
    output = validate(Output, table, f"outputs.{name}")
    if output.range is not None and output.range[0] >= output.range[1]:
        raise StudyError(
            f"outputs.{name}.range: {output.range} is empty. Put the least value first."
        )
    if output.normal and (output.range or output.deterministic):
        raise StudyError(f"outputs.{name}: a normal output has no range and varies. Keep one key.")
    return output
