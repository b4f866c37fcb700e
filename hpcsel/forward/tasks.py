"""Forward runs as a task for a backend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hpcsel.forward.runner import Made, Simulation, Stretch
from hpcsel.forward.sessions import runner_for
from hpcsel.tasks import Task


@dataclass
class SimulatorTask(Task):
    recallable = True

    simulation: Simulation

    @property
    def holds_gil(self) -> bool:
        return self.simulation.in_process


@dataclass
class ForwardRuns(SimulatorTask):
    """A failure is not raised here, since it counts only if the procedure gets that far."""

    stretches: Sequence[Stretch]
    seconds: float = math.inf  # after which the rest is handed back

    def run(self) -> list[Made]:
        with runner_for(self.simulation, lambda: self.cancelled) as runner:
            if not self.stretches:
                runner.warm_up()
            made = runner.batch(self.stretches, self.seconds)
            runner.unreported |= {f.folder for _, f, _ in made if f and f.folder}
            return made

    def units_in(self, value: list[Made]) -> int:
        return sum(len(made.runs) + bool(made.failure) for made in value)
