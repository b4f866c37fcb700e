"""The utilities that the answers leave plausible, as a sample from their posterior.

A utility is a weighted sum, over the outputs, of a power of the shortfall from the best value.
An answer may be wrong, most likely on a close call, so answers that go in a circle still have one.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from hpcsel.questions.compromise.history import PairQuestion, efficient

SAMPLE = 192
_PRIOR_SAMPLE, _SWEEPS = 2048, 24
_OFFSET = 0.5  # keeps a power's slope finite, and above 0, at the best value
_FOLLOWING = 0.6
_SLIPS = 0.02  # the share of answers that are given at random


class Preferences:
    """A sample of utilities from their posterior, given the answers."""

    def __init__(
        self, outputs: np.ndarray, answers: Sequence[PairQuestion], rng: np.random.Generator
    ) -> None:
        """`outputs` are the fitted ones over the region. Their front sets each output's scale."""
        self._m = m = outputs.shape[1]
        front = outputs[efficient(outputs)]
        shown = np.array([own.means for own in answers]).reshape(len(answers), 2, m)
        self._ideal = np.vstack([front, *shown]).max(0)
        typical = np.quantile(self._ideal - front, 0.6, axis=0)
        floor = 0.1 * np.median(self._ideal - outputs, axis=0)
        typical = lately = np.maximum(typical, floor)
        for pair in shown:
            lately = lately + _FOLLOWING * ((self._ideal - pair).mean(0) - lately)
        # The questions may close in on a small part of the front, far from what is typical of it.
        self._scale = np.clip(typical, lately / 3, 6 * lately)
        self._scale[self._scale <= 0] = 1
        second = np.array([own.preferred != own.points[0] for own in answers], bool)
        self._shown = self._shortfalls(np.where(second[:, None, None], shown[:, ::-1], shown))
        self._ties = np.array([own.reply == "tie" for own in answers], bool)
        self._sample = self._drawn(rng)

    def _shortfalls(self, outputs: np.ndarray) -> np.ndarray:
        return np.maximum((self._ideal - outputs) / self._scale + _OFFSET, 0.01)

    def _parts(self, sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weights and powers, from coordinates whose prior is standard normal."""
        weights = np.exp(1.5 * np.sinh(sample[:, : self._m] / 1.5))  # with long tails
        powers = 1.3 * np.exp(0.4 * sample[:, self._m : -2])
        return weights / weights.sum(1, keepdims=True), powers

    def _chances(self, sample: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """By pair of shortfalls and by utility, the chance that the first is preferred."""
        # Outputs come first, since NumPy is slow along a short last axis.
        weights, powers = (np.ascontiguousarray(own.T)[:, None] for own in self._parts(sample))
        first, second = np.log(pairs).transpose(1, 2, 0)[..., None]
        gains = weights / powers * (np.exp(powers * second) - np.exp(powers * first))
        # The first term is for a utility of another form, and the second for a close call.
        blur = 0.03 * np.exp(0.7 * sample[:, -2]) * np.abs(gains).sum(0)
        blur += 0.003 * np.exp(2 * sample[:, -1])
        return expit(gains.sum(0) / blur)

    def _log_likelihood(self, sample: np.ndarray) -> np.ndarray:
        right = self._chances(sample, self._shown)
        chance = np.where(self._ties[:, None], 4 * right * (1 - right), right)
        return np.log(_SLIPS + (1 - 2 * _SLIPS) * chance).sum(0)

    def _drawn(self, rng: np.random.Generator) -> np.ndarray:
        """Draw from the posterior, by importance sampling and then Metropolis steps."""
        sample = rng.standard_normal((_PRIOR_SAMPLE, 2 * self._m + 2))
        if not len(self._shown):
            return sample[:SAMPLE]
        fits = self._log_likelihood(sample)
        chances = np.exp(0.7 * (fits - fits.max()))  # tempered, so that several survive
        kept = rng.choice(len(sample), SAMPLE, p=chances / chances.sum())
        sample, fits = sample[kept], fits[kept]
        for _ in range(_SWEEPS):
            size = np.exp(rng.uniform(-3, -0.3, (SAMPLE, 1)))
            moved = np.sqrt(1 - size**2) * sample + size * rng.standard_normal(sample.shape)
            new = self._log_likelihood(moved)
            taken = new - fits > -rng.exponential(size=SAMPLE)
            sample[taken], fits[taken] = moved[taken], new[taken]
        return sample

    def utilities(self, outputs: np.ndarray, count: int = SAMPLE) -> np.ndarray:
        """Each utility's value at each design. A first axis of `outputs` has a draw for each."""
        weights, powers = (own[:count, None] for own in self._parts(self._sample))
        terms = np.exp(np.minimum(powers * np.log(self._shortfalls(outputs)), 200))
        return -np.einsum("sdm,sm->sd", terms, (weights / powers)[:, 0])

    def question_values(self, outputs: np.ndarray) -> tuple[int, np.ndarray]:
        """The design that is expected to be best, and the worth of asking about it and each other.

        That is how much better the choice among them is expected to be, once the answer is known.
        """
        utilities = self.utilities(outputs)
        shortfalls = self._shortfalls(outputs)
        leader = int(utilities.mean(0).argmax())
        leads = (utilities - utilities[:, [leader]]) / SAMPLE
        pairs = np.stack(np.broadcast_arrays(shortfalls[leader], shortfalls), axis=1)
        first = self._chances(self._sample, pairs)
        return leader, (first @ leads).max(1) + ((1 - first) @ leads).max(1)

    def slopes(self, outputs: np.ndarray) -> np.ndarray:
        """The mean worth of a unit of each output, at one design's outputs."""
        weights, powers = self._parts(self._sample)
        slopes = weights * self._shortfalls(outputs) ** (powers - 1)
        return slopes.mean(0) / self._scale
