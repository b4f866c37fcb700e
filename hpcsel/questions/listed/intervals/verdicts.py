"""A goal's answer by the estimates, the designs whose places are proved, and the open claims."""

from typing import NamedTuple

import numpy as np

from hpcsel.questions.listed.goals import TIERED, Problem
from hpcsel.questions.listed.intervals.evidence import CLAIM, THRESHOLD, Evidence


class Verdicts(NamedTuple):
    """An answer as it stands."""

    selected: np.ndarray  # positions, best first where the answer has an order
    undecided: np.ndarray  # by design
    open: np.ndarray  # the claims that it has yet to prove


def verdicts_of(problem: Problem, evidence: Evidence) -> Verdicts:
    if problem.goal in TIERED:
        return _tiers(problem, evidence)
    return (_pareto if problem.goal == "pareto" else _constrained)(problem, evidence)


def _between(k: int, selected: np.ndarray, claims: list[np.ndarray]) -> Verdicts:
    """The verdicts, where a design is undecided if it is a side of an open claim."""
    open_ = np.concatenate([np.zeros(0, CLAIM), *claims])
    return Verdicts(selected, np.isin(np.arange(k), open_["sides"]), open_)


def _tiers(problem: Problem, evidence: Evidence) -> Verdicts:
    """Each design is to beat every one in a later tier."""
    order = np.argsort(evidence.estimates[:, 0], kind="stable")
    selected, open_, start = [], [], 0
    for size, chosen in problem.tiers:
        tier, start = order[start : start + size], start + size
        selected += [tier] * chosen
        claims = evidence.claims(tier[:, None], order[start:], 0)
        open_.append(claims[claims["excess"] > 0])
    return _between(problem.k, np.concatenate(selected), open_)


def _progress(claims: np.ndarray) -> np.ndarray:
    """How near claims are to their proofs, from 0 to 1, or below 0 for those that look false."""
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(claims["gap"] / (claims["gap"] + claims["excess"]), posinf=1.0)
    return np.where(claims["gap"] > 0, np.clip(shares, 0, 1), -1.0)


def _best_of(claims: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Along the first axis, the claims with the highest scores."""
    return np.take_along_axis(claims, scores.argmax(0)[None], 0)[0]


def _constrained(problem: Problem, evidence: Evidence) -> Verdicts:
    """The chosen are to meet every constraint, and each other to break one or to lose to all."""
    first, m = len(problem.objectives), problem.tiers[0][0]
    columns, looks = range(first, len(problem.criteria)), evidence.estimates[:, first:] <= 0
    chosen = np.flatnonzero(looks.all(1))
    if first:
        chosen = chosen[np.argsort(evidence.estimates[chosen, 0], kind="stable")][:m]
    others = np.setdiff1d(np.arange(problem.k), chosen)
    meets = np.array([evidence.claims(chosen, THRESHOLD, column) for column in columns])
    breaks = np.array([evidence.claims(THRESHOLD, others, column) for column in columns])
    # One that looks feasible must be beaten, even where a tolerance would excuse dropping it.
    seen = ~looks[others].T
    broken, met = (seen & (breaks["excess"] < 0)).any(0), (meets["excess"] <= 0).all(0)
    scores = np.where(seen, _progress(breaks), -2.0)
    undecided, open_ = np.zeros(problem.k, bool), [meets[meets["excess"] > 0]]
    undecided[chosen], undecided[others], by_threshold = ~met, ~broken, ~broken
    if first and len(chosen):
        beats = evidence.claims(chosen[:, None], others, 0)
        lacking = (beats["excess"] > 0) & ~broken
        undecided[chosen] |= lacking.any(1)
        if len(chosen) == m:
            undecided[others] &= lacking.any(0) | (not met.all())
            behind = np.where(lacking, _progress(beats), 2.0).min(0)
            by_threshold &= scores.max(0) > np.maximum(behind, -2.0)
            open_.append(beats[lacking & ~by_threshold])
    open_.append(_best_of(breaks, scores)[by_threshold])
    return Verdicts(chosen, undecided, np.concatenate(open_))


def _pareto(problem: Problem, evidence: Evidence) -> Verdicts:
    """No design is to dominate a member, and a member is to dominate each of the others."""
    values, everyone = evidence.estimates, np.arange(problem.k)
    inside = np.array(
        [not ((values <= own).all(1) & (values < own).any(1)).any() for own in values]
    )
    members = everyone[inside]
    # By objective, member and design.
    claims = np.array(
        [evidence.claims(members[:, None], everyone, column) for column in range(values.shape[1])]
    )
    better, no_worse = (claims["excess"] < 0).any(0), (claims["excess"] <= 0).all(0)
    dominated = (better & no_worse).any(0) & ~inside
    # Without a tolerance, what is dominated can dominate no member.
    threats = ~(better | no_worse) & (members[:, None] != everyone)
    threats &= ~dominated | evidence.slacks.any()
    scores, unplaced = _progress(claims), np.flatnonzero(~inside & ~dominated)
    dominating = (values[members, None] <= values[unplaced]).all(2)
    nearest = np.where(dominating, scores[:, :, unplaced].min(0), -2.0).argmax(0)
    needed = claims[:, nearest, unplaced]
    open_ = [_best_of(claims, scores)[threats], needed[needed["excess"] >= 0]]
    return _between(problem.k, members, open_)


def wanted_runs(open_: np.ndarray, n: np.ndarray, growth: float) -> tuple[np.ndarray, np.ndarray]:
    """By design, the runs that would about prove the open claims, and the paired runs.

    A gap that few runs show is in doubt, so no count grows more than so many times. But an
    interval that has no end yet gets all the runs that it needs for one.
    """
    wanted = np.zeros((2, len(n) + 1), np.int64)
    has = np.where(
        open_["paired"][:, None], open_["shared"][:, None], np.append(n, 0)[open_["sides"]]
    )
    runs = np.maximum(np.minimum(open_["runs"], growth * has), open_["least"])
    # Rounding may leave an open claim with no side that lacks runs.
    lacks = (runs > has) | ((runs <= has).all(1, keepdims=True) & (runs > 0))
    runs = np.ceil(np.where(lacks, np.maximum(runs, has * 9 / 8), 0)).astype(np.int64)
    np.maximum.at(wanted, (open_["paired"].astype(int)[:, None], open_["sides"]), runs)
    return wanted[0, :-1], wanted[1, :-1]
