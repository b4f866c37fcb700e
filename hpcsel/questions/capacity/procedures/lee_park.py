"""`lee-park`: reverse simulation by a rule base, which is consulted at every event."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Model
from hpcsel.models.builtin.queues import MMS, StationsStream
from hpcsel.models.function.generator import GeneratorStream
from hpcsel.models.function.model import FunctionModel
from hpcsel.models.stream import Stream
from hpcsel.questions.capacity.procedures.base import COUNT, Capacity, CapacityProcedure, change
from hpcsel.questions.longrun.procedure import Outcome, RunControl, design_entry
from hpcsel.settings import Section, validate
from hpcsel.system.compilation import call
from hpcsel_kernels.longrun import lee_park as kernel

PUBLISHED = [
    {"target": "below", "least_idle": 1, "least_waiting": 1, "then": "start"},
    {"event": "arrival", "target": "above", "most_idle": 0, "then": "add"},
    {"event": "departure", "target": "above", "most_idle": 0, "least_waiting": 2, "then": "add"},
    {"target": "below", "least_idle": 2, "then": "remove"},
    {"target": "within", "then": "met"},
]
FACTS = "arrival", "idle", "waiting"
MOST_CHANGES = 1000
POINTS = 512


class Rule(Section):
    """One table of `procedure.rules`: conditions at an event, and what is then done."""

    event: Literal["any", "arrival", "departure"] = Field(
        "any", description='"any", "arrival" or "departure"'
    )
    target: Literal["any", "below", "within", "above"] = Field(
        "any", description='"any", "below", "within" or "above"'
    )
    least_idle: Capacity = Field(0, description=COUNT)
    most_idle: Capacity = Field(2**62, description=COUNT)
    least_waiting: Capacity = Field(0, description=COUNT)
    most_waiting: Capacity = Field(2**62, description=COUNT)
    then: Literal["start", "add", "remove", "met"] = Field(
        description='"start", "add", "remove" or "met"'
    )


@dataclass(frozen=True)
class LeePark(CapacityProcedure):
    """The published procedure: rules add or remove a server, until a detector sees no trend."""

    title = "Lee and Park's reverse simulation by a rule base"
    advice = "Only to reproduce its paper: it is often wrong."
    reads = "detector", "watch", "rules"
    # Its detector takes a falling mean for a trend, and may never end.
    defaults: ClassVar[dict[str, Any]] = {"cap": 10**6}

    rules: tuple[dict[str, Any], ...]
    detector: bool
    watch: str

    @classmethod
    def resolve(cls, values: dict[str, Any], model: Model) -> Self:
        single = isinstance(model, FunctionModel | MMS)
        if not single or len(values["targets"]) > 1 or len(values["resources"]) > 1:
            raise StudyError(
                "procedure.name: lee-park takes one target and one resource, of mms or a Python "
                'model. Use name = "confirmed".'
            )
        rules = tuple(
            validate(Rule, table, f"procedure.rules[{position}]").model_dump()
            for position, table in enumerate(values["rules"] or PUBLISHED)
        )
        return cls.from_values(values | {"rules": rules})

    def measured(self, model: Model) -> dict[str, str]:
        wanted = super().measured(model)
        facts = FACTS if model.is_simulator else ()
        for name in *[self.watch] * self.detector, *facts:
            wanted.setdefault(name, "procedure.name" if name in facts else "procedure.watch")
        return wanted

    def start(self, stream: Stream, plotted: bool) -> RunControl:
        return LeeParkControl(self, stream, plotted)


def _compiled(rules: Sequence[dict[str, Any]]) -> np.ndarray:
    """The rules as the kernel's records."""
    words = {"event": kernel.EVENTS, "target": kernel.SIDES, "then": kernel.ACTIONS}
    records = np.zeros(len(rules), kernel.RULE)
    for record, rule in zip(records, rules, strict=True):
        for key, value in rule.items():
            record[key] = words[key].index(value) if key in words else value
    return records


class LeeParkControl(RunControl):
    """Consults the rules at every event, and keeps the changes and running means to plot."""

    procedure: LeePark

    def __init__(self, procedure: LeePark, stream: Stream, plotted: bool) -> None:
        super().__init__(procedure, stream, plotted)
        self._rules = _compiled(procedure.rules)
        (target,), (resource,) = procedure.targets, procedure.resources
        self._state = state = np.zeros(1, kernel.STATE)[0]
        state["low"] = target.low
        state["high"] = target.high
        state["detector"] = procedure.detector
        state["least"], state["most"] = resource.least, resource.most
        state["capacity"], state["needed"] = resource.start, 1
        self._names = [target.output]
        if procedure.detector and procedure.watch != target.output:
            self._names.append(procedure.watch)
        self._changes = [change(0, procedure.named((resource.start,)), "the start")]
        self._points: list[tuple[int, list[float]]] = []
        self._means, self._stride, self._sums = list[float](), 1, np.zeros(6)

    def _builtin_steps(self, stream: StationsStream) -> Iterator[list[float]]:
        """Run the built-in queue in the kernel, and yield the running means now and then."""
        sums = self._sums
        places = [kernel.MEASURES.index(name) for name in self._names]
        target, watched = places[0], places[-1]
        while True:
            due = self._stride if self.plotted else 2**20
            until = min(self.procedure.limit, (self.observations // due + 1) * due)
            arguments = *stream.arguments, sums, target, watched, until
            call(kernel.run, self._state, self._rules, *arguments)
            yield sums[3:][places].tolist()

    def _simulator_steps(self, stream: GeneratorStream) -> Iterator[list[float]]:
        """Run a Python model event by event, and yield the running means after each."""
        if not stream.resizable:
            raise StudyError(
                "procedure.name: lee-park changes the capacity at any event. Have the function "
                'return a model with resize(capacities), or use name = "confirmed".'
            )
        state = self._state
        sums, capacity = np.zeros(1), state["capacity"]
        while (rows := stream.read(1)).size:
            row = np.append(rows[:, 0], 1.0)
            sums, means = sums + row, []
            for name in self._names:
                column, weight, _ = stream.measures[name]
                total_weight = sums[-1 if weight is None else weight]
                means.append(float(sums[column] / (total_weight or math.inf)))
            arrival, idle, waiting = (int(row[stream.columns.index(name)]) for name in FACTS)
            event = kernel.ARRIVAL if arrival else kernel.DEPARTURE
            call(kernel.consult, state, self._rules, event, idle, waiting, means[0], means[-1])
            state["customers"] = stream.count  # a model of any events ends within its budget
            if state["capacity"] != capacity:
                capacity = state["capacity"]
                stream.change(self._capacities, clear=False)
            yield means

    @property
    def _capacities(self) -> dict[str, int]:
        return self.procedure.named((int(self._state["capacity"]),))

    def run(self) -> None:
        state, stream = self._state, self.stream
        stream.change(last := self._capacities, clear=False)
        if isinstance(stream, StationsStream):
            steps = self._builtin_steps(stream)
        else:
            steps = self._simulator_steps(cast(GeneratorStream, stream))
        for self._means in steps:
            self.count(int(state["customers"]) - self.observations)
            if self.plotted:
                self._plot()
                if self._capacities != last and len(self._changes) < MOST_CHANGES:
                    last = self._capacities
                    self._changes.append(change(self.observations, last, self._reason()))
            if state["verdict"] != kernel.OPEN or self.observations >= self.procedure.limit:
                break
            self.at_rest()
        self.finished = True

    def _plot(self) -> None:
        if not self._points or self.observations >= self._points[-1][0] + self._stride:
            self._points.append((self.observations, self._means))
        if len(self._points) > POINTS:
            self._points, self._stride = self._points[::2], 2 * self._stride

    def _reason(self) -> str:
        number = int(self._state["rule"])
        (target,) = self.procedure.targets
        action = self.procedure.rules[number]["then"]
        seen = f"{target.output} is {self._means[0]:.4g}, and its target {target}"
        return f"rules[{number}] says {action}: {seen}"

    def outcome(self) -> Outcome:
        verdict, n = self._state["verdict"], self.observations
        met = bool(verdict == kernel.OPTIMAL)
        capacities = self._capacities
        stopped = "budget" if verdict == kernel.OPEN else "decided"
        notes = []
        if self.finished and not met:
            notes.append(
                "The detector gave up: the target is not met."
                if verdict == kernel.NOT_MET
                else f"The run ended after {n:,} observations, before the target was met."
            )
        several = isinstance(self.stream, StationsStream) and self._state["capacity"] > 1
        if several and "utilisation" in self._names:
            notes.append(
                "As in the paper, lee-park's utilisation is the mean number of busy servers, and "
                "not their busy share."
            )
        if len(self._changes) == MOST_CHANGES:
            notes.append(f"Only the first {MOST_CHANGES:,} changes of capacity are listed.")
        means = dict(zip(self._names, self._means, strict=False))
        points = [*self._points]
        if self._means:
            points.append((n, self._means))
        return {
            "stopped": stopped if self.finished else "interrupted",
            "observations": n,
            "answer": capacities if met else None,
            "selected": [0] * met,
            "undecided": [0] * int(verdict == kernel.OPEN),
            "designs": [{"parameters": capacities} | design_entry(n, means, {})],
            "verdicts": ["meets the target" if met else "has not met the target"],
            "changes": self._changes,
            "series": {
                "observations": [at for at, _ in points],
                "values": {
                    name: [own[i] for _, own in points] for i, name in enumerate(self._names)
                },
            },
            "warnings": notes,
        }
