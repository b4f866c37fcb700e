"""The rule base and the detector of Lee and Park's reverse simulation."""

import numpy as np

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.longrun import line

EVENTS = "any", "arrival", "departure"
SIDES = "any", "below", "within", "above"
ACTIONS = "none", "start", "add", "remove", "met"
ANY, ARRIVAL, DEPARTURE = range(3)
BELOW, WITHIN, ABOVE = 1, 2, 3
NONE, START, ADD, REMOVE, MET = range(5)
OPEN, OPTIMAL, NOT_MET = range(3)
# The running means that the built-in queue has.
MEASURES = "wait", "queue", "utilisation"

CALM, TREND, HITS, STEP, GIVE_UP = 0.015, 48, 49, 49, 540

RULE = np.dtype(
    [(name, "i8") for name in ("event", "target", "then")]
    + [(f"{end}_{fact}", "i8") for fact in ("idle", "waiting") for end in ("least", "most")]
)

STATE = np.dtype(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("least", "i8"),
        ("most", "i8"),
        ("detector", "i8"),
        ("capacity", "i8"),
        ("rule", "i8"),  # the rule that last changed the capacity
        ("verdict", "i8"),
        ("customers", "i8"),
        ("watched", "f8"),  # X
        ("streak", "i8"),  # of the λ of one sign, with that sign
        ("calm", "i8"),
        ("needed", "i8"),
        ("hits", "i8"),
    ]
)


@inlined
def _is_steady(state: Record, watched: float) -> bool:
    """Give the detector the next running mean, and return whether that has settled."""
    old, state.watched = state.watched, watched
    if watched == old:
        state.calm, state.streak = state.calm + 1, 0
    else:
        sign = 1 if watched > old else -1
        state.streak = state.streak + sign if state.streak * sign > 0 else sign
        small = abs(watched - old) <= CALM * abs(old)
        state.calm = state.calm + 1 if small and abs(state.streak) < TREND else 0
        state.streak *= abs(state.streak) < TREND
    return state.calm >= state.needed


@inlined
def _first_rule(rules: Array, event: int, side: int, idle: int, waiting: int) -> int:
    """The position of the first rule that applies, or -1."""
    for i in range(len(rules)):
        rule = rules[i]
        if (
            (rule.event == ANY or rule.event == event)
            and (rule.target == ANY or rule.target == side)
            and rule.least_idle <= idle <= rule.most_idle
            and rule.least_waiting <= waiting <= rule.most_waiting
        ):
            return i
    return -1


@kernel
def consult(
    state: Record, rules: Array, event: int, idle: int, waiting: int, u: float, x: float
) -> None:
    """Apply the rules at one event, which may change the capacity or give a verdict.

    `u` is the target's running mean, and `x` the one that the detector watches.
    """
    side = BELOW if u < state.low else ABOVE if u > state.high else WITHIN
    state.customers += event != DEPARTURE
    fired = _first_rule(rules, event, side, idle, waiting)
    while fired >= 0 and rules[fired].then == START and min(idle, waiting) > 0:
        idle, waiting = idle - 1, waiting - 1
        fired = _first_rule(rules, event, side, idle, waiting)
    action = rules[fired].then if fired >= 0 else NONE
    wanted = state.capacity + (action == ADD) - (action == REMOVE)
    if wanted != state.capacity and state.least <= wanted <= state.most:
        state.capacity, state.rule = wanted, fired
    if not state.detector:
        state.verdict = OPTIMAL if action == MET else OPEN
    elif _is_steady(state, x):
        if action == MET:
            state.hits += 1
        else:
            state.hits, state.needed = 0, state.needed + STEP
        state.verdict = OPTIMAL if state.hits >= HITS else OPEN
        state.verdict = NOT_MET if state.needed >= GIVE_UP else state.verdict


@kernel
def run(
    state: Record,
    rules: Array,
    arrival_rate: float,
    stations: Array,
    streams: Array,
    sums: Array,
    target: int,
    watch: int,
    until: int,
) -> None:
    """Simulate M/M/s under the rules, until a new capacity, a verdict or `until` customers.

    `sums` has the time, the areas under the numbers waiting and busy, and then MEASURES.
    """
    station = stations[0]
    station.servers = state.capacity
    while state.verdict == OPEN and state.capacity == station.servers and state.customers < until:
        elapsed, event = line.next_event(arrival_rate, stations, streams[0])
        arrival = event == line.ARRIVAL
        busy = min(station.present, station.servers)
        sums[0] += elapsed
        sums[1] += (station.present - busy) * elapsed
        sums[2] += busy * elapsed
        sums[3] = sums[1] / max(1, state.customers)
        sums[4], sums[5] = sums[1] / sums[0], sums[2] / sums[0]
        # The rules see the event before the next service starts.
        station.present += 1 if arrival else -1
        busy -= not arrival
        facts = station.servers - busy, station.present - busy
        kind = ARRIVAL if arrival else DEPARTURE
        consult(state, rules, kind, facts[0], facts[1], sums[3 + target], sums[3 + watch])
