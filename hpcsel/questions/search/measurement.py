"""Macro-replications of a search, which are judged where the true means are known."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsel.backends.base import Task
from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.runner import Failure, Runner, RunRange
from hpcsel.models.forward.tasks import SimulatorTask
from hpcsel.models.function.generator import users_code
from hpcsel.models.function.simulator import Function, PickledFunction
from hpcsel.models.outputs import Failed, as_outputs, complete
from hpcsel.questions.job import Measurement
from hpcsel.questions.search.final import Final
from hpcsel.questions.search.live import LiveSearch
from hpcsel.questions.search.plan import SearchPlan
from hpcsel.questions.search.settings import SearchCase
from hpcsel.replication.macroreps import Macroreps, Tally
from hpcsel.replication.scheduler import Scheduler

_BATCH_SECONDS = 0.1
_ROUNDING = 1e-9  # by which an exact output may differ from its formula


@dataclass
class SearchMacroreps(SimulatorTask, Macroreps):
    """Whole searches, one to a macro-replication. Its value has their tally and their picks."""

    holds_gil = True

    plan: SearchPlan
    truth: Function | None
    keep: list[str] | None
    sets_aside: bool

    def run(self) -> dict[str, Any]:
        self._counts, self._values = Counter[str](), Counter[str]()
        return {"tally": super().run(), "counts": dict(self._counts), "values": dict(self._values)}

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        with self.runner() as runner:
            if not macroreps:
                runner.warm_up()
                LiveSearch(self.plan, self.simulation.seed).warm_up()
            for macrorep in macroreps:
                (live := LiveSearch(self.plan, self.simulation.seed, macrorep)).begin()
                while live.wants:
                    self._round(live, runner, macrorep)
                yield self._tally(live, live.require_survivors())

    def _round(self, live: LiveSearch, runner: Runner, macrorep: int) -> None:
        wants, failures = live.wants, dict[int, Failure]()
        while trials := [trial for trial in wants if trial not in failures]:
            run_ranges = []
            for trial in trials:
                number, span = live.positions[trial], (live.counts[trial], live.needed(trial))
                replicate, parameters = live.address(trial)[1], live.parameters(number)
                run_ranges.append(RunRange(number, replicate, *span, parameters, macrorep))
            made = runner.batch(run_ranges, _BATCH_SECONDS)
            for trial, (runs, failure, _) in zip(trials, made, strict=True):
                if self.keep:
                    runs = [{name: run[name] for name in self.keep} for run in runs]
                while runs:
                    runs = runs[live.tell(trial, runs) :]
                if failure:
                    if not any(live.counts):
                        self.simulation.require_goal_outputs(failure)
                    if not self.sets_aside:
                        raise RunError(live.stopped_by(failure))
                    failures[trial] = failure
        live.set_aside(failures)

    def _tally(self, live: LiveSearch, final: Final) -> Tally:
        selected, undecided = final.answer()
        designs = [final.archive.parameters(row) for row in range(final.k)]
        self._counts["proved"] += bool(selected and final.feasible[selected].all())
        wrong = intolerable = False
        if self.truth:
            means = _true_means(self.truth.load(), designs, final)
            wrong, intolerable = (_breaks_promise(final, means, own) for own in (False, True))
            values = final.archive.signed(means[:, final.archive.columns])[selected]
            count = len(self.plan.problem.objectives)
            self._counts["feasible"] += bool(selected and (values[:, count:] <= 0).all())
            if selected and count == 1:
                self._values[f"{means[selected, final.archive.columns[0]].mean():.7g}"] += 1
        scores = {"wrong": wrong, "intolerable": intolerable, "undecided": bool(undecided)}
        single = self.plan.problem.goal.startswith("best")
        answers = {json.dumps(designs[selected[0]] if selected else None): 1} if single else None
        observations = {"observations": sum(live.counts)}
        return Tally.of_one(scores | observations, answers=answers, warnings=final.warnings())


def _true_means(
    truth: Callable[..., Any], designs: list[dict[str, Any]], final: Final
) -> np.ndarray:
    """By finalist and output. NaN stands for an output of which the truth says nothing."""
    rows, needed = [], frozenset(own.output for own in final.plan.criteria)
    for design, failed in zip(designs, final.failed, strict=True):
        means: Mapping[str, float] = {}
        if not failed:
            with users_code("search.truth: the function"):
                value = truth(design)
            try:
                means = complete(as_outputs(value), needed)
            except Failed as error:
                raise StudyError(f"search.truth: for {design}, the function {error}") from None
        rows.append([means.get(name, np.nan) for name in final.archive.outputs])
    return np.array(rows)


def _breaks_promise(final: Final, means: np.ndarray, tolerant: bool) -> bool:
    """Whether an interval misses, a verdict is wrong, or a decided answer is."""
    ends, fuzz, plan = final.ends(), _ROUNDING * abs(means), final.plan
    if ((means < ends[..., 0] - fuzz) | (means > ends[..., 1] + fuzz)).any():
        return True
    count, values = (
        len(plan.problem.objectives),
        final.archive.signed(means[:, final.archive.columns]),
    )
    tolerances = np.array(plan.procedure.tolerances) * tolerant
    if (values[final.feasible, count:] > 0).any():
        return True
    selected, undecided = final.answer()
    if undecided:
        return False
    others = (values[:, count:] <= -tolerances[count:]).all(1) & ~final.failed
    others[selected] = False
    ours, theirs, slack = values[selected, :count], values[others, :count], tolerances[:count]
    if count == 1:
        short = len(selected) < plan.wanted
        return bool(len(theirs) and (short or theirs.min() < ours.max() - slack[0]))
    beaten = (values[final.feasible, None, :count] < ours - slack).all(2).any()
    return bool(beaten or not (ours[:, None] <= theirs + slack).all(2).any(0).all())


class SearchMeasurement(Measurement):
    """Many searches. One counts as right if it keeps all that the guarantee promises."""

    case: SearchCase

    def __init__(self, case: SearchCase, scheduler: Scheduler) -> None:
        super().__init__(case, scheduler)
        self.runs_a_unit = case.plan.budget
        self._counts, self._values = Counter[str](), Counter[str]()
        self._truth = case.truth
        if not case.truth and case.model.true_means(case.model.designs[0]):
            self._truth = PickledFunction(case.model.true_means)

    @property
    def knows_truth(self) -> bool:
        return bool(self._truth)

    @property
    def has_tolerance(self) -> bool:
        return any(self.case.procedure.tolerances)

    def task_for(self, start: int, stop: int) -> Task:
        model = self.case.model
        question = self.case.plan, self._truth, model.keep, model.running.on_failure != "stop"
        return SearchMacroreps(self.simulation, *question, start=start, stop=stop)

    def take(self, start: int, stop: int, value: dict[str, Any]) -> None:
        super().take(start, stop, value["tally"])
        self._counts.update(value["counts"])
        self._values.update(value["values"])

    def details(self) -> dict[str, Any]:
        share, quartiles = self.tally.share, None
        if self._values:
            values = np.array(list(self._values.elements()), float)
            quartiles = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
        search = {
            "method": self.case.plan.method,
            "proved_feasible_share": share(self._counts["proved"]),
            "feasible_share": share(self._counts["feasible"]) if self.knows_truth else None,
            "true_quartiles": quartiles,
        }
        return super().details() | {"search": search}
