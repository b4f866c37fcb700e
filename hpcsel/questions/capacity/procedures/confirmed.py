"""`confirmed`: hold each capacity until intervals show that it meets the targets, or misses one."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from hpcsel.models.base import Model
from hpcsel.models.builtin.queues import Line
from hpcsel.models.stream import Stream
from hpcsel.questions.capacity.procedures.base import CapacityPlan, Target, change, describe
from hpcsel.questions.capacity.search import Miss, Point, Search
from hpcsel.questions.longrun import batch_means
from hpcsel.questions.longrun.batch_means import (
    CONSTANT,
    DRIFTING,
    MOST_TREND,
    SPARSE,
    STEADY,
    Estimate,
    critical_value,
)
from hpcsel.questions.longrun.procedure import Outcome, RunControl
from hpcsel.questions.longrun.record import RunRecord

GROWTH = 1.5
MOST_TRIALS = 2000
POINTS = 32
# A series that has hardly varied may still have a spell of so many observations of size 1.
UNSEEN = 300
# A point that cannot be the answer is held for at most so many first stages.
PROBE_STAGES = 16


@dataclass(frozen=True)
class Confirmed(CapacityPlan):
    """The default: a search in which intervals decide each set of capacities."""

    title = "Holds each capacity until intervals decide it, and bisects"
    promise = (
        "a decided answer is the cheapest capacity that meets the targets, to within any "
        "tolerance, asymptotically"
    )
    advice = "It takes several targets and resources, and says when the targets cannot be reached."
    reads = "n0", "warmup", "tolerance"
    defaults: ClassVar[dict[str, Any]] = {"n0": 4096}

    n0: int
    warmup: int | None
    deterministic: tuple[str, ...]
    settling: int  # the most observations that filling an empty system may take

    @classmethod
    def resolve(cls, values: dict[str, Any], model: Model) -> Self:
        settling = 16 * values["n0"]
        if isinstance(model, Line):
            settling = int(100 * (sum(model.services) / model.interarrival))
        return cls.from_values(values | {"settling": settling})

    def start(self, stream: Stream, plotted: bool) -> RunControl:
        return ConfirmedControl(stream, plotted, self)


@dataclass
class Trial:
    """One point, held."""

    point: Point
    began: int
    n: int = 0
    means: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    misses: list[Miss] | None = None
    undecided: bool = False
    series: dict[str, Any] | None = None


def _share(number: int) -> float:
    """Of the risk, for a trial or a look. The shares add up to 1."""
    return 5 / ((number + 5) * (number + 6))


class ConfirmedControl(RunControl):
    def __init__(self, stream: Stream, plotted: bool, plan: Confirmed) -> None:
        super().__init__(stream, plotted)
        self.plan, self._search = plan, Search(plan.resources)
        self._trials: list[Trial] = []
        self._ending: str | None = None  # empty if the search is complete

    def run(self) -> None:
        plan, search, trials = self.plan, self._search, self._trials
        while (point := search.ask()) is not None:
            if self.observations >= plan.budget:
                self._ending = f"The budget of {plan.budget:,} observations was spent. Raise it"
                return
            if len(trials) >= MOST_TRIALS:
                self._ending = (
                    f"{MOST_TRIALS:,} capacities were tried, which is the most. Narrow "
                    "[resources], "
                    "or say there what each one lowers and raises"
                )
                return
            # Too few servers leave a backlog, which would make enough look like too few.
            more = bool(trials) and any(map(int.__gt__, point, trials[-1].point))
            self.stream.change(plan.named(point), clear=more)
            trials.append(trial := Trial(point, self.observations))
            self._hold(trial, search.is_candidate(point))
            search.tell(point, trial.misses, trial.bounds)
        self._ending = ""

    def _hold(self, trial: Trial, candidate: bool) -> None:
        plan, run = self.plan, RunRecord(self.stream, self.count)
        first = max(plan.n0, min(50 * sum(trial.point), plan.settling)) + (plan.warmup or 0)
        limit = min(plan.cap, plan.budget - self.observations)
        limit = limit if candidate else min(limit, PROBE_STAGES * first)
        trial.bounds = {own.output: (-math.inf, math.inf) for own in plan.targets}
        risk = (1 - plan.confidence) * _share(len(self._trials) - 1) / len(plan.targets)
        try:
            for number in itertools.count():
                run.extend_to(min(limit, math.ceil(first * GROWTH**number)))
                self._look(trial, run, risk * _share(number), first)
                if trial.misses is not None or run.ended or run.n >= limit:
                    break
        finally:
            trial.n = run.n
            trial.series = run.series(POINTS, trial.began) if self.plotted else None
        if run.ended:
            self.stream.close()  # the next point starts it again
        if trial.misses is None and candidate:
            trial.undecided, means = True, trial.means
            trial.misses = [
                miss
                for own in plan.targets
                for miss in own.missed_by(
                    means.get(own.output, math.inf), means.get(own.output, -math.inf)
                )
            ]

    def _look(self, trial: Trial, run: RunRecord, risk: float, first: int) -> None:
        if (look := batch_means.look(run, warmup=self.plan.warmup)) is None:
            return
        misses, met = [], not look.unsettled and run.n >= first
        for position, (target, own) in enumerate(
            zip(self.plan.targets, look.estimates, strict=True)
        ):
            if own.state in (STEADY, SPARSE, CONSTANT):
                low, high = own.interval(critical_value(own.freedom, risk))
                if own.state != STEADY and own.output not in self.plan.deterministic:
                    unseen = UNSEEN * max(1.0, abs(own.value)) / (run.n - look.warmup)
                    low, high = low - unseen, high + unseen
                met &= (
                    target.low - target.tolerance <= low and high <= target.high + target.tolerance
                )
            else:
                met = False
                low, high = (
                    _rough_bounds(run, position, own)
                    if run.n > 2 * first
                    else (-math.inf, math.inf)
                )
            trial.means[own.name], trial.bounds[own.name] = own.value, (low, high)
            misses += target.missed_by(low, high) if run.n >= first else []
        trial.misses = misses if misses or met else None

    def _verdict(self, trial: Trial) -> str:
        if trial.misses is None:
            return "was not settled"
        targets = {own.output: own for own in self.plan.targets}
        if not trial.misses:
            return "seems to meet the targets" if trial.undecided else "meets the targets"
        if not trial.means:
            return "had too few observations"
        verb = "seems to have" if trial.undecided else "has"
        return f"{verb} " + " and ".join(
            _missed(targets[own.output], own, trial) for own in trial.misses
        )

    def _told(self, trial: Trial) -> str:
        return f"{describe(self.plan.named(trial.point))} {self._verdict(trial)}"

    def _nearest(self) -> list[int]:
        """For each side of each target, the trial that missed it by least."""
        nearest: dict[Miss, tuple[float, int]] = {}
        for position, trial in enumerate(self._trials):
            for miss in trial.misses or () if trial.means else ():
                # Of equals, such as two that are always busy, the search came nearer with the
                # later.
                gap = round(trial.means[miss.output] * (1 if miss.above else -1), 12), -position
                nearest[miss] = min(nearest.get(miss, gap), gap)
        return sorted(
            {-position for _, position in nearest.values()}, key=lambda i: self._trials[i].point
        )

    def _notes(self, doubtful: list[Trial]) -> list[str]:
        plan, notes = self.plan, [*self.stream.notes]
        if self._ending:
            notes.append(
                f"{self._ending}. A cheaper capacity may meet the targets."
                if self._search.best
                else f"{self._ending}. No capacity has met the targets so far."
            )
        elif self._ending is not None and self._search.best is None:
            spans = ", ".join(f"{r.name} from {r.least:,} to {r.most:,}" for r in plan.resources)
            nearest = "; ".join(self._told(self._trials[i]) for i in self._nearest())
            notes.append(f"The targets cannot be reached with {spans}. Nearest: {nearest}.")
        for trial in doubtful[:5]:
            notes.append(
                f"{self._told(trial)}, but was undecided after {trial.n:,} observations, so the "
                "answer has no guarantee. Allow more, or a procedure.tolerance: without one, a "
                "mean on its threshold is never decided."
            )
        for output, axis in sorted(self._search.irregular):
            notes.append(
                f"{output} both rises and falls with {plan.resources[axis].name}, so its misses "
                "were not used to rule out other capacities. The guarantee assumes that no other "
                "output does so unseen."
            )
        return notes

    def outcome(self) -> Outcome:
        plan, trials, best = self.plan, self._trials, self._search.best
        doubtful = [i for i, trial in enumerate(trials) if trial.undecided]
        stopped = "budget" if self._ending or doubtful else "decided"
        outcome: Outcome = {
            "stopped": "interrupted" if self._ending is None else stopped,
            "observations": self.observations,
            "answer": None if best is None else plan.named(best),
            "selected": [i for i, trial in enumerate(trials) if trial.point == best][-1:],
            "undecided": doubtful,
        }
        if not self.plotted:
            return outcome
        reasons = ["the start", *map(self._told, trials)]
        changes = [
            change(own.began, plan.named(own.point), why)
            for own, why in zip(trials, reasons, strict=False)
        ]
        parts = [trial.series for trial in trials if trial.series and trial.series["values"]]
        return outcome | {
            "designs": [
                {
                    "parameters": plan.named(trial.point),
                    "n": trial.n,
                    "mean": trial.means,
                    "interval": {
                        name: [end if math.isfinite(end) else None for end in trial.bounds[name]]
                        for name in trial.means
                    },
                }
                for trial in trials
            ],
            "verdicts": list(map(self._verdict, trials)),
            "changes": changes,
            "series": {
                "observations": [n for part in parts for n in part["observations"]],
                "values": {
                    own.output: [x for part in parts for x in part["values"][own.output]]
                    for own in plan.targets
                },
            },
            "warnings": self._notes([trials[i] for i in doubtful]),
        }


def _missed(target: Target, miss: Miss, trial: Trial) -> str:
    side = f"above {target.high:g}" if miss.above else f"below {target.low:g}"
    unsettled = math.isinf(trial.bounds[miss.output][miss.above])
    return f"{miss.output} {trial.means[miss.output]:.4g}{' and unsettled' * unsettled}, {side}"


def _rough_bounds(run: RunRecord, position: int, estimate: Estimate) -> tuple[float, float]:
    """Of a series that has not settled, such as an unstable queue's wait.

    A queue that starts empty reads too low, so only a fall bounds it from above.
    """
    totals, weights = (own[position] for own in run.cells())
    starts = np.linspace(len(totals) // 2, len(totals), 8, endpoint=False).astype(int)
    late = np.add.reduceat(totals, starts) / np.maximum(np.add.reduceat(weights, starts), 1e-300)
    least, most = float(late.min()), float(late.max())
    if estimate.state == DRIFTING and estimate.trend < -MOST_TREND:
        return -math.inf, most + (most - least) / 2
    # With an exponential tail, a run's mean is eight times the true one in 3 runs of 10,000 at
    # most.
    return max(
        least - (most - least) / 2, estimate.value / 8 if least >= 0 else -math.inf
    ), math.inf
