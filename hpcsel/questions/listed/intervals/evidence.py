"""What some runs prove of one claim, and about how many more it would take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcsel.models.statistics import Percentile
from hpcsel.questions.listed.goals import Problem
from hpcsel.questions.listed.intervals import means, quantiles
from hpcsel.questions.listed.intervals.samples import Samples, moments_of
from hpcsel_kernels.moments import BOUNDED, DETERMINISTIC, MOMENTS, OUTPUT, PATIENCE, UNKNOWN

THRESHOLD = -1  # in place of a design
LEAST_RUNS = 10  # of an undeclared output
LEAST_CONSTANT = 60  # pairs, on common random numbers, whose difference has not varied

# That `lesser` is at most `greater` plus the tolerance, in one criterion. `gap` is by how much
# it looks so, and it is proved if `excess` is not above 0. `runs` of each side would about prove
# it, and a side needs its `least` to have a bound at all. If the claim is `paired`, the runs must
# be of the same replications, of which the two have `shared` so far.
CLAIM = np.dtype(
    [
        ("sides", "i4", 2),
        ("column", "i4"),
        ("gap", "f8"),
        ("excess", "f8"),
        ("runs", "f8", 2),
        ("least", "f8", 2),
        ("shared", "i8"),
        ("paired", "?"),
    ]
)


def pair_risks(problem: Problem) -> int:
    """How many bounds on a difference between two designs could make an answer wrong."""
    k, sizes = problem.k, [size for size, _ in problem.tiers]
    if problem.goal == "pareto":
        return k * (k - 1) * len(problem.objectives)
    if problem.constraints:
        return min(sizes[0] * (k - 1), k * (k - 1) // 2) * len(problem.objectives)
    return (k * k - sum(size * size for size in sizes)) // 2


class Evidence:
    """Each design's estimates and intervals, and the claims that they and paired runs prove."""

    def __init__(
        self,
        procedure: Any,
        samples: Samples,
        outputs: Sequence[str],
        percentiles: dict[str, Percentile],
    ) -> None:
        """`percentiles` are those in the goal, by name. Each is of one of the `outputs`."""
        self.samples, self._crn, problem = samples, procedure.crn, procedure.problem
        self.names = [*outputs, *percentiles]
        self._places = [self.names.index(own.output) for own in problem.criteria]
        self._signs = np.array([own.sign for own in problem.criteria])
        self.slacks = np.array(procedure.tolerances) * (1 - 1e-9)
        kinds, risks = samples.outputs["kind"], pair_risks(problem)
        self._paired = [
            column < len(problem.objectives) and own < len(outputs) and kinds[own] != DETERMINISTIC
            for column, own in enumerate(self._places)
        ]
        alpha = (1 - problem.confidence) / (2 if risks and any(self._paired) else 1)
        self._beta, self._pair_beta = alpha / problem.risks, alpha / max(1, risks)

        # By design and name: the estimate and the two ends; and the runs that each end needs.
        self.values = np.full((len(samples.n), len(self.names), 3), np.nan)
        self._least = np.zeros((*self.values.shape[:2], 2))
        for place in range(len(outputs)):
            self._estimate_means(place)
        for place, own in enumerate(percentiles.values(), len(outputs)):
            self._estimate_percentiles(place, outputs.index(own.output), own.level)
        self._sign(problem)

    def _estimate_means(self, place: int) -> None:
        n, own, output = self.samples.n, self.samples.moments[:, place], self.samples.outputs[place]
        least = np.full(len(n), 1 if output["kind"] == DETERMINISTIC else 2)
        if output["kind"] == UNKNOWN:
            least = np.where((own["m2"] == 0) | (own["others"] == 0), PATIENCE, LEAST_RUNS)
            least[n < LEAST_RUNS] = LEAST_RUNS
        self._least[:, place] = least[:, None]
        self.values[:, place, 0] = np.where(n, own["origin"] + own["mean"], np.nan)
        self.values[:, place, 1:] = means.ends_of(output, own, n, self._beta)
        self.values[n < least, place, 1:] = -np.inf, np.inf

    def _estimate_percentiles(self, place: int, output: int, level: float) -> None:
        self.values[:, place, 1:] = -np.inf, np.inf
        exact = self.samples.outputs["kind"][output] == DETERMINISTIC
        for design in np.flatnonzero(self.samples.n):
            ordered = self.samples.ordered[design][:, output]
            found = ordered[0] if exact else quantiles.estimate(ordered, level, self._beta)
            self.values[design, place] = found
        ends = level, 1 - level
        self._least[:, place] = [quantiles.runs_to_bound(own, self._beta) for own in ends]

    def _sign(self, problem: Problem) -> None:
        """By design and criterion, set values of which less is better. The threshold is last."""
        values, least = self.values[:, self._places], self._least[:, self._places]
        for column, own in enumerate(problem.criteria):
            place = self._places[column]
            if column >= len(problem.objectives) and place < len(self.samples.outputs):
                # An output that is always 0 could never be proved at most 0, if taken for 0/1.
                constant = self.samples.moments["m2"][:, place] == 0
                constant &= self.samples.outputs["kind"][place] == UNKNOWN
                constant &= (self.samples.n >= PATIENCE) & (not 0 < own.threshold < 1)
                values[constant, column] = values[constant, column, :1]
            values[:, column] = own.sign * (values[:, column] - own.threshold)
            if own.sign < 0:
                values[:, column], least[:, column] = (
                    values[:, column, [0, 2, 1]],
                    least[:, column, ::-1].copy(),
                )
        self.estimates = np.nan_to_num(values[..., 0], nan=1e120)  # a design with no runs is last
        self._signed = np.concatenate([values, np.zeros((1, *values.shape[1:]))])
        self._signed[:-1, :, 0] = self.estimates
        if self._crn:
            self._allow_for_common_noise()
        self._signed_least = np.concatenate([least, np.zeros((1, *least.shape[1:]))])
        self._n = np.append(self.samples.n, 0)

    def _allow_for_common_noise(self) -> None:
        """Order designs by their paired differences from the one with the most runs."""
        longest = int(self.samples.n.argmax())
        for column in np.flatnonzero(self._paired):
            base = self.estimates[longest, column]
            for design in range(len(self.estimates)):
                if len(own := self.samples.differences(design, longest, self._places[column])):
                    self.estimates[design, column] = base + self._signs[column] * own.mean()

    def claims(self, lesser: Any, greater: Any, column: int) -> np.ndarray:
        """The claims between some designs or the threshold, in the shape that they broadcast to."""
        sides = np.stack(np.broadcast_arrays(lesser, greater), -1)
        claims = np.zeros(sides.size // 2, CLAIM)
        claims["sides"], claims["column"] = sides.reshape(-1, 2), column
        own, slack = claims["sides"], self.slacks[column]
        estimates, ends = self._signed[own, column, 0], self._signed[own, column, [2, 1]]
        claims["gap"] = estimates[:, 1] - estimates[:, 0] + slack
        claims["excess"] = ends[:, 0] - ends[:, 1] - slack
        n, least = self._n[own], self._signed_least[own, column, [1, 0]]
        with np.errstate(all="ignore"):
            # Intervals narrow as the root of the runs. This split closes the gap in the fewest.
            bounded = np.isfinite(ends)
            weights = np.where(bounded, abs(ends - estimates) * np.sqrt(n), 0) ** (2 / 3)
            runs = weights * (weights.sum(1) / claims["gap"]).reshape(-1, 1) ** 2
        claims["runs"] = np.where(weights > 0, runs, 0)
        claims["least"] = np.where(bounded, 0, np.where(n < least, least, 2 * n))
        if self._paired[column]:
            trusted = ((n >= least) & (own != THRESHOLD)).all(1) & (own[:, 0] != own[:, 1])
            if len(chosen := np.flatnonzero(trusted & (claims["excess"] >= 0))):
                claims[chosen] = self._by_pairs(claims[chosen], column)
        return claims.reshape(sides.shape[:-1])

    def _by_pairs(self, claims: np.ndarray, column: int) -> np.ndarray:
        """The same claims, with what the differences of paired runs show where that is more."""
        place, sign, slack = self._places[column], self._signs[column], self.slacks[column]
        sides, output = claims["sides"], self.samples.outputs[place]
        n, own = self._n[sides], self.samples.moments[sides, place]
        shared, high = n.min(1), np.full(len(claims), -np.inf)
        gaps, binary = claims["gap"].copy(), (own["others"] == 0).all(1)
        if not self._crn:
            # Sorted rows would make independent runs look alike, so whole samples must agree.
            whole = np.zeros(len(claims), MOMENTS)
            whole["mean"] = slack - gaps
            whole["m2"] = (own["m2"] / (n - 1)).sum(1) * (shared - 1)
            whole["m3"] = sign * (own["m3"] / n) @ [1, -1] * shared
            high = self._upper_ends(output, whole, shared, binary)
        if len(chosen := np.flatnonzero(high <= slack)):
            paired = np.zeros(len(chosen), MOMENTS)
            for at, claim in enumerate(chosen):
                lesser, greater = sides[claim]
                differences = sign * self.samples.differences(lesser, greater, place)
                shared[claim] = len(differences)
                paired[at] = moments_of(differences) if len(differences) else paired[at]
            noise = (own["m2"] / n)[chosen].sum(1) * shared[chosen]
            ends = self._upper_ends(output, paired, shared[chosen], binary[chosen], noise)
            high[chosen] = np.maximum(high[chosen], ends)
            gaps[chosen] = slack - paired["origin"] - paired["mean"] if self._crn else gaps[chosen]
        with np.errstate(all="ignore"):
            reach = high - slack + gaps
            runs = np.nan_to_num(shared * (reach / gaps) ** 2, nan=np.inf, posinf=np.inf)
        better = (high < slack) | (reach < claims["excess"] + claims["gap"])
        found = claims.copy()
        found["excess"], found["runs"], found["shared"] = high - slack, runs[:, None], shared
        found["gap"], found["least"], found["paired"] = gaps, 0, True
        return np.where(better, found, claims)

    def _upper_ends(
        self, output: Any, own: np.ndarray, n: np.ndarray, binary: np.ndarray, noise: Any = 0.0
    ) -> np.ndarray:
        """Upper bounds on mean differences. `noise` is the m2 that unrelated runs would give."""
        width = output["high"] - output["low"] if output["kind"] == BOUNDED else 1.0
        own["others"] = 1  # differences of 0 and 1 alone may yet include -1
        ranged = np.array((BOUNDED, -width, width), OUTPUT)[()]
        high = means.ends_of(ranged, own, n, self._pair_beta)[:, 1]
        if output["kind"] != BOUNDED:
            others = means.ends_of(output, own, n, self._pair_beta)[:, 1]
            # Rounding aside, these have not varied. That is never taken for an exact tie.
            constant = own["m2"] <= 1e-20 * noise
            exact = own["origin"] + own["mean"] + 1e-9 * np.sqrt(noise / np.maximum(n, 1))
            others = np.where(constant, np.where(n >= LEAST_CONSTANT, exact, np.inf), others)
            others[(own["m2"] == 0) & (noise == 0)] = np.inf
            high = np.where(binary & (output["kind"] == UNKNOWN), high, others)
        return np.where(n >= (LEAST_RUNS if output["kind"] == UNKNOWN else 2), high, np.inf)
