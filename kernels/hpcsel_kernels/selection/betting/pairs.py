"""The other goals: an account for each claim, with capital from one bank that holds α.

Accounts 2p and 2p + 1 are for a pair's two opposite claims, of which at most one is false.
So one deposit serves both, and what both still hold of it can go back to the bank.
"""

import math

from hpcsel_kernels.jit import Record, inlined, invoke, kernel
from hpcsel_kernels.random.chunks import halted
from hpcsel_kernels.selection import claims
from hpcsel_kernels.selection.betting import evidence
from hpcsel_kernels.selection.betting.bets import runs_of
from hpcsel_kernels.selection.betting.evidence import PROVED, TIED, WAITING, assess
from hpcsel_kernels.selection.state import IN, OPEN, OUT, THRESHOLD, State


@inlined
def _number(plan: Record, state: State, lesser: int, greater: int, column: int) -> int:
    """A claim's account. Those against thresholds come first, and then those between designs."""
    constraints = len(state.criteria) - plan.objectives
    low, high = min(lesser, greater), max(lesser, greater)
    pair = high * constraints + column - plan.objectives
    if low != THRESHOLD:
        pair = (high * (high - 1) // 2 + low) * plan.objectives + column
        pair += len(state.designs) * constraints
    return 2 * pair + (lesser > greater)


@kernel
def _status(plan: Record, state: State, lesser: int, greater: int, column: int) -> int:
    """What is known of a claim. Its bet is left just past the list."""
    number = _number(plan, state, lesser, greater, column)
    bet, account = state.bets[state.progress.bets], state.accounts[number]
    wealth = account.wealth + account.bonus
    claim = lesser, greater, column
    return assess(plan, state, bet, claim, claims.slack(state, column), number, wealth)


@kernel
def _require(plan: Record, state: State, lesser: int, greater: int, column: int, most: int) -> None:
    """List the bet on a claim, unless its status is `most` or better."""
    progress, status = state.progress, _status(plan, state, lesser, greater, column)
    bet = state.bets[progress.bets]
    account = state.accounts[bet.account]
    # A bonus proves only a whole answer.
    if status > most or (account.bonus and account.wealth < 1.0):
        for design in lesser, greater:
            if design != THRESHOLD:
                state.designs[design].settled = False
    if status <= most:
        return
    progress.claims += 1
    if status != WAITING and account.round != progress.round:
        account.round = progress.round  # so that no run pays it twice
        progress.bets += 1


@inlined
def _withdraw(state: State, number: int) -> None:
    """Return to the bank what both of a pair's accounts still hold of its deposits."""
    first, second = state.accounts[number], state.accounts[number ^ 1]
    spare = min(first.wealth, second.wealth, first.principal, second.principal)
    state.progress.bank += spare
    for account in first, second:
        account.principal -= spare
        # A claim that has reached 1 is true, or else the error has been made already.
        account.wealth -= spare * (account.wealth < 1.0)


@kernel
def _open(plan: Record, state: State) -> None:
    """Close the last round's bets. Keep the answer if it may yet be proved, or read a new one."""
    progress = state.progress
    stands = progress.round > 1
    for place in range(progress.bets):
        bet = state.bets[place]
        _withdraw(state, bet.account)
        gap = claims.mean_of(state, bet.greater, bet.column)
        stands &= gap - claims.mean_of(state, bet.lesser, bet.column) + bet.shift / 2 > 0.0
    progress.bets = progress.claims = 0
    for design in range(len(state.designs)):
        own = state.designs[design]
        own.settled, state.quotas[design].last_tier = True, own.tier
        own.standing = own.standing if stands else OPEN
    plan.eliminates = stands  # a new answer goes by the means, and its ties by lot
    invoke(plan.answer, (plan, state))
    plan.eliminates, changed = True, False
    for design in range(len(state.designs)):
        changed |= state.designs[design].tier != state.quotas[design].last_tier
    if changed and progress.backed:
        progress.backed = False
        for number in range(len(state.accounts)):
            state.accounts[number].bonus = 0.0


@inlined
def _back(state: State) -> None:
    """Once the answer looks right, give all its open claims one bonus, which they need not share.

    If it is wrong, one given claim is false, and only that claim's bonus has to be paid for.
    """
    progress, doubt = state.progress, 0.0
    if progress.backed or progress.bets < 4:
        return
    for place in range(progress.bets):
        bet = state.bets[place]
        z = bet.z * (1 - bet.shift / 2 / bet.gap) if bet.gap > 0.0 else 0.0
        doubt += math.erfc(z / math.sqrt(2)) / 2
    if doubt < 0.4:
        bonus = 0.7 * progress.bank
        progress.bank, progress.backed = progress.bank - bonus, True
        for place in range(progress.bets):
            state.accounts[state.bets[place].account].bonus = bonus


@inlined
def _need(state: State, bet: Record) -> float:
    """A claim's weight in the deposits: about the runs that more capital would save it."""
    return runs_of(state, bet)[0] / (1 + min(10.0, max(0.0, bet.z)) ** 2)


@kernel
def _close(state: State, ranked: bool) -> int:
    """Share the bank among the open claims, and record the answer in the designs' standings."""
    progress, total = state.progress, 0.0
    for place in range(progress.bets):
        total += _need(state, state.bets[place])
    for place in range(progress.bets):
        bet = state.bets[place]
        deposit = progress.bank * _need(state, bet) / total
        for number in bet.account, bet.account ^ 1:
            state.accounts[number].wealth += deposit
            state.accounts[number].principal += deposit
    if progress.bets:
        progress.bank = 0.0
    for design in range(len(state.designs)):
        own = state.designs[design]
        own.standing = own.tier if ranked else OUT if own.tier else IN
    return progress.claims


@kernel
def review_tiers(plan: Record, state: State) -> int:
    """List the open bets that each design beats all in later tiers, and count the open claims."""
    _open(plan, state)
    entries = state.entries
    for place in range(len(entries)):
        if halted(state.source):
            break
        design = entries[place].design
        for later in range(state.tiers[state.designs[design].tier].end, len(entries)):
            _require(plan, state, design, entries[later].design, 0, TIED)
    _back(state)
    return _close(state, True)


@inlined
def _compare(plan: Record, state: State, member: int, design: int) -> tuple[bool, bool]:
    """Whether the member is proved better in one objective, and no worse in any."""
    better, no_worse = False, True
    for column in range(len(state.criteria)):
        status = _status(plan, state, member, design, column)
        better, no_worse = better or status == PROVED, no_worse and status <= TIED
    return better, no_worse


@inlined
def _dominator(state: State, design: int) -> int:
    """The member that most clearly dominates a design."""
    found, clearest = 0, -math.inf
    for place in range(state.progress.chosen):
        member, weakest = state.entries[place].design, math.inf
        for column in range(len(state.criteria)):
            shift = evidence.shift_of(state, member, design, column)
            weakest = min(weakest, -claims.score(state, design, member, column, -shift))
        if weakest > clearest:
            found, clearest = member, weakest
    return found


@kernel
def review_pareto(plan: Record, state: State) -> int:
    """The same, for the claims that no member is dominated and that every other design is."""
    _open(plan, state)
    tolerant = False
    for column in range(len(state.criteria)):
        tolerant |= claims.slack(state, column) > 0.0
    for design in range(len(state.designs)):
        if halted(state.source):
            break
        placed = inside = state.designs[design].tier == 0
        for place in range(state.progress.chosen):
            member = state.entries[place].design
            if member != design:
                better, no_worse = _compare(plan, state, member, design)
                placed |= better and no_worse
                # Without a tolerance, what is dominated can dominate no member.
                if (inside or tolerant) and not (better or no_worse):
                    column = evidence.clearest(state, member, design, 0)[1]
                    _require(plan, state, member, design, column, PROVED)
        if not placed:
            member = _dominator(state, design)
            most = PROVED if _compare(plan, state, member, design)[1] else TIED
            for column in range(len(state.criteria)):
                _require(plan, state, member, design, column, most)
    return _close(state, False)


@kernel
def review_constrained(plan: Record, state: State) -> int:
    """The same, for the claims that the chosen are feasible and the rest infeasible or beaten."""
    _open(plan, state)
    entries, chosen = state.entries, state.progress.chosen
    for place in range(chosen):
        for column in range(plan.objectives, len(state.criteria)):
            _require(plan, state, entries[place].design, THRESHOLD, column, TIED)
    for place in range(chosen, len(entries)):
        if halted(state.source):
            break
        design = entries[place].design
        z, column = evidence.clearest(state, THRESHOLD, design, plan.objectives)
        for other in range(plan.objectives, len(state.criteria)):
            if _status(plan, state, THRESHOLD, design, other) == PROVED:
                z, column = math.inf, other
        if evidence.looks_feasible(plan, state, design):  # then a tolerance is no excuse
            z = -math.inf
        behind = math.inf if chosen == plan.m else -math.inf
        for above in range(chosen if chosen == plan.m else 0):
            if _status(plan, state, entries[above].design, design, 0) > WAITING:
                behind = min(behind, state.bets[state.progress.bets].z)
        if behind > z:
            for above in range(chosen):
                _require(plan, state, entries[above].design, design, 0, TIED)
        else:
            _require(plan, state, THRESHOLD, design, column, PROVED)
    if plan.objectives:  # for feasibility alone, each verdict is to stand by itself
        _back(state)
    return _close(state, False)
