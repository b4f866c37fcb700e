"""One case of a compromise study, checked and ready."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from pydantic import Field

from hpcsel import models
from hpcsel.case import BaseCase, declaration
from hpcsel.compromise import catalogue, ranges, tradeoff
from hpcsel.compromise.plan import NO_LIMIT, Plan
from hpcsel.compromise.region import Region
from hpcsel.compromise.settings import CompromiseSettings
from hpcsel.constraints import Objective, require_outputs
from hpcsel.digest import digest
from hpcsel.errors import StudyError, suggestion
from hpcsel.forward.functions import Named
from hpcsel.models.forward import ForwardModel
from hpcsel.models.function import FunctionModel, locate
from hpcsel.models.sources import Sources
from hpcsel.settings import Section, Spread, validate

MOST_OUTPUTS = 10
MOST_FACTORIAL = 8  # variables, for a grid of 3^d points


class _Tradeoff(Section):
    builtin: str
    variances: Spread = Field(0.1, description="one variance, from 0 to 1e100")


class Tradeoff(FunctionModel):
    def fingerprint(self) -> str:
        return digest("tradeoff", self.designs)

    def sources(self) -> Sources:
        return {}


def _listed(names: str | list[str]) -> list[str]:
    return [names] if isinstance(names, str) else names


def _specimens(region: Region) -> list[dict[str, Any]]:
    """Designs that show a model each value's kind and ends. They are not run."""
    ends = [[top * (i == j) for j, top in enumerate(region.top)] for i in range(len(region.top))]
    return [region.parameters(point) for point in [[0] * len(ends), *ends]]


class CompromiseCase(BaseCase):
    settings: CompromiseSettings
    model: ForwardModel

    def __init__(self, swept: dict[str, Any], table: dict[str, Any], folder: Path) -> None:
        super().__init__(swept, table, folder)
        self.settings = own = validate(CompromiseSettings, table)
        self.objectives = self._objectives()
        self.declared = {name: declaration(name, given) for name, given in own.outputs.items()}
        self.plan = self._plan(*self._region())
        self.model = self._model()
        self.utility = self._utility()
        self.asks_a_person = self.utility is None

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(own.output for own in self.objectives)

    @property
    def most_designs(self) -> int:
        return 2**13

    def _objectives(self) -> list[Objective]:
        goal = self.settings.goal
        signed = (1, goal.minimize), (-1, goal.maximize)
        objectives = [Objective(name, sign, 0) for sign, own in signed for name in _listed(own)]
        names = [own.output for own in objectives]
        if twice := [name for name in names if names.count(name) > 1]:
            raise StudyError(f"goal: {twice[0]!r} is listed twice. Minimize it, or maximize it.")
        if not 2 <= len(names) <= MOST_OUTPUTS:
            raise StudyError(
                f"goal: a compromise is between 2 to {MOST_OUTPUTS} outputs, and this has "
                f'{len(names)}. List them, as in minimize = ["cost", "delay"].'
            )
        return objectives

    def _region(self) -> tuple[Region, tuple[int, ...] | None]:
        own, texts = self.settings, _listed(self.settings.goal.subject_to)
        if models.is_simulator(own.model):
            return ranges.build(own.designs, texts)
        if own.model.get("builtin") != "tradeoff":
            raise StudyError(
                "model: a compromise needs a model that takes any values of its variables. Give "
                'python, command, or builtin = "tradeoff". For listed systems, use find = "pareto".'
            )
        require_outputs(self.objectives, tradeoff.OUTPUTS)
        given = {} if own.designs is None else own.designs
        if not (isinstance(given, dict) and given.keys() <= tradeoff.DESIGNS.keys()):
            raise StudyError(
                "designs: tradeoff has the variables x1 and x2. Give only their ranges."
            )
        designs: dict[str, Any] = dict(tradeoff.DESIGNS)
        for name, value in given.items():
            designs[name] = designs[name] | value if isinstance(value, dict) else value
        designs["variances"] = validate(_Tradeoff, own.model, "model").variances
        region, start = ranges.build(designs, [*tradeoff.CONSTRAINTS, *texts])
        usual = tuple(tradeoff.START.values())
        return region, start if given or region.broken(usual) else usual

    def _model(self) -> ForwardModel:
        table, specimens = self.settings.model, _specimens(self.plan.region)
        if not models.is_simulator(table):
            return Tradeoff(Named(str(self.folder), tradeoff.__name__, "simulate"), specimens)
        model = models.build(table, specimens, self.folder, self.reading)
        assert isinstance(model, ForwardModel)
        if model.running.on_failure != "stop":
            raise StudyError(
                "model.on_failure: a compromise cannot set a design aside. Remove it, and keep "
                "the designs that fail out of the region with goal.subject_to."
            )
        return model

    def _utility(self) -> FunctionModel | None:
        """A model of the person."""
        if (utility := self.settings.goal.utility) is not None:
            found = (
                locate(utility, self.folder, "goal.utility") if isinstance(utility, str) else None
            )
            return FunctionModel(found or utility, [])  # type: ignore[arg-type]
        if self.settings.macroreps:
            raise StudyError(
                "macroreps: nobody can answer for so many searches. Give goal.utility, as in "
                '"prefs.py:utility", or remove macroreps.'
            )
        return None

    def _plan(self, region: Region, start: tuple[int, ...] | None) -> Plan:
        given = self.settings.procedure.model_dump(exclude_none=True)
        if (name := given.setdefault("name", catalogue.DEFAULT)) not in catalogue.PROCEDURES:
            raise StudyError(
                f"procedure.name: {name!r} does not fit the goal compromise. "
                + suggestion(name, catalogue.PROCEDURES)
            )
        values: dict[str, Any] = {"batch": None, "budget": NO_LIMIT}
        values |= catalogue.PROCEDURES[name].settings | given
        values["questions"] = values["questions"] or NO_LIMIT
        signs = {own.output: -own.sign for own in self.objectives}
        plan = Plan(region=region, start=start, signs=signs, **values)
        if name == "mpcscp" and (len(region.top) > MOST_FACTORIAL or region.middle[1] < 1 - 1e-9):
            raise StudyError(
                f"procedure.name: mpcscp takes up to {MOST_FACTORIAL} variables, and a design that "
                "is a whole step inside the region on every side. A thinner region has too few "
                'points to fit. Use name = "pooled".'
            )
        if plan.budget < (least := plan.n0 + catalogue.PROCEDURES[name].load().first_runs(plan)):
            raise StudyError(
                f"procedure.budget: {plan.budget:,} runs give too few points to fit. The first "
                f"round and the last n0 = {plan.n0} runs take up to {least:,}. Allow that many."
            )
        return plan

    def identity(self) -> tuple[Any, ...]:
        plan, region = self.plan, self.plan.region
        values = {own.name: getattr(plan, own.name) for own in fields(plan) if own.name != "region"}
        shape = region.top.tolist(), region.rows.tolist(), region.limits.tolist()
        utility = None if self.utility is None else self.utility.fingerprint()
        return values, list(plan.signs), shape, utility

    def heading(self, warnings: list[str]) -> dict[str, Any]:
        name, confidence = self.plan.name, self.settings.goal.confidence
        read = {"name", "budget", *catalogue.PROCEDURES[name].settings}
        unused = sorted(self.settings.procedure.model_fields_set - read)
        return {
            "case": self.swept,
            "goal": "compromise",
            "procedure": name,
            "guarantee": catalogue.GUARANTEE.format(confidence),
            "assumption": catalogue.ASSUMPTION,
            "confidence": confidence,
            "kernel": None,
            "warnings": [
                *self.model.warnings(),
                *warnings,
                *(f"procedure.{key} has no effect on {name}." for key in unused),
            ],
        }
