"""The jobs of steady state, and how its intervals are judged."""

import math
from functools import partial

from hpcsel.models.builtin.compiled import BuiltinStreamModel
from hpcsel.questions.job import Job
from hpcsel.questions.longrun.batch_means import quantile_name
from hpcsel.questions.longrun.job import Judge, LongAnswer, LongMeasurement
from hpcsel.questions.longrun.procedure import Outcome
from hpcsel.questions.steady_state.settings import SteadyCase
from hpcsel.replication.scheduler import Scheduler


def job_for(case: SteadyCase, scheduler: Scheduler) -> Job:
    return (SteadyMeasurement if case.settings.macroreps else LongAnswer)(case, scheduler)


class SteadyMeasurement(LongMeasurement):
    """Many long runs, each of which is right if all its intervals hold the exact values."""

    case: SteadyCase

    def judge_for(self, model: BuiltinStreamModel) -> Judge | None:
        names = self.case.request.among(model.outputs)
        means = model.true_means({})
        if isinstance(asked := self.case.procedure.quantiles, list):
            asked = {name: asked for name in names if model.measures[name].observed}
        truth = {name: means[name] for name in names}
        for name, levels in asked.items():
            truth |= {quantile_name(name, own): model.true_quantile(name, own) for own in levels}
        return partial(_misses, truth) if all(map(math.isfinite, truth.values())) else None


def _misses(truth: dict[str, float], outcome: Outcome) -> tuple[bool, bool]:
    intervals = outcome["designs"][0]["interval"]
    ends = [(*intervals.get(name, (None, None)), exact) for name, exact in truth.items()]
    # An interval that is not given covers nothing.
    wrong = any(None in (low, high) or not low <= exact <= high for low, high, exact in ends)
    return wrong, wrong
