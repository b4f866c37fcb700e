"""The best design, with any constraints: each rival has one account, whoever leads.

Account i is rival i's, and account k + c is the leader's on constraint c. A lasting bet is fair
to the true best under any leader, and moves both wealth and principal. The others move only the
wealth, whose gains are forfeited when the leader changes.
"""

import math

from hpcsel_kernels.jit import Record, inlined, kernel
from hpcsel_kernels.moments import PATIENCE, UNKNOWN
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.betting import evidence
from hpcsel_kernels.selection.betting.evidence import TIED, UNPROVED, assess
from hpcsel_kernels.selection.state import IN, NOBODY, OPEN, OUT, THRESHOLD, State

LEAST_WINNING = 30  # runs


@inlined
def _may_lead(plan: Record, state: State, design: int) -> bool:
    """Whether a design looks feasible. The leader has the benefit of the doubt."""
    if design != state.progress.leader:
        return evidence.looks_feasible(plan, state, design)
    for column in range(1, len(state.criteria)):
        error = math.sqrt(claims.error(state, design, column))
        margin = max(error, evidence.shift_of(state, design, THRESHOLD, column)) / 2
        if state.estimates[design, column].mean > margin:
            return False
    return True


@inlined
def score_of(mean: float, error: float) -> float:
    """The leader is the design whose mean is surely low."""
    return mean + 1.5 * error


@inlined
def benefit_of(shift: float, error: float) -> float:
    """The lead that a challenger needs, since a change of leader has its price."""
    return max(shift / 4, error / 2)


@kernel
def _choose(plan: Record, state: State) -> int:
    """The design with the least score, among those that may lead."""
    chosen, least, tie = NOBODY, math.inf, 0.0
    reigns = len(state.criteria) > 1 or claims.slack(state, 0) > 0.0
    for design in range(len(state.designs)):
        noisy = state.estimates[design, 0].variance > 0.0
        # Common random numbers move all the means alike.
        error = 0.0 if plan.crn else math.sqrt(claims.error(state, design, 0))
        score = score_of(state.estimates[design, 0].mean, error)
        if design == state.progress.leader and reigns:
            score -= benefit_of(evidence.shift_of(state, design, design, 0), error)
        own = state.designs[design].tie_break if noisy else 0.0
        if (score < least or (score == least and own < tie)) and _may_lead(plan, state, design):
            chosen, least, tie = design, score, own
    return chosen


@inlined
def _begin_reign(plan: Record, state: State, leader: int) -> None:
    """Forfeit the gains that were made under the last leader, and keep the losses."""
    k, accounts = len(state.designs), state.accounts
    if state.progress.round == 1:
        for number in range(len(accounts)):
            share = plan.alpha if len(accounts) == k else plan.alpha / 2
            accounts[number].wealth = accounts[number].principal = share
    least = math.inf
    for number in range(len(accounts)):
        account = accounts[number]
        account.wealth = account.principal = min(account.wealth, account.principal)
        if number >= k:
            least = min(least, account.wealth)
    for number in range(k, len(accounts)):
        accounts[number].wealth = accounts[number].principal = least
    state.progress.leader = leader


@kernel
def _assess_rival(plan: Record, state: State, rival: int) -> tuple[int, bool]:
    """What is known of a rival, and whether that lasts. If it is unproved, list its bet."""
    progress, account = state.progress, state.accounts[rival]
    leader, slack, bet = progress.leader, claims.slack(state, 0), state.bets[progress.bets]
    claim, shift, limited = (leader, rival, 0), 0.0, len(state.criteria) > 1
    if limited:
        column = evidence.clearest(state, THRESHOLD, rival, 1)[1]
        claim, shift = (THRESHOLD, rival, column), claims.slack(state, column)
    status = assess(plan, state, bet, claim, shift, rival, min(account.wealth, account.principal))
    # One that looks feasible must be beaten, even where a tolerance would excuse dropping it.
    feasible = limited and evidence.looks_feasible(plan, state, rival)
    if feasible or (limited and status == TIED):  # a value on its threshold is feasible
        status = UNPROVED
    if status != UNPROVED:
        return status, True
    bet.lasting = True
    if leader != NOBODY and (limited or slack > 0.0):
        other = state.bets[progress.bets + 1]
        wealth = account.wealth if account.wealth > account.principal else 0.0
        status = assess(plan, state, other, (leader, rival, 0), slack, rival, wealth)
        if status != UNPROVED:
            return status, False
        # The lasting bet is preferred, unless it is clearly the slower.
        if (feasible or other.z > 1.3 * bet.z) if limited else (bet.gap < 3 * slack):
            state.bets[progress.bets] = other
    progress.bets += 1
    return UNPROVED, False


@inlined
def _lacks_runs(plan: Record, state: State, leader: int) -> bool:
    """Give a winner with an undeclared output more runs, in which a rare loss may show.

    The closer its closest rival was, the smaller the loss that would matter, and the more it gets.
    """
    unknown, closest, most = False, NOBODY, 0
    for column in range(len(state.criteria)):
        unknown |= state.outputs[state.criteria[column].output].kind == UNKNOWN
    for rival in range(len(state.designs)):
        if rival != leader and state.designs[rival].n > most:
            closest, most = rival, state.designs[rival].n
    if not unknown or closest == NOBODY:
        return False
    if state.progress.confirm == 0:
        runs = int((1.25 if plan.crn else 3.0) * (most - 10))
        state.progress.confirm = min(PATIENCE, plan.cap, max(LEAST_WINNING, runs))
    if not evidence.ask_for_runs(state, leader, state.progress.confirm):
        return False
    if plan.crn:  # only a difference can show it
        bet = state.bets[state.progress.bets]
        assess(plan, state, bet, (leader, closest, 0), claims.slack(state, 0), closest, 0.0)
        state.progress.bets += 1
    return True


@kernel
def review(plan: Record, state: State) -> int:
    """Name the leader, list the open bets, and return how many claims are open."""
    progress, k = state.progress, len(state.designs)
    leader = _choose(plan, state)
    if leader != progress.leader or progress.round == 1:
        _begin_reign(plan, state, leader)
        progress.confirm = 0
    progress.bets = unproved = 0
    # Whether a rival that the leader has beaten cannot be the best.
    sure = claims.slack(state, 0) == 0.0
    for column in range(1, len(state.criteria) if leader != NOBODY else 0):
        number, slack = k + column - 1, claims.slack(state, column)
        bet, wealth = state.bets[progress.bets], state.accounts[number].wealth
        status = assess(plan, state, bet, (leader, THRESHOLD, column), slack, number, wealth)
        progress.bets += status == UNPROVED
        unproved += status > TIED
        sure &= status <= TIED and slack == 0.0
    for rival in range(k):
        own = state.designs[rival]
        own.standing, own.settled = OPEN, False
        if rival != leader:
            status, lasting = _assess_rival(plan, state, rival)
            unproved += status > TIED
            if status <= TIED:
                own.standing, own.settled = OUT, lasting or sure
    if unproved == 0 and leader != NOBODY:
        state.designs[leader].standing = IN
        unproved += _lacks_runs(plan, state, leader)
    return unproved
