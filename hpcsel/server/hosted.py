"""One study on the server: its folder, its driver's thread, and what clients see of it."""

import contextlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcsel.driver import drive, with_questions
from hpcsel.errors import RunError, StudyError, describe
from hpcsel.questions.comparison import checked_reply
from hpcsel.questions.result import Result
from hpcsel.replication.progress import Progress, Relay
from hpcsel.report.text import headline
from hpcsel.server.monitor import Monitor
from hpcsel.server.pool import PooledBackend
from hpcsel.store.folder import saved_studies
from hpcsel.study import Study, replies
from hpcsel.study.catalogue import question_in
from hpcsel.study.folder import saved_as
from hpcsel.system.files import read_json, write_json

RECORD, SNAPSHOT, LOG = "server.json", "server-view.json", "server.log"
_MOST_LOGGED = 300
_ACTIONS = {
    "running": ["pause", "stop"],
    "paused": ["resume", "step", "stop"],
    "stopping": [],
    "waiting": ["answer", "stop"],
    "finished": [],
    "stopped": ["resume"],
    "failed": ["resume"],
}
_ENDINGS = {
    "finished": "Finished.",
    "stopped": "Stopped, with the present answer.",
    "waiting": "Waiting for an answer.",
    "failed": "Failed: ",
}

# From a study's record and a test of whether it is paused: the study, its budget and its backend.
SetUp = Callable[[dict[str, Any], Callable[[], bool]], tuple[Study, int, PooledBackend]]

current = threading.local()  # `study`, in a driver's thread


class Conflict(Exception):
    """A study cannot do that in its present state."""


class LogRouter(logging.Handler):
    """A handler that sends what a driver logs to its own study's log."""

    def emit(self, record: logging.LogRecord) -> None:
        if (study := getattr(current, "study", None)) and study.state != "paused":
            study.log(record.getMessage())


class HostedStudy:
    """A study that the server keeps in a folder, and runs in a thread while it is active."""

    def __init__(self, path: Path, set_up: SetUp, record: dict[str, Any] | None = None) -> None:
        """`record` has name, created, study, state, until, pace, error and remote."""
        self.path, self._set_up = path, set_up
        self.record = record or read_json(path / RECORD)
        self.version = 0  # rises with each change
        self._snapshot: dict[str, Any] | None = None
        self._backend: PooledBackend | None = None
        self._monitor: Monitor | None = None
        self._thread: threading.Thread | None = None
        self._leaving = False
        self._relay = Relay(path / "so-far.json")

    @property
    def state(self) -> str:
        if (monitor := self._monitor) is None:
            return self.record["state"]
        return "stopping" if monitor.stopping else "paused" if monitor.is_paused else "running"

    @property
    def is_active(self) -> bool:
        return self._monitor is not None

    @property
    def has_rounds(self) -> bool:
        study = self.record["study"]
        return "macroreps" not in study and question_in(study).case.has_rounds

    def can(self) -> list[str]:
        """The actions that a client may take now."""
        answered = self.state == "finished" and self.result.get("questions")
        own = [action for action in _ACTIONS[self.state] if action != "step" or self.has_rounds]
        return [*own, "answer"] if answered else own  # the last answer can be taken back

    @property
    def snapshot(self) -> dict[str, Any]:
        """The latest result and round. Only an active study keeps them in memory."""
        if (snapshot := self._snapshot) is not None:
            return snapshot
        return read_json(self.path / SNAPSHOT) if (self.path / SNAPSHOT).exists() else {}

    def with_question(self, entry: Result) -> Result:
        """One of its results, with the `asked` that an earlier release did not save."""
        if entry and "asked" not in entry:
            with contextlib.suppress(StudyError, IndexError):
                return with_questions([entry], saved_studies(self.path)[-1])[0]
        return entry

    @property
    def result(self) -> dict[str, Any]:
        """The JSON entry of the result so far, which is empty at first."""
        return self.snapshot.get("result") or {}

    def log(self, line: str) -> None:
        line = line.encode(errors="replace").decode()
        with contextlib.suppress(OSError), (self.path / LOG).open("a", encoding="utf-8") as file:
            print(time.strftime("%Y-%m-%d %H:%M:%S"), line, file=file)
        self.version += 1

    def log_lines(self) -> list[str]:
        with contextlib.suppress(OSError), (self.path / LOG).open(encoding="utf-8") as file:
            return [line.rstrip("\n") for line in deque(file, _MOST_LOGGED)]
        return []

    def save(self, **changes: Any) -> None:
        self.record = self.record | changes
        try:
            write_json(self.path / RECORD, self.record)
        finally:
            self.version += 1

    def _publish(self, snapshot: dict[str, Any]) -> None:
        """Take in the driver's snapshot, and log a round that was stepped or changed the answer."""
        old = self._snapshot or {}
        if snapshot.get("round", 0) > old.get("round", 0) and self._monitor:
            entry, stepping = snapshot["result"], snapshot["round"] >= self._monitor.until
            if stepping or entry.get("selected") != self.result.get("selected"):
                said = headline(entry)
                self.log(f"Round {snapshot['round']:,}, {entry['observations']:,} runs. {said}")
        if old | snapshot != old or not snapshot:
            self._snapshot = old | snapshot
            self.version += 1

    def start(self) -> None:
        until, paused = self.record["until"], self.record["state"] == "paused"
        monitor = Monitor(math.inf if until is None else until, self.record["pace"], self._publish)
        if paused:
            self._relay.pause.touch()
        monitor.held, monitor.relay = paused and not self.has_rounds, self._relay
        self._snapshot, self._monitor = self.snapshot, monitor
        self._thread = threading.Thread(target=self._run, args=[monitor], daemon=True)
        self._thread.start()

    def _run(self, monitor: Monitor) -> None:
        current.study, ending = self, dict[str, Any]()
        try:
            ending = {"state": self._drive(monitor), "error": None}
        except Exception as error:
            message = describe(error)
            ending = {"state": "failed", "error": message}
            if not isinstance(error, StudyError | RunError):
                logging.getLogger("hpcsel.server").error("%s", message)
        finally:
            with contextlib.suppress(OSError):
                if not self._leaving:
                    self.log(_ENDINGS[ending["state"]] + (ending["error"] or ""))
                    write_json(self.path / SNAPSHOT, self._snapshot)
                    self._snapshot = None
                    self._relay.path.unlink(missing_ok=True)
                    self.save(**ending)
            self._monitor = None
            self.version += 1

    def _drive(self, monitor: Monitor) -> str:
        """Run the study, and return the state in which it ends."""
        study, monitor.budget, backend = self._set_up(self.record, lambda: monitor.is_paused)
        self._backend = backend
        results: list[Result] = []
        try:
            backend.lead(lambda: drive(study, results, backend, self.path, monitor))
        except KeyboardInterrupt:
            if monitor.over_budget:
                self.log(f"It has reached this model's limit of {monitor.budget:,} runs.")
            if results and not self._leaving:
                monitor.snapshot(results[0])
                saved_as(self.path, study).finish(results)
            return "stopped"
        monitor.snapshot(results[0])
        return "waiting" if results[0]["stopped"] == "interrupted" else "finished"

    def act(self, action: str, reply: str | None = None) -> None:
        """Take a client's action. The caller holds the server's lock."""
        monitor = self._monitor
        # The driver may end at any time, and what suits a running study would restart it.
        if action not in self.can() or monitor is not self._monitor:
            raise Conflict(f"The study is {self.state}, so it cannot {action} now.")
        if monitor:
            self._steer(monitor, action)
        else:
            if action in ("answer", "stop"):
                told = checked_reply("stop" if action == "stop" else reply)
                replies.tell(saved_studies(self.path)[-1], told, Progress())
                self.log(f"Answered: {told}")
            self._relay.pause.unlink(missing_ok=True)
            self.save(state="running", until=None, error=None)
            self.start()
        if self._backend:
            self._backend.wake()

    def _steer(self, monitor: Monitor, action: str) -> None:
        if action == "pause":
            until = max(1, monitor.round) if self.has_rounds else None
            self.save(state="paused", until=until)
            monitor.steer(until or math.inf, held=True)
            self._relay.pause.touch()
            self.log("Paused.")
            return
        if action == "stop":
            self.save(state="stopped")
            monitor.stop()
        elif action == "step":
            self.save(until=max(1, monitor.round + monitor.at_rest))
            monitor.steer(self.record["until"])
        else:
            self.save(state="running", until=None)
            monitor.steer(math.inf)
            self.log("Resumed.")
        self._relay.pause.unlink(missing_ok=True)

    def leave(self) -> threading.Thread | None:
        """End the driver, and leave the record as it is, for the next server to go on from."""
        self._leaving = True
        if monitor := self._monitor:
            monitor.stop()
        if self._backend:
            self._backend.wake()
        return self._thread
