"""The cost of compiled systems: time the real job, on a sample of the designs if they are many."""

import copy
import math
from dataclasses import replace
from typing import cast

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.models.systems import CompiledModel, SystemTable
from hpcsel.questions.cost.estimate import MORE, Estimate
from hpcsel.questions.cost.macroreps import from_attempt
from hpcsel.questions.cost.pilot import Attempt, Pilot
from hpcsel.questions.cost.schedule import in_pieces
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.design_results import MOST_INLINE

_FEWEST, _GROWTH, _MOST = 2**12, 4, 2**22  # designs in a sample
_STRETCHES = 64
_PACE = 1.6  # by which the time of a run may differ in a sample, which fits the caches better


def estimate(case: ListedCase, pilot: Pilot) -> Estimate:
    """The cost of a case, with all its macro-replications."""
    if not pilot.seconds:
        return _at_least(case, 0, pilot)
    if case.k > MOST_INLINE and (scaled := _by_samples(case, pilot)):
        return scaled
    attempt = pilot.attempt(case)
    if attempt.finished or attempt.result.get("macroreps"):
        return from_attempt(case, attempt, pilot, case.pieces)
    return _at_least(case, attempt.elapsed, pilot)


def _at_least(case: ListedCase, seconds: float, pilot: Pilot) -> Estimate:
    total = case.settings.macroreps or 1
    cost = in_pieces(total * case.k, seconds, total * case.pieces, 0, pilot.workers)
    return Estimate(cost).noting(f"No answer was finished in the pilot's time. {MORE}")


def _on_sample(case: ListedCase, k: int) -> ListedCase:
    """One answer to the same question on k designs, in stretches from all over the list."""
    model, length = cast(CompiledModel, case.model), k // _STRETCHES
    starts = np.linspace(0, case.k - length, _STRETCHES).astype(int).tolist()
    parts = zip(*(model.systems(start, start + length) for start in starts), strict=True)
    means, sds = map(np.vstack, parts)
    given, fewer = case.settings.procedure, copy.copy(case)
    keys = given.model_copy(update={"budget": given.budget and -(-given.budget * k // case.k)})
    once = case.settings.macroreps and 1
    # Each design keeps its share of the risk, on which its runs depend.
    confidence = case.settings.goal.confidence ** (k / case.k)
    goal = case.settings.goal.model_copy(update={"confidence": confidence})
    changes = {"goal": goal, "procedure": keys, "macroreps": once}
    fewer.settings = case.settings.model_copy(update=changes)
    fewer.model, fewer.k = SystemTable(means, sds, model.outputs, {}, 0, model.distribution), k
    fewer.adopt("a sample")
    return fewer.on_fewer_designs(k)


def _by_samples(case: ListedCase, pilot: Pilot) -> Estimate | None:
    """Scale up the largest sample that there is time for. None if the whole may as well be run."""
    k, left, found = _FEWEST, pilot.seconds, _at_least(case, 0, pilot)
    while k <= _MOST:
        try:
            attempt = replace(pilot, seconds=left).attempt(_on_sample(case, k))
        except StudyError:  # such as a goal that asks for more designs than the sample has
            return None
        if not attempt.finished:
            break
        found, left = _scaled(case, attempt, k, pilot), left - attempt.elapsed
        if attempt.seconds * min(_GROWTH, case.k / k) > left:
            break
        if (k := k * _GROWTH) >= case.k:
            return None
    return found


def _scaled(case: ListedCase, attempt: Attempt, k: int, pilot: Pilot) -> Estimate:
    total, ratio = case.settings.macroreps or 1, case.k / k
    runs = min(attempt.runs * ratio, case.procedure.budget or math.inf) * total
    seconds = attempt.seconds * runs / attempt.runs
    found = Estimate.exactly(in_pieces(runs, seconds, total * case.pieces, 0, pilot.workers))
    note = f"It is scaled up from a sample of the {case.k:,} designs."
    if case.procedure.needs == "budget":
        return found.widened(pace=_PACE).noting(note)
    if case.goal == "feasible":
        return found.widened(1.2, _PACE).noting(note)
    return found.widened(1.5, _PACE).noting(f"{note} A near tie for a place would cost more.")
