"""Simulated annealing in many chains, of which the worst go on from the best."""

import numpy as np

from hpcsel.questions.search.merit import spread
from hpcsel.questions.search.optimisers.base import Optimiser, Population, between_pairs, from_cut

_WARMTH = 0.5  # the first temperature, as a share of the spread of the chains' scores
_ACCEPTED = 0.3  # the share of moves at which the step stays the same
_RESTARTED = 4  # one chain in so many, in each generation


class Annealing(Optimiser):
    """Metropolis's rule. The runs go to whether a move is taken, and to which chains lead."""

    _chains: Population
    _step, _generation, _temperature = 0.15, 0, 0.0

    def ask(self) -> np.ndarray:
        space, rng = self.space, self.rng
        if not len(self.kept):
            return space.sample(self.size, rng)
        # Drawn first, so that the runs can go to the moves that are near their limit.
        self._allowance = self._temperature * rng.exponential(size=self.size)
        steps = self._step * rng.lognormal(0, 0.5, (self.size, 1))
        return self.mutated(self._chains.points, steps, 0.7)

    def margins(self, scores: np.ndarray) -> np.ndarray:
        leading = from_cut(scores, self.size // _RESTARTED)
        if not len(self.kept):
            return leading
        return np.minimum(leading, 2 * between_pairs(scores, self._allowance))

    def tell(self, new: Population, kept: Population) -> None:
        chains = new
        if len(kept):
            taken = new.scores <= kept.scores + self._allowance
            moved = new.rows != kept.rows
            rate = taken[moved].mean() if moved.any() else 1.0
            self._step = float(np.clip(self._step * np.exp(rate - _ACCEPTED), 1e-7, 0.3))
            chains = new.where(taken, kept)
        order, count = chains.order(), max(1, self.size // _RESTARTED)
        self._chains = chains = chains[np.concatenate([order[:-count], order[:count]])]
        self._generation += 1
        scores = chains.scores[np.isfinite(chains.scores)]
        scale = spread(scores[:, None])[0] if len(scores) else 0.0
        self.kept, self._temperature = chains.rows, _WARMTH * scale / self._generation**0.5
