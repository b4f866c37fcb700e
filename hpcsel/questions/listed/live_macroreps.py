"""Whole macro-replications on the user's own simulator, each run by run on its worker."""

import itertools
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from hpcsel.errors import RunError
from hpcsel.models.forward.runner import Runner, RunRange, Series
from hpcsel.models.forward.tasks import SimulatorTask
from hpcsel.models.function.jitted import MOST_AT_ONCE, JittedRunner, next_batch_size
from hpcsel.questions import repeats, unseeded
from hpcsel.questions.derived import Derived
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.replication.direct import MOST_TRIALS, make_and_tell
from hpcsel.replication.macroreps import MOST_SYSTEMS, Macroreps, Tally
from hpcsel.settings import Output
from hpcsel_kernels import moments, user_function

_WIDEST = 1000  # trials in a batch
_BATCH_SECONDS = 0.1


@dataclass
class LiveMacroreps(SimulatorTask, Macroreps):
    """A task that makes whole macro-replications of a simulator."""

    designs: list[dict[str, Any]]
    keep: list[str] | None
    procedure: ListedProcedure
    declared: dict[str, Output]
    random: list[str]  # the outputs that should vary

    def _begin(self, macrorep: int) -> LiveProcedure:
        live = self.procedure.start(self.declared, self.simulation.seed, macrorep)
        live.designs = self.designs
        return live

    def tallies(self, macroreps: range) -> Iterator[Tally]:
        with self.runner() as runner:
            if not macroreps:
                self._begin(0).warm_up()
                runner.warm_up()
            loop = self._compiled_loop(runner)
            for macrorep in macroreps:
                live = self._begin(macrorep)
                if not (loop and loop.run(live, macrorep)):
                    live = self._begin(macrorep) if loop else live
                    self._run_by_run(live, runner, macrorep)
                found = live.design_results()
                answers = None
                if len(self.designs) <= MOST_SYSTEMS:
                    # The order within a tier is no part of the answer.
                    tiers = self.procedure.problem.tiers_of(found.order())
                    answers = {" ".join(str(own) for tier in tiers for own in sorted(tier)): 1}
                warnings = live.warnings() + [unseeded.WARNING] * self._is_constant(live)
                yield found.tally(answers=answers, warnings=warnings)

    def _is_constant(self, live: LiveProcedure) -> bool:
        """Whether the runs are what an ignored seed gives, and a rare event does not."""
        own = live.state.moments[:, [name in self.random for name in live.outputs]]
        if own["m2"].any() or self.procedure.needs == "budget":  # which has no guarantee to lose
            return False
        return repeats.most_digits(own["origin"].tolist()) >= repeats.UNROUND

    def _compiled_loop(self, runner: Any) -> "JittedLoop | None":
        """The runner's loop, if the function is jitted and the procedure needs no Python."""
        if self.simulation.layout is None or self.simulation.isolated:
            return None
        derives = any(isinstance(own, Derived) for own in self.declared.values())
        if derives or not (self.procedure.needs_no_python and runner.fill):
            return None
        live = self._begin(0)
        if type(live) not in runner.loops:
            runner.loops[type(live)] = JittedLoop(runner, self.designs, live)
        return runner.loops[type(live)]

    def _run_by_run(self, live: LiveProcedure, runner: Runner, macrorep: int) -> None:
        counts = live.counts

        def run_range(trial: int, stop: int) -> RunRange:
            design, replicate = live.address(trial)
            return RunRange(design, replicate, counts[trial], stop, self.designs[design], macrorep)

        # A batch saves microseconds, and would put off the word of a program's failure.
        width = _WIDEST if self.simulation.in_process else 1
        direct = not self.keep and len(counts) <= MOST_TRIALS
        while live.wants:
            if direct and runner.is_quick and (exchange := live.exchange()):
                series = [Series(run_range(trial, 0)) for trial in range(len(counts))]
                until = time.perf_counter() + _BATCH_SECONDS
                if failure := make_and_tell(exchange, runner, series, until):
                    raise RunError(failure.message)
                if runner.cancelled():
                    raise CancelledError
                direct = time.perf_counter() > until  # else any run that is left fails a check
                continue
            trials = list(itertools.islice(live.wants, width if any(counts) else 1))
            run_ranges = [run_range(trial, live.needed(trial)) for trial in trials]
            made = runner.batch(run_ranges, _BATCH_SECONDS)
            for trial, (runs, failure, _) in zip(trials, made, strict=True):
                if failure:
                    if not any(counts):
                        self.simulation.require_goal_outputs(failure)
                    raise RunError(failure.message)
                if self.keep:
                    runs = [{name: run[name] for name in self.keep} for run in runs]
                while runs:
                    runs = runs[live.tell(trial, runs) :]


class JittedLoop:
    """A procedure compiled together with the user's jitted function."""

    def __init__(
        self, runner: JittedRunner, designs: Sequence[dict[str, Any]], live: LiveProcedure
    ) -> None:
        """`live` gives only the types to compile for."""
        self._runner, self._designs = runner, runner.records(designs)
        self._quota = 1  # runs between checks for cancellation
        self._loop = live.compiled_loop(runner.fill)  # it owns the machine code
        arguments = live.plan, live.state, runner.context, self._designs, np.empty((1, 1)), 1
        self._kernel = self._loop.compile(tuple(map(numba.typeof, arguments)))

    def run(self, live: LiveProcedure, macrorep: int) -> bool:
        """Run `live` to its end. If a run needs Python, it returns False and spoils `live`."""
        runner = self._runner
        if not runner.names:
            return False
        live.learn_outputs(runner.names)
        plan, state = live.plan, live.state
        outputs = runner.context.outputs.copy()
        outputs["column"] = [sorted(runner.names).index(name) for name in runner.names]
        kinds = state.outputs[outputs["column"]]
        for end in "low", "high":
            outputs[end] = np.where(kinds["kind"] == moments.BOUNDED, kinds[end], outputs[end])
        context = runner.context._replace(outputs=outputs)
        runs = np.empty((MOST_AT_ONCE, len(outputs)))
        runner.set_address(macrorep, 0, live.procedure.address(0)[1], 0)
        status = user_function.UNFINISHED
        while status == user_function.UNFINISHED and not runner.cancelled():
            began = time.perf_counter()
            try:
                status = self._kernel(plan, state, context, self._designs, runs, self._quota)
            except Exception:
                return False
            if status == user_function.UNFINISHED:
                self._quota = next_batch_size(self._quota, time.perf_counter() - began)
        live.wants = {}
        varied = state.moments["m2"][:, state.outputs["kind"] == moments.DETERMINISTIC].any()
        return status == user_function.DONE and not varied
