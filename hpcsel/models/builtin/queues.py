"""Queues with Poisson arrivals: M/G/1, M/M/s, and M/M/s stations in tandem."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import About, Declaration, Use
from hpcsel.models.builtin.compiled import BuiltinStreamModel, KernelStream
from hpcsel.models.designs import choice_of, number_range
from hpcsel.models.stream import Capacities, Measure, Request
from hpcsel.settings import MOST_CAPACITY, Section, Whole
from hpcsel.system.hashing import digest
from hpcsel_kernels.longrun import line, mg1
from hpcsel_kernels.random.streams import new_streams

MOST_SERVERS = 100_000

Time = Annotated[float, Field(ge=1e-9, le=1e9)]
Servers = Annotated[Whole, Field(ge=1, le=MOST_CAPACITY)]
_TIME = "a mean time, from 1e-9 to 1e9"
_SECOND_MOMENTS = {"exponential": 2.0, "erlang": 1.5, "uniform": 4 / 3}
_ARRIVALS = number_range(0.001, 1000, 1, "The mean time between arrivals")


class _MG1(Section):
    load: float = Field(0.8, ge=1e-9, le=1000, description="the arrival rate, such as 0.8")
    service: Literal["exponential", "erlang", "uniform"] = Field(
        "exponential", description='"exponential", "erlang" or "uniform"'
    )


@dataclass(frozen=True)
class MG1(BuiltinStreamModel):
    """The M/G/1 queue: one server, whose service times have a mean of 1."""

    keys = _MG1
    about = About(
        "A queue with one server.",
        {
            "load": number_range(0.01, 2, 0.8, "The share of the time that the server is needed"),
            "service": choice_of("How service times vary", "exponential", "erlang", "uniform"),
        },
    )
    load: float
    service: str

    @classmethod
    def build(cls, given: Declaration) -> Self:
        return cls(**vars(given.checked(_MG1)))

    def fingerprint(self) -> str:
        return digest("MG1", astuple(self))

    @property
    def measures(self) -> dict[str, Measure]:
        averages = {"queue": Measure(1, 3, False), "utilisation": Measure(2, 3, False)}
        return {"wait": Measure(0)} | averages

    def stream(self, request: Request, seed: int, macrorep: int) -> KernelStream:
        state = np.zeros(1, mg1.STATE)[0]
        state["interarrival"], state["service"] = 1 / self.load, mg1.SERVICES.index(self.service)
        streams = new_streams(seed, macrorep, mg1.STREAMS)
        return KernelStream(self, request, mg1.advance, state, streams)

    def true_means(self, design: Mapping[str, Any]) -> dict[str, float]:
        """The exact means, by Pollaczek and Khinchine's formula."""
        load = self.load
        wait = load * _SECOND_MOMENTS[self.service] / (2 * (1 - load)) if load < 1 else math.inf
        return {"wait": wait, "queue": load * wait, "utilisation": min(1.0, load)}

    def true_quantile(self, name: str, level: float) -> float:
        """The wait's quantile, from a geometric sum of residual service times on a lattice."""
        if (load := self.load) >= 1:
            return math.inf
        if level <= 1 - load:
            return 0.0
        points = 2**19
        step = 50 / (1 - load) / points
        x = (np.arange(points) + 0.5) * step
        tails = {
            "exponential": np.exp(-x),
            "erlang": (1 + x) * np.exp(-2 * x),
            "uniform": np.maximum(0, 1 - x / 2) ** 2,
        }
        residual = np.fft.rfft(np.diff(1 - tails[self.service], prepend=0.0))
        below = np.cumsum(np.fft.irfft((1 - load) / (1 - load * residual)))
        return float(np.interp(level, [1 - load, *below], [0.0, *x]))


def station_means(
    arrival_rate: float, services: Sequence[float], servers: Sequence[int]
) -> list[tuple[float, float]]:
    """Each station's mean queue and utilisation: by Burke's theorem, each is M/M/s."""
    from scipy.special import gammaincc, gammaln

    stations, flow = [], arrival_rate
    for service, count in zip(services, servers, strict=True):
        load = flow * service
        if (share := round(load / count, 12)) >= 1:
            stations.append((math.inf, 1.0))
            flow = count / service
            continue
        poisson = math.exp(count * math.log(load) - load - gammaln(count + 1))
        blocked = poisson / float(gammaincc(count + 1, load))  # Erlang's B
        delayed = blocked / (1 - share * (1 - blocked))
        stations.append((delayed * share / (1 - share), share))
    return stations


class StationsStream(KernelStream):
    """A long run of stations in tandem, whose numbers of servers can change."""

    def change(self, capacities: Capacities, clear: bool) -> None:
        stations = self.arguments[1]
        stations["servers"] = list(capacities.values())
        stations["present"] *= not clear


@dataclass(frozen=True)
class StationLine(BuiltinStreamModel):
    """Stations of exponential servers in tandem."""

    uses = Use.STREAM, Use.RESIZING
    interarrival: float
    services: tuple[float, ...]
    servers: tuple[int, ...]
    numbered: bool

    def fingerprint(self) -> str:
        return digest("Line", astuple(self))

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

    def stream(self, request: Request, seed: int, macrorep: int) -> KernelStream:
        stations = np.zeros(len(self.servers), line.STATION)
        stations["rate"], stations["servers"] = 1 / np.array(self.services), self.servers
        streams = new_streams(seed, macrorep, line.STREAMS)
        return StationsStream(self, request, line.advance, 1 / self.interarrival, stations, streams)

    def true_means(self, design: Mapping[str, Any]) -> dict[str, float]:
        servers = list(design.values()) or self.servers
        stations = station_means(1 / self.interarrival, self.services, servers)
        queues = {"": sum(queue for queue, _ in stations)}
        means = {}
        for suffix, (queue, utilisation) in zip(self._suffixes, stations, strict=True):
            queues[suffix] = queue
            means[f"utilisation{suffix}"] = utilisation
        for suffix, queue in queues.items():
            means[f"queue{suffix}"] = queue
            means[f"wait{suffix}"] = queue * self.interarrival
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


class _MMS(Section):
    interarrival: Time = Field(10.0, description=_TIME)
    service: Time = Field(8.0, description=_TIME)
    servers: Servers = Field(15, description="a whole number from 1 to 10^9")


class MMS(StationLine):
    """The M/M/s queue: one station with several servers."""

    keys = _MMS
    about = About(
        "A queue with several servers.",
        {
            "interarrival": _ARRIVALS,
            "service": number_range(0.001, 1000, 8, "The mean time of a service"),
            "servers": number_range(1, 1000, 15, "The servers to start with", whole=True),
        },
    )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        own = given.checked(_MMS)
        return cls(own.interarrival, (own.service,), (own.servers,), numbered=False)


class _Tandem(Section):
    interarrival: Time = Field(1.0, description=_TIME)
    service: list[Time] = Field(
        min_length=1, max_length=20, description="a list of up to 20 mean times, one a station"
    )
    servers: list[Servers] | Servers = Field(
        1, description="a whole number from 1 to 10^9, or a list with one for each station"
    )


class Tandem(StationLine):
    """Numbered stations, one after another."""

    keys = _Tandem
    about = About(
        "Three stations in line, each with its own servers.",
        {
            "interarrival": _ARRIVALS,
            "service": number_range(
                0.001, 1000, [2.4, 3.3, 1.5], "Each station's mean service time"
            ),
            "servers": number_range(1, 1000, [4, 5, 3], "Each station's servers", whole=True),
        },
    )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        own = given.checked(_Tandem)
        servers = own.servers if isinstance(own.servers, list) else [own.servers] * len(own.service)
        if len(servers) != len(own.service):
            raise StudyError(
                f"model.servers: has {len(servers)} values, and model.service {len(own.service)}. "
                "Give one for each station."
            )
        return cls(own.interarrival, tuple(own.service), tuple(servers), numbered=True)
