"""Supplying a live procedure with runs: what it needs, what is in stock, and what has come.

The procedure takes each trial's runs in order, and only those that it wants. So runs may
be made ahead, to batch a fast function or to fill idle workers, and the answer stays the same.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import cast

from hpcsel.case import Case
from hpcsel.execution.ledger import Ledger
from hpcsel.forward.outputs import Outputs
from hpcsel.forward.runner import Failure, Made, Runner, Stretch
from hpcsel.models.forward import ForwardModel
from hpcsel.procedures.live import Live
from hpcsel.store.journal import Journal, Record


class Supply:
    live: Live
    on_round: Callable[[], None] | None = None

    def __init__(self, case: Case, journal: Journal, replaying: bool) -> None:
        """Saved failures count only in a replay. A study that resumes tries them again."""
        self._case, self._journal, self._replaying = case, journal, replaying
        self._model = cast(ForwardModel, case.model)
        self._sets_aside = self._model.running.on_failure == "set-aside"
        self.ledgers: dict[tuple[int, int], Ledger] = {}
        self._by_trial: dict[int, Ledger] = {}
        self.unsaved: list[Record] = []
        self.made = self.retried = 0
        self.failures: dict[int, Failure] = {}  # by trial, those that the procedure has reached

    def begin(self, live: Live, designs: Sequence[int]) -> None:
        """Serve a procedure on these of the case's designs, from their first runs."""
        self.live, self._by_trial, live.positions = live, {}, designs
        for ledger in self.ledgers.values():
            ledger.rewind()
        self.needy: deque[Ledger] = deque()  # each needs a run that has not been asked for
        self.failures = {}
        self._wants: dict[int, int] = {}

    def _key(self, kind: str, design: int, replicate: int) -> str:
        return f"{self._case.runs_key}/{kind}/{design}/{replicate}"

    def ledger(self, trial: int) -> Ledger:
        if (ledger := self._by_trial.get(trial)) is None:
            place, replicate = self.live.procedure.address(trial)
            address = self.live.positions[place], replicate
            ledger = self._by_trial[trial] = self.ledgers.get(address) or self._open(*address)
            ledger.trial = trial
        return ledger

    def _open(self, design: int, replicate: int) -> Ledger:
        key, journal = self._key("runs", design, replicate), self._journal
        ledger = Ledger(design, replicate, key, journal.records(key), self._sets_aside)
        if self._replaying and self._sets_aside:
            for index, _, read in journal.records(self._key("failed", design, replicate)):
                if read and index == ledger.unasked:
                    ledger.put(index, Failure(design, replicate, index, *read()))
        self.ledgers[design, replicate] = ledger
        return ledger

    def unfinished(self) -> bool:
        """Serve a new stage from stock, if one has begun. False when nothing more can be served.

        Failures are gathered to the stage's end, so that their order of arrival does not matter.
        """
        while self._wants is not self.live.wants:
            if self.on_round and self.live.wants:
                self.on_round()
            self._wants = self.live.wants
            self.needy.clear()
            for ledger in [
                self._by_trial.get(trial) or self.ledger(trial) for trial in self._wants
            ]:
                if ledger.stock:
                    self._feed(ledger)
                if self.is_needy(ledger):
                    self.needy.append(ledger)
        return len(self._wants) > len(self.failures) and (self._sets_aside or not self.failures)

    def needed(self, ledger: Ledger) -> int:
        """The count that is sure to be used."""
        live, trial = self.live, ledger.trial
        return min(
            ledger.barrier, live.needed(trial) if trial in self._wants else live.counts[trial]
        )

    def is_needy(self, ledger: Ledger) -> bool:
        trial, first = ledger.trial, ledger.unasked
        return trial in self._wants and first < ledger.barrier and first < self.live.needed(trial)

    def _feed(self, ledger: Ledger) -> None:
        live, stock, trial, keep = self.live, ledger.stock, ledger.trial, self._model.keep
        while trial in self._wants and (held := stock.pop(live.counts[trial], None)):
            if isinstance(held, Failure):
                self.failures[trial] = held
                return
            runs = held if isinstance(held, list) else held()
            offered = runs[: self._wants[trial]]
            if keep:
                offered = [{name: run[name] for name in keep if name in run} for run in offered]
            if (used := live.tell(trial, offered)) < len(runs):
                stock[live.counts[trial]] = runs[used:]

    def ask(self, ledger: Ledger, count: int) -> Stretch:
        """At most so many runs, from the first that has not been asked for."""
        start = ledger.unasked
        stop, parameters = ledger.ask(start + count), self._model.designs[ledger.design]
        return Stretch(ledger.design, ledger.replicate, start, stop, parameters)

    def store(self, stretches: Iterable[Stretch], made: Iterable[Made]) -> list[Ledger]:
        """Put runs in stock. Call `save` next, and then `serve`, which may raise."""
        ledgers = []
        for (design, replicate, start, stop, *_), (runs, failure, retried) in zip(
            stretches, made, strict=True
        ):
            ledger, end = self.ledgers[design, replicate], start + len(runs)
            if runs:
                self.unsaved.append((ledger.key, start, end, runs))
                self.made, self.retried = self.made + len(runs), self.retried + retried
                ledger.put(start, runs)
            if failure:
                ledger.put(end, failure)
            elif end < stop:
                if not self.is_needy(ledger):
                    self.needy.append(ledger)
                ledger.give_back(end, stop)
            ledgers.append(ledger)
        return ledgers

    def make(self, ledger: Ledger, runner: Runner, until: float) -> None:
        """Make a needy trial's runs here, while it wants more and there is time."""
        live, trial, wants = self.live, ledger.trial, self._wants
        first, told = ledger.unasked, []
        try:
            while True:
                stretch = self.ask(ledger, live.needed(trial) - ledger.unasked)
                runs = (made := runner.stretch(stretch, until)).runs
                if ledger.stock or len(runs) < stretch.stop - stretch.start:
                    self.serve(self.store([stretch], [made]))
                    break
                # A quick function may give one run at a time, so the stock is left out of it.
                told += runs
                if (used := live.tell(trial, runs)) < len(runs):
                    ledger.put(live.counts[trial], runs[used:])
                    self._feed(ledger)
                if trial not in wants or time.perf_counter() > until:
                    break
            if trial in wants and (not self.needy or self.needy[-1] is not ledger):
                self.needy.append(ledger)
        finally:
            if told:
                self.unsaved.append((ledger.key, first, first + len(told), told))
                self.made += len(told)

    def save(self) -> None:
        records, self.unsaved = self.unsaved, []
        latest: dict[str, tuple[int, list[Outputs]]] = {}
        joined = []  # a round may have one run of each design, and a record costs more than that
        for key, start, _, runs in records:
            if key not in latest or latest[key][0] + len(latest[key][1]) != start:
                latest[key] = start, []
                joined.append((key, *latest[key]))
            latest[key][1].extend(runs)
        self._journal.append((key, start, start + len(runs), runs) for key, start, runs in joined)

    def save_failure(self, failure: Failure) -> None:
        key = self._key("failed", failure.design, failure.replicate)
        if all(record.start != failure.index for record in self._journal.records(key)):
            value = [failure.seed, failure.reason]
            self._journal.append([(key, failure.index, failure.index + 1, value)])

    def serve(self, ledgers: Iterable[Ledger]) -> None:
        for ledger in ledgers:
            was_needy = self.is_needy(ledger)
            self._feed(ledger)
            if not was_needy and self.is_needy(ledger):
                self.needy.append(ledger)
