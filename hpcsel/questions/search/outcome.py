"""A search's answer, as it stands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsel.questions import unseeded
from hpcsel.questions.display import position_list
from hpcsel.questions.listed.design_results import DesignResults
from hpcsel.questions.result import Result, result
from hpcsel.questions.search.final import Final
from hpcsel.questions.search.live import LiveSearch
from hpcsel.questions.search.settings import SearchCase

FEASIBLE, INFEASIBLE, OPEN, FAILED = "feasible", "infeasible", "not proved", "set aside"
_MOST_FAILURES = 20  # that a result lists


def answer(case: SearchCase, live: LiveSearch, seconds: float, notes: Sequence[str] = ()) -> Result:
    final, fields, warnings = live.final, _finalists(case, live), list(notes)
    stopped = "interrupted" if not live.finished else "budget" if fields["undecided"] else "decided"
    if final:
        warnings += final.warnings() + (_left_open(final, fields) if live.finished else [])
    if live.failures:
        warnings.append(
            f"{len(live.failures):,} designs failed and were set aside, and the search kept away "
            "from them. The answer and its guarantee are about the others."
        )
    observations = sum(live.counts)
    fields["search"] = _search(live, observations)
    fields |= unseeded.doubts(case, _seed_sign(case, live), warnings)
    return result(case, stopped=stopped, seconds=seconds, observations=observations, **fields)


def _seed_sign(case: SearchCase, live: LiveSearch) -> unseeded.Sign | None:
    """Any sign of an ignored seed. A search goes on, since its model may be deterministic."""
    stages = [stage.archive for stage in (live.search, live.final) if stage]
    stages = [own for own in stages if own.outputs == live.archive.outputs]
    moments, n = (np.concatenate([getattr(own, key) for own in stages]) for key in ("moments", "n"))
    outputs, samples = live.archive.outputs, (own for _, own in sorted(live.first_runs.items()))
    sign = unseeded.constant_sign(case, outputs, moments, n)
    return sign or unseeded.cycle_sign(case, outputs, samples)


def _finalists(case: SearchCase, live: LiveSearch) -> dict[str, Any]:
    if (final := live.final) is None:
        return {"designs": [], "selected": [], "undecided": [], "verdicts": []}
    archive, (selected, undecided) = final.archive, final.answer()
    means = np.where(final.n[:, None] > 0, archive.means(final.rows), np.nan)
    found = DesignResults(0, archive.outputs, final.n, means, final.ends(), final.n, final.n)
    designs = [
        {"parameters": archive.parameters(row)}
        | {key: own[key] for key in ("n", "mean", "interval")}
        for row, own in enumerate(found.records())
    ]
    states = [final.failed, final.feasible, final.infeasible]
    failures = [(row, live.failures[archive.numbers[row]]) for row in np.flatnonzero(final.failed)]
    ordered = not case.goal.startswith("pareto")
    return {
        "designs": designs,
        "selected": selected if ordered else sorted(selected),
        "undecided": undecided,
        "tiers": [selected] * bool(selected) if ordered else None,
        "verdicts": np.select(states, [FAILED, FEASIBLE, INFEASIBLE], OPEN).tolist(),
        "answer": designs[selected[0]]["parameters"]
        if selected and case.goal.startswith("best")
        else None,
        "set_aside": [
            {"design": int(row), "index": own.index, "seed": own.seed, "reason": own.reason}
            for row, own in failures
        ],
    }


def _left_open(final: Final, fields: dict[str, Any]) -> list[str]:
    """Warnings of what a finished search has not proved."""
    if not fields["selected"]:
        return [
            "No finalist seems to meet the constraints. That does not prove that no design does. "
            "Loosen a constraint, widen a range, or raise search.budget."
        ]
    if not final.feasible[fields["selected"]].all():
        return [
            "The answer is NOT proved feasible: it only looks so. Raise search.budget, which "
            "reuses the search's runs, or declare the range of the constrained outputs."
        ]
    if len(fields["selected"]) < final.plan.wanted and len(final.plan.problem.objectives) == 1:
        return ["Fewer finalists seem feasible than goal.m asks for. Raise search.budget."]
    if hopeful := final.hopeful(fields["selected"]):
        return [
            f"Finalists that look feasible and better, but are not proved feasible: "
            f"{position_list(hopeful)}. A larger search.budget may prove one."
        ]
    return []


def _search(live: LiveSearch, observations: int) -> dict[str, Any]:
    plan, search = live.plan, live.search
    ours = search.archive
    numbers = {ours.numbers[row] for row in np.flatnonzero((ours.n > 0) | ours.failed)}
    runs = sum(live.taken(number, 0) for number in ours.numbers)
    failures = [(row, live.failures[ours.numbers[row]]) for row in np.flatnonzero(ours.failed)]
    return {
        "method": plan.method,
        "visited": len(numbers | set(live.final.archive.numbers if live.final else ())),
        "generations": search.generations,
        "budget": plan.budget,
        "search_runs": runs,
        "final_runs": observations - runs,
        "directions": {own.output: own.key for own in plan.problem.objectives},
        "limits": [
            {"output": own.output, "at_most": own.sign > 0, "value": own.threshold}
            for own in plan.problem.constraints
        ],
        "path": list(search.path),
        "failed": len(live.failures),
        "failures": [
            {"parameters": ours.parameters(row), "reason": own.reason}
            for row, own in failures[:_MOST_FAILURES]
        ],
    }
