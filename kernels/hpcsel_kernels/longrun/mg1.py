"""One server, first come first served, by Lindley's recursion.

The queue's length needs the times at which those who wait will start. A second pair of tapes
replays them, so an unstable queue takes no more memory than a stable one.
"""

import numpy as np

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.longrun.tapes import exponential, uniform

SERVICES = "exponential", "erlang", "uniform"
STREAMS = [0, 1, 0, 1]
COLUMNS = "wait", "queue", "utilisation", "time"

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
def _service(tape: Record, kind: int) -> float:
    if kind == 0:
        return exponential(tape)
    if kind == 1:
        return 0.5 * (exponential(tape) + exponential(tape))
    return 2.0 * uniform(tape)


@kernel
def advance(state: Record, tapes: Array, rows: Array) -> None:
    """A row is a customer's wait, and the areas and the time up to the next arrival."""
    arrivals, services, head_arrivals, head_services = tapes[0], tapes[1], tapes[2], tapes[3]
    mean, kind, waiting = state.interarrival, state.service, state.waiting
    now, free, head_arrival, head_start = (
        state.now,
        state.free,
        state.head_arrival,
        state.head_start,
    )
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
