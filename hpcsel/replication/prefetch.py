"""Holding a live procedure's runs between the workers that make them and their use.

The procedure takes each trial's runs in order, and only those that it wants. So runs may
be made ahead, to batch a fast function or to fill idle workers, and the answer stays the same.
"""

import bisect
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hpcsel.errors import RunError
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.forward.runner import Failure, MadeRuns, Runner, RunRange
from hpcsel.models.forward.seeds import ADDED
from hpcsel.models.outputs import Outputs
from hpcsel.store.journal import Journal, Piece, Record

# Runs, a way to read them, or the failure that came in their place.
Ready = list[Outputs] | Callable[[], list[Outputs]] | Failure
_NEVER = 2**62


@dataclass(slots=True, eq=False)
class RunQueue:
    """One trial's runs: those that are ready to be used, and those not yet asked for."""

    design: int
    replicate: int
    key: str  # in the journal
    history: dict[int, Ready] | None = None  # also the runs that were used, if it may rewind
    trial: int = -1
    ready: dict[int, Ready] = field(default_factory=dict)  # by first index
    next_index: int = 0  # of the first run that has not been asked for
    barrier: int = _NEVER  # its first failure, which no procedure gets past
    prefetch_failed: bool = False
    _gaps: list[list[int]] = field(default_factory=list)

    def load(self, saved: Iterable[Piece]) -> None:
        """Begin with the runs that the journal has."""
        reached = 0
        for start, stop, read in saved:
            if read and stop > reached:
                self._gaps += [[reached, start]] * (start > reached)
                self.put(max(start, reached), partial(_tail, read, max(0, reached - start)))
                reached = stop
        self._gaps.append([reached, _NEVER])
        self.next_index = self._gaps[0][0]

    def ask(self, stop: int) -> int:
        """Mark the runs from `next_index` on as asked for, and return where they stop."""
        gap = self._gaps[0]
        gap[0] = stop = min(stop, gap[1])
        if stop == gap[1]:
            del self._gaps[0]
        self.next_index = self._gaps[0][0]
        return stop

    def give_back(self, start: int, stop: int) -> None:
        """Mark runs that were not made after all as not asked for."""
        if start < stop:
            place = bisect.bisect(self._gaps, [start])
            if self._gaps[place][0] == stop:
                self._gaps[place][0] = start
            else:
                self._gaps.insert(place, [start, stop])
            self.next_index = self._gaps[0][0]

    def put(self, start: int, ready: Ready) -> None:
        self.ready[start] = ready
        if self.history is not None:
            self.history[start] = ready
        if isinstance(ready, Failure):
            self.barrier = min(self.barrier, start)

    def saved(self) -> Iterator[tuple[int, Outputs]]:
        """Just after `load`, the journal's runs with their indices."""
        for start, read in self.ready.items():
            assert callable(read)
            yield from enumerate(read(), start)

    def rewind(self) -> None:
        self.ready = dict(self.history or {})


def _tail(read: Callable[[], list[Outputs]], skipped: int) -> list[Outputs]:
    return read()[skipped:]


def saved_streams(journal: Journal, runs_key: str) -> list[tuple[int, int, str]]:
    """Each stream and replicate of which the journal has runs, in order, with its key."""
    found = []
    for prefix in f"{runs_key}/runs/", f"{runs_key}/added/runs/":
        for key in journal.under(prefix):
            stream, replicate = map(int, key.split("/"))
            found.append((stream, replicate, prefix + key))
    return sorted(found)


class Exchange(ABC):
    """A way to tell a procedure whole rounds. While it is open, `wants` and `counts` lag."""

    @abstractmethod
    def tell(self, runs: Sequence[Outputs]) -> list[int]:
        """Tell the first of the runs that were asked for. Returns the next runs' trials."""

    @abstractmethod
    def close(self) -> None: ...


class RunConsumer(ABC):
    """A procedure as seen by those who make its runs.

    Runs come by trial, which is one design in one replicate. `wants` gives each trial that needs
    a run now, and the most that it may take in this stage. Each stage has a new dict.
    """

    wants: dict[int, int]
    counts: list[int]  # by trial, the runs that it has taken
    positions: Sequence[int]  # of its designs, in the study

    @abstractmethod
    def address(self, trial: int) -> tuple[int, int]:
        """A trial's design and replicate."""

    @abstractmethod
    def tell(self, trial: int, runs: Sequence[Outputs]) -> int:
        """Offer a wanting trial its next runs. Returns how many it took."""

    @abstractmethod
    def needed(self, trial: int) -> int:
        """The count that a wanting trial is sure to reach."""

    @abstractmethod
    def room(self, trial: int) -> int:
        """The most further runs that a trial could take."""

    @abstractmethod
    def prospects(self) -> np.ndarray:
        """By trial, from 0 to 1: how likely it is to be asked for more than it now needs."""

    @abstractmethod
    def progress(self) -> tuple[int, int, str]:
        """What is done, of how much, and in what unit."""

    def exchange(self) -> Exchange | None:
        """A quicker way than `tell`, if it has one now."""
        return None


class RunBuffer:
    """The queues of all a procedure's trials. It feeds the procedure, and journals the runs."""

    live: RunConsumer
    on_round: Callable[[], None] | None = None

    def __init__(
        self,
        model: ForwardModel,
        key: str,
        journal: Journal,
        keeps_failures: bool,
        parameters: Callable[[int], dict[str, Any]] | None = None,
        streams: Sequence[int] | None = None,
    ) -> None:
        """Unless it `keeps_failures`, it tries saved ones again.

        `parameters` gives those of designs that are not listed. Their runs are never served twice.
        `streams` are those of listed designs, where they are not their positions.
        """
        self._model, self._runs_key, self._streams = model, key, streams
        self._journal, self._keeps_failures = journal, keeps_failures
        self._sets_aside = self._model.running.on_failure == "set-aside"
        self._parameters = parameters or model.designs.__getitem__
        self._rewinds = self._sets_aside and parameters is None
        self.queues: dict[tuple[int, int], RunQueue] = {}
        self._by_trial: dict[int, RunQueue] = {}
        self.unsaved: list[Record] = []
        self.made = self.retried = 0
        self.failures: dict[int, Failure] = {}  # by trial, those that the procedure has reached

    def begin(self, live: RunConsumer, designs: Sequence[int]) -> None:
        """Serve a procedure on these of the case's designs, from their first runs."""
        self.live, self._by_trial, live.positions = live, {}, designs
        for queue in self.queues.values():
            queue.rewind()
        self.needy: deque[RunQueue] = deque()  # each needs a run that has not been asked for
        self.failures = {}
        self._wants: dict[int, int] = {}

    def _key(self, kind: str, design: int, replicate: int) -> str:
        if self._streams and (design := self._streams[design]) >= ADDED:
            kind = f"added/{kind}"  # where releases that know only positions do not look
        return f"{self._runs_key}/{kind}/{design}/{replicate}"

    def from_journal(self, design: int, replicate: int) -> RunQueue:
        """A new queue, with the runs that the journal has."""
        key = self._key("runs", design, replicate)
        queue = RunQueue(design, replicate, key, {} if self._rewinds else None)
        queue.load(self._journal.records(key))
        return queue

    def queue(self, trial: int) -> RunQueue:
        if (queue := self._by_trial.get(trial)) is None:
            place, replicate = self.live.address(trial)
            address = self.live.positions[place], replicate
            queue = self._by_trial[trial] = self.queues.get(address) or self._open(*address)
            queue.trial = trial
        return queue

    def _open(self, design: int, replicate: int) -> RunQueue:
        queue, journal = self.from_journal(design, replicate), self._journal
        if self._keeps_failures and self._sets_aside:
            for index, _, read in journal.records(self._key("failed", design, replicate)):
                if read and index == queue.next_index:
                    queue.put(index, Failure(design, replicate, index, *read()))
        self.queues[design, replicate] = queue
        return queue

    def saved_runs(self) -> Iterator[tuple[int, int, int, Outputs]]:
        """The journal's runs, each once and in order: stream, replicate, index and outputs."""
        for stream, replicate, key in saved_streams(self._journal, self._runs_key):
            (queue := RunQueue(stream, replicate, key)).load(self._journal.records(key))
            for index, outputs in queue.saved():
                yield stream, replicate, index, outputs

    def unfinished(self) -> bool:
        """Whether runs are still wanted, once any new stage has had those that are ready.

        Failures are gathered to the stage's end, so that their order of arrival does not matter.
        """
        while self._wants is not self.live.wants:
            if self.on_round and self.live.wants:
                self.on_round()
            self._wants = self.live.wants
            self.needy.clear()
            fault = None
            for queue in [self._by_trial.get(trial) or self.queue(trial) for trial in self._wants]:
                if queue.ready:
                    try:
                        self._feed(queue)
                    except RunError as error:  # a report still shows the other designs' runs
                        fault = fault or error
                if self.is_needy(queue):
                    self.needy.append(queue)
            if fault:
                raise fault
        return len(self._wants) > len(self.failures) and (self._sets_aside or not self.failures)

    def needed(self, queue: RunQueue) -> int:
        """The count of a trial's runs that is sure to be used."""
        live, trial = self.live, queue.trial
        return min(
            queue.barrier, live.needed(trial) if trial in self._wants else live.counts[trial]
        )

    def is_needy(self, queue: RunQueue) -> bool:
        """Whether a trial needs a run that has not been asked for."""
        trial, first = queue.trial, queue.next_index
        return trial in self._wants and first < queue.barrier and first < self.live.needed(trial)

    def _feed(self, queue: RunQueue) -> None:
        live, ready, trial, keep = self.live, queue.ready, queue.trial, self._model.keep
        while trial in self._wants and (held := ready.pop(live.counts[trial], None)):
            if isinstance(held, Failure):
                self.failures[trial] = held
                return
            runs = held if isinstance(held, list) else held()
            offered = runs[: self._wants[trial]]
            if keep:
                offered = [{name: run[name] for name in keep if name in run} for run in offered]
            if (used := live.tell(trial, offered)) < len(runs):
                ready[live.counts[trial]] = runs[used:]

    def ask(self, queue: RunQueue, count: int) -> RunRange:
        """A trial's next runs that have not been asked for, at most so many."""
        start = queue.next_index
        stop, parameters = queue.ask(start + count), self._parameters(queue.design)
        return RunRange(queue.design, queue.replicate, start, stop, parameters).on(self._streams)

    def store(self, run_ranges: Iterable[RunRange], made: Iterable[MadeRuns]) -> list[RunQueue]:
        """Queue runs that were made. Call `save` next, and then `serve`, which may raise."""
        queues = []
        for (design, replicate, start, stop, *_), (runs, failure, retried) in zip(
            run_ranges, made, strict=True
        ):
            queue, end = self.queues[design, replicate], start + len(runs)
            if runs:
                self.unsaved.append((queue.key, start, end, runs))
                self.made, self.retried = self.made + len(runs), self.retried + retried
                queue.put(start, runs)
            if failure:
                queue.put(end, failure)
            elif end < stop:
                if not self.is_needy(queue):
                    self.needy.append(queue)
                queue.give_back(end, stop)
            queues.append(queue)
        return queues

    def make(self, queue: RunQueue, runner: Runner, until: float) -> None:
        """Make a needy trial's runs here, while it wants more and there is time."""
        live, trial, wants = self.live, queue.trial, self._wants
        first, told = queue.next_index, list[Outputs]()
        try:
            while True:
                # The first runs come singly, since they may show that the function is quick.
                count = live.needed(trial) - queue.next_index if self.made or told[1:] else 1
                run_range = self.ask(queue, count)
                runs = (made := runner.run_range(run_range, until)).runs
                if queue.ready or len(runs) < run_range.stop - run_range.start:
                    self.serve(self.store([run_range], [made]))
                    break
                # A quick function may give one run at a time, so they bypass the queue.
                told += runs
                if (used := live.tell(trial, runs)) < len(runs):
                    queue.put(live.counts[trial], runs[used:])
                    self._feed(queue)
                if (
                    trial not in wants
                    or time.perf_counter() > until
                    or (runner.is_quick and not self.made)
                ):
                    break
            if trial in wants and (not self.needy or self.needy[-1] is not queue):
                self.needy.append(queue)
        finally:
            if told:
                self.unsaved.append((queue.key, first, first + len(told), told))
                self.made += len(told)

    @property
    def is_plain(self) -> bool:
        """Whether runs may go to the procedure as they are, with nobody watching its rounds."""
        return not (self.on_round or self._model.keep or self._rewinds)

    def keep_told(self, queue: RunQueue, runs: list[Outputs], taken: int) -> None:
        """Keep a trial's next runs, which were not asked for. It has `taken` so many in all."""
        if runs:
            start = queue.next_index
            self.unsaved.append((queue.key, start, queue.ask(start + len(runs)), runs))
            self.made += len(runs)
            if taken < queue.next_index:
                queue.put(taken, runs[taken - start :])

    def save(self) -> None:
        """Journal the runs that were made since the last call."""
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

    def serve(self, queues: Iterable[RunQueue]) -> None:
        """Feed the procedure from queues that have just had runs."""
        for queue in queues:
            was_needy = self.is_needy(queue)
            self._feed(queue)
            if not was_needy and self.is_needy(queue):
                self.needy.append(queue)
