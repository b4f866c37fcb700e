"""CMA-ES from the `cmaes` package, with its margin for whole numbers and its categories."""

import numpy as np
from cmaes import CatCMAwM

from hpcsel.questions.search.merit import spread
from hpcsel.questions.search.optimisers.base import Optimiser, Population, from_cut
from hpcsel.questions.search.space import Space

_FEW = 100  # values of a variable. One with more is searched as if it were continuous.
_STEP = 0.22  # the first standard deviation, as a share of each range
_LOCAL_STEPS = 0.04, 0.15  # the range of a second population's
_NOISY = 0.3  # the share of a generation's variance that is noise, at which it makes little way


class CmaEs(Optimiser):
    """It starts from the best of a Latin hypercube.

    Once it has closed in, a second, smaller population looks for a better optimum. That starts
    again whenever it has closed in too, and takes over if it is ahead.
    """

    _main: "_Strategy | None" = None
    _second: "_Strategy | None" = None
    _restarts = 0

    def ask(self) -> np.ndarray:
        if self._main is None:
            return self.space.sample(self.size, self.rng)
        points = [self._main.ask()] * (not self._main.converged)
        self._split = self.size * len(points)
        if self._second:
            points.append(self._second.ask())
        elif self._main.settled and self.objectives == 1:
            points.append(self.space.sample(self._second_size, self.rng))
        return np.vstack(points)

    @property
    def _second_size(self) -> int:
        return self.size if self._main and self._main.converged else max(4, self.size // 2)

    def margins(self, scores: np.ndarray) -> np.ndarray:
        parts = np.split(scores, [self._split if self._main else 0])
        return np.concatenate([from_cut(own, len(own) // 2) for own in parts])

    def tell(self, new: Population, kept: Population) -> None:
        if self._main is None:
            if len(elite := new.elite(self.size // 4)):
                weights = np.log(len(elite) + 0.5) - np.log1p(np.arange(len(elite)))
                self._main = self._start(np.average(elite.points, 0, weights), _STEP, self.size)
            return
        first, others = new[: self._split], new[self._split :]
        if len(first):
            self._main.tell(first)
        if self.objectives > 1 and self._main.converged:
            self._main = None
        elif self._second:
            self._second.tell(others)
            self._compare(self._main, self._second)
        elif len(elite := others.elite(len(others))):
            self._restart(self._main, elite)

    def _restart(self, main: "_Strategy", sample: Population) -> None:
        """In turn from a good design far from the main population, and widely around that."""
        self._restarts += 1
        distances = np.linalg.norm(sample.points - main.centre, axis=1)
        start = sample.points[np.argmax(distances >= np.median(distances))]
        if self._restarts % 3 == 0:
            start = main.centre
        step = np.exp(self.rng.uniform(*np.log(_LOCAL_STEPS)))
        self._second = self._start(start, step, self._second_size)

    def _compare(self, main: "_Strategy", second: "_Strategy") -> None:
        reach = np.hypot(main.widths, second.widths) + 1e-9
        joined = second.generations > 2 and (abs(second.centre - main.centre) < reach).all()
        if second.level + 2 * np.hypot(main.error, second.error) < main.level:
            steps = np.maximum(second.widths, 1e-6)
            self._main, self._second = self._start(second.centre, steps, self.size), None
        elif second.settled or (joined and self._restarts % 3):
            self._second = None

    def _start(self, point: np.ndarray, steps: np.ndarray | float, size: int) -> "_Strategy":
        return _Strategy(self.space, point, steps * np.ones(len(point)), size, self.rng)


class _Strategy:
    """One run of the library's CMA-ES, on points of the unit cube."""

    def __init__(
        self,
        space: Space,
        point: np.ndarray,
        steps: np.ndarray,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._size = space, size
        few = space.ordered & (space.counts <= _FEW)
        self._smooth, self._whole = np.flatnonzero(space.ordered & ~few), np.flatnonzero(few)
        self._categories = np.flatnonzero(~space.ordered)
        numbers = np.concatenate([self._smooth, self._whole])
        whole = [space.variables[own] for own in self._whole]
        self._strategy = CatCMAwM(
            x_space=[(0, 1)] * len(self._smooth) or None,
            z_space=[own.to_unit(own.allowed()).tolist() for own in whole] or None,
            c_space=space.counts[self._categories].astype(int).tolist() or None,
            population_size=size,
            mean=point[numbers],
            sigma=1.0,
            cov=np.diag(np.maximum(steps, 0.3 / space.counts)[numbers] ** 2),
            seed=int(rng.integers(2**32)),
        )
        # Of its latest generation: where it lies, and its typical value with that's error.
        self.centre, self.widths, self.level, self.error = point, steps, np.inf, 0.0
        self.generations = self._stalled = 0
        self.converged = False

    @property
    def settled(self) -> bool:
        """Whether more generations would only refine what it has."""
        return self.converged or self._stalled >= 2

    def ask(self) -> np.ndarray:
        self._asked = asked = [self._strategy.ask() for _ in range(self._size)]
        self._points = points = np.empty((self._size, len(self._space)))
        if len(self._smooth):
            points[:, self._smooth] = [own.x for own in asked]
        if len(self._whole):
            points[:, self._whole] = [own.z for own in asked]
        if len(self._categories):
            chosen = np.array([own.c for own in asked]).argmax(2)
            points[:, self._categories] = (chosen + 0.5) / self._space.counts[self._categories]
        return points

    def tell(self, new: Population) -> None:
        ranks, ordered = new.order().argsort().astype(float), self._space.ordered
        if self._space.inequalities and ordered.any():
            # Far outside a constraint, all points are repaired alike, and nothing leads back.
            moved = np.linalg.norm((self._points - new.points)[:, ordered], axis=1)
            usual = np.linalg.norm(self._points[:, ordered].std(0)) + 1e-12
            ranks += self._size * 0.3 * np.maximum(0, moved / usual - 0.5)
        try:
            with np.errstate(invalid="raise"):
                self._strategy.tell(list(zip(self._asked, ranks.tolist(), strict=True)))
        except FloatingPointError:  # its step for categories has run away, so others take over
            self.converged = True
            return
        self.generations += 1
        if not len(alive := new.elite(self._size)):
            self.converged = True
            return
        self.centre, self.widths = alive.points.mean(0), alive.points.std(0)
        values, errors = alive.values[:, 0], alive.errors
        self.level = float(np.median(values))
        self.error = float(spread(values[:, None])[0] / np.sqrt(len(alive)) * 1.5)
        noisy = np.median(errors) > np.sqrt(_NOISY) * spread(alive.scores[:, None])[0]
        narrow = self.widths[self._smooth].max(initial=0) < 1e-3
        repeats = len(set(new.rows.tolist())) <= self._size // 2
        smaller = np.median(self.widths[ordered]) < _STEP / 3 if ordered.any() else True
        self._stalled += bool((noisy and smaller) or (narrow and (repeats or len(self._smooth))))
        self.converged = self.widths[self._smooth].max(initial=0) < 1e-6 and self._stalled > 20
