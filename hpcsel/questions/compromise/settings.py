"""The settings of a compromise study."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Model, Use
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.function.model import locate
from hpcsel.models.outputs import require_outputs
from hpcsel.questions.case import Case
from hpcsel.questions.compromise import ranges
from hpcsel.questions.compromise.history import Experiment
from hpcsel.questions.compromise.procedures.base import CompromiseKeys, CompromiseProcedure
from hpcsel.questions.compromise.region import Region
from hpcsel.questions.compromise.search import Search
from hpcsel.questions.compromise.utility import Utility
from hpcsel.questions.constraints import Objective, keys_of, objectives_of
from hpcsel.questions.procedure import NO_LIMIT
from hpcsel.questions.settings import Goal, StudySettings, as_list, declaration
from hpcsel.settings import Names
from hpcsel.system.hashing import digest

MOST_OUTPUTS = 10
LIMITS = "questions", "rounds", "budget"


class CompromiseGoal(Goal):
    """The `[goal]` table of a compromise study."""

    minimize: list[str] | str = Field([], description="a list of outputs' names")
    maximize: list[str] | str = Field([], description="a list of outputs' names")
    subject_to: list[str] | Names = Field(
        [], description='a list of linear constraints on the variables, such as ["x1 + x2 <= 40"]'
    )
    utility: str | Callable[..., Any] | None = Field(
        None, description='a function of the outputs, such as "prefs.py:utility"'
    )


class CompromiseSettings(StudySettings):
    """The keys of a compromise study."""

    functions = (("goal", "utility"),)

    goal: CompromiseGoal = Field(description="a [goal] table with find")
    procedure: CompromiseKeys = Field(
        default_factory=CompromiseKeys, description="a [procedure] table"
    )


class CompromiseCase(Case):
    """A case whose designs are the points of a region, and whose outputs a person weighs."""

    Settings = CompromiseSettings
    use = Use.RANGES
    default_procedure = "pooled"
    several_outputs = ("compromise",)
    answer_fields = "answer", "reason", "weights", "questions", "comparisons", "question", "search"
    measurement_fields = "median_questions", "median_utility"
    recommendation = "pooled", "it ends nearest the best"
    assumption = (
        "The outputs' means vary smoothly with the variables, and your preferences stay the same. "
        "The intervals take the mean of the last runs to be about normal."
    )
    most_designs = 2**13

    settings: CompromiseSettings
    model: ForwardModel
    procedure: CompromiseProcedure

    def resolve(self) -> None:
        settings, objectives = self.settings, self._objectives()
        self.outputs = keys_of(objectives)
        self.declared = {name: declaration(name, own) for name, own in settings.outputs.items()}
        self.procedure = self._procedure({own.output: -own.sign for own in objectives})
        self.model = self.build_model(_extreme_designs(self.procedure.region))
        if self.model.running.on_failure != "stop":
            raise StudyError(
                "model.on_failure: a compromise cannot set a design aside. Remove it, and keep "
                "the designs that fail out of the region with goal.subject_to."
            )
        self.utility: Utility | None = None
        self.asks_a_person = settings.goal.utility is None
        if not self.asks_a_person:
            function = locate(settings.goal.utility, self.folder, "goal.utility")
            self.utility = Utility(function, self.procedure.signs)
        elif settings.macroreps:
            raise StudyError(
                "macroreps: nobody can answer for so many searches. Give goal.utility, as in "
                '"prefs.py:utility", or remove macroreps.'
            )

    def _objectives(self) -> tuple[Objective, ...]:
        objectives = objectives_of(self.settings.goal.minimize, self.settings.goal.maximize)
        names = [own.output for own in objectives]
        if twice := [name for name in names if names.count(name) > 1]:
            raise StudyError(f"goal: {twice[0]!r} is listed twice. Minimize it, or maximize it.")
        if not 2 <= len(names) <= MOST_OUTPUTS:
            raise StudyError(
                f"goal: a compromise is between 2 to {MOST_OUTPUTS} outputs, and this has "
                f'{len(names)}. List them, as in minimize = ["cost", "delay"].'
            )
        return objectives

    def _procedure(self, signs: dict[str, int]) -> CompromiseProcedure:
        settings, model = self.settings, self.model_class()
        if model.outputs:
            require_outputs(self.outputs.items(), model.outputs)
        designs, constraints, usual = model.ranges(settings.model, settings.designs)
        region, start = ranges.build(designs, [*constraints, *as_list(settings.goal.subject_to)])
        if usual and not region.broken(tuple(usual)):
            start = tuple(usual)
        kind, values = self.procedure_class()
        values |= {key: values[key] or NO_LIMIT for key in ("budget", "questions")}
        procedure = kind.from_values(values | {"region": region, "start": start, "signs": signs})
        if procedure.budget < (least := procedure.n0 + procedure.first_runs()):
            raise StudyError(
                f"procedure.budget: {procedure.budget:,} runs give too few points to fit. The "
                f"first round and the last n0 = {procedure.n0} runs take up to {least:,}. Allow "
                "that many."
            )
        return procedure

    def why_unfit(self, kind: type[Model] | None) -> str:
        return (
            "model: a compromise needs a model that takes any values of its variables. Give "
            'python, command, or builtin = "tradeoff". For listed systems, use find = "pareto".'
        )

    def identity(self, **limits: int) -> tuple[Any, ...]:
        """With `limits`, that which it would have with those."""
        utility = None if self.utility is None else self.utility.function.fingerprint()
        return *self.path_identity(**limits), utility

    def path_identity(self, **limits: int) -> tuple[Any, ...]:
        """All of its identity but who replies."""
        procedure, region = self.procedure, self.procedure.region
        shape = region.top.tolist(), region.rows.tolist(), region.limits.tolist()
        return procedure.identity() | limits, list(procedure.signs), shape

    def forerunners_among(self, saved: Iterable[Case]) -> list[str]:
        """Those of the same search with fewer questions, and with no other limit higher."""
        found = {}
        for old in () if self.settings.macroreps else saved:
            if isinstance(old, CompromiseCase) and old.runs_key == self.runs_key:
                limits = {key: getattr(old.procedure, key) for key in LIMITS}
                if (
                    limits["questions"] < self.procedure.questions
                    and all(own <= getattr(self.procedure, key) for key, own in limits.items())
                    and old.answer_key == digest(self.runs_key, *self.identity(**limits))
                ):
                    found[old.answer_key] = tuple(limits.values())
        return sorted(found, key=found.__getitem__)

    @cached_property
    def _first_round(self) -> Experiment:
        return Search(self.procedure, self.settings.seed).opening()

    def first_designs(self) -> list[dict[str, Any]]:
        return list(map(self.procedure.region.parameters, self._first_round.points))

    def first_runs(self, outputs: list[str]) -> int:
        return sum(self._first_round.counts) * (self.settings.macroreps or 1)


def _extreme_designs(region: Region) -> list[dict[str, Any]]:
    """Designs that show a model each value's kind and ends. They are not run."""
    ends = [[top * (i == j) for j, top in enumerate(region.top)] for i in range(len(region.top))]
    return [region.parameters(point) for point in [[0] * len(ends), *ends]]
