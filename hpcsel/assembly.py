"""Results, assembled from what the procedures found."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hpcsel.case import Case
from hpcsel.findings import MOST_INLINE, Findings
from hpcsel.forward.runner import Failure
from hpcsel.models.command import SEED_IGNORED, CommandModel
from hpcsel.models.compiled import CompiledModel
from hpcsel.procedures.live import Live
from hpcsel.results import Answer, Design, Performance
from hpcsel.tally import Tally


def _parameters(case: Case) -> list[dict[str, Any]]:
    if not isinstance(case.model, CompiledModel):
        return [dict(design) for design in case.model.designs]
    columns = case.model.parameters(0, len(case.model))
    return [{name: column[i] for name, column in columns.items()} for i in range(len(case.model))]


def _ending(
    case: Case, finished: bool, undecided: int, observations: float, warnings: Sequence[str]
) -> dict[str, Any]:
    procedure, notes = case.procedure, list(warnings)
    fixed = case.entry.needs == "budget"
    spent = undecided or (fixed and observations > procedure.k * procedure.n0)
    stopped = "interrupted" if not finished else "budget" if spent else "decided"
    if stopped == "budget" and not fixed:
        limits = []
        if not procedure.budget or procedure.cap < procedure.budget:
            limits.append(f"the cap of {procedure.cap:,} runs a design")
        if procedure.budget:
            limits.append(f"the budget of {procedure.budget:,} runs")
        tie = "a mean on its threshold is" if case.problem.goal == "feasible" else "a tie is"
        notes.append(
            f"Some designs were undecided at {' or '.join(limits)}. They are placed by their "
            "sample means, with no guarantee. Allow more runs, or a tolerance: without one, "
            f"{tie} never decided."
        )
    return case.heading(notes) | {"stopped": stopped}


def answer(
    case: Case,
    *,
    counts: dict[str, int],
    records: list[dict[str, Any]] | None,
    designs_file: str | None = None,
    finished: bool,
    warnings: Sequence[str] = (),
    seconds: float,
    **selection: Any,
) -> Answer:
    """`counts` has the observations, selected and undecided; `records` are Findings'."""
    lists: dict[str, Any] = {}
    if records is not None:
        lists["designs"] = [
            Design(parameters, record["n"], record["mean"], record["interval"])
            for parameters, record in zip(_parameters(case), records, strict=True)
        ]
        for key in "selected", "undecided":
            lists[key] = [position for position, record in enumerate(records) if record[key]]
    return Answer(
        **_ending(case, finished, counts["undecided"], counts["observations"], warnings),
        seconds=seconds,
        observations=counts["observations"],
        selected_count=counts["selected"],
        undecided_count=counts["undecided"],
        designs_file=designs_file,
        **lists | selection,
    )


def measured(tally: Tally, known: bool, tolerant: bool) -> dict[str, Any]:
    """The fields of coverage and cost. `known` is whether the truth is."""
    right, tolerable = tally.macroreps - tally.wrong, tally.macroreps - tally.intolerable
    known &= tally.macroreps > 0
    return {
        "macroreps": tally.macroreps,
        "coverage": tally.share(right) if known else None,
        "coverage_interval": list(tally.interval(right)) if known else None,
        "coverage_within_tolerance": tally.share(tolerable) if known and tolerant else None,
        "undecided_share": tally.share(tally.undecided),
        "mean_observations": tally.share(tally.observations),
        "observations_se": tally.standard_error(),
        "observation_quantiles": tally.quantiles(),
    }


def performance(case: Case, tally: Tally, seconds: float) -> Performance:
    known = isinstance(case.model, CompiledModel) and tally.macroreps > 0
    systems = answers = None
    if tally.systems:
        systems = [
            {
                "parameters": parameters,
                "error_rate": tally.share(tally.systems["wrong"][i]) if known else None,
                "selected_share": tally.share(tally.systems["selected"][i]),
                "undecided_share": tally.share(tally.systems["undecided"][i]),
                "mean_observations": tally.share(tally.systems["observations"][i]),
            }
            for i, parameters in enumerate(_parameters(case))
        ]
    if tally.answers:
        answers = [
            {"selected": list(map(int, key.split())), "share": tally.share(count)}
            for key, count in sorted(tally.answers.items(), key=lambda item: (-item[1], item[0]))
        ]
    finished, each = tally.macroreps == case.settings.macroreps, tally.share(tally.observations)
    estimated = case.entry.posterior and tally.macroreps
    return Performance(
        **_ending(case, finished, tally.undecided, each or 0, tally.warnings),
        estimated_pcs=tally.posterior / (1e6 * tally.macroreps) if estimated else None,
        seconds=seconds,
        **measured(tally, known, any(case.procedure.tolerances)),
        systems=systems,
        answers=answers,
    )


def whole_answer(
    case: Case,
    found: Findings,
    *,
    inline: bool,
    finished: bool,
    warnings: Sequence[str],
    seconds: float,
    designs_file: str | None = None,
) -> Answer:
    """From the findings about all the designs. With `inline` they are listed."""
    selection: dict[str, Any] = {}
    if case.problem.goal != "feasible" and (inline or found.selected.sum() <= MOST_INLINE):
        selection["selected"] = order = found.order()
        if found.places is not None:
            selection["tiers"] = case.problem.tiers_of(order)
    return answer(
        case,
        counts={name: int(column.sum()) for name, column in found.scores().items()},
        records=found.records() if inline else None,
        designs_file=designs_file,
        finished=finished,
        warnings=warnings,
        seconds=seconds,
        estimated_pcs=found.posterior,
        **selection,
    )


def live_answer(
    case: Case,
    live: Live,
    found: Findings,
    seconds: float,
    designs_file: str | None = None,
    failures: Sequence[Failure] = (),
    most_inline: float = MOST_INLINE,
) -> Answer:
    """`failures` are those whose designs were set aside."""
    warnings = live.warnings()
    if isinstance(case.model, CommandModel) and live.has_not_varied():
        warnings.insert(0, SEED_IGNORED)
    if failures:
        warnings.append(
            f"{len(failures)} of the designs failed and were set aside. The answer and its "
            "guarantee are about the others."
        )
    whole = whole_answer(
        case,
        found,
        inline=len(found.n) <= most_inline,
        finished=not live.wants,
        warnings=warnings,
        seconds=seconds,
        designs_file=designs_file,
    )
    aside = [
        {"design": own.design, "index": own.index, "seed": own.seed, "reason": own.reason}
        for own in failures
    ]
    return replace(whole, set_aside=aside)
