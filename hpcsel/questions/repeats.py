"""Telling runs that repeat, because their seeds do, from outputs that take few values by nature."""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction

import numpy as np

# The significant digits from which a value is not round, and from which it looks like a draw.
UNROUND, DRAWN = 3, 6
_CHANCE = 1e-9  # below which a pattern in the order of the runs is no coincidence
_LEAST_EVEN = 20  # runs, which show enough of an output's values to tell a pattern in them
_MOST_STEPS = 200  # of a grid on which values lie
# A count that has been through the inverse of one of these lies on a grid again.
_INVERSES = np.positive, np.square, np.exp, np.log, np.reciprocal


def digits_of(value: float) -> int:
    """A value's significant digits. A simple fraction has at most those of its terms."""
    written = len(f"{abs(value):.11e}".partition("e")[0].replace(".", "").rstrip("0"))
    own = Fraction(value).limit_denominator(1000) if written > 8 else None
    if own and math.isclose(own, value, rel_tol=1e-13):
        return min(written, len(str(abs(own.numerator))) + len(str(own.denominator)))
    return written


def most_digits(rows: Iterable[Sequence[float]]) -> int:
    return max(map(digits_of, {value for row in rows for value in row}), default=0)


def _lie_on_a_grid(values: np.ndarray, error: float) -> bool:
    """Whether some sorted values are whole steps apart, but for so much rounding."""
    with np.errstate(all="ignore"):
        steps = np.arange(1, _MOST_STEPS + 1)[:, None]
        places = steps * (values - values[0]) / (values[-1] - values[0])
        slack = steps * 2 * error * abs(values).max() / abs(values[-1] - values[0])
        return bool(((abs(places - places.round()) <= slack) & (slack < 0.05)).all(1).any())


def _look_drawn(distinct: Iterable[float]) -> bool:
    """Whether some values look like draws from a continuous distribution, and not like counts."""
    values = np.array(sorted(set(distinct)))
    digits = np.array([digits_of(own) for own in values.tolist()])
    # Sums of money, and other values that someone has typed, seldom have three decimals.
    if (
        len(values) < 2
        or np.median(digits) <= UNROUND
        or np.allclose(values, values.round(2), 1e-12, 0)
    ):
        return False
    gaps = np.sort([high - low for low, high in itertools.combinations(values, 2)])
    if 15 * np.isclose(gaps[1:], gaps[:-1], 1e-9, 0).sum() >= len(gaps):  # as on several grids
        return False
    with np.errstate(all="ignore"):
        undone = [inverse(values) for inverse in _INVERSES]
    if len(values) == 2:  # any two lie on a grid
        steps = (float(own[1] - own[0]) for own in undone if np.isfinite(own).all())
        return min(*digits, *map(digits_of, steps)) > 8
    errors = 1e-11, 10.0 ** (1 - digits.max())  # as they are, or as if rounded for printing
    return not any(_lie_on_a_grid(own, error) for own in undone for error in errors)


def are_few_draws(rows: Sequence[tuple[float, ...]], ordered: bool = True) -> bool:
    """Whether a design's runs are a few draws, each of which has come as often as a seed would.

    That is about evenly. If the runs are `ordered`, it may also be each in one streak.
    """
    counts, n = Counter(rows), len(rows)
    # One or two may be the bounds of a continuous output, or its usual value.
    again = sum(count > 1 for count in counts.values())
    if again < min(3, max(2, len(counts))) or n - len(counts) < max(4, n / 4):
        return False
    streaks = 1 + sum(one != other for one, other in itertools.pairwise(rows))
    expected, freedom = n / len(counts), len(counts) - 1
    unevenness = sum((count - expected) ** 2 / expected for count in counts.values())
    even = unevenness < freedom + 2 * math.sqrt(2 * freedom) and max(counts.values()) < 0.7 * n
    even &= n >= _LEAST_EVEN
    if not (even or (ordered and streaks == len(counts))):
        return False
    return any(map(_look_drawn, zip(*counts, strict=True)))


def are_periodic(runs: Sequence[Hashable]) -> bool:
    """Whether runs equal the one before, or that some fixed way back, far too often for chance."""
    counts, n = Counter(runs), len(runs)
    if not 1 < len(counts) < n:
        return False
    chance = sum(count * (count - 1) for count in counts.values()) / (n * (n - 1))
    for lag in range(1, n // 2 + 1):
        pairs = n - lag
        share = sum(one == other for one, other in zip(runs, runs[lag:], strict=False)) / pairs
        if share > max(chance, 0.5):
            # Chernoff's bound on a binomial tail.
            surprise = share * math.log(share / chance)
            surprise += (1 - share) * math.log((1 - share) / (1 - chance)) if share < 1 else 0
            if pairs * surprise > -math.log(_CHANCE):
                return True
    return False
