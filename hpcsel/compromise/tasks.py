"""A compromise's work, as tasks for a backend."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from hpcsel.constraints import Objective, require_outputs
from hpcsel.errors import RunError
from hpcsel.forward.outputs import Outputs
from hpcsel.forward.runner import Runner, Stretch
from hpcsel.forward.sessions import runner_for
from hpcsel.forward.tasks import SimulatorTask


def _made(runner: Runner, signs: dict[str, int], stretches: Sequence[Stretch]) -> list[Outputs]:
    made: list[Outputs] = []
    for stretch in stretches:
        runs, failure, _ = runner.stretch(stretch)
        if failure:
            if failure.given and runner.simulation.is_function and not (made or runs):
                require_outputs([Objective(name, -signs[name], 0) for name in signs], failure.given)
            # A design's number means nothing outside its search, so no run is repeated by it.
            lines = [own for own in failure.message.split("\n") if "hpcsel check STUDY" not in own]
            raise RunError("\n".join(lines))
        made += runs
    return made


@dataclass
class Runs(SimulatorTask):
    signs: dict[str, int]
    stretches: Sequence[Stretch]

    def run(self) -> list[Outputs]:
        with runner_for(self.simulation, lambda: self.cancelled) as runner:
            if not self.stretches:
                runner.warm_up()
            return _made(runner, self.signs, self.stretches)


@dataclass
class Searches(SimulatorTask):
    """Whole macro-replications."""

    # A Plan and a Utility. A worker that only makes runs need not import them.
    plan: Any
    utility: Any
    optima: list[dict[str, Any]] | None
    start: int
    stop: int

    @property
    def holds_gil(self) -> bool:
        return True

    def run(self) -> dict[str, Any]:
        from hpcsel.compromise.search import Search
        from hpcsel.tally import Tally

        tally, questions = Tally(), Counter[str]()
        with runner_for(self.simulation, lambda: self.cancelled) as runner:
            if self.start == self.stop:
                runner.warm_up()
                Search(self.plan, self.simulation.seed)
            for macrorep in range(self.start, self.stop):
                search = Search(self.plan, self.simulation.seed, macrorep)
                while question := search.advance(partial(_made, runner, self.plan.signs)):
                    search.reply(self.utility.reply(question))
                history = search.history
                assert history.choice is not None
                answer = self.plan.region.values(history.choice.point)
                wrong = [self.optima is not None and answer not in self.optima]
                outcome = {"wrong": wrong, "intolerable": wrong}
                outcome |= {"undecided": [history.choice.limited]}
                outcomes = outcome | {"observations": [history.observations]}
                tally += Tally.of(outcomes, answers={json.dumps(answer): 1})
                questions[str(len(history.answers))] += 1
        return {"tally": vars(tally), "questions": dict(questions)}
