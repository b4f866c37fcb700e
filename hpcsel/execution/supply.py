"""Supplying a live procedure with forward runs.

The procedure takes each trial's runs in order, and only those that it wants. So runs may
be made ahead, to batch a fast function or to fill idle workers, and the answer stays the same.
"""

from collections import deque

from hpcsel.errors import RunError
from hpcsel.execution.scheduler import Flight, Scheduler
from hpcsel.models.function import FunctionModel
from hpcsel.procedures.live import LiveFeasibility
from hpcsel.sampling import ForwardRuns, Outputs, Stretch


class Supply:
    def __init__(self, live: LiveFeasibility, model: FunctionModel, seed: int) -> None:
        self._live, self._model, self._seed = live, model, seed
        self._replicates = live.procedure.replicates
        # By trial: the next run to ask for, and runs or a failure that wait, by first index.
        self._asked = [0] * len(live.counts)
        self._stock: dict[int, dict[int, list[Outputs] | str]] = {}
        # Trials that need a run which has not been asked for.
        self._needy: deque[int] = deque()
        self._wants: dict[int, int] = {}

    def run(self, scheduler: Scheduler) -> None:
        live = self._live
        with scheduler.flight() as flight:
            while self._enter_stage():
                self._send(flight)
                if received := flight.receive():
                    self._store(*received)
                done = len(live.counts) - len(live.wants)
                scheduler.progress.update(
                    done // self._replicates, len(live.counts) // self._replicates, "designs"
                )

    def _enter_stage(self) -> bool:
        """Serve a new stage from stock, if one has begun. False when the procedure is over."""
        while self._wants is not self._live.wants:
            self._wants = self._live.wants
            self._needy.clear()
            for trial in list(self._wants):
                self._feed(trial)
                if self._is_needy(trial):
                    self._needy.append(trial)
        return bool(self._wants)

    def _is_needy(self, trial: int) -> bool:
        needed = max(self._live.counts[trial] + 1, self._live.certain)
        return trial in self._wants and self._asked[trial] < needed

    def _feed(self, trial: int) -> None:
        live, stock = self._live, self._stock.get(trial, {})
        while trial in self._wants and (runs := stock.pop(live.counts[trial], None)):
            if isinstance(runs, str):
                raise RunError(runs)
            if (used := live.tell(trial, runs)) < len(runs):
                stock[live.counts[trial]] = runs[used:]
        if not stock:
            self._stock.pop(trial, None)

    def _store(
        self, stretches: list[Stretch], made: list[tuple[list[Outputs], str | None]]
    ) -> None:
        for stretch, (runs, failure) in zip(stretches, made, strict=True):
            trial = stretch.design * self._replicates + stretch.replicate
            stock = self._stock.setdefault(trial, {})
            if runs:
                stock[stretch.start] = runs
            if failure:
                stock[stretch.start + len(runs)] = failure
            was_needy = self._is_needy(trial)
            self._feed(trial)
            if self._is_needy(trial) and not was_needy:
                self._needy.append(trial)

    def _send(self, flight: Flight) -> None:
        workers = flight.backend.workers
        # A second task for each worker hides the round trip. One worker has none to hide.
        slots = 2 * workers if workers > 1 else 1
        while len(flight) < slots:
            stretches: list[Stretch] = []
            room = flight.size
            for _ in range(-(-len(self._needy) // (slots - len(flight)))):
                if room <= 0:
                    break
                trial = self._needy.popleft()
                stretches.append(self._ask(trial, room, ahead=workers > 1))
                room -= stretches[-1].stop - stretches[-1].start
                if self._is_needy(trial):
                    self._needy.append(trial)
            if (
                not stretches
                and len(flight) < workers
                and (spare := self._least_ahead(workers)) is not None
            ):
                stretches.append(self._ask(spare, room, ahead=True))
                room -= stretches[-1].stop - stretches[-1].start
            if not stretches:
                return
            task = ForwardRuns(self._model.simulator, self._seed, stretches)
            flight.send(task, stretches, flight.size - room)

    def _least_ahead(self, workers: int) -> int | None:
        counts = self._live.counts
        leads = [
            (lead, trial)
            for trial, room in self._wants.items()
            if (lead := self._asked[trial] - counts[trial])
            < min(room, workers + counts[trial] // 2)
        ]
        return min(leads)[1] if leads else None

    def _ask(self, trial: int, most: int, ahead: bool) -> Stretch:
        n, start = self._live.counts[trial], self._asked[trial]
        # Going an eighth further wastes a sixteenth of a design's runs, on average.
        count = max(1, self._live.certain - start, n // 8 if ahead else 0)
        self._asked[trial] = stop = min(start + min(count, most), n + self._wants[trial])
        design, replicate = divmod(trial, self._replicates)
        return Stretch(design, replicate, start, stop, self._model.designs[design])
