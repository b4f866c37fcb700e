"""A walk-in clinic: an M/M/c queue, with a patient every five minutes on average."""

from collections.abc import Iterator

import numpy as np
import simpy

WARM_UP, PATIENTS = 100, 500


def simulate(design: dict, rng: np.random.Generator) -> dict[str, float]:
    env = simpy.Environment()
    doctors = simpy.Resource(env, design["doctors"])
    waits = []

    def visit() -> Iterator[simpy.Event]:
        arrived = env.now
        with doctors.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(rng.exponential(design["visit_minutes"]))

    def arrivals() -> Iterator[simpy.Event]:
        for _ in range(WARM_UP + PATIENTS):
            yield env.timeout(rng.exponential(5.0))
            env.process(visit())

    env.process(arrivals())
    env.run()
    # The first patients find the clinic emptier than it is in the long run.
    return {"wait": sum(waits[WARM_UP:]) / PATIENTS}
