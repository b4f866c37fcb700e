"""`batch-means`: run until all the measures are precise at once."""

import math
from typing import Any, ClassVar

import numpy as np

from hpcsel.models.stream import Stream
from hpcsel.questions.longrun import batch_means
from hpcsel.questions.longrun.batch_means import MOST_TREND, Look, critical_value
from hpcsel.questions.longrun.procedure import (
    Outcome,
    RunControl,
    by_output,
    check_names,
    design_entry,
)
from hpcsel.questions.longrun.record import RunRecord, finite_or_none
from hpcsel.questions.steady_state.procedures.base import SteadyProcedure
from hpcsel.questions.steady_state.simultaneous import IntervalFamily

POINTS = 256
# A series may be constant for a while and have rare events.
CONSTANT_FOR = 2**16
# Without a budget or a cap, a run that has no prospect ends here.
PATIENCE = 10**6
# Intervals that are precise with ease get this share of the risk, and leave the rest to the others.
EASY_SHARE = 0.05
LEAST_GROWTH, MOST_GROWTH, AIM = 1.15, 2.0, 0.8


class BatchMeans(SteadyProcedure):
    """The default: looks at growing lengths, until all the intervals are narrow enough at once."""

    title = "Overlapping batch means, with an automatic warm-up"
    promise = "all the intervals hold their long-run values at once, asymptotically"
    advice = "It keeps its confidence on every problem of the benchmark, and notices drift."
    reads = "n0", "warmup"
    defaults: ClassVar[dict[str, Any]] = {"n0": 1000}

    def start(self, stream: Stream, plotted: bool) -> RunControl:
        return BatchMeansControl(self, stream, plotted)


class BatchMeansControl(RunControl):
    """Lengthens the run between looks, until one finds it precise or without prospect."""

    procedure: SteadyProcedure

    def __init__(self, procedure: SteadyProcedure, stream: Stream, plotted: bool) -> None:
        super().__init__(procedure, stream, plotted)
        asked = procedure.quantiles
        self.record = RunRecord(stream, self.count, None if isinstance(asked, list) else asked)
        self._last: Look | None = None  # the one that stopped the run
        first = procedure.n0 + (procedure.warmup or 0)
        self._wanted, self._futile = procedure.limit if procedure.whole else first, 0

    @property
    def quantiles(self) -> dict[str, list[float]]:
        own = self.procedure.quantiles
        return dict.fromkeys(self.record.samples, own) if isinstance(own, list) else own

    def check_names(self) -> None:
        """Refuse settings that name no measure. Only the first rows tell the measures."""
        names = [*self.stream.measures]
        names += [batch_means.quantile_name(n, p) for n, own in self.quantiles.items() for p in own]
        check_names("goal.precision", self.procedure.precision, names)
        check_names("goal.absolute_precision", self.procedure.absolute_precision, names)
        check_names("outputs", self.procedure.deterministic, names)

    def run(self) -> None:
        procedure, record = self.procedure, self.record
        if not record.n:
            record.read(min(procedure.n0, procedure.limit))
            self.check_names()
        while True:
            record.extend_to(min(self._wanted, procedure.limit), self.at_rest)
            if record.ended or record.n >= procedure.limit:
                break
            growth = MOST_GROWTH
            if look := batch_means.look(record, self.quantiles, procedure.warmup):
                reaches = self._reaches(look)
                family = IntervalFamily(look.estimates)
                if self._is_precise(look, reaches, family):
                    self._last = look
                    break
                needed = critical_value(family.freedom, 1 - procedure.confidence)
                shortfall = needed / max(reaches.min(), 1e-9)
                growth = min(MOST_GROWTH, max(LEAST_GROWTH, AIM * shortfall**2))
                self._futile = self._futile + 1 if self._is_futile(look, reaches, shortfall) else 0
                if self._futile > 3 and record.n >= PATIENCE and not procedure.patient:
                    break
            self._wanted = math.ceil(record.n * growth)
        self.finished = True

    def _reaches(self, look: Look) -> np.ndarray:
        """By estimate, the largest critical value that still gives the precision asked for."""
        allowed = self.procedure.allowed
        return np.array([e.reach(allowed(e.name, e.output, e.value)) for e in look.estimates])

    def _capped(self, reaches: np.ndarray, family: IntervalFamily) -> np.ndarray:
        """The critical values, with those that are precise with ease cut down to EASY_SHARE."""
        risk = EASY_SHARE * (1 - self.procedure.confidence) / len(reaches)
        return np.minimum(reaches, critical_value(family.freedom, risk))

    def _is_precise(self, look: Look, reaches: np.ndarray, family: IntervalFamily) -> bool:
        still = self.record.n >= max(CONSTANT_FOR, 16 * look.warmup)
        sound = all(
            own.state == "steady"
            or (own.state == "constant" and (still or own.output in self.procedure.deterministic))
            for own in look.estimates
        )
        risk = family.risk(self._capped(reaches, family))
        return sound and not look.unsettled and risk <= 1 - self.procedure.confidence

    def _is_futile(self, look: Look, reaches: np.ndarray, shortfall: float) -> bool:
        """Whether the precision is far beyond the limit, or a measure drifts or may be zero."""
        return self.record.n * shortfall**2 > 10 * self.procedure.limit or any(
            own.state == "drifting" or (not own.reach(abs(own.value)) > 3 and reach < 1)
            for own, reach in zip(look.estimates, reaches, strict=True)
        )

    def outcome(self) -> Outcome:
        record, procedure = self.record, self.procedure
        look = self._last or batch_means.look(record, self.quantiles, procedure.warmup, last=True)
        means: dict[str, float | None] = {}
        bounds = {}
        notes = [*self.stream.notes]
        needed = None
        precise = False
        if look:
            criticals, needed, precise = self._criticals(look)
            for own, critical in zip(look.estimates, criticals.tolist(), strict=True):
                means[own.name] = own.value
                if own.state != "drifting":
                    bounds[own.name] = own.interval(critical)
        elif record.n:
            with np.errstate(invalid="ignore"):
                ratios = np.divide(*(own.sum(1) for own in record.cells())).tolist()
            means = dict(zip(self.stream.measures, finite_or_none(ratios), strict=True))
        design = design_entry(record.n, means, bounds)
        if look:
            notes += _measure_notes(look, design, procedure)
        if self.finished and not precise:
            notes.insert(0, _ending_note(record, procedure, look is not None, needed))
        stopped = "decided" if precise else "budget"
        stopped = stopped if self.finished else "interrupted"
        return self._outcome_with(design, stopped, look.warmup if look else 0, needed, notes)

    def _outcome_with(
        self, design: Outcome, stopped: str, warmup: int, needed: int | None, notes: list[str]
    ) -> Outcome:
        return {
            "stopped": stopped,
            "observations": design["n"],
            "designs": [design],
            "selected": [0],
            "undecided": [] if stopped == "decided" else [0],
            "warmup": warmup,
            "more_needed": needed,
            "series": self.record.series(POINTS, until=design["n"]) if self.plotted else None,
            "warnings": notes,
        }

    def _criticals(self, look: Look) -> tuple[np.ndarray, int | None, bool]:
        """The intervals' critical values, the observations still needed, and if all is precise."""
        estimates = look.estimates
        risk = 1 - self.procedure.confidence
        reaches = self._reaches(look)
        family = IntervalFamily(estimates)
        uneven = self._capped(reaches, family)
        if self._last:
            return uneven, None, True
        # The run's length did not depend on its data, so the intervals may use all the risk.
        even = np.ones(len(estimates))
        even *= family.multiple(even, risk)
        sound = all(own.state in ("steady", "constant") for own in estimates)
        sound = sound and not look.unsettled and self.record.n >= self.procedure.n0
        if (even <= reaches).all() or family.risk(uneven) <= risk:
            return even if (even <= reaches).all() else uneven, None, sound
        factor = family.multiple(reaches, risk)
        hopeless = any(
            own.state == "drifting"
            or (
                reach < even[0]
                and own.reach(abs(own.value)) < even[0]
                and not by_output(self.procedure.absolute_precision, own.name, own.output)
            )
            for own, reach in zip(estimates, reaches, strict=True)
        )
        more = (self.record.n - look.warmup) * max(factor**2 - 1, 0.05)
        return even, None if hopeless or factor > 1e8 else math.ceil(float(f"{more:.2g}")), False


def _ending_note(
    run: RunRecord, procedure: SteadyProcedure, measured: bool, needed: int | None
) -> str:
    """The warning that says why a run ended short of its precision."""
    if run.ended:
        text = f"The {run.stream.ending} ended after {run.n:,} observations"
        cure = ""
    elif run.n >= procedure.limit:
        key = "budget" if procedure.budget <= procedure.cap else "cap"
        text = f"The run reached its {key} of {run.n:,} observations"
        cure = f" Raise procedure.{key} to go on."
    else:
        text = f"The run was given up after {run.n:,} observations"
        cure = " With a procedure.budget it would go on to that."
    if not measured:
        return f"{text}, which is too short for any interval.{cure}"
    if needed:
        return f"{text}, too short for the precision. About {needed:,} more are needed.{cure}"
    if run.n < procedure.n0:
        return (
            f"{text}, fewer than the {procedure.n0:,} of procedure.n0, so the intervals are rough. "
            f"Lower it only if the series has no slow swings.{cure}"
        )
    return f"{text}, before every measure was steady and precise.{cure}"


def _measure_notes(look: Look, design: Outcome, procedure: SteadyProcedure) -> list[str]:
    """Warnings about measures whose intervals are missing or rough."""
    notes, kept = [], design["n"] - look.warmup
    for own in look.estimates:
        name, (low, high) = own.name, design["interval"][own.name]
        half_width = procedure.allowed(name, own.output, own.value)
        if own.state == "drifting":
            way = "upward" if own.trend > 0 else "downward"
            way = way if abs(own.trend) > MOST_TREND else "to and fro"
            notes.append(
                f"{name} drifts {way}, so it shows no steady state and has no interval. The system "
                "is unstable or changing, or settles more slowly than this run can show."
            )
        elif own.state == "constant" and own.output not in procedure.deterministic:
            notes.append(
                f"{name} is constant over the last {kept:,} observations, so its interval has no "
                "width. It does not allow for events that are rarer than that."
            )
        elif own.state == "correlated":
            notes.append(
                f"{name} is correlated over long stretches of the run, so its interval is rough."
            )
        elif own.state == "sparse":
            notes.append(f"{name} seldom varies, so its interval rests on few events and is rough.")
        if None not in (low, high) and low <= 0 <= high and high - low > 2.000001 * half_width:
            notes.append(
                f"{name} cannot be told from zero, and a mean of zero never reaches a relative "
                "precision. If it may be zero, give goal.absolute_precision."
            )
    if look.unsettled and not any(own.state == "drifting" for own in look.estimates):
        notes.append(
            "Nearly half of the run was dropped as warm-up, which is the most allowed. It may not "
            "be over, or the series may drift: look at the plot in the report."
        )
    return notes
