"""A call centre whose staff can change as it runs: an M/M/c queue, with a call a minute."""

from collections import deque
from collections.abc import Iterator

import numpy as np
import simpy


class CallCentre:
    def __init__(self, design: dict, rng: np.random.Generator) -> None:
        self.env, self.rng, self.call_minutes = simpy.Environment(), rng, design["call_minutes"]
        # A simpy.Resource has a fixed capacity, so the centre keeps its own queue.
        self.agents, self.busy, self.callers = design["agents"], 0, deque[float]()
        self.event: str | None = None
        self.env.process(self.arrivals())

    def resize(self, capacities: dict[str, int]) -> None:
        """Agents who leave finish their calls."""
        self.agents = capacities["agents"]

    def clear(self) -> None:
        """Drop the backlog of a spell with too few agents."""
        self.callers.clear()

    def arrivals(self) -> Iterator[simpy.Event]:
        while True:
            yield self.env.timeout(self.rng.exponential(1.0))
            self.callers.append(self.env.now)
            self.event = "arrival"

    def call(self) -> Iterator[simpy.Event]:
        yield self.env.timeout(self.rng.exponential(self.call_minutes))
        self.busy -= 1
        self.event = "departure"

    def __iter__(self) -> Iterator[dict[str, float]]:
        """A row for each arrival and departure, about the time since the last."""
        while True:
            began, waits, self.event = self.env.now, [], None
            while self.callers and self.busy < self.agents:
                waits.append(began - self.callers.popleft())
                self.busy += 1
                self.env.process(self.call())
            utilisation = min(1.0, self.busy / self.agents)
            while not self.event:
                self.env.step()
            yield {
                "wait": sum(waits) / max(1, len(waits)),
                "answered": len(waits),
                "utilisation": utilisation,
                "minutes": self.env.now - began,
                # Only lee-park reads these.
                "arrival": self.event == "arrival",
                "idle": max(0, self.agents - self.busy),
                "waiting": len(self.callers),
            }
