"""`mpcscp`: the cutting-plane procedure of Shin and Kim (1996).

"An Interactive Method for Multicriteria Simulation Optimization with Integer Variables".
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.questions.compromise.history import (
    Choice,
    Experiment,
    History,
    PairQuestion,
    Step,
    efficient,
)
from hpcsel.questions.compromise.procedures.base import CompromiseProcedure, Strategy, Summary
from hpcsel.questions.compromise.region import Point

K = 1.645
CENTRE_REPEATS = 4

MOST_FACTORIAL = 8  # variables, for a grid of 3^d points


class Mpcscp(CompromiseProcedure):
    """The published procedure: a factorial experiment, questions about it, and a cut."""

    title = "Shin and Kim's cutting planes"
    advice = (
        "Only to reproduce its paper: it may ask hundreds of questions, and can cut the best off."
    )
    reads = "questions", "rounds", "n0", "width", "relaxation"
    defaults: ClassVar[dict[str, Any]] = {"rounds": 20, "n0": 20, "width": 1.0, "relaxation": 1.0}

    def strategy(self, seed: int, macrorep: int) -> Strategy:
        return CuttingPlanes(self)

    def first_runs(self) -> int:
        if len(self.region.top) > MOST_FACTORIAL or self.region.middle[1] < 1 - 1e-9:
            raise StudyError(
                f"procedure.name: mpcscp takes up to {MOST_FACTORIAL} variables, and a design that "
                "is a whole step inside the region on every side. A thinner region has too few "
                'points to fit. Use name = "pooled".'
            )
        return 3 ** len(self.region.top) + 1 + CENTRE_REPEATS

    def usual_rounds(self) -> tuple[int, tuple[int, int, int]]:
        return self.first_runs(), (1, 3, 8)


def basis(x: np.ndarray) -> np.ndarray:
    """A quadratic's terms at each point: 1, x1, x2, x1², x1·x2, x2², and so on."""
    i, j = np.triu_indices(x.shape[1])
    return np.column_stack([np.ones(len(x)), x, x[:, i] * x[:, j]])


class Fit:
    """A quadratic for each output, y = B z(x), by least squares."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        z = basis(x)
        b, _, rank, _ = np.linalg.lstsq(z, y)
        residuals = y - z @ b
        self.b = b.T
        self.sigma = residuals.T @ residuals / len(y)
        self.determined = rank == z.shape[1]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        unit = np.eye(len(x))  # central differences are exact for a quadratic
        return self.b @ (basis(x + unit) - basis(x - unit)).T / 2


def half_width(depth: float, d: int, width: float) -> int:
    """The steps from a factorial experiment's centre to its other levels."""
    return math.floor(width * depth / math.sqrt(d) + 1e-9)


def weights(gains: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The outputs' weights that best explain the answers.

    `gains` has the winner's fitted outputs less the loser's, for each answer.
    The root is convex, so linear programs on its tangents descend to a local optimum. Of
    several, it takes the nearest to equal weights, as a solver that starts there would.
    """
    from scipy.optimize import linprog

    n, m = gains.shape
    scale = np.abs(gains).max(initial=0) or 1.0
    w = equal = np.full(m, 1 / m)
    unit, zeros = np.eye(m), np.zeros((m, n))
    for _ in range(10):
        root = math.sqrt(max(2 * w @ sigma @ w, 0))
        slack = gains + (K * 2 * sigma @ w / root if root else 0)
        solved = linprog(
            np.concatenate([np.zeros(m), np.ones(n), np.full(m, 1e-5)]),
            np.block(
                [[-slack / scale, -np.eye(n), zeros.T], [unit, zeros, -unit], [-unit, zeros, -unit]]
            ),
            np.concatenate([np.zeros(n), equal, -equal]),
            [np.concatenate([np.ones(m), np.zeros(n + m)])],
            [1],
        )
        if np.allclose(w, w := solved.x[:m]):
            break
    return w


def cut(gradient: np.ndarray, point: np.ndarray, origin: np.ndarray, a: float) -> list[float]:
    """The half-space g (x - x*) >= -(1 - a) |g x*|, as a normal and an offset."""
    slack = (1 - a) * abs(gradient @ (point - origin))
    return (np.append(-gradient, slack - gradient @ point) / np.linalg.norm(gradient)).tolist()


class Round:
    """One experiment, and the answers about it."""

    answers: Sequence[PairQuestion] = ()

    def __init__(self, experiment: Experiment) -> None:
        assert experiment.runs is not None
        self.experiment = experiment
        points = np.array(experiment.points)
        # Coded from -1 to 1, since squares of large values would swamp the fit.
        self._centre = np.array(experiment.centre)
        self._unit = max(1, np.abs(points - self._centre).max())
        x = np.repeat(self._coded(points), experiment.counts, axis=0)
        self.fit = Fit(x, np.vstack(experiment.runs))
        self.means = np.array([runs.mean(0) for runs in experiment.runs])
        self.efficient = [experiment.points[i] for i in efficient(self.means)]

    @property
    def winner(self) -> Point:
        return self.answers[-1].preferred if self.answers else self.efficient[0]

    def _coded(self, points: np.ndarray | Sequence[Point] | Point) -> np.ndarray:
        return (np.array(points) - self._centre) / self._unit

    def question(self) -> PairQuestion | None:
        """The next question, if any: the winner so far meets each efficient point in turn."""
        if len(self.answers) + 1 >= len(self.efficient):
            return None
        pair = [self.winner, self.efficient[len(self.answers) + 1]]
        places = list(map(self.experiment.points.index, pair))
        variances = np.diag(self.fit.sigma) / np.array(self.experiment.counts)[places, None]
        errors = np.sqrt(variances).tolist(), np.sqrt(variances.sum(0)).tolist()
        return PairQuestion(pair, self.means[places].tolist(), *errors)

    def weights(self) -> np.ndarray:
        pairs = [
            basis(self._coded([own.preferred, own.rejected]))
            for own in self.answers
            if own.reply != "tie"
        ]
        gains = np.array([self.fit.b @ (winner - loser) for winner, loser in pairs])
        return weights(gains.reshape(len(pairs), len(self.fit.b)), self.fit.sigma)

    def gradient(self) -> np.ndarray:
        return self.weights() @ self.fit.jacobian(self._coded(self.winner)) / self._unit


class CuttingPlanes(Strategy):
    """Cuts the region at each round's winner, and centres the next round in what is left."""

    def __init__(self, procedure: CompromiseProcedure) -> None:
        self._procedure = procedure
        self._last: Round | None = None

    def _round(self, experiment: Experiment, answers: Sequence[PairQuestion]) -> Round:
        if self._last is None or self._last.experiment is not experiment:
            self._last = Round(experiment)
        self._last.answers = answers
        return self._last

    def step(self, history: History) -> Step:
        procedure, rounds = self._procedure, history.rounds()
        if not rounds:
            return self._experiment(history, procedure.start or procedure.region.middle[0], [])
        last = self._round(*rounds[-1])
        if len(last.efficient) == 1:
            return Choice(last.winner, "One design of the last experiment dominated the others.")
        if len(history.answers) >= procedure.questions:
            return procedure.at_limit(last.winner, "questions")
        if question := last.question():
            return question
        if not last.fit.determined:
            reason = "The last experiment had too few points to fit, so no cut could be made."
            return Choice(last.winner, reason)
        if not (gradient := last.gradient()).any():
            return Choice(last.winner, "The fitted outputs are flat at the preferred design.")
        new = cut(gradient, np.array(last.winner), procedure.region.origin, procedure.relaxation)
        return self._experiment(history, last.winner, [*last.experiment.cuts, new])

    def _experiment(self, history: History, current: Point, cuts: list[list[float]]) -> Step:
        procedure, earlier = self._procedure, history.experiments
        region = procedure.region
        centre, depth = region.centre(cuts) or (current, 0.0)
        if depth < 1 - 1e-9:
            return Choice(current, "The cuts left no design a whole step inside them.")
        if len(earlier) >= procedure.rounds:
            return procedure.at_limit(current, "rounds")
        # At a half-width of 0 the paper asks whether to go on. Here every question offers that.
        w = max(1, half_width(depth, len(centre), procedure.width))
        grid = np.array(centre) + w * np.array([*itertools.product((-1, 0, 1), repeat=len(centre))])
        inside = region.contains(grid)
        for *normal, offset in cuts:
            inside &= grid @ normal <= offset + 1e-9
        counts = Counter([current, *map(tuple, grid[inside].tolist()), *[centre] * CENTRE_REPEATS])
        if earlier and earlier[-1].points == list(counts):
            reason = "The last cut moved neither the centre nor the preferred design."
            return Choice(current, reason)
        if counts.total() > procedure.room(history):
            return procedure.at_limit(current, "budget")
        return Experiment(list(counts), list(counts.values()), cuts, centre)

    def summary(self, history: History) -> Summary:
        last = next((self._round(*own) for own in reversed(history.rounds()) if own[1]), None)
        means = np.array([runs.mean(0) for runs in history.runs().values()])
        return Summary(means, last.weights() if last else None)
