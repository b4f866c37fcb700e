"""What every selection procedure works on, whether its observations are drawn or told.

A procedure is put together from parts, each a kernel (plan, state) -> int, that call each
other through the addresses in the plan.
"""

from dataclasses import dataclass

import numpy as np

from hpcsel_kernels.bundle import Bundle
from hpcsel_kernels.jit import Array, Record, inlined
from hpcsel_kernels.records import record_type

PLAN = np.dtype(
    [
        # The procedure's part: it queues designs, with their targets, and returns how many.
        ("advance", "i8"),
        ("rule", "i8"),  # shares out a fixed budget's next batch, or lists the open bets
        # The goal's parts.
        ("answer", "i8"),  # reads the answer off the estimates
        ("claim", "i8"),  # lists what the answer claims
        ("prove", "i8"),  # lists the claims that the intervals do not prove
        # Parts that all share.
        ("posterior", "i8"),  # 0 where none is reported
        *((name, "i8") for name in ("estimate", "bound", "reset", "step", "conclude", "draw")),
        ("objectives", "i8"),  # the criteria that come before the constraints
        ("m", "i8"),
        ("n0", "i8"),
        ("first_stage", "i8"),
        ("least_runs", "i8"),  # under betting, of a design whose output is not declared
        ("cap", "i8"),
        ("budget", "i8"),
        ("batch", "i8"),
        ("group", "i8"),
        ("rounds", "i8"),
        ("seed", "u8"),
        ("alpha", "f8"),
        ("beta", "f8"),  # the error allowed to one end of one interval
        ("kappa", "f8"),
        ("h", "f8"),  # Rinott's h, or the pair tests' h squared
        ("eta", "f8"),
        ("rho", "f8"),
        ("urgency", "f8"),  # how strongly betting favours its doubtful claims
        ("crn", "?"),
        ("halving", "?"),  # each round of a tournament has half the error of the one before
        ("eliminates", "?"),  # the answer goes by the designs' standing before their means
        ("verdicts", "?"),  # the procedure's own tests decide, and not the intervals
    ],
    align=True,
)

PROGRESS = np.dtype(
    [
        ("macrorep", "i8"),
        ("round", "i8"),
        ("pause", "i8"),  # a block of a larger study stops after this round
        ("queued", "i8"),
        ("entrants", "i8"),
        ("spent", "i8"),
        ("claims", "i8"),
        ("chosen", "i8"),  # the answer's first tier
        ("bets", "i8"),
        ("leader", "i8"),
        ("confirm", "i8"),  # the runs that the winner must have
        ("front", "i8"),  # the most runs of any design
        ("depth", "i8"),  # the most pairs of runs behind an open bet
        ("bank", "f8"),  # the part of α that no account holds
        ("spread", "f8"),  # GSP's mean standard deviation
        ("posterior", "f8"),
        ("done", "?"),
        ("backed", "?"),  # the present answer has had its bonus
        ("cut", "?"),  # the budget or the cap has ended it
        ("strict", "?"),  # proofs are to ignore the tolerances
        ("blind", "?"),  # a criterion that may vary has not, in any design
    ],
    align=True,
)

IN, OPEN, OUT = -1, 0, 1  # a standing; other values are ranks

DESIGN = np.dtype(
    [
        ("n", "i8"),
        ("target", "i8"),
        ("start", "i8"),  # n when its present match began
        ("tie_break", "f8"),  # a random number, for ties and pairings
        ("weight", "f8"),
        ("position", "u4"),  # in the study, which sets its streams
        ("slot", "i4"),  # its column in `first`
        ("standing", "i4"),
        ("tier", "i4"),
        ("settled", "?"),  # by the procedure's own tests
        ("as_lesser", "?"),  # it is that side of an unproved claim
        ("as_greater", "?"),
        ("undecided", "?"),
        ("reference", "?"),
    ],
    align=True,
)
# By design and criterion: sign * (the output - the threshold). The interval is that of n runs.
ESTIMATE = record_type(f8="mean variance low high", i8="n")
# Ordered by key, then tie, then design.
ENTRY = record_type(f8="key tie", i8="design")
# Where a tier ends among the entries, whether it is selected, and two counts for scratch.
TIER = record_type(i8="end selected lessers greaters")
# The mean of `lesser` is below that of `greater`, in one criterion.
CLAIM = record_type(f8="gap variance value", i4="lesser greater column")
THRESHOLD = NOBODY = -1  # in place of a design
# What eliminating procedures keep about a design.
CONTENDER = record_type(f8="base scale", i8="batch", i4="wins losses known effort")
# The height is rounded down, so it can only rule a verdict out.
RIVAL = record_type(f4="height", u4="slot")
# For betting, by design: its load of bets, the runs that they want, and those of this round.
QUOTA = record_type(f8="load", i8="wanted batch last_tier")
# By design and criterion: the extremes seen; the ends that its runs are taken to have;
# its skewness and that of all designs; and on common random numbers its own mean and its drift.
PROFILE = record_type(
    f8="least greatest low high skewness usual_skewness mean drift", i8="kind least_runs"
)
# A claim's wealth; the part of that, and the addition to it, that `leader` and `pairs` describe;
# on common random numbers, its differences' deviations; and the last round that listed it.
ACCOUNT = record_type(f8="wealth principal bonus count squares cubes least", i8="round")
# A bet that lesser <= greater + shift. It is live if this round's runs will pay it.
BET = record_type(
    f8="shift gap variance z pairs stake",
    i8="lesser greater column account",
    b1="lasting live clipped",
)


@dataclass(frozen=True, eq=False)
class State(Bundle):
    """The designs, statistics and scratch memory of one answer."""

    progress: Record
    source: Record  # for its flag, at which a loop over all pairs gives up
    criteria: Array  # of records.CONSTRAINT; an objective's threshold is 0
    outputs: Array
    designs: Array
    moments: Array  # by design and output
    estimates: Array
    queue: Array
    entries: Array  # after `answer`, the designs tier by tier; otherwise scratch
    tiers: Array
    claims: Array
    # The rest are empty where the procedure has no use for them.
    first: Array  # by output, run and slot: a match's first stage, or a round of betting
    contenders: Array
    lists: Array  # rows of entries, which last from round to round
    nearest: Array  # rows of rivals
    pairs: Array  # numbers on three axes, laid out by the procedure
    quotas: Array
    profiles: Array
    accounts: Array
    bets: Array


@inlined
def queue_everyone(state: State, target: int) -> int:
    """Queue every design for `target` runs in all, and return how many designs."""
    for design in range(len(state.designs)):
        state.queue[design], state.designs[design].target = design, target
    return len(state.designs)


@inlined
def drop(design: Record) -> None:
    """Eliminate a design."""
    design.standing, design.settled = OUT, True


@inlined
def objective(state: State, design: int) -> float:
    """The first criterion's sample mean, for procedures that keep no estimates."""
    own = state.moments[design, state.criteria[0].output]
    return state.criteria[0].sign * (own.origin + own.mean)


@inlined
def begin_match(state: State, design: int, runs: int) -> None:
    """Ask for fresh runs of a design. Its earlier ones will not count in `match_total`."""
    own, output = state.designs[design], state.criteria[0].output
    own.start, own.target = own.n, own.n + runs
    state.contenders[design].base = own.n * state.moments[design, output].mean


@inlined
def match_total(state: State, design: int) -> float:
    """The sum of a design's objective over its runs since `begin_match`."""
    own, moments = state.designs[design], state.moments[design, state.criteria[0].output]
    fresh = own.n * moments.mean - state.contenders[design].base
    return state.criteria[0].sign * ((own.n - own.start) * moments.origin + fresh)
