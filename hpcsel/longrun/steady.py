"""`batch-means`: run until all the measures are precise at once."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsel.longrun import batch_means, diagnosis
from hpcsel.longrun.batch_means import CONSTANT, DRIFTING, STEADY, Estimate, Look
from hpcsel.longrun.plan import Outcome, Plan, Play, by_output, check_names
from hpcsel.longrun.run import Run
from hpcsel.longrun.simultaneous import Family, critical_value
from hpcsel.longrun.stream import Stream

PRECISION = 0.05
POINTS = 256
# A series may be constant for a while and have rare events.
CONSTANT_FOR = 2**16
# Without a budget or a cap, a run that has no prospect ends here.
PATIENCE = 10**6
# Intervals that are precise with ease get this share of the risk, and leave the rest to the others.
EASY_SHARE = 0.05
LEAST_GROWTH, MOST_GROWTH, AIM = 1.15, 2.0, 0.8


@dataclass(frozen=True)
class SteadyPlan(Plan):
    precision: float | dict[str, float] | None
    absolute_precision: float | dict[str, float] | None
    quantiles: dict[str, list[float]] | list[float]
    deterministic: tuple[str, ...]
    n0: int
    warmup: int | None
    patient: bool  # the user has set the limit
    whole: bool  # the rows are there already

    @property
    def limit(self) -> int:
        return min(self.budget, self.cap)

    def allowed(self, name: str, output: str, value: float) -> float:
        """The half-width that is asked for. Either kind of precision will do."""
        relative = by_output(self.precision, name, output)
        absolute = by_output(self.absolute_precision, name, output)
        return max((relative or PRECISION * (absolute is None)) * abs(value), absolute or 0.0)

    def start(self, stream: Stream, plotted: bool) -> Play:
        return BatchMeans(stream, plotted, self)


class BatchMeans(Play):
    def __init__(self, stream: Stream, plotted: bool, plan: SteadyPlan) -> None:
        super().__init__(stream, plotted)
        self.plan, asked = plan, plan.quantiles
        self.record = Run(stream, self.count, None if isinstance(asked, list) else asked)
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
            notes += diagnosis.of_measures(look, design, allowed, self.plan.deterministic)
        elif record.n:
            with np.errstate(invalid="ignore"):
                means = np.divide(*(own.sum(1) for own in record.cells())).tolist()
            design["mean"] = {
                n: x if x == x else None for n, x in zip(self.stream.measures, means, strict=True)
            }
            design["interval"] = {name: [None, None] for name in design["mean"]}
        if self.finished and not precise:
            notes.insert(0, diagnosis.of_ending(record, self.plan, look is not None, needed))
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
        even *= family.stretch(even, risk)
        sound = all(own.state in (STEADY, CONSTANT) for own in estimates)
        sound = sound and not look.unsettled and self.record.n >= self.plan.n0
        if (even <= reaches).all() or family.risk(uneven) <= risk:
            return even if (even <= reaches).all() else uneven, None, sound
        factor = family.stretch(reaches, risk)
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
