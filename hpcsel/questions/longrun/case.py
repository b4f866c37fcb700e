"""A case that is answered from one long run."""

import copy
from abc import abstractmethod
from dataclasses import asdict
from typing import Any, Self

from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.models import catalogue as models
from hpcsel.models.base import Model
from hpcsel.models.builtin.compiled import BuiltinStreamModel
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.stream import Request
from hpcsel.questions.case import Case
from hpcsel.questions.longrun.procedure import LongKeys, LongProcedure
from hpcsel.questions.procedure import NO_LIMIT
from hpcsel.questions.settings import StudySettings, refusing_formula
from hpcsel.settings import Section, validate

COMPILED_CAP, SIMULATOR_CAP = 10**8, 10**7
PILOT_ROWS = 256


class SeriesOutput(Section):
    """What `[outputs]` declares of one output of a long run."""

    weight: str | None = Field(
        None, description="the name of the output that gives each row's duration"
    )
    deterministic: bool = Field(False, description="true or false")


NOT_REPEATABLE = (
    "model.trace: a trace cannot be run again, as macroreps and capacity need. "
    'Use find = "steady-state" alone, or a simulator.'
)


class LongSettings(StudySettings):
    """The keys of a study on one long run."""

    procedure: LongKeys = Field(default_factory=LongKeys, description="a [procedure] table")


class LongCase(Case):
    """A question about one design of a model that advances on request."""

    one_run = True
    most_designs = answer_width = 1

    settings: LongSettings
    procedure: LongProcedure
    declared: dict[str, SeriesOutput]

    @abstractmethod
    def goal_values(self) -> dict[str, Any]:
        """The fields of its procedures that come from the goal."""

    @abstractmethod
    def measured(self) -> dict[str, str]:
        """The outputs to read, with the keys that name them. No names stand for all."""

    def given_designs(self) -> Any:
        """What a simulator is given as `[designs]`."""
        return self.settings.designs

    def start_capacities(self) -> dict[str, int]:
        """The capacities that the run starts with, if the question changes any."""
        return {}

    def resolve(self) -> None:
        settings, given = self.settings, self.settings.procedure
        kind, values = self.procedure_class()
        self.recommendation = self.default_procedure, "it keeps its confidence"
        self.declared = {
            name: validate(SeriesOutput, refusing_formula(name, own), f"outputs.{name}")
            for name, own in settings.outputs.items()
        }
        self.model = model = self._model()
        cap = values["cap"] or (SIMULATOR_CAP if model.is_simulator else COMPILED_CAP)
        values |= self.goal_values() | {
            "confidence": settings.goal.confidence,
            "budget": given.budget or NO_LIMIT,
            "cap": given.cap or (NO_LIMIT if given.budget or model.is_recorded else cap),
            "deterministic": tuple(n for n, own in self.declared.items() if own.deterministic),
        }
        self.procedure = kind.resolve(values, model)
        weights = {name: own.weight for name, own in self.declared.items() if own.weight}
        self.request = Request(self.measured(), weights)
        if model.outputs:
            self.request.among(model.outputs)

    def _model(self) -> Any:
        kind, settings = self.model_class(), self.settings
        if not issubclass(kind, ForwardModel):
            if kind.is_recorded and settings.macroreps:
                raise StudyError(NOT_REPEATABLE)
            if self.declared and not kind.is_recorded:
                raise StudyError("outputs: those of a built-in model are known. Remove [outputs].")
            return self.build_model(settings.designs)
        for key in filter(settings.model.__contains__, kind.short_run_keys):
            raise StudyError(
                f"model.{key}: has no meaning for this model's one long run. Remove it."
            )
        if len(model := self.build_model(self.given_designs())) > 1:
            raise StudyError(
                f"designs: one long run has one design, and this lists {len(model):,}. Give one "
                'value each, and sweep the others, as in sweep."designs.rate" = [1, 2].'
            )
        return model

    def why_unfit(self, kind: type[Model] | None) -> str:
        fitting = models.builtins(self.use)
        if kind and kind.is_recorded:
            return NOT_REPEATABLE
        if (name := self.settings.model.get("builtin")) is None:
            return (
                f"model: {self.goal} needs a model that advances on request. Give python, command, "
                f"trace (a CSV file), or builtin with one of: {', '.join(fitting)}."
            )
        cure = suggestion(name, fitting)
        return f"model.builtin: {name!r} does not fit the goal {self.goal}. {cure}"

    @property
    def design(self) -> dict[str, Any]:
        return self.model.designs[0] if self.model.is_simulator else {}

    @property
    def kernel(self) -> str | None:
        return "step" if isinstance(self.model, BuiltinStreamModel) else None

    def identity(self) -> tuple[Any, ...]:
        return self.procedure.identity(), asdict(self.request)

    def as_one_answer(self) -> Self:
        """The same case without `macroreps`."""
        single = copy.copy(self)
        single.settings = self.settings.model_copy(update={"macroreps": None})
        return single

    def first_designs(self) -> list[dict[str, Any]]:
        return [self.design | self.start_capacities()]

    def first_runs(self, outputs: list[str]) -> int:
        return getattr(self.procedure, "n0", PILOT_ROWS)

    def ending(self, finished: bool, undecided: int, observations: float) -> tuple[str, list[str]]:
        note = f"{undecided:,} of the runs ended undecided. Without macroreps, a result says why."
        stopped, _ = super().ending(finished, undecided, observations)
        return stopped, [note] if undecided else []
