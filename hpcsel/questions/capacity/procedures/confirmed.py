"""`confirmed`: hold each capacity until intervals show that it meets the targets, or misses one."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from hpcsel.models.base import Model
from hpcsel.models.builtin.queues import StationLine
from hpcsel.models.stream import Stream
from hpcsel.questions.capacity.procedures.base import CapacityProcedure, Target, change
from hpcsel.questions.capacity.search import Miss, Point, Search
from hpcsel.questions.longrun import batch_means
from hpcsel.questions.longrun.batch_means import MOST_TREND, Estimate, critical_value
from hpcsel.questions.longrun.procedure import Outcome, RunControl, design_entry
from hpcsel.questions.longrun.record import RunRecord

GROWTH = 1.5
MOST_TRIALS = 2000
POINTS = 32
# A series that has hardly varied may still have a spell of so many observations of size 1.
UNSEEN = 300
# A point that cannot be the answer is held for at most so many first stages.
PROBE_STAGES = 16


@dataclass(frozen=True)
class Confirmed(CapacityProcedure):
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
        if isinstance(model, StationLine):
            settling = int(100 * (sum(model.services) / model.interarrival))
        return cls.from_values(values | {"settling": settling})

    def start(self, stream: Stream, plotted: bool) -> RunControl:
        return ConfirmedControl(self, stream, plotted)


@dataclass
class Trial:
    """The part of the run at one set of capacities, with its estimates and its verdict."""

    point: Point
    began: int
    n: int = 0
    looks: int = 0
    means: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    misses: list[Miss] | None = None
    undecided: bool = False
    series: dict[str, Any] | None = None


def _share(number: int) -> float:
    """The share of the risk for the trial or the look of that number. The shares add up to 1."""
    return 5 / ((number + 5) * (number + 6))


class ConfirmedControl(RunControl):
    """Runs a trial of each set of capacities that the search proposes."""

    procedure: Confirmed

    def __init__(self, procedure: Confirmed, stream: Stream, plotted: bool) -> None:
        super().__init__(procedure, stream, plotted)
        self._search = Search(procedure.resources)
        self._trials: list[Trial] = []
        self._record: RunRecord | None = None  # of the last trial
        self._ending = ""  # why the search was cut short, if it was

    def run(self) -> None:
        procedure, search, trials = self.procedure, self._search, self._trials
        if self._record:  # it has come from a checkpoint
            self._hold(trials[-1], self._record)
        while (point := search.ask()) is not None:
            if self.observations >= procedure.budget:
                self._ending = (
                    f"The budget of {procedure.budget:,} observations was spent. Raise it"
                )
                break
            if len(trials) >= MOST_TRIALS:
                self._ending = (
                    f"{MOST_TRIALS:,} capacities were tried, which is the most. Narrow "
                    "[resources], or say there what each one lowers and raises"
                )
                break
            # Too few servers leave a backlog, which would make enough look like too few.
            more = bool(trials) and any(map(int.__gt__, point, trials[-1].point))
            self.stream.change(procedure.named(point), clear=more)
            bounds = {own.output: (-math.inf, math.inf) for own in procedure.targets}
            trials.append(Trial(point, self.observations, bounds=bounds))
            self._record = RunRecord(self.stream, self.count)
            self._hold(trials[-1], self._record)
        self.finished = True

    def _hold(self, trial: Trial, run: RunRecord) -> None:
        """Keep a trial's capacities until a look decides it, or it reaches its limit."""
        procedure, candidate = self.procedure, self._search.is_candidate(trial.point)
        first = max(procedure.n0, min(50 * sum(trial.point), procedure.settling))
        first += procedure.warmup or 0
        limit = min(procedure.cap, procedure.budget - trial.began)
        limit = limit if candidate else min(limit, PROBE_STAGES * first)
        risk = (1 - procedure.confidence) * _share(len(self._trials) - 1) / len(procedure.targets)
        try:
            while True:
                run.extend_to(min(limit, math.ceil(first * GROWTH**trial.looks)), self.at_rest)
                self._look(trial, run, risk * _share(trial.looks), first)
                if trial.misses is not None or run.ended or run.n >= limit:
                    break
                trial.looks += 1
        finally:
            trial.n = run.n
            trial.series = run.series(POINTS, trial.began) if self.plotted else None
        if run.ended:
            self.stream.close()  # the next point starts it again
        if trial.misses is None and candidate:
            trial.undecided, trial.misses = True, []
            for own in procedure.targets:
                mean = trial.means.get(own.output)
                bounds = (math.inf, -math.inf) if mean is None else (mean, mean)
                trial.misses += own.missed_by(*bounds)
        self._search.tell(trial.point, trial.misses, trial.bounds)

    def _look(self, trial: Trial, run: RunRecord, risk: float, first: int) -> None:
        """Update a trial's estimates, and give it its verdict if the intervals allow one."""
        if (look := batch_means.look(run, warmup=self.procedure.warmup)) is None:
            return
        misses, met = [], not look.unsettled and run.n >= first
        for position, target in enumerate(self.procedure.targets):
            own = look.estimates[position]
            if own.state in ("steady", "sparse", "constant"):
                low, high = own.interval(critical_value(own.freedom, risk))
                if own.state != "steady" and own.output not in self.procedure.deterministic:
                    unseen = UNSEEN * max(1.0, abs(own.value)) / (run.n - look.warmup)
                    low, high = low - unseen, high + unseen
                met &= target.low - target.tolerance <= low
                met &= high <= target.high + target.tolerance
            else:
                met = False
                low, high = -math.inf, math.inf
                if run.n > 2 * first:
                    low, high = _rough_bounds(run, position, own)
            trial.means[own.name] = own.value
            trial.bounds[own.name] = (low, high)
            misses += target.missed_by(low, high) if run.n >= first else []
        trial.misses = misses if misses or met else None

    def _verdict(self, trial: Trial) -> str:
        if trial.misses is None:
            return "was not settled"
        targets = {own.output: own for own in self.procedure.targets}
        if not trial.misses:
            return "seems to meet the targets" if trial.undecided else "meets the targets"
        if not trial.means:
            return "had too few observations"
        verb = "seems to have" if trial.undecided else "has"
        missed = (_missed(targets[own.output], own, trial) for own in trial.misses)
        return f"{verb} {' and '.join(missed)}"

    def _summary(self, trial: Trial) -> str:
        capacities = self.procedure.named(trial.point)
        text = ", ".join(f"{name} = {units}" for name, units in capacities.items())
        return f"{text} {self._verdict(trial)}"

    def _nearest(self) -> list[Trial]:
        """For each side of each target, the trial that missed it by least."""
        nearest: dict[Miss, tuple[float, int]] = {}
        for position, trial in enumerate(self._trials):
            for miss in trial.misses or () if trial.means else ():
                # Of equals, such as two that are always busy, the later is the nearer.
                gap = round(trial.means[miss.output] * (1 if miss.above else -1), 12), -position
                nearest[miss] = min(nearest.get(miss, gap), gap)
        positions = {-position for _, position in nearest.values()}
        return sorted((self._trials[i] for i in positions), key=lambda trial: trial.point)

    def _notes(self) -> list[str]:
        procedure, notes = self.procedure, [*self.stream.notes]
        if self._ending:
            notes.append(
                f"{self._ending}. A cheaper capacity may meet the targets."
                if self._search.best
                else f"{self._ending}. No capacity has met the targets so far."
            )
        elif self.finished and self._search.best is None:
            spans = ", ".join(
                f"{r.name} from {r.least:,} to {r.most:,}" for r in procedure.resources
            )
            nearest = "; ".join(map(self._summary, self._nearest()))
            notes.append(f"The targets cannot be reached with {spans}. Nearest: {nearest}.")
        for trial in [own for own in self._trials if own.undecided][:5]:
            notes.append(
                f"{self._summary(trial)}, but was undecided after {trial.n:,} observations, so the "
                "answer has no guarantee. Allow more, or a procedure.tolerance: without one, a "
                "mean on its threshold is never decided."
            )
        for output, axis in sorted(self._search.irregular):
            notes.append(
                f"{output} both rises and falls with {procedure.resources[axis].name}, so its "
                "misses were not used to rule out other capacities. The guarantee assumes that no "
                "other output does so unseen."
            )
        return notes

    def outcome(self) -> Outcome:
        procedure, trials, best = self.procedure, self._trials, self._search.best
        doubtful = [i for i, trial in enumerate(trials) if trial.undecided]
        stopped = "budget" if self._ending or doubtful else "decided"
        outcome: Outcome = {
            "stopped": stopped if self.finished else "interrupted",
            "observations": self.observations,
            "answer": None if best is None else procedure.named(best),
            "selected": [i for i, trial in enumerate(trials) if trial.point == best][-1:],
            "undecided": doubtful,
        }
        if not self.plotted:
            return outcome
        reasons = ["the start", *map(self._summary, trials)]
        changes = [
            change(own.began, procedure.named(own.point), why)
            for own, why in zip(trials, reasons, strict=False)
        ]
        parts = [trial.series for trial in trials if trial.series and trial.series["values"]]
        return outcome | {
            "designs": [
                {"parameters": procedure.named(own.point)}
                | design_entry(own.n, own.means, own.bounds)
                for own in trials
            ],
            "verdicts": list(map(self._verdict, trials)),
            "changes": changes,
            "series": {
                "observations": [n for part in parts for n in part["observations"]],
                "values": {
                    own.output: [x for part in parts for x in part["values"][own.output]]
                    for own in procedure.targets
                },
            },
            "warnings": self._notes(),
        }


def _missed(target: Target, miss: Miss, trial: Trial) -> str:
    side = f"above {target.high:g}" if miss.above else f"below {target.low:g}"
    unsettled = math.isinf(trial.bounds[miss.output][miss.above])
    return f"{miss.output} {trial.means[miss.output]:.4g}{' and unsettled' * unsettled}, {side}"


def _rough_bounds(run: RunRecord, position: int, estimate: Estimate) -> tuple[float, float]:
    """Bounds on the mean of a series that has not settled, such as an unstable queue's wait.

    A queue that starts empty reads too low, so only a fall bounds it from above.
    """
    totals, weights = (own[position] for own in run.cells())
    starts = np.linspace(len(totals) // 2, len(totals), 8, endpoint=False).astype(int)
    late = np.add.reduceat(totals, starts) / np.maximum(np.add.reduceat(weights, starts), 1e-300)
    least, most = float(late.min()), float(late.max())
    if estimate.state == "drifting" and estimate.trend < -MOST_TREND:
        return -math.inf, most + (most - least) / 2
    # With an exponential tail, a run's mean is eight times the true one in at most 0.03% of runs.
    floor = estimate.value / 8 if least >= 0 else -math.inf
    return max(least - (most - least) / 2, floor), math.inf
