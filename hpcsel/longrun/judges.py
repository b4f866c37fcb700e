"""Whether an outcome is right, where the truth is known."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hpcsel.longrun.batch_means import quantile_name
from hpcsel.longrun.builtin import Builtin
from hpcsel.longrun.capacity import CapacityPlan
from hpcsel.longrun.plan import Outcome, Plan
from hpcsel.longrun.search import Miss, Point, Search
from hpcsel.longrun.steady import SteadyPlan
from hpcsel.longrun.stream import Request

# Whether it is wrong, and whether by more than the tolerances.
Judge = Callable[[Outcome], tuple[bool, bool]]


@dataclass(frozen=True)
class _Intervals:
    truth: dict[str, float]

    def __call__(self, outcome: Outcome) -> tuple[bool, bool]:
        intervals = outcome["designs"][0]["interval"]
        ends = [(*intervals.get(name, (None, None)), exact) for name, exact in self.truth.items()]
        # An interval that is not given covers nothing.
        wrong = any(None in (low, high) or not low <= exact <= high for low, high, exact in ends)
        return wrong, wrong


class _Capacities:
    def __init__(self, model: Builtin, plan: CapacityPlan) -> None:
        self._model, self._plan, search = model, plan, Search(plan.resources)
        while (point := search.ask()) is not None:
            search.tell(point, self._misses(point, 0), {})
        self._least = math.inf if search.best is None else search.cost(search.best) * (1 + 1e-12)

    def _misses(self, point: Point, slack: float) -> list[Miss]:
        exact, misses = self._model.means(self._plan.named(point)), []
        for own in self._plan.targets:
            mean, room = exact[own.output], slack * own.tolerance
            misses += own.missed_by(mean - room, mean + room)
        return misses

    def __call__(self, outcome: Outcome) -> tuple[bool, bool]:
        if outcome["answer"] is None:
            return self._least < math.inf, self._least < math.inf
        point = tuple(outcome["answer"].values())
        dear = Search(self._plan.resources).cost(point) > self._least
        return dear or bool(self._misses(point, 0)), dear or bool(self._misses(point, 1))


def judge_of(model: object, plan: Plan, request: Request) -> Judge | None:
    if not isinstance(model, Builtin):
        return None
    if isinstance(plan, CapacityPlan):
        return _Capacities(model, plan)
    assert isinstance(plan, SteadyPlan)
    names, means, asked = request.among(model.measures), model.means({}), plan.quantiles
    if isinstance(asked, list):
        asked = {name: asked for name in names if model.measures[name].observed}
    truth = {name: means[name] for name in names}
    for name, levels in asked.items():
        truth |= {quantile_name(name, level): model.quantile(name, level) for level in levels}
    return _Intervals(truth) if all(map(math.isfinite, truth.values())) else None
