"""What fresh runs prove of the finalists, by intervals that hold together at all times."""

import math
from types import SimpleNamespace

import numpy as np

from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.intervals.means import adjust
from hpcsel.questions.search.archive import Archive
from hpcsel.questions.search.plan import SearchPlan
from hpcsel.system.compilation import call
from hpcsel_kernels import moments

_FIRST_RUNS = 20  # before which an undeclared output decides nothing
_SKEW_RUNS, _MOST_SKEW_RUNS = 50, 1000  # for each unit of squared skewness, as in betting


class Finalists:
    """The finalists' fresh runs and verdicts. `search` tells only what kind each output is of."""

    def __init__(self, plan: SearchPlan, designs: np.ndarray, search: Archive, budget: int) -> None:
        self.plan, self._budget = plan, budget
        self.archive = Archive(plan.space, plan.criteria)
        self.archive.use(search.outputs)
        self.rows = self.archive.rows_of(designs)
        self.k, self.objectives = len(self.rows), len(plan.problem.objectives)
        self.wanted = plan.wanted if self.objectives == 1 else 1  # the fewest in an answer
        self.alpha = (1 - plan.problem.confidence) / 2
        self.formulas, self._jumps = _formulas(search, self.objectives), _jumps(search)
        # The intervals as they were when each finalist's feasibility was settled.
        self._settled: dict[int, np.ndarray] = {}
        self.feasible = np.full(self.k, not plan.problem.constraints)
        self.infeasible = np.zeros(self.k, bool)

    @property
    def n(self) -> np.ndarray:
        return self.archive.n[: self.k]

    @property
    def failed(self) -> np.ndarray:
        return self.archive.failed[: self.k]

    @property
    def left(self) -> int:
        return self._budget - int(self.n.sum() + self.failed.sum())

    @property
    def proved(self) -> np.ndarray:
        """Those that may be chosen."""
        return self.feasible & ~self.failed

    @property
    def unsettled(self) -> np.ndarray:
        return ~(self.feasible | self.infeasible | self.failed)

    def ends(self) -> np.ndarray:
        """The intervals, by finalist, output and side."""
        archive, own = self.archive, self.archive.moments[: self.k]
        kinds = assumptions.kinds(archive.outputs, self.plan.declared)
        # An output with a range has two tests for each end.
        beta = self.alpha / (2 * self.k * (len(kinds) + (kinds["kind"] == moments.BOUNDED).sum()))
        kappa = float(np.clip(self._budget / (30 * self.k), 1, 30))
        ends = np.empty((*own.shape, 2))
        call(moments.intervals, kinds, own, self.n, beta, kappa, ends)
        adjust(SimpleNamespace(outputs=kinds, moments=own), self.n, beta, ends)
        means = archive.means(self.rows)
        # Runs that are all alike may have missed a rare value such as the search has seen.
        n, plain = np.maximum(self.n, 1)[:, None], (own["m2"] == 0) | (own["others"] == 0)
        jumps = [self._jumps.get(name, 0.0) for name in archive.outputs]
        missed = (plain & (kinds["kind"] == moments.UNKNOWN)) * np.log((n + 1) / beta) / n * jumps
        ends += missed[..., None] * [-1, 1]
        constant = self._constant()
        ends[constant] = means[constant, None]
        for finalist, earlier in self._settled.items():
            ends[finalist, :, 0] = np.maximum(ends[finalist, :, 0], earlier[:, 0])
            ends[finalist, :, 1] = np.minimum(ends[finalist, :, 1], earlier[:, 1])
        return np.stack([np.minimum(ends[..., 0], means), np.maximum(ends[..., 1], means)], -1)

    def _constant(self) -> np.ndarray:
        """By finalist and output: a formula of the design, which has not varied here either."""
        still = self.archive.moments["m2"][: self.k] == 0
        return still & np.isin(self.archive.outputs, self.formulas) & (self.n[:, None] > 1)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The signed criteria's least and greatest values, where an end is to be trusted."""
        archive, own, n = self.archive, self.archive.moments[: self.k], self.n[:, None]
        kinds = assumptions.kinds(archive.outputs, self.plan.declared)["kind"]
        undeclared, ends = (kinds == moments.UNKNOWN) & ~self._constant(), self.ends()
        plain = (own["m2"] == 0) | (own["others"] == 0)
        early = n < np.where(plain, moments.PATIENCE, _FIRST_RUNS)
        with np.errstate(all="ignore"):
            skew = np.nan_to_num(own["m3"] / own["m2"] * np.sqrt(n / own["m2"])) * ~plain
        skewed = n < np.minimum(_SKEW_RUNS * skew**2, _MOST_SKEW_RUNS)
        ends[undeclared & (early | skewed & (skew < 0)), 0] = -np.inf
        ends[undeclared & (early | skewed & (skew > 0)), 1] = np.inf
        sides = [archive.signed(ends[:, archive.columns, side]) for side in (0, 1)]
        return np.minimum(*sides), np.maximum(*sides)

    def settle(self) -> None:
        """Give its verdict to each finalist whose intervals now show one."""
        low, high = (own[:, self.objectives :] for own in self.bounds())
        open_ = ~(self.feasible | self.infeasible)
        self.feasible |= open_ & (high <= 0).all(1)
        self.infeasible |= open_ & (low > 0).any(1)
        for finalist in np.flatnonzero(open_ & (self.feasible | self.infeasible)).tolist():
            self._settled[finalist] = self.ends()[finalist]

    def beats(self, slack: np.ndarray | float = 0.0) -> np.ndarray:
        """Whether the row's finalist is proved no worse than the column's, but for `slack`."""
        low, high = (own[:, : self.objectives] for own in self.bounds())
        beats = (high[:, None] <= low + slack).all(2)
        if not np.any(slack):  # of two that are exactly equal, the first counts as the better
            beats &= ~(high[None] <= low[:, None]).all(2) | ~np.tri(self.k, dtype=bool)
        return beats & ~np.eye(self.k, dtype=bool)

    def beaten(self) -> np.ndarray:
        """The finalists that the intervals prove worse than enough feasible ones."""
        betters = self.beats()[self.proved].sum(0)
        return betters >= self.wanted

    def hopeful(self, selected: list[int]) -> list[int]:
        """The unsettled finalists that, by their sample means, would improve on an answer."""
        values, count = self.archive.values(self.rows), self.objectives
        leads = (values[selected, None, :count] - values[:, :count]).max(2)
        better = (leads.max(0) if count == 1 else leads.min(0)) > 0
        seeming = (values[:, count:].max(1, initial=0) <= 0) & (self.n >= _FIRST_RUNS)
        return np.flatnonzero(self.unsettled & better & seeming).tolist()

    def warnings(self) -> list[str]:
        """What the answer rests on beyond the stated assumption."""
        kinds = assumptions.kinds(self.archive.outputs, self.plan.declared)
        state = SimpleNamespace(outputs=kinds, moments=self.archive.moments[: self.k])
        return assumptions.warnings(self.plan.procedure, self.archive.outputs, state, self.n)


def _formulas(search: Archive, objectives: int) -> list[str]:
    """The objectives that differ between designs, but never did between the runs of one."""
    rows = search.usable()
    if (search.n[rows] - 1).sum() < moments.PATIENCE:
        return []
    own = search.moments[rows]
    still = (own["m2"] == 0).all(0) & (np.ptp(own["origin"], axis=0) > 0) & own["others"].any(0)
    return [search.outputs[column] for column in search.columns[:objectives] if still[column]]


def _jumps(search: Archive) -> dict[str, float]:
    """By output, a typical change between runs of one design, unless all were of 0 and 1."""
    own = search.moments[search.usable()]
    return {
        name: math.sqrt(np.median(column["m2"][varied]))
        for name, column in zip(search.outputs, own.T, strict=True)
        if (varied := (column["m2"] > 0) & (column["others"] > 0)).any()
    }
