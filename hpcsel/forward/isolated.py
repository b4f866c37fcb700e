"""Runs of a Python function in a process of its own, which may crash, hang or be stopped."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from hpcsel.forward.calls import how_to_repeat
from hpcsel.forward.outputs import Failed, Outputs, timed_out
from hpcsel.forward.runner import Made, Runner, Simulation, Stretch
from hpcsel.forward.tasks import ForwardRuns
from hpcsel.processes.child import deadline_after
from hpcsel.processes.interpreter import Died, Interpreter
from hpcsel.processes.warden import Warden


class Isolated(Runner):
    def __init__(self, simulation: Simulation, warden: Warden) -> None:
        super().__init__(simulation, warden)
        self._interpreter = Interpreter(warden, simulation.cpus)
        self._within = replace(
            simulation, isolated=False, retries=0, key=f"{simulation.key} within"
        )

    def _call(self, task: ForwardRuns, deadline: float = math.inf) -> list[Made]:
        return self._interpreter.call(task.run, self.cancelled, deadline)

    def warm_up(self) -> None:
        if not self._interpreter.started:
            self._call(ForwardRuns(self._within, []))

    def batch(self, stretches: Sequence[Stretch], seconds: float) -> list[Made]:
        """In one exchange, unless each run must be timed, or the one that fails found."""
        until, own = time.perf_counter() + seconds, self.simulation
        if own.timeout is None and sum(s.stop - s.start for s in stretches) > 1:
            try:
                made = self._call(ForwardRuns(self._within, stretches, seconds))
            except Died:
                return super().batch(stretches, math.inf)
            if own.retries:
                made = [self._mended(*pair, until) for pair in zip(stretches, made, strict=True)]
            return made
        return super().batch(stretches, seconds)

    def _mended(self, stretch: Stretch, made: Made, until: float) -> Made:
        if made.failure is None:
            return made
        rest = self.stretch(stretch._replace(start=made.failure.index), until, failures=1)
        return rest._replace(runs=made.runs + rest.runs)

    def attempt(self, stretch: Stretch, index: int, last: bool) -> Outputs:
        timeout, repeat = self.simulation.timeout, how_to_repeat(stretch, index)
        task = ForwardRuns(self._within, [stretch._replace(start=index, stop=index + 1)])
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
        self._interpreter.close()
