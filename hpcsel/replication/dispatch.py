"""Getting a live procedure's runs made: in this thread, or on workers that are kept busy."""

import heapq
import logging
import math
import time
from collections.abc import Iterator

import numpy as np

from hpcsel.models.forward.runner import MadeRuns, RunRange, Simulation
from hpcsel.models.forward.tasks import ForwardRuns, runner_for
from hpcsel.replication.direct import run_directly
from hpcsel.replication.prefetch import RunBuffer, RunQueue
from hpcsel.replication.scheduler import PendingTasks, Scheduler

# Runs that take this long are worth a forecast, and a word about those that were not used.
SLOW_SECONDS = 0.005
# The most work that a quick function holds in this thread before it is journalled.
_UNSAVED_SECONDS = 0.02
_PATIENCE_SECONDS = 60.0  # before a warning of a hang


def _run_here(buffer: RunBuffer, simulation: Simulation, scheduler: Scheduler) -> None:
    """Make just the runs that are needed in this thread, which has no round trip to hide."""
    saved, count = time.perf_counter(), buffer.made

    def save() -> None:
        nonlocal saved, count
        scheduler.on_return(time.perf_counter() - saved, buffer.made - count)
        buffer.save()
        saved, count = time.perf_counter(), buffer.made

    with runner_for(simulation, lambda: False) as runner:
        direct = True
        try:
            while buffer.unfinished():
                until = saved + _UNSAVED_SECONDS
                if direct and runner.is_quick:
                    direct = run_directly(buffer, runner, until)
                elif buffer.is_needy(queue := buffer.needy.popleft()):
                    buffer.make(queue, runner, until)
                if time.perf_counter() > until:
                    direct = True
                    save()
                    scheduler.progress.update(*buffer.live.progress())
        finally:
            if buffer.unsaved:
                save()


class Dispatcher:
    """Sends the needed runs to workers, and has idle workers run ahead."""

    def __init__(self, buffer: RunBuffer, simulation: Simulation, run_ahead: bool) -> None:
        self._buffer, self._simulation, self._run_ahead = buffer, simulation, run_ahead
        self._ahead: set[RunQueue] = set()  # those that may have been asked for more than they need
        self.abandoned, self.pace, self._due = 0, 0.0, 0.0
        self._forecast: tuple[dict[int, int], np.ndarray] | None = None

    def serve(self, scheduler: Scheduler) -> None:
        """Get runs made until the procedure ends, or has met failures."""
        if scheduler.inline and self._simulation.in_process:
            _run_here(self._buffer, self._simulation, scheduler)
        else:
            self._run_on_workers(scheduler)

    def _run_on_workers(self, scheduler: Scheduler) -> None:
        buffer, looked, self._ahead = self._buffer, time.monotonic(), set()
        self._returned, self._patience = looked, _PATIENCE_SECONDS
        with scheduler.pending() as pending:
            try:
                while buffer.unfinished():
                    self._send(pending)
                    if received := pending.receive():
                        self._returned, self.pace = time.monotonic(), pending.pace
                        buffer.serve(self._store(*received))
                    if time.monotonic() > looked + 1:
                        looked = time.monotonic()
                        self._see_to_stragglers(pending)
                    scheduler.progress.update(*buffer.live.progress())
            except KeyboardInterrupt:
                for received in pending.settling() if scheduler.progress.resumes else ():
                    self._store(*received)
                raise
            finally:
                for received in pending.returned():
                    self._store(*received)
                for out in pending.out.values():
                    self.abandoned += 1
                    self._give_back(out.label)

    def _store(self, run_ranges: list[RunRange], made: list[MadeRuns] | None) -> list[RunQueue]:
        if made is None:
            self._give_back(run_ranges, failed=True)
            return []
        queues = self._buffer.store(run_ranges, made)
        self._buffer.save()
        return queues

    def _give_back(self, run_ranges: list[RunRange], failed: bool = False) -> None:
        for queue in self._buffer.store(run_ranges, [MadeRuns([])] * len(run_ranges)):
            queue.prefetch_failed |= failed

    def _is_needed(self, run_range: RunRange) -> bool:
        buffer = self._buffer
        return run_range.stop <= buffer.needed(buffer.queues[run_range.design, run_range.replicate])

    def _see_to_stragglers(self, pending: PendingTasks) -> None:
        """Call off slow tasks with unneeded runs, and warn if no run has ended for long."""
        now = time.monotonic()
        overdue = {
            future: out.label
            for future, out in pending.out.items()
            if now - out.sent > max(2, 4 * pending.longest)
            and not all(map(self._is_needed, out.label))
        }
        if overdue:
            pending.recall(overdue)
            self.abandoned += len(overdue)
            for run_ranges in overdue.values():
                self._give_back(run_ranges, failed=True)
        quiet = now - self._returned
        if self._simulation.timeout is None and quiet > max(self._patience, 10 * pending.longest):
            self._patience = 10 * quiet
            sent = [own for out in pending.out.values() for own in out.label]
            for oldest in [own for own in sent if self._is_needed(own)][:1]:
                logging.getLogger("hpcsel").warning(
                    "No run has finished for %.0f s. The oldest task begins with run %d of design "
                    "%s. If the simulator may hang, set model.timeout.",
                    *(quiet, oldest.start, self._simulation.design_of(oldest)),
                )

    def _send(self, pending: PendingTasks) -> None:
        buffer, backend = self._buffer, pending.backend
        workers, cost = backend.workers, backend.dispatch_seconds
        # A run goes alone if the driver can afford it, so that it is journalled when it ends.
        worth = max(workers / 4, 10 if self._simulation.simulator.is_function else 1)
        size = pending.size if pending.pace < worth * cost else 1
        # A second task for each worker hides the round trip. A slow run would only wait in line.
        slots = 2 * workers if workers > 1 and pending.pace < max(worth, 20) * cost else workers
        ahead = (
            size * slots // (4 * len(buffer.live.wants)) if self._run_ahead and workers > 1 else 0
        )
        while len(pending) < slots and buffer.needy:
            run_ranges: list[RunRange] = []
            fair, units = -(-len(buffer.needy) // (slots - len(pending))), 0
            while len(run_ranges) < fair and units < size and buffer.needy:
                if buffer.is_needy(queue := buffer.needy.popleft()):
                    run_ranges.append(self._ask(queue, size - units, ahead))
                    units += run_ranges[-1].stop - run_ranges[-1].start
                if buffer.is_needy(queue):
                    buffer.needy.append(queue)
            if run_ranges:
                pending.send(self._task(run_ranges, pending), run_ranges, units)
        idle = int(min(workers - len(pending), backend.idle))
        if self._run_ahead and idle > 0 and pending.pace < math.inf:
            for queue in self._likeliest(idle, workers, pending.pace):
                run_ranges = [run_range := self._ask(queue, size, ahead)]
                units = run_range.stop - run_range.start
                pending.send(self._task(run_ranges, pending), run_ranges, units, optional=True)

    def _task(self, run_ranges: list[RunRange], pending: PendingTasks) -> ForwardRuns:
        return ForwardRuns(self._simulation, run_ranges, 2 * pending.task_seconds)

    def _ask(self, queue: RunQueue, most: int, ahead: int) -> RunRange:
        buffer, start = self._buffer, queue.next_index
        n, needed = buffer.live.counts[queue.trial], buffer.needed(queue)
        # At most a quarter further, since what follows a design's last run is wasted.
        count = max(1, needed - start, 0 if queue.prefetch_failed else min(ahead, n // 4))
        run_range = buffer.ask(queue, min(count, most, n + buffer.live.room(queue.trial) - start))
        if run_range.stop > needed:
            self._ahead.add(queue)
        return run_range

    def _lead(self, queue: RunQueue, workers: int) -> float:
        """A trial's runs beyond those that it needs. Infinite if it is to have no more."""
        live, start = self._buffer.live, queue.next_index
        n = live.counts[queue.trial]
        if queue.prefetch_failed or start >= min(queue.barrier, n + live.room(queue.trial)):
            return math.inf
        lead = start - self._buffer.needed(queue)
        return lead if lead < workers + n // 2 else math.inf

    def _prospects(self) -> np.ndarray:
        """The procedure's prospects, renewed each round and as often between as is cheap."""
        live, began = self._buffer.live, time.monotonic()
        if self._forecast is None or self._forecast[0] is not live.wants or began > self._due:
            self._forecast = live.wants, live.prospects()
            self._due = began + 100 * (time.monotonic() - began)
        return self._forecast[1]

    def _likeliest(self, count: int, workers: int, pace: float) -> Iterator[RunQueue]:
        """The trials to run ahead, by prospect over 1 + lead. Ask for each before the next."""
        buffer = self._buffer
        if pace < SLOW_SECONDS:
            chances = dict.fromkeys(buffer.live.wants, 1.0)
        else:
            prospects = self._prospects()
            # No design without a lead can come before these.
            first = np.argsort(-prospects, kind="stable")[: workers + len(self._ahead)]
            chances = {trial: prospects[trial] for trial in first.tolist() if prospects[trial] > 0}
            self._ahead = {own for own in self._ahead if self._lead(own, workers) > 0}

        def entry(trial: int) -> tuple[float, int]:
            return -chances[trial] / (1 + self._lead(buffer.queue(trial), workers)), trial

        heapq.heapify(heap := list(map(entry, chances)))
        for _ in range(count):
            if not heap or heap[0][0] == 0:
                return
            yield buffer.queue(heap[0][1])
            heapq.heapreplace(heap, entry(heap[0][1]))
