"""Choosing the finalist whose proof of feasibility is most worth the next runs."""

import numpy as np
from scipy import special

from hpcsel.questions.search.finalists import Finalists
from hpcsel.questions.search.shortlist import Estimates


class Screening:
    """Guesses from the runs of both stages. They may cost runs, but no confidence."""

    def __init__(self, finalists: Finalists, prior: Estimates, noise: np.ndarray) -> None:
        """`noise` is one run's standard deviation in the search, by criterion."""
        self._finalists, self._prior, self._noise = finalists, prior, noise

    def choice(self) -> int | None:
        """The finalist to run next, or None if none would improve the answer."""
        finalists, left = self._finalists, self._finalists.left
        if not (left and (open_ := finalists.unsettled & ~finalists.beaten()).any()):
            return None
        beliefs = self.beliefs()
        chances = self._chances(*beliefs, left)
        # Until the answer is full, a quick proof is worth more than a bold one.
        if (missing := finalists.wanted - finalists.proved.sum()) > 0:
            chances *= 0.05 + self._chances(*beliefs, left / (2 + missing))
        worth = open_ * chances * self._gains(*beliefs[:2])
        return int(worth.argmax()) if worth.max() > 0 else None

    def beliefs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signed values from both stages, their errors, and one run's standard deviation."""
        finalists = self._finalists
        archive, prior, n = finalists.archive, self._prior, np.maximum(finalists.n, 1)[:, None]
        variances = archive.variances(finalists.rows, self._noise**2, 30)
        doubts = (1.5 * prior.errors) ** 2 + variances / 2000 + (variances == 0)
        share = np.where(finalists.n[:, None] > 0, 1 - variances / (variances + n * doubts), 0)
        surprises = archive.values(finalists.rows) - prior.values
        # The search's estimates of an objective may all be off together.
        weights = (share / doubts)[:, : finalists.objectives] + 1e-300
        common = np.zeros(len(archive.criteria))
        common[: finalists.objectives] = np.average(
            surprises[:, : finalists.objectives], 0, weights
        )
        values = prior.values + common + share * (surprises - common)
        return values, np.sqrt(np.minimum(variances / n, doubts)), np.sqrt(variances)

    def _chances(
        self, values: np.ndarray, errors: np.ndarray, noise: np.ndarray, left: float
    ) -> np.ndarray:
        """Each finalist's chance of being proved feasible by so many further runs."""
        finalists = self._finalists
        margins = finalists.plan.provable_margins(noise, (n := finalists.n[:, None]) + left)
        values, errors, noise = (own[:, finalists.objectives :] for own in (values, errors, noise))
        means = finalists.archive.values(finalists.rows)[:, finalists.objectives :]
        final = (n * means + left * values) / (n + left)
        spread = np.sqrt((left * errors) ** 2 + left * noise**2) / (n + left) + 1e-300
        with np.errstate(over="ignore"):
            scores = (-final - margins) / spread
        return np.where((margins == 0) & (final <= 0), 1.0, special.ndtr(scores)).prod(1)

    def _gains(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """How much each finalist would improve the answer, were it proved feasible."""
        finalists = self._finalists
        count, proved = finalists.objectives, finalists.proved
        own = values[:, :count] / (np.ptp(values[:, :count], axis=0) + 1e-100)
        if count > 1:
            return np.clip((own[proved, None] - own).max(2).min(0, initial=1), 0, 1) + 1e-6
        if proved.sum() < finalists.plan.wanted:
            return own.max() - own[:, 0] + 4  # any proved answer is most of the gain
        hopes = (values - errors)[:, 0] / (np.ptp(values[:, 0]) + 1e-100)
        return np.maximum(0, np.sort(own[proved, 0])[finalists.plan.wanted - 1] - hopes)
