"""The M/G/1 queue, first come first served, by Lindley's recursion.

The queue's length needs the times at which those who wait will start. A second pair of streams
replays them, so an unstable queue takes no more memory than a stable one.
"""

import numpy as np

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.random.streams import exponential, uniform

SERVICES = "exponential", "erlang", "uniform"
STREAMS = [0, 1, 0, 1]

STATE = np.dtype(
    [
        ("interarrival", "f8"),
        ("service", "i8"),
        ("now", "f8"),  # when the next customer arrives
        ("free", "f8"),  # when the server will have served those before
        ("waiting", "i8"),
        ("head_arrival", "f8"),  # of the first customer who has not started
        ("head_start", "f8"),
    ]
)


@inlined
def _service(stream: Record, kind: int) -> float:
    """A service time of mean 1. `kind` is a position in SERVICES."""
    if kind == 0:
        return exponential(stream)
    if kind == 1:
        return 0.5 * (exponential(stream) + exponential(stream))
    return 2.0 * uniform(stream)


@kernel
def advance(state: Record, streams: Array, rows: Array) -> None:
    """Simulate a customer for each row: the wait, then the queue's area, busy time and time.

    The last three run up to the next arrival.
    """
    arrivals, services, head_arrivals, head_services = (
        streams[0],
        streams[1],
        streams[2],
        streams[3],
    )
    mean, kind, waiting = state.interarrival, state.service, state.waiting
    now, free = state.now, state.free
    head_arrival, head_start = state.head_arrival, state.head_start
    for i in range(rows.shape[1]):
        start = max(now, free)
        free = start + _service(services, kind)
        then = now + mean * exponential(arrivals)
        area = 0.0
        waiting += 1
        while head_start < then:
            area += head_start - now
            waiting -= 1
            head_arrival += mean * exponential(head_arrivals)
            head_start = max(head_arrival, head_start + _service(head_services, kind))
        rows[0, i] = start - now
        rows[1, i] = area + waiting * (then - now)
        rows[2, i] = min(then, free) - now
        rows[3, i] = then - now
        now = then
    state.now, state.free, state.waiting = now, free, waiting
    state.head_arrival, state.head_start = head_arrival, head_start
