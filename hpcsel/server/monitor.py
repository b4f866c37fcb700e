"""Pausing, stepping and stopping one driver from other threads, and taking snapshots of its job."""

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hpcsel.questions.job import Job
from hpcsel.replication.progress import Progress

_SNAPSHOT_SECONDS = 0.25


class Monitor(Progress):
    """A driver's controls. Only the `Progress` methods, in the driver's thread, touch the job."""

    watches = True

    def __init__(
        self, until: float, pace: float, publish: Callable[[dict[str, Any]], None]
    ) -> None:
        """The driver pauses after round `until`. `pace` is a round's least seconds."""
        self.until, self.pace, self._publish = until, pace, publish
        self.budget = 2**62  # the runs at which it stops the driver
        self.round, self.at_rest, self.stopping, self.over_budget = 0, False, False, False
        self.held = False  # no new task is to start
        self._changed = threading.Condition()
        self._job: Job | None = None
        self._before: Sequence[int] = ()
        self._due = self._round_began = 0.0

    @property
    def hurries(self) -> bool:  # type: ignore[override]
        return self.round < self.until and not (self.pace or self.stopping)

    @property
    def is_paused(self) -> bool:
        return (self.held or self.at_rest) and not self.stopping

    def steer(self, until: float, held: bool = False) -> None:
        """Let the driver go on until that round. If `held`, no new task starts meanwhile."""
        with self._changed:
            self.until, self.held = until, held
            self.at_rest &= self.round >= until
            self._changed.notify_all()

    def stop(self) -> None:
        self.stopping = True
        self.steer(self.until)

    def follow(self, job: Job) -> None:
        self._job = job
        self.update(0, None, "")

    def hold(self) -> None:
        shown = False
        while not self.stopping:
            # A pause may also come while it waits out the pace.
            if self.round >= self.until and not shown:
                self.snapshot()
                shown = True
            with self._changed:
                left = self._round_began + self.pace - time.monotonic()
                resting = self.round >= self.until
                if self.stopping or (resting and not shown):
                    continue
                if not resting and left <= 0:
                    return
                if resting and not self.at_rest:
                    self.at_rest = True
                    self._publish({})
                self._changed.wait(left if left > 0 else None)
        raise KeyboardInterrupt

    def begin_round(self, counts: Sequence[int]) -> None:
        self.round += 1
        self._before, self._round_began = counts, time.monotonic()

    def update(self, done: int, total: int | None, unit: str) -> None:
        if time.monotonic() > self._due:
            self.snapshot()
        if self.stopping:
            raise KeyboardInterrupt

    def snapshot(self, entry: dict[str, Any] | None = None) -> None:
        """Publish the result so far, or the final `entry`, and stop a study past its budget."""
        assert self._job is not None
        began, final = time.monotonic(), entry is not None
        entry = entry or self._job.result(0.0)
        counts = [own["n"] for own in entry.get("designs", [])] if self._before else []
        latest = [max(0, now - was) for now, was in zip(counts, self._before, strict=True)]
        shown = {"result": entry, "round": self.round, "round_runs": latest}
        self._publish(shown | {"variances": self._job.variances()})
        # However many designs there are, snapshots take at most a tenth of the time.
        self._due = time.monotonic() + max(_SNAPSHOT_SECONDS, 9 * (time.monotonic() - began))
        spent = entry.get("observations") or entry.get("macroreps", 0) * (
            entry.get("mean_observations") or 0
        )
        if spent > self.budget and not final:
            self.stopping = self.over_budget = True

    def waiting(self, out: Path) -> None:
        pass  # the page shows the question, so no advice on the command line is logged
