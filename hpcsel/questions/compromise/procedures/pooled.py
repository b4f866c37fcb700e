"""`pooled`: every run goes into one surface, and every answer into one posterior of utilities.

Runs go where they best tell the contenders apart. A question is the one whose answer is expected
to improve the choice most.
"""

from collections import Counter
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hpcsel.questions.compromise import surface
from hpcsel.questions.compromise.history import (
    Choice,
    Experiment,
    History,
    PairQuestion,
    Step,
    efficient,
)
from hpcsel.questions.compromise.lattice import Lattice, distinct
from hpcsel.questions.compromise.preferences import SAMPLE, Preferences
from hpcsel.questions.compromise.procedures.base import CompromiseProcedure, Strategy, Summary
from hpcsel.questions.compromise.region import Point
from hpcsel.questions.procedure import NO_LIMIT

REPEATS = 2  # runs of a design at a time, so that its noise shows
MOST_POINTS = 600  # beyond these the fit grows slow, so runs go to designs that have some
# An expected loss that is worth no further question or round. A typical shortfall counts as 1.
_NEGLIGIBLE = 3e-4
_LEAST_ROUNDS = 4


class Pooled(CompromiseProcedure):
    """The default."""

    title = "Pools all runs in one surface, and all answers in one estimate of your preferences"
    advice = "It ends far nearer the best design than mpcscp, and bears with a wrong answer."
    reads = "questions", "rounds", "batch", "n0", "width", "relaxation"
    defaults: ClassVar[dict[str, Any]] = {
        "questions": 12,
        "rounds": 20,
        "n0": 20,
        "width": 1.0,
        "relaxation": 0.9,
    }

    def strategy(self, seed: int, macrorep: int) -> Strategy:
        return PooledStrategy(self, seed, macrorep)

    def first_runs(self) -> int:
        return REPEATS * first_points(len(self.region.top))


def first_points(d: int) -> int:
    """A full quadratic and some to spare, up to ten for each variable."""
    return min((d + 1) * (d + 2) // 2 + 2 * d + 2, 10 * d)


def _point(row: np.ndarray) -> Point:
    return tuple(row.tolist())


class Surfaces:
    """The surfaces of all the outputs."""

    def __init__(self, lattice: Lattice, history: History) -> None:
        runs = history.runs()
        self.experiments, self.visited = history.experiments, np.array(list(runs))
        axes = [lattice.scaled, *[lattice.logarithmic] * lattice.is_wide]
        self._surfaces = surface.surfaces(axes, self.visited, list(runs.values()))

    def means(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([own.mean(points) for own in self._surfaces])

    def posterior(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Means by point. Covariances, and a run's variances, by output."""
        parts = [own.posterior(points) for own in self._surfaces]
        means, covariances, noises = map(np.array, zip(*parts, strict=True))
        return means.T, covariances, noises


def _best_pair(
    preferences: Preferences,
    points: np.ndarray,
    outputs: np.ndarray,
    answers: list[PairQuestion],
    covariances: np.ndarray | None = None,
) -> tuple[int, int, float]:
    """The leader, the rival that is most worth a question, and that worth. None meet twice.

    With `covariances`, a rival must be better in some output by more than the noise. One that
    is not gets more runs first.
    """
    leader, gains = preferences.question_values(outputs)
    met = {own for one in answers if _point(points[leader]) in one.points for own in one.points}
    gains *= [_point(own) not in met for own in points]
    if covariances is not None:
        variances = covariances.diagonal(axis1=1, axis2=2)
        apart = np.maximum(variances + variances[:, [leader]] - 2 * covariances[:, leader], 0)
        gains *= (outputs - outputs[leader] > 2 * np.sqrt(apart.T)).any(1)
    return leader, int(gains.argmax()), float(gains.max())


class PooledStrategy(Strategy):
    def __init__(self, plan: CompromiseProcedure, seed: int, macrorep: int) -> None:
        self._plan, self._address, self._lattice = plan, (seed, macrorep), Lattice(plan.region)
        self._model: Surfaces | None = None

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([*self._address, *purpose])

    def _beliefs(self, history: History) -> tuple[Surfaces, Preferences, np.ndarray, np.ndarray]:
        """Also a sample of the region, and its fitted outputs."""
        known = self._model.experiments if self._model else []
        if not self._model or list(map(id, known)) != list(map(id, history.experiments)):
            self._model = Surfaces(self._lattice, history)
        rng = self._rng(0, len(history.steps))
        points = distinct(self._model.visited, self._lattice.spread(400, rng))
        outputs = self._model.means(points)
        return self._model, Preferences(outputs, history.answers, rng), points, outputs

    def step(self, history: History) -> Step:
        plan, answers, rounds = self._plan, history.answers, len(history.experiments)
        if not rounds:
            return self._first(history)
        model, preferences, points, outputs = self._beliefs(history)
        asked = history.since_experiment()
        front = model.visited[efficient(outputs[: len(model.visited)])]
        means, covariances, _ = model.posterior(front)
        leader, rival, gain = _best_pair(preferences, front, means, answers, covariances)
        limit = "rounds" if rounds >= plan.rounds else "budget" * (plan.room(history) < REPEATS)
        # One question is kept for the end.
        worthwhile = gain > _NEGLIGIBLE and len(answers) < plan.questions - 1
        if not any(own.last for own in asked):
            if worthwhile and (limit or (rounds > 1 and not asked)):
                return self._question(model, front[[leader, rival]])
            if not limit:
                experiment = self._experiment(history, model, preferences, points, outputs)
                if experiment:
                    return experiment
        return self._ending(history, model, _point(front[leader]), limit)

    def _first(self, history: History) -> Experiment:
        """Each point is where the surface is least known, which makes a D-optimal design."""
        plan, lattice = self._plan, self._lattice
        given = distinct(np.array([plan.start or lattice.middle]), lattice.middle[None])
        points = distinct(given, lattice.spread(600, rng := self._rng(1), plan.width))
        x = lattice.scaled(points)
        covariance, chosen = surface.Kernel()(x, x), list[int]()
        for place in range(min(first_points(x.shape[1]), len(points))):
            variances = np.diag(covariance) * rng.uniform(1, 1.001, len(points))  # breaks ties
            variances[chosen] = -1
            chosen.append(at := place if place < len(given) else int(variances.argmax()))
            covariance -= np.outer(covariance[at], covariance[at] / (covariance[at, at] + 1e-3))
        return Experiment(list(map(_point, points[chosen])), [REPEATS] * len(chosen))

    def _question(self, model: Surfaces, pair: np.ndarray) -> PairQuestion:
        means, covariances, _ = model.posterior(pair)
        variances = np.maximum(covariances.diagonal(axis1=1, axis2=2), 0)
        apart = np.maximum(variances.sum(1) - 2 * covariances[:, 0, 1], 0)
        errors = np.sqrt(variances.T).tolist(), np.sqrt(apart).tolist()
        return PairQuestion(list(map(_point, pair)), means.tolist(), *errors)

    def _contenders(
        self,
        model: Surfaces,
        preferences: Preferences,
        points: np.ndarray,
        outputs: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The best point of the fitted surface for each plausible utility, by local search."""
        searches = 3 + int(np.log10(self._lattice.extent.max())) + points.shape[1] // 3
        for search in range(searches * (self._lattice.listed is None), -1, -1):
            utilities = preferences.utilities(outputs, 32 if search else SAMPLE)
            best = np.append([utilities.mean(0).argmax()] * 12, utilities.argmax(1))
            kept = list(dict.fromkeys(best.tolist()))
            if not search:
                break
            new = self._lattice.near(points[best], 250, rng)
            points = np.vstack([points[kept], new])
            outputs = np.vstack([outputs[kept], model.means(new)])
        return distinct(points[kept[:40]])

    def _experiment(
        self,
        history: History,
        model: Surfaces,
        preferences: Preferences,
        points: np.ndarray,
        outputs: np.ndarray,
    ) -> Experiment | None:
        """None if there is no more to learn."""
        plan, rng, rounds = self._plan, self._rng(2, len(history.steps)), len(history.experiments)
        visited = set(map(_point, model.visited))
        contenders = model.visited
        cuts = self._cuts(history, model, preferences, points)
        if len(visited) < MOST_POINTS:
            contenders = self._contenders(model, preferences, points, outputs, rng)
            others = [self._lattice.near(contenders[:8], 200, rng), points]
            others = [_inside(rng.permutation(own), cuts)[:50] for own in others]
            points = distinct(contenders, *others)
        else:
            points = model.visited
        means, covariances, noises = model.posterior(points)
        utilities = preferences.utilities(means[: len(contenders)])
        leader, rival, gain = _best_pair(
            preferences, contenders, means[: len(contenders)], history.answers
        )
        # What the runs leave open: each utility's loss on a draw of the surfaces.
        draws = preferences.utilities(means + _draws(covariances, rng))
        winners = draws.argmax(1)
        loss = (draws.max(1) - draws[np.arange(SAMPLE), utilities.argmax(1)]).mean()
        left = plan.questions - 1 - len(history.answers)
        settled = max(loss, gain) <= _NEGLIGIBLE and _point(points[leader]) in visited
        if rounds >= _LEAST_ROUNDS and (settled or (left <= 0 and not history.since_experiment())):
            return None
        size = plan.batch or 4 * points.shape[1] + 8
        if plan.budget < NO_LIMIT and not plan.batch:
            size = plan.room(history) // max(1, min(left + 1, plan.rounds - rounds))
        picks = min(max(size, 2 * REPEATS), plan.room(history)) // REPEATS
        slopes = preferences.slopes(means[leader])
        pair = [leader, rival if gain else int(Counter(winners.tolist()).most_common()[-1][0])]
        counts = _allocated(covariances, noises, slopes, pair, winners, picks)
        chosen = [_point(points[at]) for at in counts]
        return Experiment(chosen, [REPEATS * own for own in counts.values()], cuts)

    def _cuts(
        self, history: History, model: Surfaces, preferences: Preferences, sample: np.ndarray
    ) -> list[list[float]]:
        """One at each design that lost a question. They are made anew, so none is for ever."""
        losers = [own.rejected for own in history.answers if own.reply != "tie"]
        cuts, steps = [], np.eye(sample.shape[1]) / 4
        for point in map(np.array, dict.fromkeys(losers)):
            slopes = preferences.slopes(model.means(point[None])[0])
            gradient = (model.means(point + steps) - model.means(point - steps)) @ slopes
            if length := np.linalg.norm(gradient):
                normal = -gradient / length
                behind = max(0, (sample @ normal).max() - point @ normal)
                offset = point @ normal + (1 - self._plan.relaxation) * behind
                cuts.append([*normal.tolist(), float(offset)])
        return cuts

    def _ending(self, history: History, model: Surfaces, leader: Point, limit: str) -> Step:
        """The person chooses between the design that they preferred last and the model's best."""
        plan, answers = self._plan, history.answers
        favourite = answers[-1].preferred if answers else leader
        question = self._question(model, np.array([leader, favourite]))
        if answers and answers[-1].last:
            leader = favourite
        elif len(efficient(np.array(question.means))) == 2:
            if met := [own for own in answers if {*own.points} == {leader, favourite}]:
                leader = leader if met[-1].reply == "tie" else met[-1].preferred
            elif len(answers) < plan.questions:
                return replace(question, last=True)
        if limit == "budget":
            return plan.at_limit(leader, limit)
        if not answers and not limit and plan.questions > 1:
            return Choice(leader, "The outputs showed no trade-off to ask about.")
        if len(answers) >= plan.questions - 1:
            return Choice(leader, "Its questions were used up. More might improve the choice.")
        if limit:
            return Choice(leader, "No further question could tell the best designs apart.")
        return Choice(leader, "No further question or run was expected to improve the choice.")

    def summary(self, history: History) -> Summary:
        model, preferences, _, outputs = self._beliefs(history)
        means, answers, choice = outputs[: len(model.visited)], history.answers, history.choice
        if not answers:
            return Summary(means, None)
        at = choice.point if choice else answers[-1].preferred
        slopes = preferences.slopes(model.means(np.array([at]))[0])
        return Summary(means, slopes / slopes.sum())


def _inside(points: np.ndarray, cuts: list[list[float]]) -> np.ndarray:
    for *normal, offset in cuts:
        points = points[points @ normal <= offset]
    return points


def _draws(covariances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Errors of the surfaces, by draw, point and output."""
    values, vectors = np.linalg.eigh(covariances)
    # The symmetric root, which rounding cannot turn as it can an eigenvector.
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.transpose(0, 2, 1)
    return (roots @ rng.standard_normal((*values.shape, SAMPLE))).transpose(2, 1, 0)


def _allocated(
    covariances: np.ndarray,
    noises: np.ndarray,
    slopes: np.ndarray,
    pair: list[int],
    winners: np.ndarray,
    picks: int,
) -> Counter[int]:
    """The next pair, and then what most sharpens the possible winners' lead over the leader."""
    rivals, times = np.unique([*winners, *[pair[1]] * (len(winners) // 8)], return_counts=True)
    shares, counts = times / times.sum(), Counter[int]()
    covariances = covariances * slopes[:, None, None] ** 2
    each = -(-picks // 64)  # a large round is shared out in lumps
    noises = noises * slopes[:, None] ** 2 / (REPEATS * each)
    floor = 1e-9 * covariances.diagonal(axis1=1, axis2=2).max() + 1e-30
    while (made := counts.total()) < picks:
        variances = np.maximum(covariances.diagonal(axis1=1, axis2=2), 0) + noises + floor
        leads = covariances[:, rivals] - covariances[:, [pair[0]]]
        gains = (np.einsum("r,mrp->mp", shares, leads**2) / variances).sum(0)
        at = pair[made // each] if made < 2 * each else int(gains.argmax())
        counts[at] += min(each, picks - made)
        column = covariances[:, at]
        covariances = covariances - column[:, :, None] * (column / variances[:, [at]])[:, None]
    return counts
