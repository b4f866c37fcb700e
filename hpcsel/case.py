"""One case of a study, checked and ready to run."""

import copy
import json
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from hpcsel import goals, models
from hpcsel.constraints import outputs_of, require_outputs
from hpcsel.digest import digest
from hpcsel.errors import StudyError
from hpcsel.models.compiled import CompiledModel, Listed
from hpcsel.models.forward import ForwardModel
from hpcsel.names import respelt
from hpcsel.procedures import assumptions, catalogue, feasibility, selection
from hpcsel.settings import READING_KEYS, BaseSettings, Output, Settings, validate
from hpcsel.tables.reader import Reading
from hpcsel.text import check_encoding


class BaseCase(ABC):
    """What a folder and the driver need of any kind of case."""

    settings: BaseSettings
    model: Any
    declared: dict[str, Output]
    is_long_run = False
    asks_a_person = False

    def __init__(self, swept: dict[str, Any], table: dict[str, Any], folder: Path) -> None:
        self.table, self.folder = table, folder
        self.swept = json.loads(json.dumps(swept, default=function_name))

    @abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """All that decides an answer, beside the model and the seed."""

    @property
    def outputs(self) -> tuple[str, ...]:
        """Those that every run must give."""
        return ()

    @property
    def most_designs(self) -> int:
        """No two runs of so many designs share a seed."""
        return len(self.model)

    @property
    def reading(self) -> Reading:
        """Its keys may also stand in [model], beside the file's name."""
        encoding, sheet = (
            self.settings.model.get(key, self.table.get(key)) for key in READING_KEYS
        )
        if encoding is not None:
            check_encoding(encoding)
        return Reading(encoding, None if sheet is None else str(sheet))

    @property
    def cpus(self) -> int:
        return self.model.running.cpus if isinstance(self.model, ForwardModel) else 1

    @cached_property
    def fingerprint(self) -> str:
        return self.model.fingerprint()

    def adopt(self, fingerprint: str) -> None:
        self.fingerprint = fingerprint
        for derived in "runs_key", "answer_key":
            vars(self).pop(derived, None)

    @cached_property
    def runs_key(self) -> str:
        """Equal for cases whose runs are the same."""
        return digest(self.fingerprint, self.settings.seed)

    @cached_property
    def answer_key(self) -> str:
        """Equal for cases whose macro-replications are the same. Journals are keyed by it."""
        return digest(self.runs_key, *self.identity())


class Case(BaseCase):
    """A question about listed designs."""

    settings: Settings
    model: models.Model

    def __init__(self, swept: dict[str, Any], table: dict[str, Any], folder: Path) -> None:
        super().__init__(swept, table, folder)
        self.settings = settings = validate(Settings, table)
        self.model = models.build(settings.model, settings.designs, folder, self.reading)
        self.problem = problem = goals.resolve(settings.goal, len(self.model))
        if isinstance(self.model, Listed) and "file" in settings.model:
            names = respelt(self.model.outputs, outputs_of(problem.criteria))
            self.model = replace(self.model, outputs=tuple(names))
        compiled = self.model if isinstance(self.model, CompiledModel) else None
        self.declared = {name: declaration(name, own) for name, own in settings.outputs.items()}
        if compiled is not None:
            require_outputs(problem.criteria, compiled.outputs)
            if self.declared and compiled.distribution == "normal":
                raise StudyError("outputs: these systems are known to be normal. Remove [outputs].")
            assumptions.check_declared(self.declared, compiled)
            self.declared = compiled.declared | self.declared
        elif settings.macroreps and cast(ForwardModel, self.model).running.on_failure != "stop":
            raise StudyError(
                "model.on_failure: macro-replications must all have the same designs. Remove it, "
                "or macroreps."
            )
        self.entry = catalogue.find(settings.procedure, problem)
        self.procedure = self._resolve(problem)

    def _resolve(self, problem: goals.Problem) -> feasibility.Feasibility | selection.Selection:
        compiled = self.model if isinstance(self.model, CompiledModel) else None
        settings = self.settings.procedure
        if problem.goal == "feasible" and self.entry.needs != "budget":
            return feasibility.resolve(problem, settings, compiled)
        return selection.resolve(problem, settings, self.declared, compiled, self.folder)

    def on_fewer_designs(self, k: int) -> "Case":
        """The same question about k of the model's designs."""
        fewer = copy.copy(self)
        fewer.problem = goals.resolve(self.settings.goal, k)
        fewer.procedure = self._resolve(fewer.problem)
        return fewer

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.procedure.outputs

    @property
    def is_normal(self) -> bool:
        return isinstance(self.model, CompiledModel) and self.model.distribution == "normal"

    def identity(self) -> tuple[Any, ...]:
        declared = {name: output.model_dump() for name, output in self.declared.items()}
        return self.procedure.identity(), declared

    def heading(self, warnings: list[str]) -> dict[str, Any]:
        """The fields that every kind of result has."""
        procedure, kernel = self.procedure, None
        if isinstance(self.model, CompiledModel):
            bridged = isinstance(procedure, feasibility.Feasibility) and procedure.depth
            kernel = "bridge" if bridged else "step"
        unused = catalogue.unused(self.settings.procedure, procedure.name, self.problem.goal)
        doubts = self.model.warnings() if isinstance(self.model, ForwardModel) else []
        return {
            "case": self.swept,
            "goal": self.problem.goal,
            "procedure": procedure.name,
            "guarantee": procedure.guarantee,
            "assumption": assumptions.statement(procedure.name, self.is_normal),
            "confidence": procedure.confidence,
            "kernel": kernel,
            "warnings": [*doubts, *warnings, *unused],
        }


def function_name(function: Any) -> str:
    """What stands for a function where only text can."""
    return f"python:{getattr(function, '__name__', 'function').strip('<>')}"


def declaration(name: str, table: Any) -> Output:
    output = validate(Output, table, f"outputs.{name}")
    if output.range is not None and output.range[0] >= output.range[1]:
        raise StudyError(
            f"outputs.{name}.range: {output.range} is empty. Put the least value first."
        )
    if output.normal and (output.range or output.deterministic):
        raise StudyError(f"outputs.{name}: a normal output has no range and varies. Keep one key.")
    return output
