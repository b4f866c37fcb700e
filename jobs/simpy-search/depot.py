"""A depot that picks and then packs orders, of which one comes each minute on average."""

from collections.abc import Iterator

import numpy as np
import simpy

WARM_UP, ORDERS, PROMISED_MINUTES = 30, 150, 20
PICK_MINUTES, PACK_MINUTES, BELT_METRES = 5.0, 3.0, 120


def simulate(design: dict, rng: np.random.Generator) -> dict[str, float]:
    env = simpy.Environment()
    pickers = simpy.Resource(env, design["pickers"])
    packers = simpy.PriorityResource(env, design["packers"])
    on_time = []

    def order(counted: bool) -> Iterator[simpy.Event]:
        placed, size = env.now, rng.gamma(2, 0.5)
        with pickers.request() as turn:
            yield turn
            yield env.timeout(size * PICK_MINUTES)
        yield env.timeout(BELT_METRES / design["belt_speed"])
        with packers.request(placed if design["pack_first"] == "oldest" else size) as turn:
            yield turn
            yield env.timeout(size * PACK_MINUTES)
        if counted:
            on_time.append(env.now - placed <= PROMISED_MINUTES)

    def arrivals() -> Iterator[simpy.Event]:
        for number in range(WARM_UP + ORDERS):
            yield env.timeout(rng.exponential(1.0))
            env.process(order(number >= WARM_UP))

    env.process(arrivals())
    env.run()
    cost = 20 * design["pickers"] + 18 * design["packers"] + 0.02 * design["belt_speed"] ** 2
    return {"cost": cost, "on_time": sum(on_time) / ORDERS}
