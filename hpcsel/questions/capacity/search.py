"""The search for the cheapest capacities: which to try next, from the targets missed so far.

A target that is missed rules out every point at which its output can only be further off. One
that meets all the targets rules out those that cost as much. What is left is a list of boxes.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Point = tuple[int, ...]
Box = tuple[Point, Point]
Bounds = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Resource:
    """Something whose capacity may change, with its range, its cost and its known effects."""

    name: str
    least: int
    most: int
    start: int
    cost: float
    lowers: tuple[str, ...]
    raises: tuple[str, ...]


class Miss(NamedTuple):
    """A target that was missed, by an output above it or below it."""

    output: str
    above: bool


def _with(point: Point, axis: int, value: int) -> Point:
    return (*point[:axis], value, *point[axis + 1 :])


def _difference(box: Box, other: Box) -> Iterator[Box]:
    """Boxes that hold the points of `box` that are not in `other`."""
    low, high = box
    if any(a > d or b < c for a, b, c, d in zip(*box, *other, strict=True)):
        yield box
        return
    for axis, (first, last) in enumerate(zip(*other, strict=True)):
        if low[axis] < first:
            yield low, _with(high, axis, first - 1)
            low = _with(low, axis, first)
        if high[axis] > last:
            yield _with(low, axis, last + 1), high
            high = _with(high, axis, last)


class Search:
    """Proposes capacities by `ask`, and is given their verdicts by `tell`."""

    def __init__(self, resources: Sequence[Resource]) -> None:
        self.resources = resources
        self.best: Point | None = None
        self.irregular: set[tuple[str, int]] = set()  # outputs that were seen to go both ways
        self._whole = tuple(r.least for r in resources), tuple(r.most for r in resources)
        self._boxes: list[Box] = [self._whole]
        self._misses: dict[Point, Sequence[Miss] | None] = {}
        self._bounds: dict[Point, Bounds] = {}
        self._rising: dict[tuple[str, int], bool] = {}  # as seen, by output and resource
        self._probes: list[Point] = []
        self._probed = Counter[tuple[str, int]]()

    def cost(self, point: Point) -> float:
        return math.fsum(r.cost * units for r, units in zip(self.resources, point, strict=True))

    def _room(self, point: Point) -> float:
        """What may be added to a point's cost, for it still to be cheaper than the best."""
        if self.best is None:
            return math.inf
        return self.cost(self.best) * (1 - 1e-12) - 1e-9 - self.cost(point)

    def is_candidate(self, point: Point) -> bool:
        """Whether a point may yet be the answer. Others are tried for what they rule out."""
        return self._room(point) > 0 and any(
            all(a <= x <= b for a, x, b in zip(low, point, high, strict=True))
            for low, high in self._boxes
        )

    def _effect(self, output: str, axis: int) -> tuple[bool, bool]:
        """Whether more of a resource is known never to raise the output, and never to lower it."""
        resource = self.resources[axis]
        rising = self._rising.get((output, axis))
        if output in resource.lowers or output in resource.raises:
            return output in resource.lowers, output in resource.raises
        return rising is False, rising is True

    def _sides(self, miss: Miss, axis: int) -> tuple[bool, bool]:
        """Whether the target is missed with less of a resource too, and with more."""
        lowers, raises = self._effect(miss.output, axis)
        return (lowers, raises) if miss.above else (raises, lowers)

    def _rule_out(self, point: Point, misses: Sequence[Miss]) -> None:
        for miss in misses:
            low, high = point, point
            for axis, resource in enumerate(self.resources):
                less, more = self._sides(miss, axis)
                low = _with(low, axis, resource.least) if less else low
                high = _with(high, axis, resource.most) if more else high
            self._boxes = [rest for box in self._boxes for rest in _difference(box, (low, high))]

    def _learn(self, point: Point, bounds: Bounds) -> bool:
        """Infer effects from points that differ in one resource, and say if any is new."""
        known = dict(self._rising)
        for other, theirs in self._bounds.items():
            axes = [axis for axis, units in enumerate(point) if units != other[axis]]
            for output, (low, high) in bounds.items() if len(axes) == 1 else ():
                key = (output, axes[0])
                resource = self.resources[axes[0]]
                higher = low > theirs[output][1]
                if output in resource.lowers + resource.raises or key in self.irregular:
                    continue
                if higher or high < theirs[output][0]:
                    rising = higher == (point > other)
                    if self._rising.setdefault(key, rising) != rising:
                        del self._rising[key]
                        self.irregular.add(key)
        self._bounds[point] = bounds
        return known != self._rising

    def tell(self, point: Point, misses: Sequence[Miss] | None, bounds: Bounds) -> None:
        """Take a point's verdict. No misses mean all targets are met, and None unsettled."""
        self._misses[point] = misses
        if misses is not None and not misses and self._room(point) > 0:
            self.best = point
        if self._learn(point, bounds):
            self._boxes = [self._whole]
            for own, missed in self._misses.items():
                self._rule_out(own, missed or ())
        else:
            self._rule_out(point, misses or ())
        for miss in misses or () if len(point) > 1 else ():
            for axis, resource in enumerate(self.resources):
                key = miss.output, axis
                if not any(self._effect(*key)) and self._probed[key] < 2:
                    units = point[axis] // 2 if self._probed[key] else 2 * point[axis] + 1
                    units = max(resource.least, min(units, resource.most))
                    self._probes.append(_with(point, axis, units))
                    self._probed[key] += 1

    def ask(self) -> Point | None:
        """The next point to try, or None once nothing is left."""
        if not self._misses:
            return tuple(resource.start for resource in self.resources)
        while boxes := [box for own in self._boxes if (box := self._affordable(own))]:
            self._boxes = boxes
            if self._probes:
                point = self._probes.pop(0)
            elif self.best is None:
                return self._step()
            else:
                point = self._split()
                # More than is enough would most likely rule nothing out.
                if self._room(point) <= 0 and any(
                    missed is not None and not missed and all(map(int.__le__, own, point))
                    for own, missed in self._misses.items()
                ):
                    continue
            # A candidate that has been tried was a mere probe then, and was not settled.
            if point not in self._misses or self.is_candidate(point):
                return point
        return None

    def _affordable(self, box: Box) -> Box | None:
        """A box cut down to what may be cheaper than the best, or None if nothing is."""
        low, high = box
        if (room := self._room(low)) <= 0:
            return None
        limits = zip(self.resources, low, high, strict=True)
        return low, tuple(int(min(b, a + room / r.cost)) for r, a, b in limits)

    def _split(self) -> Point:
        """Halve the cheapest box. The top of its lower half may rule out that half."""
        low, high = box = min(self._boxes, key=lambda own: self.cost(own[0]))
        axis = max(range(len(low)), key=lambda i: (high[i] - low[i]) * self.resources[i].cost)
        top = _with(high, axis, (low[axis] + high[axis]) // 2)
        if top != high:
            self._boxes.remove(box)
            self._boxes += [(low, top), (_with(low, axis, top[axis] + 1), high)]
        return top

    def _step(self) -> Point:
        """A step from the last point that missed, the way its misses suggest, at most doubling."""
        last, misses = [own for own in self._misses.items() if own[1]][-1]
        ways = []
        for axis in range(len(last)):
            way = 0
            for miss in misses or ():
                less, more = self._sides(miss, axis)
                # Most outputs fall as capacity grows. What is unknown is guessed to do so.
                guess = 1 if miss.above else -1
                way += less - more if less or more else guess
            ways.append(way)
        aim = [
            max(2 * x, 1) if way > 0 else x // 2 if way < 0 else x
            for x, way in zip(last, ways, strict=True)
        ]

        def distance(box: Box) -> float:
            return sum(
                abs(math.log((min(max(x, a), b) + 1) / (x + 1)))
                for x, a, b in zip(aim, *box, strict=True)
            )

        point = []
        for x, way, a, b in zip(aim, ways, *min(self._boxes, key=distance), strict=True):
            middle = min((a + b) // 2, max(x, 2 * a - 2, a) if way >= 0 or x < a else b)
            point.append(x if not way and a <= x <= b else middle)
        return tuple(point)
