"""The compiled models that advance on request."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hpcsel.compilation import call
from hpcsel.digest import digest
from hpcsel.errors import StudyError
from hpcsel.longrun import truth
from hpcsel.longrun.settings import MOST_CAPACITY
from hpcsel.longrun.stream import Capacities, Measure, Request, Source, Stream
from hpcsel.settings import Section, Whole, validate
from hpcsel_kernels.longrun import inventory, line, mg1
from hpcsel_kernels.longrun.tapes import new_tapes

MOST_SERVERS = 100_000

Time = Annotated[float, Field(ge=1e-9, le=1e9)]
Servers = Annotated[Whole, Field(ge=1, le=MOST_CAPACITY)]
Level = Annotated[Whole, Field(ge=-10_000, le=10_000)]
_TIME = "a mean time, from 1e-9 to 1e9"


class Compiled(Stream):
    chunk = 8192  # stays in the cache
    cheap = True

    def __init__(self, model: "Builtin", request: Request, kernel: Any, *arguments: Any) -> None:
        super().__init__()
        everything = model.measures
        self.measures = {name: everything[name] for name in request.among(everything)}
        self._columns = 1 + max(max(own.column, own.weight or 0) for own in everything.values())
        self._kernel, self.arguments = kernel, arguments

    def read(self, count: int) -> np.ndarray:
        rows = np.empty((self._columns, count))
        call(self._kernel, *self.arguments, rows)
        return rows


class Builtin(Source):
    @property
    @abstractmethod
    def measures(self) -> dict[str, Measure]: ...

    @abstractmethod
    def open(self, request: Request, seed: int, macrorep: int) -> Compiled: ...

    @abstractmethod
    def means(self, capacities: Capacities) -> dict[str, float]:
        """Exact, and infinite where there is no steady state."""

    def quantile(self, name: str, level: float) -> float:
        """NaN where it is not known."""
        return math.nan

    def resources(self) -> dict[str, dict[str, Any]]:
        """What the study's `[resources]` are merged over."""
        return {}

    def fingerprint(self) -> str:
        return digest(type(self).__name__, astuple(self))  # type: ignore[call-overload]

    @contextmanager
    def streams(
        self, request: Request, seed: int, cancelled: Callable[[], bool]
    ) -> Iterator[Callable[[int], Stream]]:
        yield lambda macrorep: self.open(request, seed, macrorep)


@dataclass(frozen=True)
class MG1(Builtin):
    load: float
    service: str

    @property
    def measures(self) -> dict[str, Measure]:
        averages = {"queue": Measure(1, 3, False), "utilisation": Measure(2, 3, False)}
        return {"wait": Measure(0)} | averages

    def open(self, request: Request, seed: int, macrorep: int) -> Compiled:
        state = np.zeros(1, mg1.STATE)[0]
        state["interarrival"], state["service"] = 1 / self.load, mg1.SERVICES.index(self.service)
        return Compiled(self, request, mg1.advance, state, new_tapes(seed, macrorep, mg1.STREAMS))

    def means(self, capacities: Capacities) -> dict[str, float]:
        return truth.mg1(self.load, self.service)

    def quantile(self, name: str, level: float) -> float:
        return truth.mg1_quantile(self.load, self.service, level)


@dataclass(frozen=True)
class Inventory(Builtin):
    s: int
    top: int
    interdemand: float

    @property
    def measures(self) -> dict[str, Measure]:
        return {name: Measure(column) for column, name in enumerate(inventory.COLUMNS)}

    def open(self, request: Request, seed: int, macrorep: int) -> Compiled:
        state = np.array([(self.s, self.top, self.interdemand, self.top)], inventory.STATE)[0]
        tapes = new_tapes(seed, macrorep, inventory.STREAMS)
        return Compiled(self, request, inventory.advance, state, tapes)

    def means(self, capacities: Capacities) -> dict[str, float]:
        return truth.inventory_costs(self.s, self.top, self.interdemand)


class Stations(Compiled):
    def change(self, capacities: Capacities, clear: bool) -> None:
        stations = self.arguments[1]
        stations["servers"] = list(capacities.values())
        stations["present"] *= not clear


@dataclass(frozen=True)
class Line(Builtin):
    interarrival: float
    services: tuple[float, ...]
    servers: tuple[int, ...]
    numbered: bool

    @property
    def _suffixes(self) -> list[str]:
        return [f"_{i + 1}" * self.numbered for i in range(len(self.servers))]

    @property
    def measures(self) -> dict[str, Measure]:
        # By Little's law, the waiting that accrues between two arrivals has the mean of a wait.
        measures = {"wait": Measure(1, None, False), "queue": Measure(1, 0, False)}
        for i, suffix in enumerate(self._suffixes):
            measures[f"wait{suffix}"] = Measure(2 + 2 * i, None, False)
            measures[f"queue{suffix}"] = Measure(2 + 2 * i, 0, False)
            measures[f"utilisation{suffix}"] = Measure(3 + 2 * i, 0, False)
        return measures

    def open(self, request: Request, seed: int, macrorep: int) -> Compiled:
        stations = np.zeros(len(self.servers), line.STATION)
        stations["rate"], stations["servers"] = 1 / np.array(self.services), self.servers
        tapes = new_tapes(seed, macrorep, line.STREAMS)
        return Stations(self, request, line.advance, 1 / self.interarrival, stations, tapes)

    def means(self, capacities: Capacities) -> dict[str, float]:
        servers = list(capacities.values()) or self.servers
        stations = truth.line(1 / self.interarrival, self.services, servers)
        queues = {"": sum(queue for queue, _ in stations)}
        means = {}
        for suffix, (queue, utilisation) in zip(self._suffixes, stations, strict=True):
            queues[suffix], means[f"utilisation{suffix}"] = queue, utilisation
        for suffix, queue in queues.items():
            means[f"queue{suffix}"], means[f"wait{suffix}"] = queue, queue * self.interarrival
        return means

    def resources(self) -> dict[str, dict[str, Any]]:
        own = [[f"{name}{s}" for name in ("wait", "queue", "utilisation")] for s in self._suffixes]
        # A station has no effect upstream, and downstream it can only add to the flow.
        return {
            f"servers{suffix}": {
                "start": start,
                "to": max(start, MOST_SERVERS),
                "lowers": ["wait", "queue", *(name for names in own[: i + 1] for name in names)],
                "raises": [name for names in own[:i] + own[i + 1 :] for name in names],
            }
            for i, (suffix, start) in enumerate(zip(self._suffixes, self.servers, strict=True))
        }


class _MG1(Section):
    load: float = Field(0.8, ge=1e-9, le=1000, description="the arrival rate, such as 0.8")
    service: Literal["exponential", "erlang", "uniform"] = Field(
        "exponential", description='"exponential", "erlang" or "uniform"'
    )


class _Inventory(Section):
    s: Level = Field(20, description="the level below which to order, a whole number to 10,000")
    S: Level = Field(60, description="the level to order up to, a whole number to 10,000")
    interdemand: float = Field(
        0.1, ge=0.005, le=1000, description="the mean months between demands, from 0.005 to 1000"
    )


class _MMS(Section):
    interarrival: Time = Field(10.0, description=_TIME)
    service: Time = Field(8.0, description=_TIME)
    servers: Servers = Field(15, description="a whole number from 1 to 10^9")


class _Tandem(Section):
    interarrival: Time = Field(1.0, description=_TIME)
    service: list[Time] = Field(
        min_length=1, max_length=20, description="a list of up to 20 mean times, one a station"
    )
    servers: list[Servers] | Servers = Field(
        1, description="a whole number from 1 to 10^9, or a list with one for each station"
    )


def _mg1(table: dict[str, Any]) -> Builtin:
    own = validate(_MG1, table, "model")
    return MG1(own.load, own.service)


def _inventory(table: dict[str, Any]) -> Builtin:
    own = validate(_Inventory, table, "model")
    if own.s > own.S:
        raise StudyError(f"model.s: {own.s} is above model.S, {own.S}. Give an s of at most S.")
    return Inventory(own.s, own.S, own.interdemand)


def _mms(table: dict[str, Any]) -> Builtin:
    own = validate(_MMS, table, "model")
    return Line(own.interarrival, (own.service,), (own.servers,), numbered=False)


def _tandem(table: dict[str, Any]) -> Builtin:
    own = validate(_Tandem, table, "model")
    servers = own.servers if isinstance(own.servers, list) else [own.servers] * len(own.service)
    if len(servers) != len(own.service):
        raise StudyError(
            f"model.servers: has {len(servers)} values, and model.service {len(own.service)}. "
            "Give one for each station."
        )
    return Line(own.interarrival, tuple(own.service), tuple(servers), numbered=True)


BUILTINS: dict[str, Callable[[dict[str, Any]], Builtin]] = {
    "mg1": _mg1,
    "inventory": _inventory,
    "mms": _mms,
    "tandem": _tandem,
}
