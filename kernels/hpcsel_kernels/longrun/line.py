"""Stations of exponential servers in tandem, with Poisson arrivals. M/M/s is a line of one.

The state is the number at each station. A server that is removed while busy hands its customer
back to the queue, which exponential service times make harmless.
"""

import numpy as np

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.random.streams import exponential

STREAMS = [0]
ARRIVAL = -1

STATION = np.dtype([("rate", "f8"), ("servers", "i8"), ("present", "i8")])


@inlined
def next_event(arrival_rate: float, stations: Array, stream: Record) -> tuple[float, int]:
    """The time to the next event, and ARRIVAL or the station that a customer then leaves."""
    soonest, event = exponential(stream) / arrival_rate, ARRIVAL
    for i in range(len(stations)):
        station = stations[i]
        own = exponential(stream) / (station.rate * min(station.present, station.servers))
        event = i if own < soonest else event
        soonest = min(own, soonest)
    return soonest, event


@kernel
def advance(arrival_rate: float, stations: Array, streams: Array, rows: Array) -> None:
    """Simulate up to the next arrival for each row, and store its sums.

    They are the time, the area under the number who wait in the line, and for each station
    that area and its busy time over its servers.
    """
    count = len(stations)
    for row in range(rows.shape[1]):
        for column in range(rows.shape[0]):
            rows[column, row] = 0.0
        event = 0
        while event != ARRIVAL:
            elapsed, event = next_event(arrival_rate, stations, streams[0])
            rows[0, row] += elapsed
            for i in range(count):
                station = stations[i]
                busy = min(station.present, station.servers)
                area = (station.present - busy) * elapsed
                rows[1, row] += area
                rows[2 + 2 * i, row] += area
                rows[3 + 2 * i, row] += busy / station.servers * elapsed
                station.present += (event == i - 1) - (event == i)
