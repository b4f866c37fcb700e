"""`bang`: Bang, Kim and Hong's batch means with Bonferroni's inequality."""

import contextlib
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from hpcsel.errors import StudyError
from hpcsel.models.base import Model
from hpcsel.models.stream import Stream
from hpcsel.questions.longrun import batch_means
from hpcsel.questions.longrun.procedure import Outcome, RunControl, design_entry
from hpcsel.questions.longrun.record import by_measure
from hpcsel.questions.steady_state.procedures.base import SteadyProcedure
from hpcsel.questions.steady_state.procedures.batch_means import BatchMeansControl

# With more lags, chance alone would double the batches for ever.
MOST_LAGS = 10
# Beyond so many batches they are paired, which bounds the memory.
MOST_BATCHES = 2**16
REGROUPED = 10


@dataclass(frozen=True)
class Bang(SteadyProcedure):
    """The published procedure: batches that double until they look uncorrelated."""

    title = "Bang, Kim and Hong's batch means with Bonferroni's inequality"
    advice = "Only to reproduce its paper: it can miss its confidence."
    reads = "n0", "warmup", "batch", "batches", "eta"
    defaults: ClassVar[dict[str, Any]] = {"n0": 40_000}

    warmup: int
    batch: int
    batches: int
    eta: float

    @classmethod
    def resolve(cls, values: dict[str, Any], model: Model) -> Self:
        if values["quantiles"]:
            raise StudyError('goal.quantiles: bang estimates only means. Use name = "batch-means".')
        warmup = values["n0"] // 8 if values["warmup"] is None else values["warmup"]
        return cls.from_values(values | {"warmup": warmup})

    def start(self, stream: Stream, plotted: bool) -> RunControl:
        return BangControl(self, stream, plotted)


class _Ended(Exception):
    """The stream ended, or the run reached its limit."""


class BangControl(BatchMeansControl):
    """Applies the published rule. If that does not stop, the result is that of `batch-means`."""

    procedure: Bang

    def __init__(self, procedure: Bang, stream: Stream, plotted: bool) -> None:
        super().__init__(procedure, stream, plotted)
        self._size, self._parts = procedure.batch, list[np.ndarray]()
        self._rest = np.empty(0)  # the sums of a batch that is not yet full
        self._first = 0  # the fewest batches at which the rule has yet to be tested
        self._answer: tuple[int, np.ndarray] | None = None

    def _read(self, count: int) -> np.ndarray:
        """The next rows by column, with a column of ones after the others."""
        if self.record.ended or self.record.n >= self.procedure.limit:
            raise _Ended
        rows = self.record.read(min(count, self.procedure.limit - self.record.n))
        if not self._rest.size:
            self.check_names()
            self._rest = np.zeros(len(rows) + 1)
        return np.vstack([rows, np.ones(rows.shape[1])])

    def _sums(self) -> np.ndarray:
        self._parts = [np.hstack(self._parts)]
        return self._parts[0]

    def _extend_to(self, count: int) -> None:
        """Read until there are `count` full batches."""
        wanted = count - sum(part.shape[1] for part in self._parts)
        while wanted > 0:
            filled = int(self._rest[-1]) if self._rest.size else 0
            rows = self._read(wanted * self._size - filled)
            if not rows.shape[1]:
                continue
            starts = np.arange(-filled, rows.shape[1], self._size).clip(0)
            sums = np.add.reduceat(rows, starts, axis=1)
            sums[:, 0] += self._rest
            full = sums.shape[1] - (sums[-1, -1] < self._size)
            self._rest = sums[:, full:].sum(1)
            self._parts.append(sums[:, :full])
            wanted -= full

    def _double(self) -> None:
        sums = self._sums()
        paired = sums.shape[1] // 2 * 2
        self._rest += sums[:, paired:].sum(1)
        self._parts, self._size = [sums[:, :paired:2] + sums[:, 1:paired:2]], 2 * self._size

    def _residuals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A centre for each measure, the batches' totals about it, and their weights."""
        totals, weights = by_measure(self.stream, self._sums())
        centre = (totals[:, :10].sum(1) / weights[:, :10].sum(1))[:, None]
        return centre, totals - centre * weights, weights

    def _is_correlated(self) -> bool:
        centre, x, weights = self._residuals()
        x = x - weights * (x.sum(1) / weights.sum(1))[:, None]
        d, k = x.shape
        power = (x * x).sum(1) + k * (1e-10 * centre[:, 0] * weights.mean(1)) ** 2 + 1e-300
        lags = range(1, min(MOST_LAGS, k // 10) + 1)
        r = np.array([(x[:, lag:] * x[:, :-lag]).sum(1) / power for lag in lags])
        bartlett = (1 + 2 * (np.cumsum(r * r, axis=0) - r * r)) / k
        return bool((np.abs(r) > ndtri(1 - self.procedure.eta / (2 * d)) * np.sqrt(bartlett)).any())

    def _first_stop(self, first: int) -> tuple[int, np.ndarray] | None:
        """The least number of batches, from `first`, at which steps 5 and 6 stop, and the means."""
        centre, x, w = self._residuals()
        terms = np.cumsum([x, w, x * x, x * w, w * w], axis=2)
        k = np.arange(first, x.shape[1] + 1)
        sx, sw, sxx, sxw, sww = terms[..., k - 1]
        means = centre + sx / sw
        tail = (1 - self.procedure.confidence) / (2 * len(x))
        names = self.stream.measures
        floors = np.array([[self.procedure.allowed(n, n, 0.0)] for n in names])
        shares = np.array([[self.procedure.allowed(n, n, 1e200) / 1e200] for n in names])
        allowed = np.maximum(shares * np.abs(means), floors)
        squares = np.maximum(sxx - 2 * sx / sw * sxw + (sx / sw) ** 2 * sww, 0)
        passed = (-stdtrit(k - 1, tail) * np.sqrt(squares * k / (k - 1)) / sw <= allowed).all(0)
        # The groups end with the latest batch, and leave out the few that are over.
        edges = k[:, None] - (k // REGROUPED)[:, None] * np.arange(REGROUPED, -1, -1)
        gx, gw = np.diff(np.pad(terms[:2], [(0, 0), (0, 0), (1, 0)])[..., edges])
        gx = gx - gw * (gx.sum(2) / gw.sum(2))[..., None]
        errors = np.sqrt((gx * gx).sum(2) * REGROUPED / (REGROUPED - 1)) / gw.sum(2)
        passed |= (-stdtrit(REGROUPED - 1, tail) * errors <= allowed).all(0)
        return (int(k[passed.argmax()]), means[:, passed.argmax()]) if passed.any() else None

    def run(self) -> None:
        with contextlib.suppress(_Ended), np.errstate(all="ignore"):
            self._run()
        self.finished = True

    def _run(self) -> None:
        procedure, warmup = self.procedure, self.procedure.warmup
        while self.record.n < warmup:
            self.at_rest()
            self._read(warmup - self.record.n)
        while procedure.n0 // self._size > MOST_BATCHES:
            self._size *= 2
        if not self._first:
            self._extend_to(max(procedure.n0 // self._size, procedure.batches))
            while self._is_correlated():
                self.at_rest()
                self._double()
                self._extend_to(procedure.batches)
            self._first = self._sums().shape[1]
        while not (stop := self._first_stop(self._first)):
            self.at_rest()
            if self._sums().shape[1] >= MOST_BATCHES:
                self._double()
            count = self._sums().shape[1]
            self._first = count + 1
            self._extend_to(self._first)
            if self.stream.cheap:  # testing many lengths at once gives the same answer sooner
                with contextlib.suppress(_Ended):
                    self._extend_to(min(MOST_BATCHES, count + count // 2))
        self._answer = warmup + stop[0] * self._size, stop[1]

    def outcome(self) -> Outcome:
        if not self._answer:
            return super().outcome()
        n, values = self._answer
        means = dict(zip(self.stream.measures, values.tolist(), strict=True))
        bounds = {}
        for name, mean in means.items():
            width = self.procedure.allowed(name, name, mean)
            bounds[name] = mean - width, mean + width
        notes = [*self.stream.notes, *self._doubts()] if self.plotted else []
        design = design_entry(n, means, bounds)
        return self._outcome_with(design, "decided", self.procedure.warmup, None, notes)

    def _doubts(self) -> list[str]:
        """Warnings of series that drift or never vary, on which the published rule can stop."""
        look = batch_means.look(self.record, warmup=self.procedure.warmup, last=True)
        return [
            f"{own.name} is {own.state}, which bang does not allow for. Use batch-means."
            for own in (look.estimates if look else [])
            if own.state in ("drifting", "constant")
        ]
