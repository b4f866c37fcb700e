"""The jobs of capacity, and how its answers are judged."""

import math

from hpcsel.models.builtin.compiled import BuiltinStreamModel
from hpcsel.questions.capacity.procedures.base import CapacityProcedure
from hpcsel.questions.capacity.search import Miss, Point, Search
from hpcsel.questions.capacity.settings import CapacityCase
from hpcsel.questions.job import Job
from hpcsel.questions.longrun.job import Judge, LongAnswer, LongMeasurement
from hpcsel.questions.longrun.procedure import Outcome
from hpcsel.replication.scheduler import Scheduler


def job_for(case: CapacityCase, scheduler: Scheduler) -> Job:
    return (CapacityMeasurement if case.settings.macroreps else LongAnswer)(case, scheduler)


class CapacityMeasurement(LongMeasurement):
    """Many long runs, each of which is right if it finds the cheapest capacities."""

    case: CapacityCase

    @property
    def has_tolerance(self) -> bool:
        return any(target.tolerance for target in self.case.procedure.targets)

    def judge_for(self, model: BuiltinStreamModel) -> Judge:
        return _Judge(model, self.case.procedure)


class _Judge:
    """Tells whether an answer is the cheapest whose exact means meet the targets."""

    def __init__(self, model: BuiltinStreamModel, procedure: CapacityProcedure) -> None:
        self._model, self._procedure = model, procedure
        search = Search(procedure.resources)
        while (point := search.ask()) is not None:
            search.tell(point, self._misses(point, 0), {})
        self._least = math.inf if search.best is None else search.cost(search.best) * (1 + 1e-12)

    def _misses(self, point: Point, slack: float) -> list[Miss]:
        exact = self._model.true_means(self._procedure.named(point))
        misses = []
        for own in self._procedure.targets:
            mean, room = exact[own.output], slack * own.tolerance
            misses += own.missed_by(mean - room, mean + room)
        return misses

    def __call__(self, outcome: Outcome) -> tuple[bool, bool]:
        if outcome["answer"] is None:
            return self._least < math.inf, self._least < math.inf
        point = tuple(outcome["answer"].values())
        dear = Search(self._procedure.resources).cost(point) > self._least
        return dear or bool(self._misses(point, 0)), dear or bool(self._misses(point, 1))
