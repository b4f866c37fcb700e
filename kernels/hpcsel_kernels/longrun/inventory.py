"""The (s, S) inventory of Law and Kelton's "Simulation Modeling and Analysis", section 1.5."""

import numpy as np

from hpcsel_kernels.jit import Array, Record, kernel
from hpcsel_kernels.random.streams import exponential, uniform

SETUP, ITEM, HOLDING, SHORTAGE = 32.0, 3.0, 1.0, 5.0
STREAMS = [0]
COLUMNS = "ordering", "holding", "shortage"

STATE = np.dtype([("s", "i8"), ("S", "i8"), ("interdemand", "f8"), ("level", "i8")])


@kernel
def advance(state: Record, streams: Array, rows: Array) -> None:
    """Simulate a month for each row, and store its costs. Orders arrive within the month."""
    stream, level = streams[0], state.level
    for month in range(rows.shape[1]):
        ordered = state.S - level if level < state.s else 0
        rows[0, month] = SETUP + ITEM * ordered if ordered else 0.0
        delivery = 0.5 + 0.5 * uniform(stream) if ordered else 2.0
        demand = state.interdemand * exponential(stream)
        now = held = short = 0.0
        while now < 1.0:
            then = min(demand, delivery, 1.0)
            held += max(level, 0) * (then - now)
            short += max(-level, 0) * (then - now)
            now = then
            if now == delivery:
                level += ordered
                delivery = 2.0
            elif now < 1.0:
                sixths = 6.0 * uniform(stream)
                level -= 1 + (sixths > 1.0) + (sixths > 3.0) + (sixths > 5.0)
                demand += state.interdemand * exponential(stream)
        rows[1, month], rows[2, month] = HOLDING * held, SHORTAGE * short
    state.level = level
