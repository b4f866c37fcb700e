"""How the designs of one answer move forward together.

A stage is (round, allowance): RFDP's round, which is 0 for other procedures, and the
runs that each open trial may make within it. A budget is spent by raising the allowance.
"""

from hpcsel_kernels.jit import Array, Record, inlined, kernel
from hpcsel_kernels.records import OPEN


@inlined
def limit(plan: Record, trial: Record, allowance: int) -> int:
    """The number of runs at which a trial must stop in this stage."""
    return min(plan.cap, trial.start + allowance)


@inlined
def waiting(plan: Record, trial: Record) -> bool:
    """Whether a trial is undecided and still below the cap."""
    return trial.verdict == OPEN and trial.n < plan.cap


@inlined
def agreed(trials: Array, design: int) -> int:
    """The verdict that all of a design's replicates share, or OPEN."""
    verdict = trials[design, 0].verdict
    return verdict if verdict == trials[design, trials.shape[1] - 1].verdict else OPEN


@inlined
def disputed(trials: Array, design: int) -> bool:
    """Whether a design's two replicates have opposite verdicts."""
    return trials[design, 0].verdict * trials[design, trials.shape[1] - 1].verdict < 0


@inlined
def begin_round(trial: Record, round_: int) -> None:
    trial.round, trial.start, trial.verdict = round_, trial.n, OPEN


@kernel
def survey(plan: Record, trials: Array) -> tuple[int, int, int]:
    """Count the observations, the trials that wait for more, and the disputed designs."""
    observations = waits = disputes = 0
    for design in range(trials.shape[0]):
        disputes += disputed(trials, design)
        for replicate in range(trials.shape[1]):
            observations += trials[design, replicate].n
            waits += waiting(plan, trials[design, replicate])
    return observations, waits, disputes


@kernel
def next_stage(
    plan: Record, round_: int, allowance: int, observations: int, waits: int, disputes: int
) -> tuple[int, int]:
    """The stage that follows from `survey`'s counts. At the end it is the same stage."""
    if waits:
        return round_, min(plan.cap, allowance + (plan.budget - observations) // waits)
    if disputes and round_ < plan.last_round:
        return round_ + 1, 0
    return round_, allowance
