"""Estimates from correlated series, by overlapping batch means."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from hpcsel.errors import RunError
from hpcsel.questions.longrun.record import RunRecord

BATCHES = 128
LEAST_CELLS = 16
MOST_CORRELATION = 0.3  # of neighbouring batches
MOST_TREND = 4.5
MOST_WARMUP = 0.45  # of the run: a later point is MSER's limit, and no end of a transient
# A run that has missed the long busy periods looks precise, and would stop early. Both allowances
# vanish as the run grows. They are as small as benchmarks/steady_state.py permits.
SKEW_ALLOWANCE = 3.2
CORRELATION_ALLOWANCE = 5.0

# What a series looks like.
State = Literal["steady", "correlated", "drifting", "sparse", "constant"]


@dataclass(frozen=True)
class Estimate:
    """An estimated mean. An interval's critical value is its half-width in standard errors."""

    name: str
    output: str
    value: float
    state: State
    error: float
    skew: float  # of the estimate itself
    freedom: float
    trend: float  # a t statistic
    direction: np.ndarray  # a unit vector, whose products with the others' are correlations

    def _half_width(self, critical: float) -> float:
        return self.error * critical * (1 + SKEW_ALLOWANCE * self.skew**2 * critical)

    def interval(self, critical: float) -> tuple[float, float]:
        half_width = self._half_width(critical)
        return self.value - half_width, self.value + half_width

    def reach(self, allowed: float) -> float:
        """The largest critical value whose interval stays within `allowed` of the estimate."""
        if not self.error:
            return math.inf
        errors = max(0.0, allowed / self.error)
        bend = SKEW_ALLOWANCE * self.skew**2
        return 2 * errors / (1 + math.sqrt(1 + 4 * bend * errors))


@dataclass(frozen=True)
class Quantile(Estimate):
    """An estimated quantile. Its interval maps back that of the share below (Woodruff, 1952)."""

    level: float
    ordered: np.ndarray

    def interval(self, critical: float) -> tuple[float, float]:
        shares = self.level + self._half_width(critical) * np.array([-1, 1])
        low, high = (_quantile(self.ordered, share) for share in shares)
        return low, high

    def reach(self, allowed: float) -> float:
        below = np.searchsorted(self.ordered, self.value - allowed, "left") / len(self.ordered)
        within = np.searchsorted(self.ordered, self.value + allowed, "right") / len(self.ordered)
        return super().reach(min(self.level - below, within - self.level) - 1e-12)


def _quantile(ordered: np.ndarray, share: float) -> float:
    if not 0 < share <= 1:
        return math.copysign(math.inf, share - 0.5)
    return float(ordered[math.ceil(share * len(ordered)) - 1])


def quantile_name(output: str, level: float) -> str:
    return f"{output}_p{100 * level:.10g}"


def warm_up(totals: np.ndarray, weights: np.ndarray, size: int) -> int:
    """The cells to drop, at most half: the latest of the series' MSER-5 points.

    MSER alone would also cut off a queue's longest busy period, which makes the mean too low and
    its interval too narrow. So a cut stands only if the start is about as far off as all it drops.
    """
    group = -(-5 // size)
    if (count := totals.shape[1] // group) < LEAST_CELLS:
        return 0
    totals, weights = (
        own[:, : count * group].reshape(-1, count, group).sum(2) for own in (totals, weights)
    )
    # Centred on the later half, so that a vast transient does not drown the rest in rounding.
    late = weights[:, count // 2 :].sum(1, keepdims=True)
    centre = totals[:, count // 2 :].sum(1, keepdims=True) / np.where(late > 0, late, 1)
    x, w = (totals - centre * weights)[:, ::-1], weights[:, ::-1]
    terms = np.cumsum([x, w, x * x, x * w, w * w], axis=2)[..., ::-1][..., : count // 2 + 1]
    sx, sw, sxx, sxw, sww = terms
    with np.errstate(all="ignore"):
        mean = sx / sw
        scores = (sxx - 2 * mean * sxw + mean * mean * sww + 1e-26 * centre**2 * sww) / sw**2
    latest = 0
    for i, own in enumerate(np.where(np.isnan(scores), np.inf, scores)):
        cut = int(own.argmin())
        while cut > latest:
            squares = (x[i, -cut:] - mean[i, cut] * w[i, -cut:])[::-1] ** 2
            quarter = squares[: -(-cut // 4)]
            outset = squares[: -(-cut // 32)]
            if min(quarter.mean(), outset.mean()) >= 0.8 * squares.mean():
                break
            cut = int(own[: min(cut, len(quarter) + 1)].argmin())
        latest = max(latest, cut)
    return latest * group


def _trend(cumulative: np.ndarray, batches: int) -> np.ndarray:
    """By series, the t statistic of the slope through its batch means."""
    edges = np.linspace(0, cumulative.shape[1] - 1, batches + 1).astype(int)
    means = np.diff(cumulative[:, edges]) / np.diff(edges)
    x = np.arange(batches) - (batches - 1) / 2
    means -= means.mean(1, keepdims=True)
    slope = (means * x).sum(1) / (x * x).sum()
    unexplained = ((means - slope[:, None] * x) ** 2).sum(1) / (batches - 2)
    return slope * np.sqrt((x * x).sum() / (unexplained + 1e-30))


def _assess(
    names: Sequence[str], totals: np.ndarray, weights: np.ndarray, batches: int
) -> list[Estimate]:
    """Estimate each series' mean, from overlapping batches of 1 / `batches` of its cells."""
    weight = weights.mean(axis=1, keepdims=True)
    if not weight.all():
        raise RunError(
            "an output's weights are all 0, so it has no mean. Give each row's duration."
        )
    means = totals.mean(axis=1) / weight[:, 0]
    residuals = (totals - means[:, None] * weights) / weight  # their mean is the ratio's error
    k, scale = residuals.shape[1], np.abs(residuals).max(axis=1)
    constant = scale <= 1e-13 * np.abs(means)
    unit = np.where(constant, 1.0, scale)  # keeps cubes in range
    cumulative = np.zeros((len(means), k + 1))
    np.cumsum(residuals / unit[:, None], axis=1, out=cumulative[:, 1:])
    b = max(1, k // batches)
    sums = cumulative[:, b:] - cumulative[:, :-b]
    squares = sums * sums
    power = squares.mean(1) + 1e-30
    correlation = (sums[:, b:] * sums[:, :-b]).mean(1) / power
    # Neighbouring batches that are still correlated hide some of the variance.
    variance = power / (b * (k - b)) * (1 + CORRELATION_ALLOWANCE * np.clip(correlation, 0, 1))
    skew = (squares * sums).mean(1) / power**1.5 * math.sqrt(b / k)
    directions = sums[:, :: max(1, b // 4)]
    directions = directions / np.sqrt((directions**2).sum(1, keepdims=True) + 1e-300)
    trend = _trend(cumulative, min(batches, 16))
    apart = [own[:, : k // b * b].reshape(len(means), -1, b).sum(2) for own in (totals, weights)]
    ratios = np.sort(apart[0] / np.maximum(apart[1], 1e-300), axis=1)
    middle = ratios[:, ratios.shape[1] // 2, None]
    sparse = (np.abs(ratios - middle) <= 1e-13 * np.abs(middle)).mean(1) > 0.5
    freedom = (1.5 if b > 3 else 1.0) * (k / b - 1)

    def estimate(i: int, name: str) -> Estimate:
        if constant[i]:
            value = float(f"{means[i]:.14g}")
            return Estimate(name, name, value, "constant", 0, 0, freedom, 0, 0 * directions[i])
        state: State = "sparse" if sparse[i] else "steady"
        state = "correlated" if correlation[i] > MOST_CORRELATION else state
        state = "drifting" if abs(trend[i]) > MOST_TREND else state
        own = math.sqrt(variance[i]) * float(unit[i]), float(skew[i]), freedom, float(trend[i])
        return Estimate(name, name, float(means[i]), state, *own, directions[i])

    return [estimate(i, name) for i, name in enumerate(names)]


def _quantiles(
    run: RunRecord, output: str, levels: Sequence[float], dropped: int, batches: int
) -> list[Estimate]:
    positions, values = run.samples[output].since(dropped * run.size)
    count = run.n // run.size - dropped
    cells = np.minimum(positions // run.size - dropped, count - 1)
    ordered = np.sort(values)
    weights = np.tile(np.bincount(cells, minlength=count), (2, 1))
    estimates: list[Estimate] = []
    for level in levels:
        value = _quantile(ordered, level)
        # The two differ at an atom, such as a wait of 0.
        shares = np.array(
            [np.bincount(cells, own, count) for own in (values < value, values <= value)]
        )
        own = max(_assess([output] * 2, shares, weights, batches), key=lambda e: e.error)
        fields = vars(replace(own, name=quantile_name(output, level), value=value))
        estimates.append(Quantile(**fields, level=level, ordered=ordered))
    return estimates


@dataclass(frozen=True)
class Look:
    """The estimates from a run at one length, and the observations dropped as warm-up."""

    warmup: int
    estimates: list[Estimate]
    unsettled: bool  # the warm-up may not be over


def look(
    run: RunRecord,
    quantiles: Mapping[str, Sequence[float]] = {},
    warmup: int | None = None,
    last: bool = False,
) -> Look | None:
    """Estimate every measure, or None if too soon. The `last` look may take longer batches."""
    names = list(run.stream.measures)
    if (count := run.n // run.size) < LEAST_CELLS:
        return None
    totals, weights = run.cells()
    dropped = warm_up(totals, weights, run.size) if warmup is None else -(-warmup // run.size)
    if count - dropped < LEAST_CELLS:
        return None

    def assess(batches: int) -> list[Estimate]:
        estimates = _assess(names, totals[:, dropped:], weights[:, dropped:], batches)
        for output, levels in quantiles.items():
            estimates += _quantiles(run, output, levels, dropped, batches)
        return estimates

    estimates = assess(BATCHES)
    if last and any(own.state in ("correlated", "drifting") for own in estimates):
        estimates = list(map(_coarser, estimates, assess(32), assess(16), assess(8)))
    return Look(dropped * run.size, estimates, warmup is None and dropped > MOST_WARMUP * count)


def _coarser(fine: Estimate, *others: Estimate) -> Estimate:
    """The estimate from the shortest batches that look independent.

    What is correlated even in eighths of the run has no mean that the run can show.
    """
    if fine.state not in ("correlated", "drifting"):
        return fine
    for own in others:
        if own.state in ("steady", "sparse"):
            error = max(own.error, fine.error)
            return replace(own, state="correlated", error=error, direction=0 * fine.direction)
    return replace(fine, state="drifting")


def critical_value(freedom: float, risk: float) -> float:
    """Student's critical value for one two-sided interval that misses with that risk."""
    return -float(stdtrit(freedom, risk / 2))
