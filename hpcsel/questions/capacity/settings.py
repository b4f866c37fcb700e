"""The settings of a study of capacity."""

from typing import Any

from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.base import Use
from hpcsel.questions.capacity.procedures.base import COUNT, Capacity, CapacityProcedure, targets_of
from hpcsel.questions.capacity.search import Resource
from hpcsel.questions.constraints import parse
from hpcsel.questions.longrun.case import LongCase, LongSettings
from hpcsel.questions.longrun.procedure import check_names
from hpcsel.questions.settings import Goal
from hpcsel.settings import Names, Section, validate


class CapacityGoal(Goal):
    """The `[goal]` table of a study of capacity."""

    subject_to: Names = Field(description='a list of targets, such as ["wait <= 3"]')


class ResourceKeys(Section):
    """One resource's table in `[resources]`."""

    least: Capacity = Field(1, alias="from", description=f"the least capacity, {COUNT}")
    most: Capacity = Field(alias="to", description=f"the most capacity, {COUNT}")
    start: Capacity | None = Field(None, description=f"the first capacity, {COUNT}")
    cost: float = Field(1.0, ge=1e-6, le=1e12, description="a unit's cost, from 1e-6 to 1e12")
    lowers: list[str] = Field([], description="the outputs that more of it never raises")
    raises: list[str] = Field([], description="the outputs that more of it never lowers")


class CapacitySettings(LongSettings):
    """The keys of a study of capacity."""

    goal: CapacityGoal = Field(description="a [goal] table with find")
    resources: dict[str, Any] = Field(
        {}, description="a table such as servers = { from = 1, to = 20 }"
    )


class CapacityCase(LongCase):
    """A case whose run tries one set of capacities after another."""

    Settings = CapacitySettings
    use = Use.RESIZING
    default_procedure = "confirmed"
    answer_fields = "answer", "verdicts", "changes", "series"
    assumption = (
        "Each capacity is held for long beside the system's memory, and more of one resource "
        "moves each target's mean one way only."
    )

    settings: CapacitySettings
    procedure: CapacityProcedure

    def given_designs(self) -> Any:
        """`[designs]` with the capacities, since a command's placeholders are checked by it."""
        if not isinstance(designs := self.settings.designs, dict | None):
            return designs
        tables = self.settings.resources.items()
        least = {
            name: validate(ResourceKeys, own, f"resources.{name}").least for name, own in tables
        }
        return least | (designs or {})

    def goal_values(self) -> dict[str, Any]:
        self.constraints = parse(self.settings.goal.subject_to)
        targets = targets_of(self.constraints, tolerance := self.settings.procedure.tolerance)
        check_names("procedure.tolerance", tolerance, outputs := [own.output for own in targets])
        resources = (self._resource(*own, outputs) for own in self._resource_tables().items())
        return {"targets": targets, "resources": tuple(resources)}

    def _resource_tables(self) -> dict[str, Any]:
        """The study's `[resources]`, merged over the model's own if it has some."""
        given = self.settings.resources
        if not (tables := self.model.resources()) and not given:
            raise StudyError(
                "resources: missing. Name the design's values that are capacities, as in "
                "resources.servers = { from = 1, to = 20 }."
            )
        for name, table in given.items() if tables else ():
            if name not in tables:
                cure = suggestion(name, tables)
                raise StudyError(f"resources.{name}: the model has none such. {cure}")
            tables[name] = tables[name] | table if isinstance(table, dict) else table
        return tables or given

    def _resource(self, name: str, table: Any, outputs: list[str]) -> Resource:
        own = validate(ResourceKeys, table, key := f"resources.{name}")
        least, most = own.least, own.most
        start = self.design.get(name, least) if own.start is None else own.start
        if self.model.is_simulator:
            check_names(f"{key}.lowers", own.lowers, outputs)
            check_names(f"{key}.raises", own.raises, outputs)
        elif not least:
            raise StudyError(f"{key}.from: a station needs a server. Give 1 or more.")
        elif "start" not in self.settings.resources.get(name, {}):
            start = max(least, min(start, most))
        if least > most:
            raise StudyError(f"{key}: from {least} is above to {most}. Put the least first.")
        if type(start) is not int or not least <= start <= most:
            raise StudyError(
                f"{key}: it starts at {start!r}. Give a whole number from {least} to {most}."
            )
        return Resource(name, least, most, start, own.cost, tuple(own.lowers), tuple(own.raises))

    def measured(self) -> dict[str, str]:
        return self.procedure.measured(self.model)

    def start_capacities(self) -> dict[str, int]:
        return {own.name: own.start for own in self.procedure.resources}
