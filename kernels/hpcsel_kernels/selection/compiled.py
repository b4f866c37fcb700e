"""Whole selection procedures on compiled systems, for many macro-replications a call."""

from dataclasses import dataclass

import numpy as np

from hpcsel_kernels import moments, step
from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.chunks import CHUNK, address, fetch, halted
from hpcsel_kernels.jit import Array, Record, apart, inlined, invoke, keep_apart, kernel
from hpcsel_kernels.philox import UNIT
from hpcsel_kernels.selection.rounds import observe
from hpcsel_kernels.selection.state import State
from hpcsel_kernels.variates import BERNOULLI, NORMAL, observation

OUTCOME = np.dtype(
    [(name, "i8") for name in ("observations", "undecided", "wrong", "intolerable")]
    + [("posterior", "f8")]
)
# A stream's last chunk, for procedures that take one run of each design in turn.
HELD = np.dtype([("high", "i8"), ("low", "i8"), ("draws", "i4", (CHUNK,))])
MOST_HELD = 2**15
# From so many runs on, it pays to sum them before they join the moments.
BULK = 24


@dataclass(frozen=True, eq=False)
class Bench(Bundle):
    """The systems under test, and the memory to draw from them."""

    source: Record
    distribution: int
    systems: Array  # by design and output
    held: Array
    walk: Record


def new_bench(source: Record, distribution: int, systems: Array) -> Bench:
    held = np.zeros(min(MOST_HELD, 1 << (systems.size - 1).bit_length()), HELD)
    held["low"] = -1
    return Bench(source, distribution, systems, held, np.zeros(1, step.WALK)[0])


@apart
def _hold(source: Record, held: Record, high: int, low: int, index: int) -> None:
    keep_apart()
    held.high, held.low = high, low | index
    draws = source.draws[fetch(source, high, low, 0, index, False)]
    for lane in range(CHUNK):
        held.draws[lane] = draws[lane]


@apart
def _add_normals(
    source: Record, walk: Record, system: Record, own: Record, n: int, target: int
) -> None:
    keep_apart()
    walk.n, walk.noise, walk.squares = n, 0.0, 0.0
    step.move(source, walk, target)
    count = target - n
    mean = (system.mean - own.origin) + system.scale * (walk.noise / count)
    deviations = system.scale**2 * max(0.0, walk.squares - walk.noise**2 / count)
    moments.merge(own, n, count, mean, deviations, 0.0)


@apart
def _add_bernoullis(
    source: Record, walk: Record, system: Record, own: Record, n: int, target: int
) -> None:
    keep_apart()
    count, hits = target - n, 0
    cut = np.int32(np.ceil(max(-8.0, min(8.0, system.scale)) / UNIT))
    for index in range(n // CHUNK, (target - 1) // CHUNK + 1):
        if halted(source):
            return
        draws = source.draws[fetch(source, walk.high, walk.low, 0, index, count > CHUNK)]
        start, stop = (
            np.int32(max(0, n - index * CHUNK)),
            np.int32(min(CHUNK, target - index * CHUNK)),
        )
        for lane in range(CHUNK):
            hits += (draws[lane] < cut) & (start <= lane) & (lane < stop)
    share = hits / count
    deviations = hits * (1 - share)
    moments.merge(own, n, count, share - own.origin, deviations, deviations * (1 - 2 * share))


@kernel
def draw(plan: Record, state: State, bench: Bench) -> int:
    """Bring the queued designs to their targets."""
    outputs, walk, distribution = len(state.outputs), bench.walk, bench.distribution
    for design in state.queue[: state.progress.queued]:
        own = state.designs[design]
        bulk = distribution <= BERNOULLI and own.target - own.n >= BULK
        bulk &= own.n >= max(plan.n0, own.start + state.first.shape[1])
        for output in range(outputs):
            system, n = bench.systems[design, output], own.n
            high, low = address(state.progress.macrorep, 0 if plan.crn else own.position, output, 0)
            if bulk:
                walk.high, walk.low = high, low
                arguments = bench.source, walk, system, state.moments[design, output], n, own.target
                if distribution == NORMAL:
                    _add_normals(*arguments)
                else:
                    _add_bernoullis(*arguments)
                continue
            held = bench.held[(design * outputs + output) & (len(bench.held) - 1)]
            while n < own.target:
                if held.low != low | n >> 6 or held.high != high:
                    if halted(bench.source):
                        return 0
                    _hold(bench.source, held, high, low, n >> 6)
                value = observation(distribution, system, held.draws[n & 63])
                n += 1
                observe(plan, state, design, output, n, value)
        own.n = own.target
    return 0


@kernel
def run_draw(plan: Record, state: State, bench: Bench) -> None:
    invoke(plan.draw, (plan, state, bench))


@inlined
def _play(plan: Record, state: State, bench: Bench) -> None:
    while not halted(bench.source) and invoke(plan.step, (plan, state)):
        invoke(plan.draw, (plan, state, bench))


@kernel
def play(plan: Record, state: State, bench: Bench) -> None:
    """Go on from where the state is, to the procedure's end or its pause."""
    _play(plan, state, bench)


@inlined
def _judge(plan: Record, state: State, bench: Bench, outcome: Record, scores: Array) -> None:
    """An answer is right if intervals of no width, at the true means, would prove it."""
    for design in range(len(state.designs)):
        own, score = state.designs[design], scores[design]
        score.observations += own.n
        score.undecided += own.undecided
        score.selected += state.tiers[own.tier].selected
        for column in range(len(state.criteria)):
            criterion, estimate = state.criteria[column], state.estimates[design, column]
            mean = bench.systems[design, criterion.output].mean
            estimate.mean = criterion.sign * (mean - criterion.threshold)
            estimate.low, estimate.high, estimate.n = estimate.mean, estimate.mean, -1
    state.progress.strict = True
    outcome.wrong = invoke(plan.prove, (plan, state))
    state.progress.strict = False
    if outcome.wrong:
        for design in range(len(state.designs)):
            scores[design].wrong += state.designs[design].undecided
        outcome.intolerable = invoke(plan.prove, (plan, state))


@kernel
def replicate(
    plan: Record, state: State, bench: Bench, first: int, outcomes: Array, scores: Array
) -> None:
    """Run one macro-replication for each of the zeroed `outcomes`, and add to `scores`.

    With `first` below 0 it only judges the one that the caller has played.
    """
    for offset in range(len(outcomes)):
        if first >= 0:
            state.progress.macrorep = first + offset
            invoke(plan.reset, (plan, state))
            _play(plan, state, bench)
        if halted(bench.source):
            return
        outcome = outcomes[offset]
        outcome.undecided = invoke(plan.conclude, (plan, state))
        outcome.observations, outcome.posterior = state.progress.spent, state.progress.posterior
        _judge(plan, state, bench, outcome, scores)
