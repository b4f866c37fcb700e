"""Intervals for a mean: the t-mixture's, guarded for skew or fitted to a range."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from hpcsel.system.compilation import call
from hpcsel_kernels import moments

_STAKES = 0.8 * 0.5 ** np.arange(20)  # as shares of the range
_SKEW_MARGIN = 3.0  # samples understate their skewness


def guard_skew(own: np.ndarray, n: np.ndarray, beta: float, ends: np.ndarray, doubt: float) -> None:
    """Move out the end on the side of the long tail, by a multiple of Cornish and Fisher's term.

    It allows for a skewness of `doubt` standard errors more than is seen, to either side.
    """
    with np.errstate(all="ignore"):
        squared = -2 * np.log(beta) + np.log1p(n)  # of the t statistic at the interval's end
        shift = _SKEW_MARGIN * own["m3"] / own["m2"] * (2 * squared + 1) / (6 * n)
        unseen = doubt * _SKEW_MARGIN * np.sqrt(6 * own["m2"]) / n * (2 * squared + 1) / (6 * n)
    shift, unseen = np.where((own["others"] > 0) & (own["m2"] > 0), [shift, unseen], 0.0)
    ends[:, 0] += np.minimum(shift - unseen, 0.0)
    ends[:, 1] += np.maximum(shift + unseen, 0.0)


def fit_to_variance(
    own: np.ndarray, n: np.ndarray, beta: float, width: float, ends: np.ndarray
) -> None:
    """Move the ends in to where one of some constant bets rules the mean out.

    Fan, Grama and Liu's (2015) inequality bounds each bet's wealth by the sample mean and variance.
    """
    half = np.full(len(n), np.inf)
    for stake in _STAKES:
        cost = -np.log1p(-stake) - stake
        with np.errstate(all="ignore"):
            # The least d at which stake * d - cost * d**2 reaches this.
            level = (np.log(len(_STAKES) / beta) + cost * own["m2"] / width**2) / n
            half = np.fmin(half, 2 * level / (stake + np.sqrt(stake**2 - 4 * cost * level)))
    mean = own["origin"] + own["mean"]
    ends[:, 0] = np.maximum(ends[:, 0], mean - width * half)
    ends[:, 1] = np.minimum(ends[:, 1], mean + width * half)


def adjust(
    state: Any, counts: np.ndarray, beta: float, ends: np.ndarray, doubt: float = 0.0
) -> None:
    """Adjust the ends, which are by design, output and side. A range spends another β on each."""
    for output, (kind, low, high) in enumerate(state.outputs.tolist()):
        own = state.moments[:, output]
        if kind == moments.UNKNOWN:
            guard_skew(own, counts, beta, ends[:, output], doubt)
        elif kind == moments.BOUNDED:
            fit_to_variance(own, counts, beta, high - low, ends[:, output])


def ends_of(output: Any, own: np.ndarray, n: np.ndarray, beta: float) -> np.ndarray:
    """The intervals of some samples of one output. Each end errs with chance `beta` in all."""
    state = SimpleNamespace(outputs=np.array([output]), moments=own.reshape(-1, 1).copy())
    beta, ends = beta / (2 if output["kind"] == moments.BOUNDED else 1), np.empty((len(n), 1, 2))
    call(moments.intervals, state.outputs, state.moments, n.copy(), beta, 1.0, ends)
    # These intervals decide, from as few as ten runs, in which a long tail may not have shown.
    adjust(state, n, beta, ends, doubt=1.5)
    return ends[:, 0]
