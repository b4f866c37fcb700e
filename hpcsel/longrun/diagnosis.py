"""Why a steady-state run ended as it did, in words."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from hpcsel.longrun.batch_means import CONSTANT, CORRELATED, DRIFTING, MOST_TREND, SPARSE, Look
from hpcsel.longrun.run import Run

if TYPE_CHECKING:
    from hpcsel.longrun.steady import SteadyPlan


def of_ending(run: Run, plan: SteadyPlan, measured: bool, needed: int | None) -> str:
    if run.ended:
        text = f"The {run.stream.ending} ended after {run.n:,} observations"
        cure = ""
    elif run.n >= plan.limit:
        key = "budget" if plan.budget <= plan.cap else "cap"
        text, cure = (
            f"The run reached its {key} of {run.n:,} observations",
            f" Raise procedure.{key} to go on.",
        )
    else:
        text = f"The run was given up after {run.n:,} observations"
        cure = " With a procedure.budget it would go on to that."
    if not measured:
        return f"{text}, which is too short for any interval.{cure}"
    if needed:
        return f"{text}, too short for the precision. About {needed:,} more are needed.{cure}"
    if run.n < plan.n0:
        return (
            f"{text}, fewer than the {plan.n0:,} of procedure.n0, so the intervals are rough. "
            f"Lower it only if the series has no slow swings.{cure}"
        )
    return f"{text}, before every measure was steady and precise.{cure}"


def of_measures(
    look: Look, design: dict[str, Any], allowed: Sequence[float], deterministic: Collection[str]
) -> list[str]:
    notes, kept = [], design["n"] - look.warmup
    for own, half_width in zip(look.estimates, allowed, strict=True):
        name, (low, high) = own.name, design["interval"][own.name]
        if own.state == DRIFTING:
            way = "upward" if own.trend > 0 else "downward"
            notes.append(
                f"{name} "
                f"{f'drifts {way}' if abs(own.trend) > MOST_TREND else 'drifts to and fro'}, "
                "so it shows no steady state and has no interval. The system is unstable or "
                "changing, or settles more slowly than this run can show."
            )
        elif own.state == CONSTANT and own.output not in deterministic:
            notes.append(
                f"{name} is constant over the last {kept:,} observations, so its interval has no "
                "width. It does not allow for events that are rarer than that."
            )
        elif own.state == CORRELATED:
            notes.append(
                f"{name} is correlated over long stretches of the run, so its interval is rough."
            )
        elif own.state == SPARSE:
            notes.append(f"{name} seldom varies, so its interval rests on few events and is rough.")
        if None not in (low, high) and low <= 0 <= high and high - low > 2.000001 * half_width:
            notes.append(
                f"{name} cannot be told from zero, and a mean of zero never reaches a relative "
                "precision. If it may be zero, give goal.absolute_precision."
            )
    if look.unsettled and not any(own.state == DRIFTING for own in look.estimates):
        notes.append(
            "Nearly half of the run was dropped as warm-up, which is the most allowed. It may not "
            "be over, or the series may drift: look at the plot in the report."
        )
    return notes
