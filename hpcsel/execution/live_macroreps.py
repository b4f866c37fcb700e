"""Whole macro-replications on the user's own simulator, each run by run on its worker."""

import itertools
from dataclasses import dataclass
from typing import Any

from hpcsel.constraints import require_outputs
from hpcsel.errors import RunError
from hpcsel.forward.runner import Runner, Stretch
from hpcsel.forward.sessions import runner_for
from hpcsel.forward.tasks import SimulatorTask
from hpcsel.goals import Problem
from hpcsel.procedures.live import Live
from hpcsel.procedures.starting import Procedure, start_live
from hpcsel.settings import Output
from hpcsel.tally import MOST_SYSTEMS, Tally

_WIDEST, _BATCH_SECONDS = 1000, 0.1


@dataclass
class LiveMacroreps(SimulatorTask):
    designs: list[dict[str, Any]]
    keep: list[str] | None
    problem: Problem
    procedure: Procedure
    declared: dict[str, Output]
    start: int
    stop: int

    def _begin(self, macrorep: int) -> Live:
        return start_live(self.procedure, self.declared, self.simulation.seed, macrorep)

    def run(self) -> dict[str, Any]:
        tally = Tally()
        with runner_for(self.simulation, lambda: self.cancelled) as runner:
            if self.start == self.stop:
                self._begin(0).warm_up()
                runner.warm_up()
            loop = self._compiled_loop(runner)
            for macrorep in range(self.start, self.stop):
                live = self._begin(macrorep)
                if not (loop and loop.play(live, macrorep)):
                    live = self._begin(macrorep) if loop else live
                    self._play(live, runner, macrorep)
                found, answers = live.findings(), None
                if len(self.designs) <= MOST_SYSTEMS:
                    # The order within a tier is no part of the answer.
                    tiers = self.problem.tiers_of(found.order())
                    answers = {" ".join(str(own) for tier in tiers for own in sorted(tier)): 1}
                tally += Tally.of_findings(found, answers=answers, warnings=live.warnings())
        return vars(tally)

    def _compiled_loop(self, runner: Runner) -> Any:
        """None unless the function is jitted, and the procedure needs no Python."""
        if self.simulation.layout is None or self.simulation.isolated:
            return None
        if getattr(self.procedure, "rule", None):
            return None
        from hpcsel.execution.jitted_loop import loop_for

        return loop_for(runner, self.designs, self._begin(0))

    def _play(self, live: Live, runner: Runner, macrorep: int) -> None:
        address, designs, counts = self.procedure.address, self.designs, live.counts
        # A batch saves microseconds, and would put off the word of a program's failure.
        width = _WIDEST if self.simulation.in_process else 1
        while live.wants:
            trials, stretches = list(itertools.islice(live.wants, width)), []
            for trial in trials:
                design, replicate = address(trial)
                span = counts[trial], live.needed(trial)
                stretches.append(Stretch(design, replicate, *span, designs[design], macrorep))
            made = runner.batch(stretches, _BATCH_SECONDS)
            for trial, (runs, failure, _) in zip(trials, made, strict=True):
                if failure:
                    if failure.given and self.simulation.is_function and not any(counts):
                        require_outputs(self.procedure.criteria, failure.given)
                    raise RunError(failure.message)
                if self.keep:
                    runs = [{name: run[name] for name in self.keep} for run in runs]
                while runs:
                    runs = runs[live.tell(trial, runs) :]
