"""Whole selection procedures on compiled systems, for many macro-replications a call."""

from dataclasses import dataclass

import numpy as np

from hpcsel_kernels import moments
from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.jit import Array, Record, forbid_inlining, inlined, invoke, kernel, not_inlined
from hpcsel_kernels.random import summing
from hpcsel_kernels.random.chunks import CHUNK, address, draw_into, fetch, halted
from hpcsel_kernels.random.philox import UNIT
from hpcsel_kernels.random.variates import BERNOULLI, NORMAL, observation
from hpcsel_kernels.records import record_type
from hpcsel_kernels.selection.rounds import observe
from hpcsel_kernels.selection.state import NOBODY, State

# What became of one macro-replication.
OUTCOME = record_type(i8="observations undecided wrong intolerable", f8="posterior")
# A stream's last chunk, for procedures that take one run of each design in turn. Its `low` has
# the bits inverted, so that zeros are no stream's.
CACHED_CHUNK = np.dtype([("draws", "i4", (CHUNK,)), ("high", "i8"), ("low", "i8")])
_MOST_CACHED = 2**15
# From so many runs on, it pays to sum them before they join the moments.
BULK = 24
ENDLESS = 2**63 - 1


@dataclass(frozen=True, eq=False)
class Sampler(Bundle):
    """The systems to draw from, and the memory to do it in."""

    source: Record
    distribution: int
    systems: Array  # by design and output
    cached: Array
    walk: Record
    # The addresses of a loop from `vectorised`, and of the Bundle that it works in; or 0.
    shortcut: int = 0
    workspace: int = 0


def new_sampler(source: Record, distribution: int, systems: Array, whole: bool) -> Sampler:
    """A Sampler of `systems`, whose cache of chunks is `whole` if every stream has a place."""
    chunks = np.zeros(systems.size if whole else min(systems.size, _MOST_CACHED), CACHED_CHUNK)
    return Sampler(source, distribution, systems, chunks, np.zeros(1, summing.WALK)[0])


@not_inlined
def _cache_chunk(source: Record, cached: Record, high: int, low: int, index: int) -> None:
    """Draw a stream's chunk into `cached`."""
    forbid_inlining()
    cached.high, cached.low = high, ~(low | index)
    draw_into((cached.draws,), low | index << 4, (high,), source.seed)


@not_inlined
def _add_normals(
    source: Record, walk: Record, system: Record, own: Record, n: int, target: int
) -> None:
    """Add a normal output's runs from n to `target` to its moments, all at once."""
    forbid_inlining()
    walk.n, walk.noise, walk.squares = n, 0.0, 0.0
    summing.move(source, walk, target)
    count = target - n
    mean = (system.mean - own.origin) + system.scale * (walk.noise / count)
    deviations = system.scale**2 * max(0.0, walk.squares - walk.noise**2 / count)
    moments.merge(own, n, count, mean, deviations, 0.0)


@not_inlined
def _add_bernoullis(
    source: Record, walk: Record, system: Record, own: Record, n: int, target: int
) -> None:
    """Add a Bernoulli output's runs from n to `target` to its moments, all at once."""
    forbid_inlining()
    count, hits = target - n, 0
    cut = np.int32(np.ceil(max(-8.0, min(8.0, system.scale)) / UNIT))
    for index in range(n // CHUNK, (target - 1) // CHUNK + 1):
        if halted(source):
            return
        draws = source.draws[fetch(source, walk.high, walk.low, 0, index, count > CHUNK)]
        start = np.int32(max(0, n - index * CHUNK))
        stop = np.int32(min(CHUNK, target - index * CHUNK))
        for lane in range(CHUNK):
            hits += (draws[lane] < cut) & (start <= lane) & (lane < stop)
    share = hits / count
    deviations = hits * (1 - share)
    moments.merge(own, n, count, share - own.origin, deviations, deviations * (1 - 2 * share))


@inlined
def add_in_bulk(
    state: State, sampler: Sampler, design: int, output: int, high: int, n: int, count: int
) -> None:
    """Add runs of a normal or a Bernoulli output to its moments, all at once."""
    walk, system, own = sampler.walk, sampler.systems[design, output], state.moments[design, output]
    walk.high, walk.low = high, address(0, 0, output, 0)[1]
    if sampler.distribution == NORMAL:
        _add_normals(sampler.source, walk, system, own, n, n + count)
    else:
        _add_bernoullis(sampler.source, walk, system, own, n, n + count)


@inlined
def chunk_at(sampler: Sampler, number: int, high: int, low: int, n: int) -> Record:
    """The CACHED_CHUNK that holds a stream's variate n. `number` chooses its place in the cache."""
    place = number if number < len(sampler.cached) else number & (_MOST_CACHED - 1)
    cached = sampler.cached[np.uint64(place)]
    if cached.low != ~(low | n >> 6) or cached.high != high:
        _cache_chunk(sampler.source, cached, high, low, n >> 6)
    return cached


@inlined
def _stream_of(plan: Record, state: State, design: int, output: int) -> tuple[int, int]:
    position = 0 if plan.crn else state.designs[design].position
    return address(state.progress.macrorep, position, output, 0)


@inlined
def _add_singly(plan: Record, state: State, sampler: Sampler, design: int) -> None:
    own, outputs, distribution = state.designs[design], len(state.outputs), sampler.distribution
    for output in range(outputs):
        system, n = sampler.systems[design, output], own.n
        high, low = _stream_of(plan, state, design, output)
        while n < own.target and not halted(sampler.source):
            draws = chunk_at(sampler, design * outputs + output, high, low, n).draws
            for run in range(n, min(own.target, (n | 63) + 1)):
                value = observation(distribution, system, draws[run & 63])
                observe(plan, state, design, output, run + 1, value)
            n = (n | 63) + 1


@kernel
def draw(plan: Record, state: State, sampler: Sampler) -> int:
    """Bring the queued designs to their targets."""
    for design in state.queue[: state.progress.queued]:
        own = state.designs[design]
        bulk = sampler.distribution <= BERNOULLI and own.target - own.n >= BULK
        if bulk and own.n >= max(plan.n0, own.start + state.first.shape[1]):
            for output in range(len(state.outputs)):
                high = _stream_of(plan, state, design, output)[0]
                add_in_bulk(state, sampler, design, output, high, own.n, own.target - own.n)
        else:
            _add_singly(plan, state, sampler, design)
        own.n = own.target
    return 0


@kernel
def draw_singly(plan: Record, state: State, sampler: Sampler) -> int:
    """The same, with less to compile, for a procedure that never takes runs in bulk."""
    for design in state.queue[: state.progress.queued]:
        _add_singly(plan, state, sampler, design)
        state.designs[design].n = state.designs[design].target
    return 0


@kernel
def run_draw(plan: Record, state: State, sampler: Sampler) -> None:
    """Call the plan's `draw` from Python, without compiling it again."""
    invoke(plan.draw, (plan, state, sampler))


@inlined
def _run(plan: Record, state: State, sampler: Sampler, until: int) -> None:
    progress = state.progress
    if sampler.shortcut and not progress.queued:
        if invoke(sampler.shortcut, (plan, state, sampler, sampler.workspace, until)):
            return
        invoke(plan.reset, (plan, state))
    while not halted(sampler.source) and invoke(plan.step, (plan, state)):
        invoke(plan.draw, (plan, state, sampler))
        if progress.spent >= until:
            return


@kernel
def run(plan: Record, state: State, sampler: Sampler, until: int) -> None:
    """Go on to the procedure's end, or to that of the round in which it has `until` runs."""
    _run(plan, state, sampler, until)


@inlined
def _judge(plan: Record, state: State, sampler: Sampler, outcome: Record, scores: Array) -> None:
    """Compare the answer with the truth, and add to `outcome` and `scores`.

    An answer is right if intervals of no width, at the true means, would prove it.
    """
    for design in range(len(state.designs)):
        own, score = state.designs[design], scores[design]
        score.observations += own.n
        score.undecided += own.undecided
        score.selected += state.tiers[own.tier].selected
        for column in range(len(state.criteria)):
            criterion, estimate = state.criteria[column], state.estimates[design, column]
            mean = sampler.systems[design, criterion.output].mean
            estimate.mean = criterion.sign * (mean - criterion.threshold)
            estimate.low, estimate.high, estimate.n = estimate.mean, estimate.mean, -1
    state.progress.strict = True
    outcome.wrong = invoke(plan.prove, (plan, state))
    state.progress.strict = False
    if outcome.wrong:
        for design in range(len(state.designs)):
            scores[design].wrong += state.designs[design].undecided
        outcome.intolerable = invoke(plan.prove, (plan, state))


@inlined
def _is_plainly_right(plan: Record, state: State, sampler: Sampler) -> bool:
    """Whether a shortcut's own tests have named a design that has the best true mean."""
    progress, sign = state.progress, state.criteria[0].sign
    if not (sampler.shortcut and plan.verdicts and progress.leader != NOBODY) or progress.cut:
        return False
    best = sign * sampler.systems[progress.leader, 0].mean
    for design in range(len(state.designs)):
        if sign * sampler.systems[design, 0].mean < best:
            return False
    return True


@kernel
def replicate(
    plan: Record, state: State, sampler: Sampler, first: int, outcomes: Array, scores: Array
) -> None:
    """Run one macro-replication for each of the zeroed `outcomes`, and add to `scores`.

    With `first` below 0 it only judges the one that the caller has run.
    """
    for offset in range(len(outcomes)):
        if first >= 0:
            state.progress.macrorep = first + offset
            invoke(plan.reset, (plan, state))
            _run(plan, state, sampler, ENDLESS)
        if halted(sampler.source):
            return
        outcome = outcomes[offset]
        if _is_plainly_right(plan, state, sampler):
            outcome.observations = state.progress.spent
            scores[state.progress.leader].selected += 1
            for design in range(len(scores)):
                scores[design].observations += state.designs[design].n
            continue
        outcome.undecided = invoke(plan.conclude, (plan, state))
        outcome.observations, outcome.posterior = state.progress.spent, state.progress.posterior
        _judge(plan, state, sampler, outcome, scores)
