"""Stand-ins for a simulator's designs, drawn from what its pilot runs leave plausible.

Variances are shrunk towards those of the other designs, by empirical Bayes. Means have a flat
prior, which predicts costs best. But it takes noise for real gaps, so a wary draw shrinks them too.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, digamma, ndtri, polygamma

from hpcsel.models.forward.seeds import COMMON
from hpcsel.questions.cost.sample import Address, Run
from hpcsel.questions.listed.live import Draw
from hpcsel.settings import Output

_POOL = 4096
# The least doubt about how far the designs' log variances differ.
_LEAST_SPREAD = 0.1


def _keys(designs: np.ndarray, replicates: np.ndarray | int, indices: np.ndarray) -> np.ndarray:
    """A number for each address."""
    return (indices * 3 + replicates) << 27 | designs


def _hashed(keys: np.ndarray, salt: np.uint64, size: int) -> np.ndarray:
    """A place in a pool for each key, so that a stand-in's run is a function of its address."""
    bits = (keys.view(np.uint64) + salt) * np.uint64(0x9E3779B97F4A7C15)
    for factor in 0xBF58476D1CE4E5B9, 0x94D049BB133111EB:
        bits = (bits ^ bits >> np.uint64(29)) * np.uint64(factor)
    return (bits >> np.uint64(32)).view(np.int64) % size


class OutputPosterior:
    """What the runs show of one output's mean and variance in each of k designs."""

    def __init__(
        self, k: int, designs: np.ndarray, values: np.ndarray, indices: np.ndarray | None
    ) -> None:
        """With `indices`, runs of the same index have common random numbers."""
        self.binary = bool(np.isin(values, (0, 1)).all() and values.std())
        self.n = n = np.bincount(designs, minlength=k)
        self.common, self._shared, weights = 0.0, 1, np.ones(len(values))
        varies = np.zeros(k, bool)
        first = np.zeros(k)
        first[designs] = values
        varies[designs[values != first[designs]]] = True
        if indices is not None and varies.any():
            values, weights = self._without_common(designs, values, indices)
        self.means = np.bincount(designs, values, k) / np.maximum(n, 1)
        self.means = np.where(varies | (self.common > 0), self.means, first)
        self.residuals = (values - self.means[designs]) * np.sqrt(weights)
        self._freedom = np.maximum(np.bincount(designs, weights > 0, k) - 1, 0)
        self.variances = np.bincount(designs, self.residuals**2, k) / np.maximum(self._freedom, 1)
        self._known = varies & (self._freedom > 0) & (self.variances > 0)
        self._constant = ~varies & (n >= 4)

    def _without_common(
        self, designs: np.ndarray, values: np.ndarray, indices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values less each index's effect, and the weights that make up for fitting those."""
        _, places, counts = np.unique(indices, return_inverse=True, return_counts=True)
        if (shared := counts > 1).sum() < 2:
            return values, np.ones(len(values))
        effects = np.zeros(len(counts))
        for _ in range(50):
            means = np.bincount(designs, values - effects[places], len(self.n))
            sums = np.bincount(places, values - (means / np.maximum(self.n, 1))[designs])
            effects = sums / counts - (sums / counts).mean()
        self.common, self._shared, self.binary = float(effects.std(ddof=1)), len(counts), False
        return values - effects[places], (shared * counts / np.maximum(counts - 1, 1))[places]

    def _draw_variances(self, rng: np.random.Generator) -> np.ndarray:
        known, k = self._known, len(self.n)
        if not known.any():
            return np.zeros(k)
        if self.binary:
            share = (self.n * self.means + self.means[self.n > 0].mean() * 4) / (self.n + 4)
            return share * (1 - share)
        half = self._freedom[known] / 2
        logs, errors = np.zeros(k), np.full(k, np.inf)
        logs[known] = np.log(self.variances[known]) - digamma(half) + np.log(half)
        errors[known] = polygamma(1, half)
        return np.exp(_shrunk(logs, errors, rng, _LEAST_SPREAD)) * ~self._constant

    @cached_property
    def may_all_tie(self) -> bool:
        """Whether noise alone could explain how the means differ, by a chi-squared test."""
        if (tried := self.n > 0).sum() < 2 or not self._known.any():
            return False
        n, means = self.n[tried], self.means[tried]
        pooled = np.average(self.variances, weights=self._freedom)
        statistic = n @ (means - np.average(means, weights=n)) ** 2 / pooled
        return bool(chdtrc(len(n) - 1, statistic) > 0.05)

    def draw(self, rng: np.random.Generator, wary: bool) -> tuple[np.ndarray, np.ndarray]:
        """Plausible means and standard deviations."""
        variances = self._draw_variances(rng)
        errors = np.where(self.n > 0, variances / np.maximum(self.n, 1), np.inf)
        shift = rng.normal(0, self.common / np.sqrt(self._shared))
        means, tried = _shrunk(self.means, errors, rng), self.n > 0
        if not wary:
            means[tried] = rng.normal(self.means[tried], np.sqrt(errors[tried]))
        return means + shift, np.sqrt(variances)


def _shrunk(
    seen: np.ndarray, errors: np.ndarray, rng: np.random.Generator, least: float = 0.0
) -> np.ndarray:
    """A draw of the values behind estimates with these variances, which are infinite for none.

    The values are taken to come from one normal population, whose variance is at `least` this.
    """
    tried = np.isfinite(errors)
    x, v = seen[tried], errors[tried]
    if not (scale := x.var() + np.median(v)):
        return np.where(tried, seen, x[0])
    # The population's variance, on a grid, with a flat prior on its root.
    grid = least + scale * np.geomspace(1e-3, 4, 60)
    stride = -(-len(x) // _POOL)
    some, weights = x[::stride], 1 / (grid[:, None] + v[::stride])
    centres = weights @ some / weights.sum(1)
    fits = (np.log(weights) - weights * (some - centres[:, None]) ** 2).sum(1)
    odds = (fits - np.log(weights.sum(1)) + np.log(grid - least)) / 2
    at = np.argmax(odds + rng.gumbel(size=len(grid)))
    centre, spread = rng.normal(centres[at], weights[at].sum() ** -0.5), grid[at]
    pull = v / (v + spread)
    values = np.empty(len(seen))
    values[tried] = drawn = rng.normal(x + pull * (centre - x), np.sqrt(pull * spread))
    # The untried are like the tried, whose population need not be normal.
    count, blur = len(seen) - len(x), len(x) ** -0.4
    like = centre + (rng.choice(drawn, count) - centre) * np.sqrt(1 - blur**2)
    values[~tried] = rng.normal(like, blur * np.sqrt(spread))
    return values


class Posterior:
    """What the pilot runs show of all the outputs."""

    def __init__(self, k: int, runs: Mapping[Address, Run]) -> None:
        designs, replicates, indices = np.array(list(runs)).T
        self.names = sorted(next(iter(runs.values())).outputs)
        values = np.array([[run.outputs[name] for name in self.names] for run in runs.values()])
        common = indices if (replicates == COMMON).all() else None
        self.outputs = [OutputPosterior(k, designs, column, common) for column in values.T]
        order = np.argsort(keys := _keys(designs, replicates, indices))
        self.keys, self.values = keys[order], values[order]
        self.tried = len(np.unique(designs))
        self.freedom = len(runs) - self.tried
        self.noise = self._noise(designs)

    def _noise(self, designs: np.ndarray) -> np.ndarray:
        """A pool of standardised noise: the runs' own where there is enough, or else normal."""
        rng, plenty = np.random.default_rng(0), self.outputs[0].n[designs] >= 10
        normal = ndtri((np.arange(_POOL) + 0.5) / _POOL)
        rows = rng.choice(np.flatnonzero(plenty), _POOL) if plenty.sum() >= 200 else None
        columns = []
        for own in self.outputs:
            column = rng.permutation(normal)
            if rows is not None and not own.binary:
                sds = np.sqrt(own.variances[designs[rows]])
                # A little normal noise keeps a design's runs from repeating each other.
                column = (
                    np.where(sds > 0, own.residuals[rows] / (sds + 1e-300), column) + column / 8
                )
            columns.append((column - column.mean()) / column.std())
        return np.column_stack(columns)


class StandIns:
    """One plausible set of designs, whose runs cost next to nothing."""

    def __init__(self, posterior: Posterior, rng: np.random.Generator, wary: bool) -> None:
        self._posterior, outputs = posterior, posterior.outputs
        self._means, self._sds = np.transpose([own.draw(rng, wary) for own in outputs], (1, 2, 0))
        self._common = np.array([own.common for own in outputs])
        self._binary = np.array([own.binary for own in outputs])
        self._cuts = ndtri(np.clip(self._means, 1e-3, 1 - 1e-3))

    def runs(self, declared: Mapping[str, Output], salt: int, real: bool) -> Draw:
        """Their runs for a seed's `salt`. The `real` seed has the pilot's own among them."""
        posterior, bits = self._posterior, np.uint64(salt)
        ranges = [declared.get(name, Output()).range for name in posterior.names]
        low, high = np.transpose([own or (-np.inf, np.inf) for own in ranges])
        bounded, binary, common = any(ranges), self._binary.any(), self._common.any()
        last = posterior.keys[-1]

        def draw(designs: np.ndarray, replicates: Any, indices: np.ndarray) -> np.ndarray:
            keys = _keys(designs, replicates, indices)
            noise = posterior.noise[_hashed(keys, bits, _POOL)]
            values = self._means[designs] + self._sds[designs] * noise
            if common:
                values += self._common * posterior.noise[_hashed(~indices, bits, _POOL)]
            if binary:
                values = np.where(self._binary, noise < self._cuts[designs], values)
            if bounded:
                values = np.clip(values, low, high)
            if real and keys.min() <= last:
                places = np.searchsorted(posterior.keys, np.minimum(keys, last))
                made = posterior.keys[places] == keys
                values[made] = posterior.values[places[made]]
            return values

        return draw
