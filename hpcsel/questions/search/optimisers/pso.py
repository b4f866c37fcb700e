"""A particle swarm, with the constriction of Clerc and Kennedy (2002)."""

import numpy as np

from hpcsel.questions.search.optimisers.base import Optimiser, Population, between_pairs, from_cut

_INERTIA, _PULL = 0.6, 1.4
_LEADERS = 4  # one alone would often be the luckiest


class ParticleSwarm(Optimiser):
    """The runs go to whether a particle beats its own best, and to which of those lead."""

    _best: Population

    def ask(self) -> np.ndarray:
        space, rng = self.space, self.rng
        if not len(self.kept):
            self._places = space.sample(self.size, rng)
            self._speeds = np.zeros_like(self._places)
            return self._places
        own = self._best.points
        leaders = own[rng.choice(self._best.order()[: self._leaders], self.size)]
        pulls = _PULL * rng.random((2, *own.shape))
        self._speeds *= _INERTIA
        self._speeds += pulls[0] * (own - self._places) + pulls[1] * (leaders - self._places)
        # A category has no direction, so it is copied.
        copied = np.where(pulls[0] > pulls[1], own, leaders)
        moved = np.where(space.ordered, self._places + self._speeds, copied)
        self._speeds[(moved < 0) | (moved > 1)] *= -0.5
        self._places = self.mutated(moved, np.zeros(1), 0.3)
        return self._places

    @property
    def _leaders(self) -> int:
        return _LEADERS if self.objectives == 1 else self.size // 2

    def margins(self, scores: np.ndarray) -> np.ndarray:
        leading = from_cut(scores, self._leaders)
        return np.minimum(leading, 2 * between_pairs(scores)) if len(self.kept) else leading

    def tell(self, new: Population, kept: Population) -> None:
        self._best = new.where(new.scores <= kept.scores, kept) if len(kept) else new
        self.kept = self._best.rows
