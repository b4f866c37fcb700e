"""How many runs a generation gets, and which of its designs get them."""

import numpy as np

Round = dict[int, int]  # further runs, by row of an archive

_OPENING = 8  # batches, within which a round has as many runs as the population has designs
_LARGEST = 64  # batches in a round


def round_size(spent: int, population: int, batch: int, growth: float) -> int:
    """The runs of a round. It depends on neither the workers nor the budget.

    `growth` is from 0 to 1, by how much of the recent generations' differences was noise.
    """
    if spent < _OPENING * batch:
        return population
    batches = int(spent * (0.005 + 0.025 * growth)) // batch
    return batch * max(-(-population // batch), min(batches, _LARGEST))


def shared_out(runs: int, n: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Further runs that bring the counts `n` nearest to the weights' proportions."""
    order = np.argsort(n / weights, kind="stable")
    levels = (runs + n[order].cumsum()) / weights[order].cumsum()
    more = np.maximum(0, levels.min() * weights - n)
    whole = np.floor(more).astype(np.int64)
    whole[np.argsort(whole - more, kind="stable")[: runs - whole.sum()]] += 1
    return whole


def evenly(runs: int, n: np.ndarray) -> np.ndarray:
    return shared_out(runs, n, np.ones(len(n)))


def as_round(rows: np.ndarray, more: np.ndarray) -> Round:
    return {row: runs for row, runs in zip(rows.tolist(), more.tolist(), strict=True) if runs > 0}


def weights(margins: np.ndarray, noise: np.ndarray, n: np.ndarray) -> np.ndarray:
    """OCBA's weights: a run's variance over the squared distance to a change of the decision.

    A distance is known no better than its standard error, so none counts as less than that.
    """
    return np.maximum(noise / (margins**2 + noise / n + 1e-300), 1e-9)


def doubt(margins: np.ndarray, noise: np.ndarray, n: np.ndarray) -> float:
    """The share of the designs that are within a standard error of another decision."""
    return float(np.mean(margins**2 < noise / n))
