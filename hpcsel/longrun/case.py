"""One case of a study of one long run, checked and ready."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from hpcsel import constraints, models
from hpcsel.case import BaseCase
from hpcsel.errors import StudyError, suggestion
from hpcsel.longrun import builtin, catalogue, lee_park, settings, traces
from hpcsel.longrun.bang import BangPlan
from hpcsel.longrun.builtin import Builtin, Line
from hpcsel.longrun.capacity import CapacityPlan, targets_of
from hpcsel.longrun.confirmed import ConfirmedPlan
from hpcsel.longrun.plan import Plan, check_names
from hpcsel.longrun.search import Resource
from hpcsel.longrun.settings import CapacitySettings, Output, SteadyGoal, SteadySettings
from hpcsel.longrun.steady import SteadyPlan
from hpcsel.longrun.stream import Request
from hpcsel.longrun.traces import Trace
from hpcsel.models.forward import ForwardModel
from hpcsel.models.function import FunctionModel
from hpcsel.settings import validate

COMPILED_CAP, SIMULATOR_CAP = 10**8, 10**7
LEE_PARK_CAP = 10**6  # its detector takes a falling mean for a trend, and may never end
_NO_LIMIT = 2**62
# Keys of [model] that are about many short runs.
_REPLICATED = "persistent", "output_file", "patterns", "retries", "on_failure", "run_ahead"


class LongCase(BaseCase):
    settings: SteadySettings | CapacitySettings
    model: Builtin | Trace | ForwardModel
    is_long_run = True

    def __init__(self, swept: dict[str, Any], table: dict[str, Any], folder: Path) -> None:
        super().__init__(swept, table, folder)
        steady = table["goal"]["find"] == "steady-state"
        self.settings = own = (
            validate(SteadySettings, table) if steady else validate(CapacitySettings, table)
        )
        self.goal, self.name = (
            own.goal.find,
            own.procedure.name or catalogue.DEFAULTS[own.goal.find],
        )
        fitting = [name for name, entry in catalogue.PROCEDURES.items() if entry.goal == self.goal]
        if self.name not in fitting:
            raise StudyError(
                f"procedure.name: {self.name!r} does not fit the goal {self.goal}. "
                + suggestion(self.name, fitting)
            )
        self.entry = catalogue.PROCEDURES[self.name]
        self._outputs = {n: validate(Output, t, f"outputs.{n}") for n, t in own.outputs.items()}
        self.model = self._build()
        self.plan: Plan = (
            self._steady(own.goal) if isinstance(own, SteadySettings) else self._capacity(own)
        )
        self.request = self._request()
        if isinstance(self.model, Builtin):
            self.request.among(self.model.measures)

    @property
    def design(self) -> dict[str, Any]:
        return self.model.designs[0] if isinstance(self.model, ForwardModel) else {}

    def _build(self) -> Builtin | Trace | ForwardModel:
        own, table = self.settings, dict(self.settings.model)
        if models.is_simulator(table):
            return self._simulator(table)
        if own.designs is not None:
            raise StudyError("designs: this model takes none. Remove it.")
        if "trace" in table:
            if own.macroreps or self.goal == "capacity":
                raise StudyError(
                    "model.trace: a trace cannot be run again, as macroreps and capacity need. "
                    'Use find = "steady-state" alone, or a simulator.'
                )
            return traces.build(table, self.folder, self.reading)
        fitting = [*builtin.BUILTINS][2 * (self.goal == "capacity") :]
        if (name := table.pop("builtin", None)) is None:
            raise StudyError(
                f"model: {self.goal} needs a model that advances on request. Give python, command, "
                f"trace (a CSV file), or builtin with one of: {', '.join(fitting)}."
            )
        if name not in fitting:
            raise StudyError(
                f"model.builtin: {name!r} does not fit the goal {self.goal}. "
                f"{suggestion(name, fitting)}"
            )
        if self._outputs:
            raise StudyError("outputs: those of a built-in model are known. Remove [outputs].")
        return builtin.BUILTINS[name](table)

    def _simulator(self, table: dict[str, Any]) -> ForwardModel:
        for key in *_REPLICATED, *["timeout"] * ("python" in table):
            if key in table:
                raise StudyError(
                    f"model.{key}: has no meaning for this model's one long run. Remove it."
                )
        designs = self.settings.designs
        if isinstance(own := self.settings, CapacitySettings) and isinstance(designs, dict | None):
            # A command's placeholders are checked against the design, so the capacities join it.
            tables = {
                name: validate(settings.Resource, t, f"resources.{name}")
                for name, t in own.resources.items()
            }
            designs = {name: resource.least for name, resource in tables.items()} | (designs or {})
        model = models.build(table, designs, self.folder, self.reading)
        assert isinstance(model, ForwardModel)
        if len(model) > 1:
            raise StudyError(
                f"designs: one long run has one design, and this lists {len(model):,}. Give one "
                "value "
                'each, and sweep the others, as in sweep."designs.rate" = [1, 2].'
            )
        return model

    def _shared(self) -> dict[str, Any]:
        """Every setting that a plan may have."""
        procedure, model = self.settings.procedure, self.model
        cap = COMPILED_CAP if isinstance(model, Builtin) else SIMULATOR_CAP
        cap = LEE_PARK_CAP if self.name == "lee-park" else cap
        cap = _NO_LIMIT if procedure.budget or isinstance(model, Trace) else cap
        return procedure.model_dump() | {
            "name": self.name,
            "confidence": self.settings.goal.confidence,
            "budget": procedure.budget or _NO_LIMIT,
            "cap": procedure.cap or cap,
            "n0": procedure.n0 or self.entry.settings.get("n0"),
            "deterministic": tuple(
                name for name, own in self._outputs.items() if own.deterministic
            ),
        }

    def _steady(self, goal: SteadyGoal) -> Plan:
        def levels(own: Any) -> list[float]:
            return sorted(set(own if isinstance(own, list) else [own]))

        procedure, asked = self.settings.procedure, goal.quantiles
        values: dict[str, Any] = self._shared() | {
            "precision": goal.precision,
            "absolute_precision": goal.absolute_precision,
            "quantiles": {n: levels(own) for n, own in asked.items()}
            if isinstance(asked, dict)
            else (levels(asked) or {}),
            "patient": bool(procedure.budget or procedure.cap),
            "whole": isinstance(self.model, Trace),
        }
        if self.name != "bang":
            return _plan(SteadyPlan, values)
        if asked:
            raise StudyError('goal.quantiles: bang estimates only means. Use name = "batch-means".')
        warmup = values["n0"] // 8 if procedure.warmup is None else procedure.warmup
        return _plan(BangPlan, values | {"warmup": warmup})

    def _resources(self, own: CapacitySettings, outputs: list[str]) -> tuple[Resource, ...]:
        if isinstance(self.model, Builtin):
            tables = self.model.resources()
            for name, table in own.resources.items():
                if name not in tables:
                    raise StudyError(
                        f"resources.{name}: the model has none such. {suggestion(name, tables)}"
                    )
                tables[name] = tables[name] | table if isinstance(table, dict) else table
        elif not (tables := own.resources):
            raise StudyError(
                "resources: missing. Name the design's values that are capacities, as in "
                "resources.servers = { from = 1, to = 20 }."
            )
        resources = []
        for name, table in tables.items():
            r, key = validate(settings.Resource, table, f"resources.{name}"), f"resources.{name}"
            start = self.design.get(name, r.least) if r.start is None else r.start
            if isinstance(self.model, Builtin):
                if not r.least:
                    raise StudyError(f"{key}.from: a station needs a server. Give 1 or more.")
                if "start" not in own.resources.get(name, {}):
                    start = max(r.least, min(start, r.most))
            else:
                check_names(f"{key}.lowers", r.lowers, outputs)
                check_names(f"{key}.raises", r.raises, outputs)
            if r.least > r.most:
                raise StudyError(
                    f"{key}: from {r.least} is above to {r.most}. Put the least first."
                )
            if type(start) is not int or not r.least <= start <= r.most:
                raise StudyError(
                    f"{key}: it starts at {start!r}. Give a whole number from {r.least} to "
                    f"{r.most}."
                )
            resources.append(
                Resource(name, r.least, r.most, start, r.cost, tuple(r.lowers), tuple(r.raises))
            )
        return tuple(resources)

    def _capacity(self, own: CapacitySettings) -> Plan:
        model, values = self.model, self._shared()
        targets = targets_of(constraints.parse(own.goal.subject_to), own.procedure.tolerance)
        outputs = [target.output for target in targets]
        check_names("procedure.tolerance", own.procedure.tolerance, outputs)
        values |= {"targets": targets, "resources": self._resources(own, outputs)}
        if self.name == "confirmed":
            offered = sum(model.services) / model.interarrival if isinstance(model, Line) else None
            return _plan(
                ConfirmedPlan,
                values | {"settling": 16 * values["n0"] if offered is None else int(100 * offered)},
            )
        single = isinstance(model, FunctionModel) or (
            isinstance(model, Line) and not model.numbered
        )
        if not single or len(targets) > 1 or len(values["resources"]) > 1:
            raise StudyError(
                "procedure.name: lee-park takes one target and one resource, of mms or a Python "
                'model. Use name = "confirmed".'
            )
        return _plan(
            lee_park.LeeParkPlan, values | {"rules": lee_park.rules_of(own.procedure.rules)}
        )

    def _request(self) -> Request:
        weights = {name: own.weight for name, own in self._outputs.items() if own.weight}
        plan, goal = self.plan, self.settings.goal
        if isinstance(goal, SteadyGoal):
            names = [goal.measures] if isinstance(goal.measures, str) else goal.measures
            keep = self.model.keep if isinstance(self.model, ForwardModel) else None
            return Request(dict.fromkeys(names or keep or (), "goal.measures"), weights)
        assert isinstance(plan, CapacityPlan)
        wanted = dict.fromkeys((target.output for target in plan.targets), "goal.subject_to")
        if isinstance(plan, lee_park.LeeParkPlan):
            facts = () if isinstance(self.model, Builtin) else lee_park.FACTS
            for name in *[plan.watch] * plan.detector, *facts:
                wanted.setdefault(name, "procedure.name" if name in facts else "procedure.watch")
        return Request(wanted, weights)

    def identity(self) -> tuple[Any, ...]:
        return asdict(self.plan), asdict(self.request)

    def heading(self, warnings: list[str]) -> dict[str, Any]:
        confidence, promise = self.plan.confidence, self.entry.promise
        given = self.settings.procedure.model_fields_set - {
            "name",
            "budget",
            "cap",
            *self.entry.settings,
        }
        doubts = self.model.warnings() if isinstance(self.model, ForwardModel) else []
        return {
            "case": self.swept,
            "goal": self.goal,
            "procedure": self.name,
            "guarantee": f"With probability at least {confidence:.12g}, {promise}."
            if promise
            else f"None. {self.entry.advice}",
            "assumption": catalogue.ASSUMPTIONS[self.goal],
            "confidence": confidence,
            "kernel": "step" if isinstance(self.model, Builtin) else None,
            "warnings": [
                *doubts,
                *warnings,
                *(f"procedure.{key} has no effect on {self.name}." for key in sorted(given)),
            ],
        }


def _plan(kind: Any, values: dict[str, Any]) -> Plan:
    return kind(**{own.name: values[own.name] for own in fields(kind)})
