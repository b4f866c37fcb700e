"""Whole feasibility procedures on normal systems, for many macro-replications a call."""

from typing import NamedTuple

import numpy as np

from hpcsel_kernels import fdp
from hpcsel_kernels.feasibility import bridge, rounds, step
from hpcsel_kernels.feasibility.state import TRIAL
from hpcsel_kernels.jit import Array, Record, inlined, kernel, spliced
from hpcsel_kernels.random import summing
from hpcsel_kernels.random.chunks import CHUNK, LEAP, address, halted
from hpcsel_kernels.records import FEASIBLE, INFEASIBLE, OPEN, record_type

# What became of one macro-replication of a block. The first three are rounds.survey's.
OUTCOME = record_type(i8="observations waits disputes round undecided wrong intolerable")


class Block(NamedTuple):
    """Consecutive designs, and the memory to run them in."""

    first: int
    means: Array  # by design and output
    sds: Array
    constraints: Array
    trials: Array  # by design and replicate
    walks: Array  # by design, replicate and constraint
    stack: Array


def new_block(plan: Record, constraints: Array, first: int, means: Array, sds: Array) -> Block:
    """A Block of the designs from position `first` on, with these means and deviations."""
    shape = len(means), plan["replicates"]
    trials, walks = np.empty(shape, TRIAL), np.empty((*shape, len(constraints)), step.WALK)
    return Block(first, means, sds, constraints, trials, walks, bridge.new_stack())


@inlined
def _standardise(walk: Record, constraint: Record, mean: float, sd: float) -> None:
    """Set a walk's drift and tolerance, in standard deviations of its output."""
    gap = mean - constraint.threshold
    if sd > 0.0:
        walk.sign, walk.drift, walk.tolerance = constraint.sign, gap / sd, constraint.tolerance / sd
    else:
        walk.sign, walk.drift, walk.tolerance = 0.0, constraint.sign * gap, 1.0


@spliced
def _begin(
    plan: Record, source: Record, block: Block, macrorep: int, design: int, runs: int
) -> None:
    """Start a design's trials, and take their first stage. It may need about so many `runs`."""
    # Whether to draw a second chunk with the first. It bears only on speed.
    onward = plan.depth == 0 and runs > CHUNK
    for replicate in range(plan.replicates):
        trial = block.trials[design, replicate]
        trial.n = plan.n0
        rounds.begin_round(trial, 0)
        trial.start = 0
        for position in range(len(block.constraints)):
            constraint, walk = block.constraints[position], block.walks[design, replicate, position]
            output = constraint.output
            walk.high, walk.low = address(macrorep, block.first + design, output, replicate)
            _standardise(walk, constraint, block.means[design, output], block.sds[design, output])
            step.begin(source, walk, plan.n0, onward)


@kernel
def _move(plan: Record, source: Record, stack: Array, walk: Record, n: int) -> None:
    """Take a walk to n observations, by the plan's kernel."""
    if walk.sign == 0.0:
        walk.n = n
    elif plan.depth:
        bridge.move(plan, source, stack, walk, n)
    else:
        summing.move(source, walk, n)


@spliced
def _cross(
    plan: Record, source: Record, stack: Array, walk: Record, round_: int, replicate: int, stop: int
) -> int:
    """The walk's verdict at or before `stop`. The rules are symmetric, so >= only flips it."""
    if walk.sign == 0.0:
        return FEASIBLE if walk.drift <= 0.0 else INFEASIBLE
    if plan.certified:
        verdict = step.cross_certified(plan, source, walk, stop)
    else:
        height, slope, shift = fdp.triangle(plan, walk.variance, walk.tolerance, round_, replicate)
        drift = walk.drift - walk.sign * shift
        verdict = fdp.verdict(walk.n, walk.n * drift + walk.noise, height, slope)
        if verdict == OPEN and walk.n < stop:
            if plan.depth:
                verdict = bridge.cross_triangle(
                    plan, source, stack, walk, stop, drift, height, slope
                )
            else:
                verdict = step.cross_triangle(source, walk, stop, drift, height, slope)
    return verdict if walk.sign > 0.0 else -verdict


@kernel
def _run_trial(
    plan: Record,
    source: Record,
    stack: Array,
    trial: Record,
    walks: Array,
    replicate: int,
    limit: int,
) -> None:
    """Run until every constraint has passed, one has failed, or the limit."""
    while trial.verdict == OPEN and not halted(source):
        # Several walks take turns, so that a tie in one cannot hide a failure in the next.
        stop = limit if len(walks) == 1 else min(limit, 2 * trial.n + 64)
        verdict = FEASIBLE
        for position in range(len(walks)):
            walk = walks[position]
            if walk.verdict == OPEN:
                walk.verdict = _cross(plan, source, stack, walk, trial.round, replicate, stop)
                trial.n = max(trial.n, walk.n)
                if walk.verdict == INFEASIBLE:
                    stop = walk.n
            verdict = min(verdict, walk.verdict)
        trial.verdict, trial.n = verdict, min(trial.n, stop)
        if stop == limit:
            break


@spliced
def _advance(
    plan: Record, source: Record, block: Block, design: int, round_: int, allowance: int
) -> None:
    """Bring one design to a stage."""
    # With one constraint and c = 1, each round's triangle holds those before it, and a walk
    # leaves it at the same place whether or not it stopped at theirs.
    nested = plan.c == 1.0 and len(block.constraints) == 1
    skip_to = round_ if allowance >= plan.cap else round_ - 1
    for replicate in range(plan.replicates):
        trial, walks = block.trials[design, replicate], block.walks[design, replicate]
        while not halted(source):
            if not (nested and trial.round < skip_to):
                limit = rounds.limit(plan, trial, allowance if trial.round == round_ else plan.cap)
                _run_trial(plan, source, block.stack, trial, walks, replicate, limit)
                if trial.round == round_:
                    break
            rounds.begin_round(trial, max(trial.round + 1, skip_to if nested else 0))
            for position in range(len(walks)):
                walks[position].verdict = OPEN
                if walks[position].n != trial.n:
                    _move(plan, source, block.stack, walks[position], trial.n)


@spliced
def _looks_feasible(plan: Record, source: Record, block: Block, design: int) -> bool:
    """Whether the design's sample means meet its constraints."""
    for position in range(len(block.constraints)):
        excess = 0.0
        for replicate in range(plan.replicates):
            walk = block.walks[design, replicate, position]
            _move(plan, source, block.stack, walk, block.trials[design, replicate].n)
            excess += walk.sign * (walk.n * walk.drift + walk.noise) if walk.sign else walk.drift
        if excess > 0.0:
            return False
    return True


@spliced
def _judge(
    plan: Record, source: Record, block: Block, design: int, outcome: Record, score: Record
) -> None:
    """Compare a design's verdict with the truth, and add to `outcome` and `score`."""
    verdict = rounds.agreed(block.trials, design)
    selected = verdict == FEASIBLE
    if verdict == OPEN:
        selected = _looks_feasible(plan, source, block, design)
    feasible, surely_feasible, surely_not = True, True, False
    for position in range(len(block.constraints)):
        constraint = block.constraints[position]
        excess = constraint.sign * (block.means[design, constraint.output] - constraint.threshold)
        # A mean written as threshold + tolerance is on the zone's edge, however it rounds.
        edge = constraint.tolerance * (1 - 1e-9)
        feasible &= excess <= 0.0
        surely_feasible &= excess <= -edge
        surely_not |= excess > 0.0 and excess >= edge
    for replicate in range(plan.replicates):
        score.observations += block.trials[design, replicate].n
    score.selected += selected
    score.undecided += verdict == OPEN
    score.wrong += selected != feasible
    outcome.undecided += verdict == OPEN
    outcome.wrong += selected != feasible
    outcome.intolerable += surely_not if selected else surely_feasible


# How far run_block goes from the stage that it is given.
STAY, SETTLE, SPEND, GO_ON = range(4)


@kernel
def run_block(
    plan: Record,
    source: Record,
    block: Block,
    first_macrorep: int,
    first_round: int,
    first_allowance: int,
    mode: int,
    outcomes: Array,
    scores: Array,
) -> None:
    """Run one macro-replication for each of the zeroed `outcomes`, and add to `scores`.

    SETTLE goes on to the first round in which no design is disputed. SPEND goes through
    the stages that the budget allows, and so needs all the study's designs in the block.
    GO_ON is STAY, from where the last call left the block.
    """
    designs, usual = len(block.means), CHUNK + 1
    for offset in range(len(outcomes)):
        outcome = outcomes[offset]
        round_, allowance = first_round, first_allowance
        design, begun, streak = 0, designs * (mode == GO_ON), 0
        while not halted(source):
            if design == begun:
                _begin(plan, source, block, first_macrorep + offset, design, usual)
                begun += 1
            _advance(plan, source, block, design, round_, allowance)
            if (
                mode == SETTLE
                and rounds.disputed(block.trials, design)
                and round_ < plan.last_round
            ):
                # No round can be the last until this design agrees, so the rest can wait.
                round_, streak = round_ + 1, 0
                continue
            design, streak = design + 1 if design + 1 < designs else 0, streak + 1
            if streak == designs:
                counts = rounds.survey(plan, block.trials)
                outcome.observations, outcome.waits, outcome.disputes = counts
                stage = rounds.next_stage(plan, round_, allowance, *counts)
                if mode != SPEND or stage == (round_, allowance):
                    break
                (round_, allowance), streak = stage, 0
        if halted(source):
            return
        outcome.round, usual = round_, outcome.observations // designs
        for design in range(designs):
            _judge(plan, source, block, design, outcome, scores[design])


@kernel
def describe(
    plan: Record, source: Record, block: Block, walks: Array, moments: Array, quota: int
) -> bool:
    """Fill `moments` with each trial's mean noise and variance, once macro-replication 0 has run.

    Its `walks`, by design, replicate and output, start as zeros. It returns whether one has yet to
    go more than `quota` steps. Under the bridge kernel only the first stage has a variance.
    """
    unfinished = False
    for design in range(len(block.means)):
        for replicate in range(plan.replicates):
            n = block.trials[design, replicate].n
            for output in range(block.means.shape[1]):
                walk = walks[design, replicate, output]
                if walk.n == 0:
                    walk.high, walk.low = address(0, block.first + design, output, replicate)
                    walk.sign = 1.0
                    step.begin(source, walk, plan.n0, False)
                # It pauses only between leaps, so that the squares are added in the same order.
                stop = n if n - walk.n <= quota else (walk.n + quota) // LEAP * LEAP
                _move(plan, source, block.stack, walk, stop)
                unfinished |= stop < n
                if not plan.depth:
                    walk.variance = step.deviations(n, walk.noise, walk.squares) / (n - 1)
                moments[0, design, replicate, output] = walk.noise / n
                moments[1, design, replicate, output] = walk.variance
    return unfinished
