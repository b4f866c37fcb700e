"""Runs of a Python function: in this process, or in one of its own that may crash or hang."""

import copy
import math
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from hpcsel.models.forward.runner import (
    Failure,
    MadeRuns,
    Runner,
    RunRange,
    Series,
    Simulation,
    make_in_turn,
)
from hpcsel.models.forward.seeds import Streams
from hpcsel.models.forward.tasks import ForwardRuns
from hpcsel.models.function import global_state
from hpcsel.models.function.generator import GeneratorStream
from hpcsel.models.outputs import Failed, Outputs, as_outputs, timed_out
from hpcsel.models.stream import Request, Stream
from hpcsel.system.child import deadline_after
from hpcsel.system.interpreter import Died, Interpreter
from hpcsel.system.reaper import Reaper
from hpcsel.tables.names import Row

# Seeding the global generators takes 10 µs. A function this quick goes without those that it has
# left alone for so many runs. Should it then draw from one, that batch is made again.
_QUICK_SECONDS = 2e-4
_WATCHED_RUNS = 2
_MUTABLE = frozenset((list, dict))


def how_to_repeat(run_range: RunRange, index: int) -> str:
    address = f"{run_range.design}/{run_range.replicate}/{index}"
    where = f"/{run_range.macrorep}" * bool(run_range.macrorep)
    folder = " --out DIR" * (run_range.assigned is not None)
    return f"To repeat it: hpcsel check STUDY --repeat {address}{where}{folder}"


class FunctionRunner(Runner):
    """Calls a function in this process, and seeds the global generators that it may use."""

    _runs_each = True

    def __init__(self, simulation: Simulation, reaper: Reaper, function: Callable[..., Any]):
        super().__init__(simulation, reaper)
        self._function, self._streams = function, Streams(simulation.seed)
        self._runs_to_watch, self._seeded = _WATCHED_RUNS, global_state.generators()
        self._unused = list(self._seeded)
        self._unseeded: list[global_state.GlobalGenerator] = []

    def stream(self, design: dict[str, Any], request: Request, macrorep: int) -> Stream:
        return GeneratorStream(self, self._function, design, request, macrorep)

    def resume(self) -> None:
        for generator in self._unseeded:
            if generator.was_used():  # by someone else
                generator.watch()

    def _drew_unseeded(self) -> bool:
        for generator in self._unseeded:
            if generator.was_used():
                self._seeded, self._unseeded = global_state.generators(), []
                return True
        return False

    def run_range(
        self, run_range: RunRange, until: float = math.inf, failures: int = 0
    ) -> MadeRuns:
        made = self._make(run_range, until, failures)
        return self._make(run_range, until, failures) if self._drew_unseeded() else made

    def batch(self, run_ranges: Sequence[RunRange], seconds: float) -> list[MadeRuns]:
        if not self._unseeded:
            return super().batch(run_ranges, seconds)
        made = make_in_turn(self._make, run_ranges, seconds)
        return super().batch(run_ranges, seconds) if self._drew_unseeded() else made

    _make = Runner.run_range

    def each(
        self, series: Sequence[Series], turns: Sequence[int], until: float
    ) -> tuple[list[Outputs], Failure | None]:
        made, failure, clock = list[Outputs](), None, time.perf_counter
        function, seeded, plain = self._function, self._seeded, self.simulation.required <= {"y"}
        try:
            for turn in turns:
                own = series[turn]
                run_range, runs, start, new_design, at = own.memo or self._memo(own)
                index = start + len(runs)
                if seeded:
                    self._seed_globals(run_range, index)
                try:
                    value = function(new_design(), at(index))
                except (Exception, SystemExit) as error:
                    raise _failed_with(error, run_range, index) from error
                lone = plain and type(value) is float and -1e100 <= value <= 1e100
                outputs = {"y": value} if lone else self._checked(value, run_range, index)
                made.append(outputs)
                runs.append(outputs)
                if clock() > until:
                    break
        except Failed as failed:
            failure = self._failure(run_range, index, failed)
        finally:
            if self._drew_unseeded():
                for turn in turns[: len(made)]:
                    del series[turn].runs[-1:]
                made, failure = [], None
        return made, failure

    def _memo(self, series: Series) -> tuple[Any, ...]:
        own = series.run_range
        at = self._streams.of(own.macrorep, own.stream, own.replicate)
        series.memo = own, series.runs, own.start, _copier(own.parameters), at
        return series.memo

    def _seed_globals(self, run_range: RunRange, index: int) -> None:
        seed = self.seed(run_range, index)
        for generator in self._seeded:
            generator.seed(seed)

    def attempt(self, run_range: RunRange, index: int, last: bool) -> Outputs:
        if self._seeded:
            self._seed_globals(run_range, index)
        if not self._runs_to_watch:
            return self._call(run_range, index)
        for generator in self._unused:
            generator.watch()
        began = time.perf_counter()
        try:
            return self._call(run_range, index)
        finally:
            quick = time.perf_counter() - began < _QUICK_SECONDS
            self._runs_to_watch -= 1
            self._unused = [generator for generator in self._unused if not generator.was_used()]
            if quick and not self._runs_to_watch:
                self.is_quick, self._unseeded = self._runs_each, self._unused
                self._seeded = [own for own in self._seeded if own not in self._unused]

    def _call(self, run_range: RunRange, index: int) -> Outputs:
        rng = self._streams.at(run_range.macrorep, run_range.stream, run_range.replicate, index)
        try:
            value = self._function(_copier(run_range.parameters)(), rng)
        except (Exception, SystemExit) as error:
            raise _failed_with(error, run_range, index) from error
        return self._checked(value, run_range, index)

    def _checked(self, value: Any, run_range: RunRange, index: int) -> Outputs:
        try:
            return self.simulation.complete(as_outputs(value))
        except Failed as failed:
            failed.details = how_to_repeat(run_range, index)
            raise


def _copier(design: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    """A maker of copies, so that a function that changes its design cannot change later runs."""
    if not _MUTABLE.isdisjoint(map(type, design.values())):
        return partial(copy.deepcopy, design)
    return partial(Row, design) if type(design) is Row else design.copy


def _failed_with(error: BaseException, run_range: RunRange, index: int) -> Failed:
    assert error.__traceback__ is not None
    lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)
    brief = len(text := str(error)) < 200 and text.isprintable() and text
    reason = f"failed with {type(error).__name__}" + (f": {brief}" if brief else ".")
    if "daemonic processes" in text:
        lines.append(
            "hpcsel was itself called in a daemonic process. If that is a Dask worker, start it "
            "with distributed.worker.daemon set to False. Or set model.timeout, which gives the "
            "function a process of its own.\n"
        )
    return Failed(reason, "".join(lines)[-8000:] + how_to_repeat(run_range, index))


class IsolatedRunner(Runner):
    """Calls a function in a child process, so that a crash or a hang is only a failed run."""

    def __init__(self, simulation: Simulation, reaper: Reaper) -> None:
        super().__init__(simulation, reaper)
        self._interpreter = Interpreter(reaper, simulation.cpus)
        self.take_on(simulation)

    def take_on(self, simulation: Simulation) -> bool:
        if not (simulation.simulator.is_function and simulation.isolated):
            return False
        if simulation.cpus != self.simulation.cpus:
            return False
        self.simulation, key, self._warm = simulation, f"{simulation.key} within", False
        self._inner = replace(simulation, isolated=False, retries=0, key=key)
        return True

    def _call(self, task: ForwardRuns, deadline: float = math.inf) -> list[MadeRuns]:
        return self._interpreter.call(task.run, self.cancelled, deadline)

    def warm_up(self) -> None:
        if not (self._warm and self._interpreter.started):
            self._call(ForwardRuns(self._inner, []))
            self._warm = True

    def batch(self, run_ranges: Sequence[RunRange], seconds: float) -> list[MadeRuns]:
        """Make runs in one call to the child, unless each must be timed, or a crash traced."""
        until, own = time.perf_counter() + seconds, self.simulation
        if own.timeout is None and sum(s.stop - s.start for s in run_ranges) > 1:
            try:
                made = self._call(ForwardRuns(self._inner, run_ranges, seconds))
            except Died:
                return super().batch(run_ranges, math.inf)
            if own.retries:
                made = [self._retried(*pair, until) for pair in zip(run_ranges, made, strict=True)]
            return made
        return super().batch(run_ranges, seconds)

    def _retried(self, run_range: RunRange, made: MadeRuns, until: float) -> MadeRuns:
        if made.failure is None:
            return made
        rest = self.run_range(run_range._replace(start=made.failure.index), until, failures=1)
        return rest._replace(runs=made.runs + rest.runs)

    def attempt(self, run_range: RunRange, index: int, last: bool) -> Outputs:
        timeout, repeat = self.simulation.timeout, how_to_repeat(run_range, index)
        task = ForwardRuns(self._inner, [run_range._replace(start=index, stop=index + 1)])
        try:
            self.warm_up()  # imports are not the run's time
            (made,) = self._call(task, deadline_after(timeout))
        except Died as death:
            raise Failed(
                f"crashed: its worker process died, and {death}. Look for a fault in compiled "
                "code, or a lack of memory.",
                repeat,
            ) from None
        except TimeoutError:
            raise timed_out(timeout, repeat) from None
        if failure := made.failure:
            raise Failed(failure.reason, failure.details, failure.given)
        return made.runs[0]

    def close(self) -> None:
        self._interpreter.retire()
