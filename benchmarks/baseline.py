"""Procedures as a capable user would write them: scalar Numba loops on NumPy's Generator."""

import numpy as np
from numba import njit

from harness import DELTA

N0 = 20


def eighteen(variances: str) -> tuple[np.ndarray, np.ndarray]:
    means = np.concatenate([[-DELTA] * 5, np.linspace(-DELTA, DELTA, 8), [DELTA] * 5])
    power = {"constant": 0.0, "decreasing": -0.5, "increasing": 0.5}[variances]
    return means, (1 + np.arange(18) * DELTA) ** power


@njit
def _h2(tests: int) -> float:
    return (N0 - 1) * ((2 * (1 - 0.95 ** (1 / tests))) ** (-2 / (N0 - 1)) - 1)


@njit(inline="always")
def _first_stage(rng: np.random.Generator, mean: float, sd: float) -> tuple[float, float]:
    total = squares = 0.0
    for _ in range(N0):
        y = mean + sd * rng.standard_normal()
        total += y
        squares += y * y
    return total, (squares - total * total / N0) / (N0 - 1)


@njit
def fdp(
    rng: np.random.Generator, means: np.ndarray, sds: np.ndarray, macroreps: int, tolerance: float
) -> tuple[int, int]:
    """The right answers and the observations."""
    h2, right, observations = _h2(len(means)), 0, 0
    for _ in range(macroreps):
        all_right = True
        for i in range(len(means)):
            mean, sd = means[i], sds[i]
            total, variance = _first_stage(rng, mean, sd)
            n, height = N0, h2 * variance / (2 * tolerance)
            while abs(total) < height - tolerance / 2 * n:
                total += mean + sd * rng.standard_normal()
                n += 1
            all_right &= (total <= 0) == (mean <= 0)
            observations += n
        right += all_right
    return right, observations


@njit
def rfdp(
    rng: np.random.Generator,
    means: np.ndarray,
    sds: np.ndarray,
    macroreps: int,
    tolerance: float,
    shrink: float,
) -> tuple[int, int]:
    k = len(means)
    h2, right, observations = _h2(2 * k), 0, 0
    totals, variances, feasible = np.empty((2, k)), np.empty((2, k)), np.empty((2, k), np.bool_)
    for _ in range(macroreps):
        counts, epsilon = np.full((2, k), N0), tolerance
        for side in range(2):
            for i in range(k):
                totals[side, i], variances[side, i] = _first_stage(rng, means[i], sds[i])
        while True:
            for side in range(2):
                shift = (2 * side - 1) * epsilon
                for i in range(k):
                    n, mean, sd = counts[side, i], means[i] - shift, sds[i]
                    z, height = totals[side, i] - n * shift, h2 * variances[side, i] / (2 * epsilon)
                    while abs(z) < height - epsilon / 2 * n:
                        z += mean + sd * rng.standard_normal()
                        n += 1
                    counts[side, i], totals[side, i], feasible[side, i] = n, z + n * shift, z <= 0
            if (feasible[0] == feasible[1]).all():
                break
            epsilon *= shrink
        right += (feasible[0] == (means <= 0)).all()
        observations += counts.sum()
    return right, observations


@njit
def kn(
    rng: np.random.Generator, means: np.ndarray, sd: float, macroreps: int, tolerance: float
) -> tuple[int, int]:
    """For the greatest mean, which is the first."""
    k, right, observations = len(means), 0, 0
    h2 = (N0 - 1) * ((2 * 0.05 / (k - 1)) ** (-2 / (N0 - 1)) - 1)
    heights = np.empty((k, k))
    for _ in range(macroreps):
        first = means.reshape(k, 1) + sd * rng.standard_normal((k, N0))
        totals, alive, n = first.sum(axis=1), np.arange(k), N0
        for i in range(k):
            for j in range(i + 1):
                squares = -((totals[i] - totals[j]) ** 2) / N0
                for run in range(N0):
                    squares += (first[i, run] - first[j, run]) ** 2
                heights[i, j] = heights[j, i] = h2 * squares / (N0 - 1) / (2 * tolerance)
        observations += k * N0
        kept = np.empty(k, np.int64)
        while True:
            count = 0
            for i in alive:
                for j in alive:
                    if totals[j] - totals[i] > max(0.0, heights[i, j] - tolerance * n / 2):
                        break
                else:
                    kept[count] = i
                    count += 1
            if count < len(alive):
                alive = kept[:count].copy()
            if count == 1:
                break
            for i in alive:
                totals[i] += means[i] + sd * rng.standard_normal()
            n, observations = n + 1, observations + count
        right += alive[0] == 0
    return right, observations


@njit
def ocba(
    rng: np.random.Generator, means: np.ndarray, sd: float, macroreps: int, budget: int, batch: int
) -> tuple[int, int]:
    """Each run of a batch goes to the design that has the fewest for its share."""
    k, right = len(means), 0
    for _ in range(macroreps):
        first = means.reshape(k, 1) + sd * rng.standard_normal((k, N0))
        totals, squares, n = first.sum(axis=1), (first**2).sum(axis=1), np.full(k, float(N0))
        for _ in range(k * N0, budget, batch):
            averages = totals / n
            variances, best = (squares - totals * averages) / (n - 1), averages.argmax()
            shares = variances / (averages[best] - averages + 1e-100) ** 2
            shares[best] = 0
            shares[best] = np.sqrt(variances[best] * (shares**2 / variances).sum())
            wanted = shares / n
            for _ in range(batch):
                i = wanted.argmax()
                y = means[i] + sd * rng.standard_normal()
                totals[i], squares[i] = totals[i] + y, squares[i] + y * y
                n[i] += 1
                wanted[i] = shares[i] / n[i]
        right += (totals / n).argmax() == 0
    return right, budget * macroreps


@njit(inline="always")
def _winnings(
    few: np.ndarray, many: np.ndarray, sign: float, shift: float, stake: float, enough: float
) -> float:
    """Each of the fewer runs meets the mean of its group of the others."""
    product, taken = 1.0, 0
    size, spare = divmod(len(many) - 1, len(few) - 1)
    for run in range(1, len(few)):
        group = size + (run <= spare)
        gain = sign * (few[run] - few[run - 1] - (many[taken + group] - many[taken]) / group)
        taken += group
        if product < enough:
            product *= 1 + max(-0.9, min(0.9, stake * (gain + shift)))
    return product


@njit(error_model="numpy")
def betting(
    rng: np.random.Generator, means: np.ndarray, sd: float, macroreps: int, tolerance: float
) -> tuple[int, int]:
    """The rules of hpcsel's default, for the greatest mean of normal outputs, with no cap."""
    k, right, observations = len(means), 0, 0
    mean, variance, error, gap, z, shift, stake, pairs = np.zeros((8, k))
    leads, own, bets = np.zeros(10**6), np.zeros(10**6), np.empty(k, np.int64)
    for _ in range(macroreps):
        n, totals, squares, lots = np.zeros(k), np.zeros(k), np.zeros(k), rng.random(k)
        wealth, principal, runs = np.full(k, 0.05), np.full(k, 0.05), np.full(k, 4)
        live, leader, depth, round_, wanted = np.zeros(k, np.bool_), 0, 0.0, 0, 1
        while wanted:
            for turn in range(k):
                i = leader if turn == 0 else 0 if turn == leader else turn
                if runs[i] == 0:
                    continue
                sums = own if turn else leads
                for run in range(runs[i]):
                    y = sd * rng.standard_normal() - means[i]
                    sums[run + 1] = sums[run] + y
                    squares[i] += y * y
                n[i], totals[i] = n[i] + runs[i], totals[i] + sums[runs[i]]
                mean[i] = totals[i] / n[i]
                variance[i] = (squares[i] - totals[i] * mean[i]) / (n[i] - 1)
                error[i] = np.sqrt(variance[i] / n[i])
                if live[i]:
                    few, many, sign = own[: runs[i] + 1], leads[: runs[leader] + 1], 1.0
                    if len(many) < len(few):
                        few, many, sign = many, few, -1.0
                    held = wealth[i] if shift[i] else min(wealth[i], principal[i])
                    enough = (1 + 1e-9) / held
                    product = _winnings(few, many, sign, shift[i], stake[i], enough)
                    wealth[i] *= product
                    principal[i] *= 1.0 if shift[i] else product
            former, least, round_ = leader, np.inf, round_ + 1
            for i in range(k):
                score = mean[i] + 1.5 * error[i]
                if i == former and round_ > 1:
                    score -= max(tolerance / 4, error[i] / 2)
                if score < least:
                    leader, least = i, score
            count, urgencies, behind, lead, wanted = 0, 0.0, 0.0, 0, 0
            for i in range(k):
                runs[i], live[i] = 0, False
                if leader != former:
                    wealth[i] = principal[i] = min(wealth[i], principal[i])
                if i == leader:
                    continue
                gap[i], shift[i], won = mean[i] - mean[leader], 0.0, False
                if min(wealth[i], principal[i]) >= 1:
                    won = gap[i] > 0
                    if not won:
                        wealth[i] = principal[i] = 0.05
                if not won and wealth[i] >= 1 and wealth[i] > principal[i]:
                    won = gap[i] + tolerance > 0
                    if won:
                        shift[i] = tolerance
                    else:
                        wealth[i], principal[i] = 0.05, min(0.05, principal[i])
                fewer = min(n[i], n[leader])
                if won and depth <= 16 * fewer:
                    continue
                if not won and gap[i] < 3 * tolerance:
                    shift[i] = tolerance
                gap[i] += shift[i]
                z[i] = gap[i] / np.sqrt(error[i] ** 2 + error[leader] ** 2)
                if not won:
                    pairs[i] = np.exp(-1.5 * max(-3.0, min(4.0, z[i])))
                    urgencies, behind = urgencies + pairs[i], behind + fewer
                    bets[count], count = i, count + 1
                elif z[i] ** 2 < 2 * np.log(depth / fewer):
                    runs[i], lead = max(0, 2 * fewer - n[i]), max(lead, int(2 * fewer - n[leader]))
                    wanted += 1
            load = 0.0
            for i in bets[:count]:
                fewer, need = min(n[i], n[leader]), np.inf
                if gap[i] > 0:
                    noise = (variance[i] + variance[leader]) / gap[i] ** 2
                    need = -2 * np.log(min(1.0, wealth[i])) * (1 + noise)
                pace = pairs[i] * behind / (urgencies * fewer) * (1 + 1e-9)
                pace = max(1.0, pace) if 10 * need < depth else pace
                share = min(fewer, max(1.0, fewer / 16) * pace, max(1.0, 0.6 * need))
                turn = lots[max(i, leader)] + 0.6180339887 * round_
                pairs[i] = np.floor(share + turn - np.floor(turn))
                load += pairs[i] ** 2
            for i in bets[:count]:
                if pairs[i]:
                    noise, crowd = variance[leader] / variance[i], load / pairs[i] ** 2
                    group = max(1.0, np.sqrt(crowd * min(16.0, noise)))
                    lead = max(lead, int(pairs[i] * group + 0.5))
                    runs[i] = pairs[i] * max(1.0, np.sqrt(min(16.0, 1 / noise) / crowd)) + 0.5
            runs[leader], wanted = lead, wanted + count
            for i in bets[:count]:
                if runs[i]:
                    fewer, live[i] = min(n[i], n[leader]), True
                    noise = min(runs[i], lead) * (variance[leader] / lead + variance[i] / runs[i])
                    edge = gap[i] * (z[i] ** 2 + 3) / (z[i] ** 2 + 2 + 200 / fewer)
                    stake[i] = edge / (noise + edge * edge) if edge > 0 else 0.0
                    depth = max(depth, fewer)
        right, observations = right + (leader == 0), observations + int(n.sum())
    return right, observations
