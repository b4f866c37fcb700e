"""Procedures whose stages are sized by the first stage's variances: Rinott's, and GSP."""

import math

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.selection import order
from hpcsel_kernels.selection.state import OPEN, State, drop, objective, queue_everyone

# GSP screens a design against its group's leaders. Where there are several groups, it also
# faces the references: the first stage's best overall, which run in every round, beaten or not.
GROUP = 8192
LEADERS = 32
REFERENCES = 8


@inlined
def _variance(state: State, design: int) -> float:
    return state.moments[design, state.criteria[0].output].first_variance


@inlined
def _last_stage(plan: Record, state: State) -> int:
    """Queue each survivor up to Rinott's sample size, and return how many."""
    count, ratio = 0, plan.h / state.criteria[0].tolerance
    for design in range(len(state.designs)):
        own = state.designs[design]
        if own.standing == OPEN:
            runs = min(2.0**42, math.sqrt(_variance(state, design)) * ratio) ** 2
            own.target = max(own.n, math.ceil(min(2.0**42, runs)))
            state.queue[count] = design
            count += 1
    return count


@kernel
def rinott(plan: Record, state: State) -> int:
    """Rinott's two-stage procedure (1978)."""
    state.progress.round += 1
    if state.progress.round == 1:
        return queue_everyone(state, plan.n0)
    return _last_stage(plan, state) if state.progress.round == 2 else 0


@inlined
def _best_of(state: State, low: int, high: int, count: int) -> int:
    """Put a range's best survivors at the front of the entries, and return how many."""
    alive = 0
    for design in range(low, high):
        if state.designs[design].standing == OPEN:
            order.put(state.entries, alive, (objective(state, design), 0.0, design))
            alive += 1
    order.select(state.entries[:alive], count)
    return min(alive, count)


@inlined
def _survey(state: State) -> None:
    """Find the first stage's mean standard deviation, and mark the reference designs."""
    k, total = len(state.designs), 0.0
    for design in range(k):
        total += math.sqrt(_variance(state, design))
    state.progress.spread = total / k
    for place in range(_best_of(state, 0, k, REFERENCES) if state.progress.entrants > GROUP else 0):
        state.designs[state.entries[place].design].reference = True


@inlined
def _errors(plan: Record, state: State, design: int) -> tuple[float, float]:
    """The variance of a design's mean now, and after the last round."""
    variance, last = (
        _variance(state, design),
        plan.n0 + plan.rounds * state.contenders[design].batch,
    )
    return variance / state.designs[design].n, variance / last


@inlined
def _is_beaten(plan: Record, state: State, design: int, rivals: Array) -> bool:
    """Whether GSP's test eliminates a design against any of `rivals`, which are best first."""
    mean, (now, last) = objective(state, design), _errors(plan, state, design)
    level = plan.eta * math.sqrt(plan.n0 - 1.0)
    least = level * math.sqrt(now)
    for place in range(len(rivals)):
        gap = mean - rivals[place].key
        if gap <= least:
            return False
        rival_now, rival_last = _errors(plan, state, rivals[place].design)
        if gap * math.sqrt(last + rival_last) >= level * (now + rival_now):
            return True
    return False


@inlined
def _screen(plan: Record, state: State) -> None:
    """Drop each design that its group's leaders or the reference designs beat."""
    rivals, k, references = state.lists[0], len(state.designs), 0
    for design in range(k):
        if state.designs[design].reference:
            order.put(state.lists[1], references, (objective(state, design), 0.0, design))
            references += 1
    for low in range(0, k, GROUP):
        high = min(k, low + GROUP)
        leaders = _best_of(state, low, high, LEADERS)
        for place in range(leaders):
            order.put(rivals, place, order.get(state.entries, place))
        for place in range(references):
            order.put(rivals, leaders + place, order.get(state.lists[1], place))
        order.sort(rivals[: leaders + references])
        for design in range(low, high):
            own = state.designs[design]
            if own.standing == OPEN and _is_beaten(
                plan, state, design, rivals[: leaders + references]
            ):
                drop(own)


@kernel
def gsp(plan: Record, state: State) -> int:
    """Ni, Ciocan, Henderson and Hunter's good selection procedure (2017).

    A block of a larger study is told the study's designs, spread and references beforehand.
    """
    progress, designs = state.progress, state.designs
    progress.round += 1
    if progress.round == 1:
        progress.entrants = progress.entrants or len(designs)
        return queue_everyone(state, plan.n0)
    if progress.round == 2:
        if progress.spread < 0.0:
            _survey(state)
        for design in range(len(designs)):
            share = math.sqrt(_variance(state, design)) / progress.spread if progress.spread else 1
            state.contenders[design].batch = max(1, math.ceil(plan.batch * share))
    if progress.round > plan.rounds + 2 or progress.pause == 1:
        return 0
    _screen(plan, state)
    count = 0
    for design in range(len(designs)):
        if designs[design].standing == OPEN or designs[design].reference:
            state.queue[count] = design
            count += 1
    if count == 1 and progress.entrants <= GROUP:
        return 0
    if progress.round == plan.rounds + 2:
        return _last_stage(plan, state)
    for design in state.queue[:count]:
        designs[design].target = designs[design].n + state.contenders[design].batch
    return count
