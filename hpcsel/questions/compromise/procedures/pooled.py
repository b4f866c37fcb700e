"""`pooled`: every run goes into one surface, and every answer into one posterior of utilities.

Runs go where they best tell the contenders apart. A question is the one whose answer is expected
to improve the choice most.
"""

from collections import Counter
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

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
from hpcsel.questions.compromise.surface import Kernel, Surfaces
from hpcsel.questions.procedure import NO_LIMIT

REPEATS = 2  # runs of a design at a time, so that its noise shows
MOST_POINTS = 600  # beyond these the fit grows slow, so runs go to designs that have some
# An expected loss that is worth no further question or round. A typical shortfall counts as 1.
_NEGLIGIBLE = 3e-4
_LEAST_ROUNDS = 4


class Pooled(CompromiseProcedure):
    """The default: stochastic kriging of the outputs, and a posterior of utilities."""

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

    def usual_rounds(self) -> tuple[int, tuple[int, int, int]]:
        usual = min(self.rounds, self.questions + 1)
        size = self.batch or 4 * len(self.region.top) + 8
        if self.budget < NO_LIMIT and not self.batch:
            size = (self.budget - self.n0 - self.first_runs()) // max(1, usual - 1)
        return size, (_LEAST_ROUNDS, usual, self.rounds)


def first_points(d: int) -> int:
    """The first round's points: a full quadratic and some to spare, up to ten a variable."""
    return min((d + 1) * (d + 2) // 2 + 2 * d + 2, 10 * d)


def _point(row: np.ndarray) -> Point:
    return tuple(row.tolist())


class Beliefs:
    """What the runs and the answers so far show, with a sample of the region to try it on."""

    def __init__(
        self, model: Surfaces, sample: np.ndarray, history: History, rng: Generator
    ) -> None:
        self.model = model
        self.points = distinct(model.visited, sample)
        self.outputs = model.means(self.points)
        self.preferences = Preferences(self.outputs, history.answers, rng)

    def slopes(self, point: Point) -> np.ndarray:
        """The worth of a unit of each output, at a point."""
        return self.preferences.slopes(self.model.means(np.array([point]))[0])

    def contenders(self, lattice: Lattice, rng: Generator) -> np.ndarray:
        """The best point of the fitted surface for each plausible utility, by local search."""
        points, outputs = self.points, self.outputs
        searches = 3 + int(np.log10(lattice.extent.max())) + points.shape[1] // 3
        for search in range(searches * (lattice.listed is None), -1, -1):
            utilities = self.preferences.utilities(outputs, 32 if search else SAMPLE)
            best = np.append([utilities.mean(0).argmax()] * 12, utilities.argmax(1))
            kept = list(dict.fromkeys(best.tolist()))
            if not search:
                break
            new = lattice.near(points[best], 250, rng)
            points = np.vstack([points[kept], new])
            outputs = np.vstack([outputs[kept], self.model.means(new)])
        return distinct(points[kept[:40]])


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
    """Chooses between a question, a round of runs and the end, by what each may gain."""

    def __init__(self, procedure: CompromiseProcedure, seed: int, macrorep: int) -> None:
        self._procedure = procedure
        self._address = (seed, macrorep)
        self._lattice = Lattice(procedure.region)
        self._model: Surfaces | None = None

    def _rng(self, *purpose: int) -> Generator:
        return np.random.default_rng([*self._address, *purpose])

    def _beliefs(self, history: History) -> Beliefs:
        known = self._model.experiments if self._model else []
        if not self._model or list(map(id, known)) != list(map(id, history.experiments)):
            self._model = Surfaces(self._lattice.axes, history)
        rng = self._rng(0, len(history.steps))
        return Beliefs(self._model, self._lattice.spread(400, rng), history, rng)

    def step(self, history: History) -> Step:
        procedure = self._procedure
        answers = history.answers
        rounds = len(history.experiments)
        if not rounds:
            return self._first(history)
        beliefs = self._beliefs(history)
        model = beliefs.model
        _, asked = history.rounds()[-1]
        front = model.visited[efficient(beliefs.outputs[: len(model.visited)])]
        means, covariances, _ = model.posterior(front)
        leader, rival, gain = _best_pair(beliefs.preferences, front, means, answers, covariances)
        limit = ""
        if rounds >= procedure.rounds:
            limit = "rounds"
        elif procedure.room(history) < REPEATS:
            limit = "budget"
        # One question is kept for the end.
        worthwhile = gain > _NEGLIGIBLE and len(answers) < procedure.questions - 1
        if not any(own.last for own in asked):
            if worthwhile and (limit or (rounds > 1 and not asked)):
                return self._question(model, front[[leader, rival]])
            if not limit:
                experiment = self._experiment(history, beliefs, bool(asked))
                if experiment:
                    return experiment
        return self._ending(history, model, _point(front[leader]), limit)

    def _first(self, history: History) -> Experiment:
        """The first round, a D-optimal design: each point is where the surface is least known."""
        procedure, lattice = self._procedure, self._lattice
        given = distinct(np.array([procedure.start or lattice.middle]), lattice.middle[None])
        points = distinct(given, lattice.spread(600, rng := self._rng(1), procedure.width))
        x = lattice.scaled(points)
        covariance, chosen = Kernel()(x, x), list[int]()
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

    def _experiment(self, history: History, beliefs: Beliefs, asked: bool) -> Experiment | None:
        """The next round, or None if no more is to be learnt. `asked` is since the last one."""
        procedure = self._procedure
        rng = self._rng(2, len(history.steps))
        rounds = len(history.experiments)
        model, preferences = beliefs.model, beliefs.preferences
        visited = set(map(_point, model.visited))
        contenders = points = model.visited
        cuts = self._cuts(history, beliefs)
        if len(visited) < MOST_POINTS:
            contenders = beliefs.contenders(self._lattice, rng)
            others = [self._lattice.near(contenders[:8], 200, rng), beliefs.points]
            others = [_inside(rng.permutation(own), cuts)[:50] for own in others]
            points = distinct(contenders, *others)
        means, covariances, noises = model.posterior(points)
        outputs = means[: len(contenders)]
        utilities = preferences.utilities(outputs)
        leader, rival, gain = _best_pair(preferences, contenders, outputs, history.answers)
        # What the runs leave open: each utility's loss on a draw of the surfaces.
        draws = preferences.utilities(means + _draws(covariances, rng))
        winners = draws.argmax(1)
        loss = (draws.max(1) - draws[np.arange(SAMPLE), utilities.argmax(1)]).mean()
        left = procedure.questions - 1 - len(history.answers)
        settled = max(loss, gain) <= _NEGLIGIBLE and _point(points[leader]) in visited
        if rounds >= _LEAST_ROUNDS and (settled or (left <= 0 and not asked)):
            return None
        size = procedure.batch or 4 * points.shape[1] + 8
        if procedure.budget < NO_LIMIT and not procedure.batch:
            size = procedure.room(history) // max(1, min(left + 1, procedure.rounds - rounds))
        picks = min(max(size, 2 * REPEATS), procedure.room(history)) // REPEATS
        slopes = preferences.slopes(means[leader])
        pair = [leader, rival if gain else int(Counter(winners.tolist()).most_common()[-1][0])]
        counts = _allocated(covariances, noises, slopes, pair, winners, picks)
        chosen = [_point(points[at]) for at in counts]
        return Experiment(chosen, [REPEATS * own for own in counts.values()], cuts)

    def _cuts(self, history: History, beliefs: Beliefs) -> list[list[float]]:
        """A cut at each design that lost a question. All are made anew, so none is for ever."""
        losers = [own.rejected for own in history.answers if own.reply != "tie"]
        model, sample = beliefs.model, beliefs.points
        cuts, steps = [], np.eye(sample.shape[1]) / 4
        for loser in dict.fromkeys(losers):
            point, slopes = np.array(loser), beliefs.slopes(loser)
            gradient = (model.means(point + steps) - model.means(point - steps)) @ slopes
            if length := np.linalg.norm(gradient):
                normal = -gradient / length
                behind = max(0, (sample @ normal).max() - point @ normal)
                offset = point @ normal + (1 - self._procedure.relaxation) * behind
                cuts.append([*normal.tolist(), float(offset)])
        return cuts

    def _ending(self, history: History, model: Surfaces, leader: Point, limit: str) -> Step:
        """The choice, or first a last question between the latest favourite and the best fit."""
        procedure, answers = self._procedure, history.answers
        favourite = answers[-1].preferred if answers else leader
        question = self._question(model, np.array([leader, favourite]))
        if answers and answers[-1].last:
            leader = favourite
        elif len(efficient(np.array(question.means))) == 2:
            if met := [own for own in answers if {*own.points} == {leader, favourite}]:
                leader = leader if met[-1].reply == "tie" else met[-1].preferred
            elif len(answers) < procedure.questions:
                return replace(question, last=True)
        if limit == "budget":
            return procedure.at_limit(leader, limit)
        if not answers and not limit and procedure.questions > 1:
            return Choice(leader, "The outputs showed no trade-off to ask about.")
        if len(answers) >= procedure.questions - 1:
            return Choice(leader, "Its questions were used up. More might improve the choice.")
        if limit:
            return Choice(leader, "No further question could tell the best designs apart.")
        return Choice(leader, "No further question or run was expected to improve the choice.")

    def summary(self, history: History) -> Summary:
        beliefs = self._beliefs(history)
        answers = history.answers
        choice = history.choice
        means = beliefs.outputs[: len(beliefs.model.visited)]
        if not answers:
            return Summary(means, None)
        slopes = beliefs.slopes(choice.point if choice else answers[-1].preferred)
        return Summary(means, slopes / slopes.sum())


def _inside(points: np.ndarray, cuts: list[list[float]]) -> np.ndarray:
    for *normal, offset in cuts:
        points = points[points @ normal <= offset]
    return points


def _draws(covariances: np.ndarray, rng: Generator) -> np.ndarray:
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
    """Picks by point: the next pair, and then what most sharpens the possible winners' lead."""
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
