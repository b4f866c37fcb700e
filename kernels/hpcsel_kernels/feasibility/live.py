"""Feasibility procedures on observations that the caller supplies.

A trial's number is its design's position times the replicates, plus its replicate.
"""

from dataclasses import dataclass

import numpy as np

from hpcsel_kernels import fdp, moments
from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.feasibility import rounds
from hpcsel_kernels.feasibility.state import TRIAL
from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.mailbox import Mailbox
from hpcsel_kernels.random.chunks import CHUNK, address, fetch, halted
from hpcsel_kernels.random.variates import observation
from hpcsel_kernels.records import FEASIBLE, INFEASIBLE, OPEN


@dataclass(frozen=True, eq=False)
class State(Bundle):
    """The trials of one answer, with their statistics and verdicts."""

    constraints: Array
    outputs: Array
    stage: Array
    trials: Array  # by design and replicate
    verdicts: Array  # by trial and constraint
    moments: Array  # by trial and output


def new_state(plan: Record, constraints: Array, outputs: Array, designs: int) -> State:
    """The state of so many designs before their first run."""
    count = designs * plan["replicates"]
    return State(
        constraints,
        outputs,
        np.array([0, plan["n0"]], np.int64),
        np.zeros((designs, plan["replicates"]), TRIAL),
        np.zeros((count, len(constraints)), np.int64),
        np.zeros((count, len(outputs)), moments.MOMENTS),
    )


@inlined
def _trial(plan: Record, state: State, number: int) -> Record:
    return state.trials[number // plan.replicates, number % plan.replicates]


@inlined
def _test(plan: Record, state: State, number: int, constraint: Record) -> int:
    """One constraint's verdict on a trial's runs so far, or OPEN."""
    trial = _trial(plan, state, number)
    output, own = state.outputs[constraint.output], state.moments[number, constraint.output]
    excess = moments.excess(own, constraint)
    if output.kind == moments.DETERMINISTIC and trial.n > 1:  # the second run checks the claim
        return FEASIBLE if excess <= 0.0 else INFEASIBLE
    if trial.n < plan.n0:
        return OPEN
    if plan.certified:
        return moments.certified_verdict(plan, output, own, trial.n, constraint)
    height, slope, shift = fdp.triangle(
        plan, own.first_variance, constraint.tolerance, trial.round, number % plan.replicates
    )
    return fdp.verdict(trial.n, trial.n * (excess - shift), height, slope)


@kernel
def _check(plan: Record, state: State, number: int) -> None:
    """Test a trial's open constraints, and set its verdict from them all."""
    verdicts, verdict = state.verdicts[number], FEASIBLE
    for position in range(len(verdicts)):
        if verdicts[position] == OPEN:
            verdicts[position] = _test(plan, state, number, state.constraints[position])
        verdict = min(verdict, verdicts[position])
    _trial(plan, state, number).verdict = verdict


@inlined
def _room(plan: Record, state: State, number: int) -> int:
    """How many more runs a trial may make in this stage."""
    trial = _trial(plan, state, number)
    return rounds.limit(plan, trial, state.stage[1]) - trial.n if trial.verdict == OPEN else 0


@kernel
def consume(plan: Record, state: State, number: int, runs: Array) -> tuple[int, int]:
    """Take a trial's next runs, one by one while it wants them.

    Returns how many it took, and how many more it may want in this stage.
    """
    trial, used = _trial(plan, state, number), 0
    while used < len(runs) and _room(plan, state, number) > 0:
        trial.n += 1
        for output in range(runs.shape[1]):
            moments.update(state.moments[number, output], trial.n, runs[used, output], plan.n0)
        _check(plan, state, number)
        used += 1
    return used, _room(plan, state, number)


@kernel
def room_after(plan: Record, state: State, number: int, runs: Array) -> int:
    """`consume` the runs, and return only how many more the trial may want."""
    return consume(plan, state, number, runs)[1]


@kernel
def advance(plan: Record, state: State) -> int:
    """Once no trial has room, go to the next stage. Returns 0 if there is none."""
    round_, allowance = state.stage[0], state.stage[1]
    stage = rounds.next_stage(plan, round_, allowance, *rounds.survey(plan, state.trials))
    state.stage[0], state.stage[1] = stage
    for number in range(len(state.moments) if stage[0] != round_ else 0):
        rounds.begin_round(_trial(plan, state, number), stage[0])
        for position in range(len(state.constraints)):
            state.verdicts[number, position] = OPEN
        _check(plan, state, number)
    return 0 if stage == (round_, allowance) else 1


@kernel
def next_wants(plan: Record, state: State, rooms: Array, advancing: bool) -> bool:
    """Fill `rooms` with the runs that each trial may make, if `advancing` in any next stage."""
    moved = advancing and advance(plan, state) > 0
    for number in range(len(rooms)):
        rooms[number] = _room(plan, state, number)
    return moved


@kernel
def exchange(state: State, mailbox: Mailbox, told: int, stepping: bool) -> int:
    """Take so many runs. With `stepping`, list those that are needed next, and count them."""
    plan, trials = mailbox.plan, mailbox.trials
    count = 0
    for run in range(told):
        trials[count] = trials[run]
        count += room_after(plan, state, trials[run], mailbox.runs[run : run + 1]) > 0
    count, stepping = count * stepping, stepping and count == 0
    while stepping:
        for number in range(len(state.moments)):
            if count < len(trials) and _room(plan, state, number) > 0:
                trials[count], count = number, count + 1
        stepping = count == 0 and advance(plan, state) > 0
    return count


@kernel
def feed(
    plan: Record,
    state: State,
    source: Record,
    distribution: int,
    systems: Array,
    macrorep: int,
    rooms: Array,
    runs: Array,
    quota: int,
) -> bool:
    """Make about `quota` runs of compiled systems, and return whether the procedure wants more.

    `runs` is scratch for one chunk.
    """
    while True:
        for number in range(len(rooms)):
            design, replicate = divmod(number, plan.replicates)
            while _room(plan, state, number) > 0 and not halted(source):
                if quota <= 0:
                    return True
                index, lane = divmod(_trial(plan, state, number).n, CHUNK)
                for output in range(systems.shape[1]):
                    high, low = address(macrorep, design, output, replicate)
                    draws = source.draws[fetch(source, high, low, 0, index, True)]
                    system = systems[design, output]
                    for run in range(lane, CHUNK):
                        runs[run, output] = observation(distribution, system, draws[run])
                quota -= consume(plan, state, number, runs[lane:])[0]
        if halted(source) or not next_wants(plan, state, rooms, True):
            return False
