"""Taking a search from step to step: the same loop for a person, a utility and a replay."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcsel.models.forward.runner import RunRange
from hpcsel.models.outputs import Outputs
from hpcsel.questions.comparison import Reply
from hpcsel.questions.compromise.history import (
    Choice,
    Experiment,
    History,
    PairQuestion,
    Step,
    counts_of,
)
from hpcsel.questions.compromise.procedures.base import CompromiseProcedure, Summary
from hpcsel.questions.compromise.region import Region
from hpcsel.system.threads import one_blas_thread

SATISFIED = "You were satisfied."


def ranges_of(
    experiment: Experiment, earlier: list[Experiment], region: Region, macrorep: int = 0
) -> list[RunRange]:
    """The runs of an experiment after others. Designs are numbered in the order of first runs."""
    made = counts_of(earlier)
    places = {point: at for at, point in enumerate(dict.fromkeys([*made, *experiment.points]))}
    run_ranges = []
    for point, count in zip(experiment.points, experiment.counts, strict=True):
        span = made[point], made[point] + count
        run_ranges.append(RunRange(places[point], 0, *span, region.parameters(point), macrorep))
    return run_ranges


class Search:
    """One search under way. It makes the runs that its procedure asks for, and takes replies."""

    def __init__(self, procedure: CompromiseProcedure, seed: int, macrorep: int = 0) -> None:
        self.procedure = procedure
        self.history = History()
        self._macrorep = macrorep
        self._strategy = procedure.strategy(seed, macrorep)
        self.on_step: Callable[[int, Step], None] = lambda position, step: None

    def _put(self, position: int, step: Step) -> None:
        self.on_step(position, step)
        self.history.put(position, step)

    @property
    def done(self) -> bool:
        last = self.history.last
        return isinstance(last, Experiment) and last.runs is not None and bool(self.history.choice)

    @property
    def question(self) -> PairQuestion | None:
        """The question that waits for its answer, if any."""
        last = self.history.last
        return last if isinstance(last, PairQuestion) and not last.reply else None

    def opening(self) -> Experiment:
        """The first round, or the last runs where no search is possible."""
        step = self._next()
        assert not isinstance(step, PairQuestion)
        return Experiment([step.point], [self.procedure.n0]) if isinstance(step, Choice) else step

    def advance(self, simulate: Callable[[list[RunRange]], list[Outputs]]) -> PairQuestion | None:
        """Go on to the next question, or to the end."""
        steps, signs = self.history.steps, self.procedure.signs
        while True:
            for step in steps:
                if isinstance(step, Experiment) and step.runs is None:
                    earlier, region = self.history.experiments, self.procedure.region
                    runs = simulate(ranges_of(step, earlier, region, self._macrorep))
                    table = np.array([[run[name] * signs[name] for name in signs] for run in runs])
                    step.runs = np.split(table, np.cumsum(step.counts[:-1], dtype=int))
            if self.done or self.question:
                return self.question
            self._put(len(steps), self._next())

    def _next(self) -> Step:
        last = self.history.last
        if isinstance(last, Choice):
            return Experiment([last.point], [self.procedure.n0])
        if isinstance(last, PairQuestion) and last.reply in ("stop", "stop-b"):
            return Choice(last.preferred, SATISFIED)
        with one_blas_thread():
            return self._strategy.step(self.history)

    def reply(self, reply: Reply) -> None:
        """Answer the question that waits, or take the last answer back."""
        steps = self.history.steps
        question = self.history.answers[-1] if reply == "undo" else self.question
        assert question is not None
        position = [id(step) for step in steps].index(id(question))
        self._put(position, replace(question, reply=None if reply == "undo" else reply))

    def summary(self) -> Summary:
        with one_blas_thread():
            return self._strategy.summary(self.history)
