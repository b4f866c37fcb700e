"""The first stage: an optimiser's generations, with their runs allocated by a selection rule."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hpcsel.questions.search import allocation, optimisers
from hpcsel.questions.search.allocation import Round, as_round
from hpcsel.questions.search.archive import Archive
from hpcsel.questions.search.merit import Merit, spread
from hpcsel.questions.search.optimisers.base import Optimiser, Population
from hpcsel.questions.search.optimisers.own import OwnOptimiser
from hpcsel.questions.search.plan import SearchPlan
from hpcsel.questions.search.surface import smoothed_constraint

MOST_VISITED = 2**15
_MOST_IDLE = 30  # generations in a row that need no run
_MOST_FAILED = 4  # first generations, if every design fails
_DOUBTFUL = 0.45  # the share of doubtful designs at which a generation gets a second round


class Exploration:
    """An optimiser under way. Nothing in its path depends on the budget, which only ends it."""

    def __init__(self, plan: SearchPlan, rng: np.random.Generator) -> None:
        self.plan, self._rng = plan, rng
        self.archive = Archive(plan.space, plan.criteria)
        self.merit = Merit(len(plan.problem.objectives), len(plan.problem.constraints))
        self.pooled = np.zeros(len(plan.criteria))  # one run's variance, near the best designs
        self.generations = 0
        self.path: list[dict[str, Any]] = []
        self.on_generation: Callable[[np.ndarray], None] = lambda rows: None
        self._recent = np.zeros(0, np.int64)  # rows of the last generations
        self._leader = self._recent  # its row, once there is one
        self._growth = 0.0
        # The designs that were last compared, and what is known of each.
        self._rows, self._values = self._recent, np.zeros((0, len(plan.criteria)))
        self._scores = self._noise = self._weights = np.zeros(0)

    @property
    def spent(self) -> int:
        """The runs so far, with those that failed."""
        return int(self.archive.n.sum() + self.archive.failed.sum())

    def _optimiser(self) -> Optimiser:
        plan = self.plan
        shared = plan.space, plan.population, self.merit.objectives, self._rng
        if plan.own:
            return OwnOptimiser(plan.own.load(), *shared)
        return optimisers.named(plan.method)(*shared)

    def rounds(self, budget: int) -> Iterator[Round]:
        """Ask for rounds until the next would pass the budget. Each goes into the archive."""
        plan, archive, optimiser, idle = self.plan, self.archive, self._optimiser(), 0
        while idle < _MOST_IDLE and len(archive) < MOST_VISITED:
            if self.generations == _MOST_FAILED and not len(archive.usable()):
                return
            if not len(points := optimiser.ask()):
                return
            new = archive.rows_of(plan.space.designs_at(points))
            self.on_generation(new)
            rows, before = np.concatenate([new, optimiser.kept]), self.spent
            for wanted in self._generation(optimiser, new, rows):
                if self.spent + sum(wanted.values()) > budget:
                    return
                yield wanted
            everyone = self._population(rows)
            optimiser.tell(everyone[: len(new)], everyone[len(new) :])
            self.generations, idle = self.generations + 1, (idle + 1) * (self.spent == before)
            self._recent = np.concatenate([new, self._recent])[: max(len(new), 4 * len(plan.space))]
            if archive.is_usable(rows).any():
                self._note_leader()

    def _generation(
        self, optimiser: Optimiser, new: np.ndarray, rows: np.ndarray
    ) -> Iterator[Round]:
        """A round for the new designs, and another if noise leaves many decisions in doubt."""
        plan, archive = self.plan, self.archive
        size = allocation.round_size(self.spent, plan.population, plan.batch, self._growth)
        yield self._first_round(np.unique(new[~archive.failed[new]]), optimiser.kept, size)
        if not archive.is_usable(rows).any():
            return
        doubt = self._weigh(optimiser, rows)
        self._growth += (min(1.0, 2 * doubt) - self._growth) / 3
        if (doubt >= _DOUBTFUL or not self.generations) and not plan.fixed_runs:
            weights = self._weights
            if not self.generations:  # the noise is not yet known, so the better designs get more
                weights = 2 - self._scores.argsort().argsort() / len(weights)
            yield as_round(self._rows, allocation.shared_out(size, archive.n[self._rows], weights))
            if archive.is_usable(rows).any():
                self._weigh(optimiser, rows)

    def _first_round(self, new: np.ndarray, kept: np.ndarray, size: int) -> Round:
        """Even runs for the new designs, and up to half for the kept ones that were in doubt."""
        n, wanted = self.archive.n, Counter[int]()
        if self.plan.fixed_runs or not len(new):
            return as_round(new, (self.plan.fixed_runs or 0) - n[new])
        unseen = int((n[new] == 0).sum())
        places = np.flatnonzero(np.isin(self._rows, kept) & ~self.archive.failed[self._rows])
        if len(places) and (spare := min(size - unseen, size // 2)) > 0:
            rows = self._rows[places]
            wanted.update(
                as_round(rows, allocation.shared_out(spare, n[rows], self._weights[places]))
            )
        wanted.update(as_round(new, allocation.evenly(max(size - wanted.total(), unseen), n[new])))
        return dict(wanted)

    def _weigh(self, optimiser: Optimiser, rows: np.ndarray) -> float:
        """Set each design's claim to more runs. Returns the share that noise leaves in doubt."""
        self._review(rows)
        # A design that is there twice counts with its nearer decision.
        usable, margins = self.archive.is_usable(rows), np.full(len(self._rows), np.inf)
        own = optimiser.margins(self._population(rows).scores)
        np.minimum.at(margins, self._rows.searchsorted(rows[usable]), own[usable])
        n = self.archive.n[self._rows]
        self._weights = allocation.weights(margins, self._noise, n)
        return allocation.doubt(margins, self._noise, n)

    def _review(self, rows: np.ndarray) -> None:
        """Work out what the runs so far say of the designs that are being compared."""
        archive, merit = self.archive, self.merit
        self._rows = rows = np.unique(rows[archive.is_usable(rows)])
        self._values, n = archive.values(rows), archive.n[rows]
        # Bad designs are often far noisier, and are left out of the pooled variance.
        order = merit.scores(self._values).argsort(kind="stable")
        better = archive.pooled_variance(rows[order[: math.ceil(0.75 * len(rows))]])
        if better is not None:
            self.pooled = (self.pooled + better) / 2 if self.generations else better
        variances = archive.variances(rows, self.pooled)
        near = np.union1d(rows, self._recent[archive.is_usable(self._recent)])
        for place in range(merit.objectives, len(archive.criteria)):
            means, shares = smoothed_constraint(archive, near, place)
            ours = near.searchsorted(rows)
            self._values[:, place] = means[ours]
            variances[:, place] *= shares[ours]
        merit.rescale(self._values)
        merit.reprice(self._values)
        self._scores = merit.scores(self._values)
        self._noise = merit.noise(self._values, variances, n)
        errors = self._noise / n
        if errors.any() and not self.plan.fixed_runs:
            # A score that rests on few runs is drawn towards the median, by how much is luck.
            middle = np.median(self._scores)
            real = max(spread(self._scores[:, None])[0] ** 2 - np.median(errors), errors.min() / 2)
            leads = np.minimum(self._scores - middle, 0)
            self._scores -= leads * errors / (real + errors + 1e-300)

    def _population(self, rows: np.ndarray) -> Population:
        archive, usable = self.archive, self.archive.is_usable(rows)
        scores, errors = np.full(len(rows), np.inf), np.zeros(len(rows))
        values = np.full((len(rows), self.merit.objectives), np.inf)
        if usable.any():
            places = self._rows.searchsorted(rows[usable])
            scores[usable] = self._scores[places]
            errors[usable] = np.sqrt(self._noise[places] / archive.n[rows[usable]])
            values[usable] = self.merit.penalised(self._values[places])
        return Population(rows, archive.points[rows], scores, errors, values)

    def _note_leader(self) -> None:
        """Add to the path the best design that seems feasible, with allowance for its luck."""
        archive, count, scales = self.archive, self.merit.objectives, self.merit.scales
        rows = np.union1d(self._rows, self._leader)
        values = archive.values(rows := rows[archive.is_usable(rows)])
        errors = np.sqrt(archive.variances(rows, self.pooled) / archive.n[rows, None])
        objective = ((values + 2 * errors) / scales)[:, :count].sum(1)
        excess = np.maximum(0, (values + errors) / scales)[:, count:].sum(1)
        (row,) = self._leader = rows[np.lexsort([objective, excess])[:1]]
        means = archive.means(row)
        self.path.append(
            {
                "runs": int(archive.n.sum()),
                "parameters": archive.parameters(row),
                "n": int(archive.n[row]),
                "mean": {archive.outputs[own]: float(means[own]) for own in archive.columns},
            }
        )
