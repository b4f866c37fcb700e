"""The last stage: proving what can be proved of the finalists, on fresh runs.

Half of α goes to intervals that hold together at all times. They alone decide feasibility, so the
runs may go wherever they help most. The other half goes to a selection procedure, which compares
the feasible finalists on further runs.
"""

from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy import special

from hpcsel.models.outputs import Outputs
from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.search import allocation
from hpcsel.questions.search.allocation import Round
from hpcsel.questions.search.archive import Archive
from hpcsel.questions.search.merit import non_dominated
from hpcsel.questions.search.plan import SearchPlan
from hpcsel.questions.search.shortlist import Estimates
from hpcsel.questions.selection import intervals
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.system.compilation import call
from hpcsel_kernels import moments

Told = Mapping[int, Sequence[Outputs]]

_FIRST_RUNS = 20  # before which an undeclared output decides nothing
_SKEW_RUNS, _MOST_SKEW_RUNS = 50, 1000  # for each unit of squared skewness, as in betting


class Final:
    """The finalists under test. What the search said of them only steers the runs."""

    def __init__(
        self,
        plan: SearchPlan,
        finalists: Estimates,
        noise: np.ndarray,
        search: Archive,
        budget: int,
        seed: tuple[int, int],
    ) -> None:
        self.plan, self._prior, self._budget, self._seed = plan, finalists, budget, seed
        self._noise = noise  # one run's standard deviation, by criterion
        self.archive = Archive(plan.space, plan.criteria)
        self.archive.use(search.outputs)
        self.rows = self.archive.rows_of(finalists.designs)
        self.k, self._objectives = len(self.rows), len(plan.problem.objectives)
        self._wanted = plan.wanted if self._objectives == 1 else 1  # the fewest in an answer
        self._alpha = (1 - plan.problem.confidence) / 2
        self._formulas = _formulas(search, self._objectives)
        # The intervals as they were when each finalist's feasibility was settled.
        self._settled: dict[int, np.ndarray] = {}
        self.feasible = np.full(self.k, not plan.problem.constraints)
        self.infeasible = np.zeros(self.k, bool)
        self.live: LiveProcedure | None = None  # compares `contenders`
        self.contenders = np.zeros(0, np.int64)

    @property
    def n(self) -> np.ndarray:
        return self.archive.n[: self.k]

    @property
    def failed(self) -> np.ndarray:
        return self.archive.failed[: self.k]

    @property
    def is_comparing(self) -> bool:
        return bool(self.live and self.live.wants)

    @property
    def left(self) -> int:
        return self._budget - int(self.n.sum() + self.failed.sum())

    def ends(self) -> np.ndarray:
        """The intervals, by finalist, output and side."""
        archive, own = self.archive, self.archive.moments[: self.k]
        kinds = assumptions.kinds(archive.outputs, self.plan.declared)
        # An output with a range has two tests for each end.
        beta = self._alpha / (2 * self.k * (len(kinds) + (kinds["kind"] == moments.BOUNDED).sum()))
        kappa = float(np.clip(self._budget / (30 * self.k), 1, 30))
        ends = np.empty((*own.shape, 2))
        call(moments.intervals, kinds, own, self.n, beta, kappa, ends)
        intervals.adjust(SimpleNamespace(outputs=kinds, moments=own), self.n, beta, ends)
        means = archive.means(self.rows)
        constant = self._constant()
        ends[constant] = means[constant, None]
        for finalist, earlier in self._settled.items():
            ends[finalist, :, 0] = np.maximum(ends[finalist, :, 0], earlier[:, 0])
            ends[finalist, :, 1] = np.minimum(ends[finalist, :, 1], earlier[:, 1])
        return np.stack([np.minimum(ends[..., 0], means), np.maximum(ends[..., 1], means)], -1)

    def _constant(self) -> np.ndarray:
        """By finalist and output: a formula of the design, which has not varied here either."""
        still = self.archive.moments["m2"][: self.k] == 0
        return still & np.isin(self.archive.outputs, self._formulas) & (self.n[:, None] > 1)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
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

    def rounds(self) -> Generator[Round, Told, None]:
        """Ask for rounds until the answer is proved or the budget ends. Each is sent its runs."""
        if self.plan.problem.constraints or self._formulas or self.plan.is_exact:
            # Unlike a comparison, this is not sent its runs, and reads them in the archive.
            for wanted in self._screening():  # noqa: UP028
                yield wanted
        alpha = self._alpha
        while self._is_in_doubt():
            if not (yield from self._compare(alpha)) or self.plan.procedure.crn:
                break
            alpha /= 2  # a finalist failed, and the others start again
        # Each is to be shown with an interval, even if it had no rival.
        unseen = np.flatnonzero(~self.failed & (self.n < (1 if self.plan.is_exact else 2)))
        yield self._evenly(unseen, len(unseen) * (1 if self.plan.is_exact else self.plan.batch))
        # One that could not be proved feasible may still be proved no better than the answer.
        paired = self.live and self.plan.procedure.crn  # then the runs must end with the pairs
        while self.left and not paired and len(rivals := self._unplaced()):
            yield self._evenly(np.unique([*rivals, *self.answer()[0]]), self._round_size())
            self._settle()

    def _round_size(self) -> int:
        batch = self.plan.batch
        return batch * int(np.clip(self.n.sum() // (8 * batch), 1, 64))

    def _evenly(self, finalists: np.ndarray, runs: int) -> Round:
        if not (len(finalists) and (runs := min(runs, self.left))):
            return {}
        more = allocation.evenly(runs, self.n[finalists])
        return allocation.as_round(finalists, more)

    def _settle(self) -> None:
        """Give its verdict to each finalist whose intervals now show one."""
        low, high = (own[:, self._objectives :] for own in self._bounds())
        open_ = ~(self.feasible | self.infeasible)
        self.feasible |= open_ & (high <= 0).all(1)
        self.infeasible |= open_ & (low > 0).any(1)
        for finalist in np.flatnonzero(open_ & (self.feasible | self.infeasible)).tolist():
            self._settled[finalist] = self.ends()[finalist]

    def _screening(self) -> Iterator[Round]:
        """Runs for the finalist whose proof of feasibility would most improve the answer."""
        everyone = np.arange(self.k)
        yield self._evenly(
            everyone, self.k if self.plan.is_exact else max(2 * self.k, self.plan.batch)
        )
        while True:
            self._settle()
            open_ = ~(self.feasible | self.infeasible | self.failed | self._beaten())
            if not (self.left and open_.any()):
                return
            values, errors, noise = self._beliefs()
            chances = self._chances(values, errors, noise, self.left)
            # Until the answer is full, a quick proof is worth more than a bold one.
            if (missing := self._wanted - (self.feasible & ~self.failed).sum()) > 0:
                chances = chances * (
                    0.05 + self._chances(values, errors, noise, self.left / (2 + missing))
                )
            worth = open_ * chances * self._gains(values, errors)
            if worth.max() <= 0:
                return
            yield {int(worth.argmax()): min(self.left, self._round_size())}

    def _beliefs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signed values from both stages, their errors, and one run's standard deviation."""
        archive, prior, n = self.archive, self._prior, np.maximum(self.n, 1)[:, None]
        variances = archive.variances(self.rows, self._noise**2, 30)
        doubts = (1.5 * prior.errors) ** 2 + variances / 2000 + (variances == 0)
        share = np.where(self.n[:, None] > 0, 1 - variances / (variances + n * doubts), 0)
        surprises = archive.values(self.rows) - prior.values
        # The search's estimates of an objective may all be off together.
        weights = (share / doubts)[:, : self._objectives] + 1e-300
        common = np.zeros(len(archive.criteria))
        common[: self._objectives] = np.average(surprises[:, : self._objectives], 0, weights)
        values = prior.values + common + share * (surprises - common)
        return values, np.sqrt(np.minimum(variances / n, doubts)), np.sqrt(variances)

    def _chances(
        self, values: np.ndarray, errors: np.ndarray, noise: np.ndarray, left: float
    ) -> np.ndarray:
        """Each finalist's chance of being proved feasible by so many further runs."""
        margins = self.plan.provable_margins(noise, (n := self.n[:, None]) + left)
        values, errors, noise = (own[:, self._objectives :] for own in (values, errors, noise))
        means = self.archive.values(self.rows)[:, self._objectives :]
        final = (n * means + left * values) / (n + left)
        spread = np.sqrt((left * errors) ** 2 + left * noise**2) / (n + left) + 1e-300
        with np.errstate(over="ignore"):
            scores = (-final - margins) / spread
        return np.where((margins == 0) & (final <= 0), 1.0, special.ndtr(scores)).prod(1)

    def _gains(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """How much each finalist would improve the answer, were it proved feasible."""
        count, proved = self._objectives, self.feasible & ~self.failed
        own = values[:, :count] / (np.ptp(values[:, :count], axis=0) + 1e-100)
        if count > 1:
            return np.clip((own[proved, None] - own).max(2).min(0, initial=1), 0, 1) + 1e-6
        if proved.sum() < self.plan.wanted:
            return own.max() - own[:, 0] + 1
        hopes = (values - errors)[:, 0] / (np.ptp(values[:, 0]) + 1e-100)
        return np.maximum(0, np.sort(own[proved, 0])[self.plan.wanted - 1] - hopes)

    def _beats(self, slack: np.ndarray | float = 0.0) -> np.ndarray:
        """Whether the row's finalist is proved no worse than the column's, but for `slack`."""
        low, high = (own[:, : self._objectives] for own in self._bounds())
        beats = (high[:, None] <= low + slack).all(2)
        # Of two that are exactly equal, the first counts as the better.
        beats &= ~(high[None] <= low[:, None]).all(2) | ~np.tri(self.k, dtype=bool)
        return beats & ~np.eye(self.k, dtype=bool)

    def _beaten(self) -> np.ndarray:
        """The finalists that the intervals prove worse than enough feasible ones."""
        betters = self._beats()[self.feasible & ~self.failed].sum(0)
        return betters >= self._wanted

    def _standing(self) -> np.ndarray:
        return np.flatnonzero(self.feasible & ~self.failed & ~self._beaten())

    def _is_in_doubt(self) -> bool:
        """Whether the intervals leave open which of the feasible finalists are in the answer."""
        standing = self._standing()
        if self._objectives == 1:
            return len(standing) > self.plan.wanted
        low, high = (own[standing, : self._objectives] for own in self._bounds())
        return not ((high[:, None] < low).any(2) | np.eye(len(standing), dtype=bool)).all()

    def _compare(self, alpha: float) -> Generator[Round, Told, bool]:
        """Run the procedure on the standing finalists. Returns whether one of them failed."""
        plan, self.live = self.plan, None
        self.contenders = contenders = self._standing()
        if self.left < len(contenders) * plan.procedure.first_stage:
            return False
        procedure = final_procedure(plan, len(contenders), alpha, self.left)
        self.live = live = procedure.start(plan.declared, *self._seed)
        while wanted := {int(contenders[place]): runs for place, runs in live.wants.items()}:
            told = yield wanted
            if self.failed[contenders].any():
                self.live = None
                return True
            for place in list(live.wants):
                live.tell(place, told[int(contenders[place])])
        return False

    def _compared(self) -> tuple[list[int], list[int]]:
        """The answer among the feasible finalists, and those of them that are undecided."""
        standing = self._standing()
        values = self.archive.values(standing)[:, : self._objectives]
        undecided = standing if self._is_in_doubt() else standing[:0]
        if self.live and len(undecided) and not self.failed[self.contenders].any():
            found = self.live.design_results()
            if not found.undecided.any():
                return self.contenders[found.order()].tolist(), []
            if self.plan.problem.goal.startswith("best"):  # then the others are ruled out
                open_ = np.isin(standing, self.contenders[found.undecided | found.selected])
                if open_.any():
                    standing, values, undecided = standing[open_], values[open_], standing[open_]
            else:
                undecided = self.contenders[found.undecided]
                return self.contenders[found.order()].tolist(), undecided.tolist()
        if self._objectives > 1:
            return standing[non_dominated(values)].tolist(), undecided.tolist()
        # Among those that the fresh runs leave open, the search's runs have a say.
        order = standing[self._beliefs()[0][standing, 0].argsort(kind="stable")]
        chosen = order[: self.plan.wanted]
        by_means = self.archive.values(chosen)[:, 0].argsort(kind="stable")
        return chosen[by_means].tolist(), undecided.tolist()

    def _unplaced(self) -> np.ndarray:
        """The finalists of unknown feasibility that may belong in the answer."""
        count, tolerances = self._objectives, np.array(self.plan.procedure.tolerances)
        low, _ = self._bounds()
        marginal = (low[:, count:] > -tolerances[count:]).any(1)
        selected = self._compared()[0]
        betters = self._beats(tolerances[:count])[selected].sum(0)
        beaten = self._beaten() | (betters >= self._wanted)
        return np.flatnonzero(~(self.feasible | self.infeasible | self.failed | marginal | beaten))

    def answer(self) -> tuple[list[int], list[int]]:
        """The selected finalists, and the undecided."""
        if not self.n.any():
            return [], list(range(self.k))
        selected, undecided = self._compared()
        unplaced = self._unplaced()
        if len(selected) < self._wanted:
            # With too few proved, those that look safest are the best guess.
            open_ = np.flatnonzero(~(self.feasible | self.infeasible | self.failed) & (self.n > 0))
            values, errors, _ = (own[open_, self._objectives :] for own in self._beliefs())
            seeming = self.archive.values(open_)[:, self._objectives :].max(1, initial=0) <= 0
            order = (values / (errors + 1e-100)).max(1, initial=-np.inf).argsort(kind="stable")
            guesses = open_[order[seeming[order]]][: self.plan.wanted - len(selected)].tolist()
            selected, undecided = selected + guesses, undecided + guesses
        return selected, sorted({*undecided, *unplaced.tolist()})

    def warnings(self) -> list[str]:
        """What the answer rests on beyond the stated assumption."""
        kinds = assumptions.kinds(self.archive.outputs, self.plan.declared)
        state = SimpleNamespace(outputs=kinds, moments=self.archive.moments[: self.k])
        return assumptions.warnings(self.plan.procedure, self.archive.outputs, state, self.n)


def final_procedure(plan: SearchPlan, k: int, alpha: float, budget: int) -> SelectionPlan:
    """The procedure that compares k finalists, which are known to be feasible."""
    goal, wanted = plan.problem.goal.removesuffix("-feasible"), min(k, plan.wanted)
    tiers = (wanted, True), (k - wanted, False)
    problem = replace(
        plan.problem, goal=goal, k=k, confidence=1 - alpha, constraints=(), tiers=tiers
    )
    tolerances = plan.procedure.tolerances[: len(problem.objectives)]
    return replace(plan.procedure, problem=problem, tolerances=tolerances, budget=budget)


def _formulas(search: Archive, objectives: int) -> list[str]:
    """The objectives that differ between designs, but never did between the runs of one."""
    rows = search.usable()
    if (search.n[rows] - 1).sum() < moments.PATIENCE:
        return []
    own = search.moments[rows]
    still = (own["m2"] == 0).all(0) & (np.ptp(own["origin"], axis=0) > 0) & own["others"].any(0)
    return [search.outputs[column] for column in search.columns[:objectives] if still[column]]
