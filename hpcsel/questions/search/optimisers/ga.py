"""A genetic algorithm in which parents compete with their children."""

import numpy as np

from hpcsel.questions.search.optimisers.base import Optimiser, Population, from_cut

_BLEND = 0.5  # how far beyond its parents a child may lie, as in Eshelman and Schaffer's BLX


class GeneticAlgorithm(Optimiser):
    """Tournaments, blend crossover and mutation. The runs go to who survives."""

    _parents: np.ndarray  # best first

    def ask(self) -> np.ndarray:
        space, rng = self.space, self.rng
        if not len(self.kept):
            return space.sample(self.size, rng)
        mothers, fathers = self._parents[
            rng.integers(len(self.kept), size=(2, 2, self.size)).min(0)
        ]
        shares = rng.uniform(-_BLEND, 1 + _BLEND, mothers.shape)
        children = mothers + np.where(space.ordered, shares, shares > 0.5) * (fathers - mothers)
        steps = 10 ** rng.uniform(-2.5, -0.5, (self.size, 1))
        return self.mutated(children, steps * (rng.random(children.shape) < 0.5 / len(space)), 0.7)

    def margins(self, scores: np.ndarray) -> np.ndarray:
        return from_cut(scores, self.size // 2)

    def tell(self, new: Population, kept: Population) -> None:
        everyone = kept + new
        everyone = everyone[np.sort(np.unique(everyone.rows, return_index=True)[1])]
        survivors = everyone.elite(self.size // 2)
        self.kept, self._parents = survivors.rows, survivors.points
