"""`batch-means`: run until all the measures are precise at once."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import numpy as np

from hpcsel.models.stream import Stream
from hpcsel.questions.longrun import batch_means
from hpcsel.questions.longrun.batch_means import (
    CONSTANT,
    CORRELATED,
    DRIFTING,
    MOST_TREND,
    SPARSE,
    STEADY,
    Estimate,
    Look,
    critical_value,
)
from hpcsel.questions.longrun.procedure import Outcome, RunControl, by_output, check_names
from hpcsel.questions.longrun.record import RunRecord
from hpcsel.questions.steady_state.procedures.base import SteadyPlan
from hpcsel.questions.steady_state.simultaneous import Family

POINTS = 256
# A series may be constant for a while and have rare events.
CONSTANT_FOR = 2**16
# Without a budget or a cap, a run that has no prospect ends here.
PATIENCE = 10**6
# Intervals that are precise with ease get this share of the risk, and leave the rest to the others.
EASY_SHARE = 0.05
LEAST_GROWTH, MOST_GROWTH, AIM = 1.15, 2.0, 0.8


class BatchMeans(SteadyPlan):
    """The default: looks at growing lengths, until all the intervals are narrow enough at once."""

    title = "Overlapping batch means, with an automatic warm-up"
    promise = "all the intervals hold their long-run values at once, asymptotically"
    advice = "It keeps its confidence on every problem of the benchmark, and notices drift."
    reads = "n0", "warmup"
    defaults: ClassVar[dict[str, Any]] = {"n0": 1000}

    def start(self, stream: Stream, plotted: bool) -> RunControl:
        return BatchMeansControl(stream, plotted, self)


class BatchMeansControl(RunControl):
    def __init__(self, stream: Stream, plotted: bool, plan: SteadyPlan) -> None:
        super().__init__(stream, plotted)
        self.plan, asked = plan, plan.quantiles
        self.record = RunRecord(stream, self.count, None if isinstance(asked, list) else asked)
        self.finished = False
        self._last: Look | None = None  # the one that stopped the run

    @property
    def quantiles(self) -> dict[str, list[float]]:
        own = self.plan.quantiles
        return dict.fromkeys(self.record.samples, own) if isinstance(own, list) else own

    def check_names(self) -> None:
        """They are known from the first rows."""
        names = [*self.stream.measures]
        names += [batch_means.quantile_name(n, p) for n, own in self.quantiles.items() for p in own]
        check_names("goal.precision", self.plan.precision, names)
        check_names("goal.absolute_precision", self.plan.absolute_precision, names)
        check_names("outputs", self.plan.deterministic, names)

    def run(self) -> None:
        plan, record = self.plan, self.record
        record.read(min(plan.n0, plan.limit))
        self.check_names()
        wanted, doomed = plan.limit if plan.whole else plan.n0 + (plan.warmup or 0), 0
        while True:
            record.extend_to(min(wanted, plan.limit))
            if record.ended or record.n >= plan.limit:
                break
            growth = MOST_GROWTH
            if look := batch_means.look(record, self.quantiles, plan.warmup):
                reaches, family = self._reaches(look.estimates), Family(look.estimates)
                if self._is_precise(look, reaches, family):
                    self._last = look
                    break
                shortfall = critical_value(family.freedom, 1 - plan.confidence) / max(
                    reaches.min(), 1e-9
                )
                growth = min(MOST_GROWTH, max(LEAST_GROWTH, AIM * shortfall**2))
                doomed = doomed + 1 if self._is_doomed(look, shortfall) else 0
                if doomed > 3 and record.n >= PATIENCE and not plan.patient:
                    break
            wanted = math.ceil(record.n * growth)
        self.finished = True

    def _reaches(self, estimates: list[Estimate]) -> np.ndarray:
        return np.array([e.reach(self.plan.allowed(e.name, e.output, e.value)) for e in estimates])

    def _easy(self, estimates: list[Estimate], family: Family) -> float:
        return critical_value(
            family.freedom, EASY_SHARE * (1 - self.plan.confidence) / len(estimates)
        )

    def _is_precise(self, look: Look, reaches: np.ndarray, family: Family) -> bool:
        still = self.record.n >= max(CONSTANT_FOR, 16 * look.warmup)
        sound = all(
            own.state == STEADY
            or (own.state == CONSTANT and (still or own.output in self.plan.deterministic))
            for own in look.estimates
        )
        criticals = np.minimum(reaches, self._easy(look.estimates, family))
        return sound and not look.unsettled and family.risk(criticals) <= 1 - self.plan.confidence

    def _is_doomed(self, look: Look, shortfall: float) -> bool:
        drifting = any(own.state == DRIFTING for own in look.estimates)
        return (
            drifting
            or self.record.n * shortfall**2 > 10 * self.plan.limit
            or any(
                not own.reach(abs(own.value)) > 3
                and own.reach(self.plan.allowed(own.name, own.output, own.value)) < 1
                for own in look.estimates
            )
        )

    def outcome(self) -> Outcome:
        record = self.record
        look = self._last or batch_means.look(record, self.quantiles, self.plan.warmup, last=True)
        design: dict[str, Any] = {"n": record.n, "mean": {}, "interval": {}}
        notes, needed, precise = [*self.stream.notes], None, False
        if look:
            criticals, needed, precise = self._criticals(look)
            for own, critical in zip(look.estimates, criticals.tolist(), strict=True):
                ends = (math.inf,) * 2 if own.state == DRIFTING else own.interval(critical)
                design["mean"][own.name] = own.value
                design["interval"][own.name] = [end if math.isfinite(end) else None for end in ends]
            allowed = [self.plan.allowed(e.name, e.output, e.value) for e in look.estimates]
            notes += _measure_notes(look, design, allowed, self.plan.deterministic)
        elif record.n:
            with np.errstate(invalid="ignore"):
                means = np.divide(*(own.sum(1) for own in record.cells())).tolist()
            design["mean"] = {
                n: x if x == x else None for n, x in zip(self.stream.measures, means, strict=True)
            }
            design["interval"] = {name: [None, None] for name in design["mean"]}
        if self.finished and not precise:
            notes.insert(0, _ending_note(record, self.plan, look is not None, needed))
        stopped = "decided" if precise else "budget"
        return {
            "stopped": stopped if self.finished else "interrupted",
            "observations": record.n,
            "designs": [design],
            "selected": [0],
            "undecided": [] if precise and self.finished else [0],
            "warmup": look.warmup if look else 0,
            "more_needed": needed,
            "series": record.series(POINTS) if self.plotted else None,
            "warnings": notes,
        }

    def _criticals(self, look: Look) -> tuple[np.ndarray, int | None, bool]:
        """With them, about how many more observations are needed, and whether all is precise."""
        estimates, risk = look.estimates, 1 - self.plan.confidence
        reaches, family = self._reaches(estimates), Family(estimates)
        uneven = np.minimum(reaches, self._easy(estimates, family))
        if self._last:
            return uneven, None, True
        # The run's length did not depend on its data, so the intervals may use all the risk.
        even = np.ones(len(estimates))
        even *= family.multiple(even, risk)
        sound = all(own.state in (STEADY, CONSTANT) for own in estimates)
        sound = sound and not look.unsettled and self.record.n >= self.plan.n0
        if (even <= reaches).all() or family.risk(uneven) <= risk:
            return even if (even <= reaches).all() else uneven, None, sound
        factor = family.multiple(reaches, risk)
        hopeless = any(
            own.state == DRIFTING
            or (
                reach < even[0]
                and own.reach(abs(own.value)) < even[0]
                and not by_output(self.plan.absolute_precision, own.name, own.output)
            )
            for own, reach in zip(estimates, reaches, strict=True)
        )
        more = (self.record.n - look.warmup) * max(factor**2 - 1, 0.05)
        return even, None if hopeless or factor > 1e8 else math.ceil(float(f"{more:.2g}")), False


def _ending_note(run: RunRecord, plan: SteadyPlan, measured: bool, needed: int | None) -> str:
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


def _measure_notes(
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
