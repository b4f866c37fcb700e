"""A help desk's day: one call a minute, served in order of arrival."""

import heapq

import numpy as np

CALLS = 480


def simulate(design: dict, rng: np.random.Generator) -> dict[str, float]:
    arrivals = rng.exponential(1.0, CALLS).cumsum()
    services = rng.exponential(design["service_minutes"], CALLS)
    free_at, waited = [0.0] * design["servers"], 0.0
    for arrival, service in zip(arrivals.tolist(), services.tolist(), strict=True):
        start = max(arrival, free_at[0])
        waited += start - arrival
        heapq.heapreplace(free_at, start + service)
    return {"wait": waited / CALLS, "utilisation": services.sum() / (len(free_at) * max(free_at))}
