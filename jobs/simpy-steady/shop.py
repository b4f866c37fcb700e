"""A repair shop: an M/M/c queue, with a job every hour on average."""

from collections.abc import Iterator

import numpy as np
import simpy


def observe(design: dict, rng: np.random.Generator) -> Iterator[dict[str, float]]:
    """A row for each job that leaves, for as long as rows are wanted."""
    env = simpy.Environment()
    mechanics = simpy.Resource(env, design["mechanics"])
    finished = []

    def job() -> Iterator[simpy.Event]:
        arrived = env.now
        with mechanics.request() as turn:
            yield turn
            wait = env.now - arrived
            yield env.timeout(rng.exponential(design["repair_hours"]))
        finished.append({"wait": wait, "stay": env.now - arrived})

    def arrivals() -> Iterator[simpy.Event]:
        while True:
            yield env.timeout(rng.exponential(1.0))
            env.process(job())

    env.process(arrivals())
    while True:
        env.step()
        yield from finished
        finished.clear()
