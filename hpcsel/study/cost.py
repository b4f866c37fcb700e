"""Estimating a whole study's cost: each model's cases, and then all of them side by side."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsel.backends.base import default_workers
from hpcsel.questions.case import Case
from hpcsel.questions.cost.estimate import (
    BUSY,
    RUNS,
    WALL,
    Estimate,
    combined,
    worker_counts,
)
from hpcsel.questions.cost.pilot import Pilot
from hpcsel.questions.cost.schedule import busy_workers, side_by_side
from hpcsel.questions.result import Result
from hpcsel.store.journal import Journal
from hpcsel.study.catalogue import job_of, question_in

# The default pilot is long enough for this many runs one after another, within these seconds.
_USUAL_RUNS, _LEAST_SECONDS, _MOST_SECONDS = 50, 3.0, 15.0
_MOST_GROUPS = 24  # of a larger sweep, a sample is estimated
_FIGURES = {"runs": RUNS, "core_hours": BUSY, "seconds": WALL}


@dataclass(eq=False)
class _Group:
    """Cases that reuse each other's work."""

    cases: list[Case]
    estimate: Estimate | None = None
    fault: str = ""  # why it has no estimate, though it was tried


def _groups(cases: Sequence[Case]) -> list[_Group]:
    """Of cases with the same answers, only that with the most macro-replications costs anything."""
    groups: dict[tuple[str, str, Callable[..., Any]], dict[str, Case]] = {}
    for case in cases:
        own = groups.setdefault(
            (case.fingerprint, case.reuses, question_in(case.table).estimate), {}
        )
        rival = own.setdefault(case.answer_key, case)
        if (case.settings.macroreps or 0) > (rival.settings.macroreps or 0):
            own[case.answer_key] = case
    return [_Group(list(own.values())) for own in groups.values()]


def _estimate(groups: list[_Group], pilot: Pilot) -> None:
    """Give each group of one model its estimate, or its fault."""
    kinds = [question_in(own.cases[0].table).estimate for own in groups]
    for kind in dict.fromkeys(kinds):
        chosen = [own for own, other in zip(groups, kinds, strict=True) if other is kind]
        try:
            with np.errstate(all="ignore"):
                found = kind([own.cases for own in chosen], pilot.share(len(groups) / len(chosen)))
            if not np.isfinite([c for own in found for c in own.costs if c is not None]).all():
                raise ArithmeticError("its figures are not finite.")
        except Exception as error:  # the check itself has passed, and must not fail for this
            reason = (str(error) or type(error).__name__).splitlines()[0]
            for group in chosen:
                group.fault = f"The pilot could not go on: {reason}"
            continue
        for group, own in zip(chosen, found, strict=True):
            cores = np.ones((3, 1))
            cores[BUSY] = group.cases[0].cores
            group.estimate = own.map(cores.__mul__)
            if not (pilot.journal.is_empty or group.cases[0].keeps_listed_runs):
                group.estimate = group.estimate.noting("It counts the folder's work too.")


def _summary(groups: list[_Group], counts: np.ndarray, workers: int, pilot_runs: float) -> Result:
    """The JSON object for some groups together."""
    entry: Result = {"workers": workers}
    for name in _FIGURES:
        entry |= {name: None, f"{name}_range": [None, None]}
    entry |= {"busy_workers": None, "pilot_runs": round(pilot_runs)}
    faults = list(dict.fromkeys(own.fault for own in groups if own.fault))
    known = [own.estimate for own in groups if own.estimate]
    if faults or not known:
        return entry | {"notes": faults or ["Only a sample of the sweep's models was estimated."]}
    width = float(np.mean([own.cases[0].width() for own in groups if own.estimate]))
    whole = combined(known, lambda costs: side_by_side(costs, width, len(groups), counts))
    if len(known) < len(groups):
        note = f"It is scaled up from {len(known):,} of the {len(groups):,} separate cases."
        whole = whole.widened(math.exp(_sampling_error(known))).noting(note)
    at = np.searchsorted(counts, workers)
    for name, row in _FIGURES.items():
        unit: Any = {RUNS: round, BUSY: lambda own: own / 3600, WALL: float}[row]
        low, entry[name], high = (
            None if cost is None else unit(float(cost[row, at])) for cost in whole.costs
        )
        entry[f"{name}_range"] = [low, high]
    if whole.central is not None:
        entry["busy_workers"] = busy_workers(whole.central, counts)
    elif len(groups) == 1 and groups[0].cases[0].one_run and width == 1:
        entry["busy_workers"] = 1
    return entry | {"notes": list(whole.notes)}


def _sampling_error(sample: list[Estimate]) -> float:
    """The relative error of a sweep's total, from the differences between its sampled cases."""
    costs = np.array([own.low[BUSY, 0] for own in sample]) + 1e-300
    return float(1.3 * (costs / costs.mean()).std() / math.sqrt(len(costs))) if sample[1:] else 1.0


def estimate(
    cases: Sequence[Case],
    entries: list[Result],
    workers: int | None,
    seconds: float | None,
    journal: Journal,
) -> Result:
    """Add an `estimate` to each model's entry of a check, and return that of the whole study.

    The pilots take so many seconds in all.
    """
    models = dict(zip(dict.fromkeys(case.fingerprint for case in cases), entries, strict=True))
    by_model: dict[str, list[_Group]] = {model: [] for model in models}
    for group in (groups := _groups(cases)):
        by_model[group.cases[0].fingerprint].append(group)
    chosen = {groups[0], *random.Random(0).sample(groups[1:], min(len(groups), _MOST_GROUPS) - 1)}
    here = default_workers(max(case.cores for case in cases))
    workers = workers or here
    # Only a pilot that was asked for may fill the machine, which may be a cluster's login node.
    lanes = min(here, 2 if seconds is None else max(2, workers))
    if seconds is None:
        wanted = _USUAL_RUNS * sum(own.get("seconds_per_run", 0) for own in entries)
        seconds = min(max(wanted, _LEAST_SECONDS), _MOST_SECONDS)
    repeats = {own.cases[0].settings.macroreps or 1 for own in chosen}
    counts, total = worker_counts({workers, len(groups), *repeats}), 0.0
    for model, entry in models.items():
        sampled = [own for own in by_model[model] if own in chosen]
        pilot = Pilot(entry, counts, seconds * len(sampled) / len(chosen), lanes, job_of, journal)
        if entry["seed"] in ("unrepeatable", "ignored"):
            for group in by_model[model]:
                group.fault = "There is no estimate for a simulator that does not honour its seed."
        else:
            _estimate(sampled, pilot)
        entry["estimate"] = _summary(by_model[model], counts, workers, pilot.made.runs)
        total += pilot.made.runs
    return _summary(groups, counts, workers, total)
