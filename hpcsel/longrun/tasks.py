"""Long runs as tasks for a backend."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from hpcsel.longrun.builtin import Builtin
from hpcsel.longrun.judges import Judge
from hpcsel.longrun.plan import Outcome, Plan, Play
from hpcsel.longrun.stream import Request, Source
from hpcsel.tally import Tally
from hpcsel.tasks import Task


@dataclass
class LongTask(Task):
    """Looks are made in NumPy, so even a compiled model's task goes to a process."""

    recallable = True

    source: Source
    request: Request
    plan: Plan
    seed: int

    @property
    def calls_simulator(self) -> bool:
        return self.source.holds_user_code

    @contextmanager
    def plays(self, plotted: bool) -> Iterator[Callable[[int], Play]]:
        def check() -> None:
            if self.cancelled:
                raise CancelledError

        def start(macrorep: int) -> Play:
            play = self.plan.start(open_stream(macrorep), plotted)
            play.on_progress = check
            return play

        with self.source.streams(self.request, self.seed, lambda: self.cancelled) as open_stream:
            yield start


class WarmUp(LongTask):
    def run(self) -> None:
        if isinstance(self.source, Builtin):
            OneRun(self.source, self.request, replace(self.plan, budget=64), self.seed).run()


@dataclass
class OneRun(LongTask):
    watcher: Callable[[Play], None] | None = field(default=None, repr=False)

    def run(self) -> Outcome:
        with self.plays(plotted=True) as start:
            play = start(0)
            with closing(play.stream):
                if self.watcher:
                    self.watcher(play)
                play.run()
            return play.outcome()


@dataclass
class Macroreps(LongTask):
    judge: Judge | None
    start: int
    stop: int

    def run(self) -> dict[str, Any]:
        tally = Tally()
        with self.plays(plotted=False) as start:
            for first in range(self.start, self.stop, 256):
                tally += self._tally(start, range(first, min(self.stop, first + 256)))
        return vars(tally)

    def _tally(self, start: Callable[[int], Play], macroreps: range) -> Tally:
        scores, answers = [], Counter[str]()
        for macrorep in macroreps:
            play = start(macrorep)
            with closing(play.stream):
                play.run()
            outcome = play.outcome()
            wrong, intolerable = self.judge(outcome) if self.judge else (False, False)
            scores.append(
                (outcome["observations"], wrong, intolerable, outcome["stopped"] != "decided")
            )
            if "answer" in outcome:
                answers[json.dumps(outcome["answer"])] += 1
        names = "observations", "wrong", "intolerable", "undecided"
        return Tally.of(
            dict(zip(names, zip(*scores, strict=True), strict=True)), answers=dict(answers)
        )
