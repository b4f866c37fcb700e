"""Getting a supply's runs made: in this thread, or on workers that are kept busy."""

import heapq
import logging
import math
import time
from collections.abc import Iterator

import numpy as np

from hpcsel.execution.ledger import Ledger
from hpcsel.execution.scheduler import Flight, Scheduler
from hpcsel.execution.supply import Supply
from hpcsel.forward.runner import Made, Simulation, Stretch
from hpcsel.forward.sessions import runner_for
from hpcsel.forward.tasks import ForwardRuns

# Runs that take this long are worth a forecast, and a word about those that were not used.
SLOW_SECONDS = 0.005
# The most work that a quick function holds in this thread before it is journalled.
_UNSAVED_SECONDS = 0.02


def run_here(supply: Supply, simulation: Simulation, scheduler: Scheduler) -> None:
    """One worker has no round trip to hide, and so makes just the runs that are needed."""
    saved, count = time.perf_counter(), supply.made

    def save() -> None:
        nonlocal saved, count
        scheduler.on_landing(time.perf_counter() - saved, supply.made - count)
        supply.save()
        saved, count = time.perf_counter(), supply.made

    with runner_for(simulation, lambda: False) as runner:
        try:
            while supply.unfinished():
                if not supply.is_needy(ledger := supply.needy.popleft()):
                    continue
                supply.make(ledger, runner, saved + _UNSAVED_SECONDS)
                if time.perf_counter() > saved + _UNSAVED_SECONDS:
                    save()
                    scheduler.progress.update(*supply.live.progress())
        finally:
            if supply.unsaved:
                save()


class Dispatch:
    def __init__(self, supply: Supply, simulation: Simulation, run_ahead: bool) -> None:
        self._supply, self._simulation, self._run_ahead = supply, simulation, run_ahead
        self._ahead: set[Ledger] = set()  # those that may have been asked for more than they need
        self.abandoned, self.pace, self._due = 0, 0.0, 0.0
        self._forecast: tuple[dict[int, int], np.ndarray] | None = None

    def run(self, scheduler: Scheduler) -> None:
        supply, looked, self._ahead = self._supply, time.monotonic(), set()
        self._landed, self._patience = looked, 60.0
        with scheduler.flight() as flight:
            try:
                while supply.unfinished():
                    self._send(flight)
                    if received := flight.receive():
                        self._landed, self.pace = time.monotonic(), flight.pace
                        supply.serve(self._store(*received))
                    if time.monotonic() > looked + 1:
                        looked = time.monotonic()
                        self._see_to_stragglers(flight)
                    scheduler.progress.update(*supply.live.progress())
            finally:
                for received in flight.landed():
                    self._store(*received)
                for out in flight.out.values():
                    self.abandoned += 1
                    self._give_back(out.label)

    def _store(self, stretches: list[Stretch], made: list[Made] | None) -> list[Ledger]:
        if made is None:
            self._give_back(stretches, shun=True)
            return []
        ledgers = self._supply.store(stretches, made)
        self._supply.save()
        return ledgers

    def _give_back(self, stretches: list[Stretch], shun: bool = False) -> None:
        for ledger in self._supply.store(stretches, [Made([])] * len(stretches)):
            ledger.shunned |= shun

    def _is_needed(self, stretch: Stretch) -> bool:
        supply = self._supply
        return stretch.stop <= supply.needed(supply.ledgers[stretch.design, stretch.replicate])

    def _see_to_stragglers(self, flight: Flight) -> None:
        """A run that nobody needs must not hold a worker, nor the needed runs in its task."""
        now = time.monotonic()
        overdue = {
            future: out.label
            for future, out in flight.out.items()
            if now - out.sent > max(2, 4 * flight.longest)
            and not all(map(self._is_needed, out.label))
        }
        if overdue:
            flight.recall(overdue)
            self.abandoned += len(overdue)
            for stretches in overdue.values():
                self._give_back(stretches, shun=True)
        quiet = now - self._landed
        if self._simulation.timeout is None and quiet > max(self._patience, 10 * flight.longest):
            self._patience = 10 * quiet
            logging.getLogger("hpcsel").warning(
                "No run has finished for %.0f s. If the simulator may hang, set model.timeout.",
                quiet,
            )

    def _send(self, flight: Flight) -> None:
        supply, backend = self._supply, flight.backend
        workers, cost = backend.workers, backend.dispatch_seconds
        # A run goes alone if the driver can afford it, so that it is journalled when it ends.
        worth = max(workers / 4, 10 if self._simulation.is_function else 1)
        size = flight.size if flight.pace < worth * cost else 1
        # A second task for each worker hides the round trip. A slow run would only wait in line.
        slots = 2 * workers if workers > 1 and flight.pace < max(worth, 20) * cost else workers
        ahead = (
            size * slots // (4 * len(supply.live.wants)) if self._run_ahead and workers > 1 else 0
        )
        while len(flight) < slots and supply.needy:
            stretches: list[Stretch] = []
            fair, units = -(-len(supply.needy) // (slots - len(flight))), 0
            while len(stretches) < fair and units < size and supply.needy:
                if supply.is_needy(ledger := supply.needy.popleft()):
                    stretches.append(self._ask(ledger, size - units, ahead))
                    units += stretches[-1].stop - stretches[-1].start
                if supply.is_needy(ledger):
                    supply.needy.append(ledger)
            if stretches:
                flight.send(self._task(stretches, flight), stretches, units)
        if self._run_ahead and len(flight) < workers and flight.pace < math.inf:
            for ledger in self._likeliest(workers - len(flight), workers, flight.pace):
                stretches = [stretch := self._ask(ledger, size, ahead)]
                units = stretch.stop - stretch.start
                flight.send(self._task(stretches, flight), stretches, units, optional=True)

    def _task(self, stretches: list[Stretch], flight: Flight) -> ForwardRuns:
        return ForwardRuns(self._simulation, stretches, 2 * flight.task_seconds)

    def _ask(self, ledger: Ledger, most: int, ahead: int) -> Stretch:
        supply, start = self._supply, ledger.unasked
        n, needed = supply.live.counts[ledger.trial], supply.needed(ledger)
        # At most a quarter further, since what follows a design's last run is wasted.
        count = max(1, needed - start, 0 if ledger.shunned else min(ahead, n // 4))
        stretch = supply.ask(ledger, min(count, most, n + supply.live.room(ledger.trial) - start))
        if stretch.stop > needed:
            self._ahead.add(ledger)
        return stretch

    def _lead(self, ledger: Ledger, workers: int) -> float:
        """Its runs beyond those that it needs. Infinite if it is to have no more."""
        live, start = self._supply.live, ledger.unasked
        n = live.counts[ledger.trial]
        if ledger.shunned or start >= min(ledger.barrier, n + live.room(ledger.trial)):
            return math.inf
        lead = start - self._supply.needed(ledger)
        return lead if lead < workers + n // 2 else math.inf

    def _prospects(self) -> np.ndarray:
        """Renewed with each round, and between them as often as is cheap."""
        live, began = self._supply.live, time.monotonic()
        if self._forecast is None or self._forecast[0] is not live.wants or began > self._due:
            self._forecast = live.wants, live.prospects()
            self._due = began + 100 * (time.monotonic() - began)
        return self._forecast[1]

    def _likeliest(self, count: int, workers: int, pace: float) -> Iterator[Ledger]:
        """By their prospects over 1 + their lead. The caller asks for each before the next."""
        supply = self._supply
        if pace < SLOW_SECONDS:
            chances = dict.fromkeys(supply.live.wants, 1.0)
        else:
            prospects = self._prospects()
            # No design without a lead can come before these.
            first = np.argsort(-prospects, kind="stable")[: workers + len(self._ahead)]
            chances = {trial: prospects[trial] for trial in first.tolist() if prospects[trial] > 0}
            self._ahead = {own for own in self._ahead if self._lead(own, workers) > 0}

        def entry(trial: int) -> tuple[float, int]:
            return -chances[trial] / (1 + self._lead(supply.ledger(trial), workers)), trial

        heapq.heapify(heap := list(map(entry, chances)))
        for _ in range(count):
            if not heap or heap[0][0] == 0:
                return
            yield supply.ledger(heap[0][1])
            heapq.heapreplace(heap, entry(heap[0][1]))
