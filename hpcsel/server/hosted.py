"""One study on the server: its folder, its driver's thread, and what clients see of it."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from hpcsel import display
from hpcsel.compromise import answering
from hpcsel.driver import drive
from hpcsel.errors import RunError, StudyError, describe
from hpcsel.files import write_json
from hpcsel.longrun.relay import Relay
from hpcsel.progress import Progress
from hpcsel.results import Answer, Performance
from hpcsel.server.admission import Admitted
from hpcsel.server.pool import Share
from hpcsel.server.watch import FOREVER, Watch
from hpcsel.settings import LONG_RUN_FINDS
from hpcsel.store import folder
from hpcsel.store.question import Question, read_json
from hpcsel.study import Study

RECORD, PICTURE, LOG = "server.json", "server-view.json", "server.log"
_MOST_LOGGED = 300
_CAN = {
    "running": ["pause", "stop"],
    "paused": ["resume", "step", "stop"],
    "stopping": [],
    "waiting": ["answer", "stop"],
    "finished": [],
    "stopped": ["resume"],
    "failed": ["resume"],
}


class Conflict(Exception):
    """A study cannot do that in its present state."""


class Host(Protocol):
    """What a study needs of its server."""

    def admit(self, record: dict[str, Any]) -> Admitted: ...

    def backend(self, admitted: Admitted, study: Study, held: Callable[[], bool]) -> Share: ...


current = threading.local()  # `study`, in a driver's thread


class LogRouter(logging.Handler):
    """What a driver logs goes to its study."""

    def emit(self, record: logging.LogRecord) -> None:
        if (study := getattr(current, "study", None)) and study.state != "paused":
            study.log(record.getMessage())


class Hosted:
    def __init__(self, path: Path, host: Host, record: dict[str, Any] | None = None) -> None:
        """`record` has name, created, study, state, until, pace, error and remote."""
        self.path, self._host = path, host
        self.record = record or read_json(path / RECORD)
        self.version = 0  # rises with each change
        self._picture: dict[str, Any] | None = None
        self._share: Share | None = None
        self._watch: Watch | None = None
        self._thread: threading.Thread | None = None
        self._leaving = False
        self._relay = Relay(path / "so-far.json")

    @property
    def state(self) -> str:
        if (watch := self._watch) is None:
            return self.record["state"]
        return "stopping" if watch.stopping else "paused" if watch.is_paused else "running"

    @property
    def is_active(self) -> bool:
        return self._watch is not None

    @property
    def has_rounds(self) -> bool:
        study = self.record["study"]
        others = *LONG_RUN_FINDS, "compromise"
        return "macroreps" not in study and study["goal"]["find"] not in others

    def can(self) -> list[str]:
        answered = self.state == "finished" and (self.picture.get("result") or {}).get("questions")
        own = [action for action in _CAN[self.state] if action != "step" or self.has_rounds]
        return own + ["answer"] * bool(answered)  # the last answer can be taken back

    @property
    def picture(self) -> dict[str, Any]:
        """That of a study at rest stays on the disk."""
        if (picture := self._picture) is not None:
            return picture
        return read_json(self.path / PICTURE) if (self.path / PICTURE).exists() else {}

    def log(self, line: str) -> None:
        with contextlib.suppress(OSError), (self.path / LOG).open("a", encoding="utf-8") as file:
            print(
                time.strftime("%Y-%m-%d %H:%M:%S"),
                line.encode(errors="replace").decode(),
                file=file,
            )
        self.version += 1

    def lines(self) -> list[str]:
        with contextlib.suppress(OSError), (self.path / LOG).open(encoding="utf-8") as file:
            return [line.rstrip("\n") for line in deque(file, _MOST_LOGGED)]
        return []

    def save(self, **changes: Any) -> None:
        self.record = self.record | changes
        try:
            write_json(self.path / RECORD, self.record)
        finally:
            self.version += 1

    def _publish(self, picture: dict[str, Any]) -> None:
        old = self._picture or {}
        if picture.get("round", 0) > old.get("round", 0) and self._watch:
            entry, stepping = picture["result"], picture["round"] >= self._watch.until
            if stepping or _answer(picture) != _answer(old):
                said = display.answer_lines(entry)[0]
                self.log(f"Round {picture['round']:,}, {entry['observations']:,} runs. {said}")
        if old | picture != old or not picture:
            self._picture, self.version = old | picture, self.version + 1

    def start(self) -> None:
        until, paused = self.record["until"], self.record["state"] == "paused"
        watch = Watch(FOREVER if until is None else until, self.record["pace"], self._publish)
        if paused:
            self._relay.pause.touch()
        watch.held, watch.relay = paused and not self.has_rounds, self._relay.path
        self._picture, self._watch = self.picture, watch
        self._thread = threading.Thread(target=self._run, args=[watch], daemon=True)
        self._thread.start()

    def _run(self, watch: Watch) -> None:
        current.study, ending = self, dict[str, Any]()
        try:
            ending = {"state": self._drive(watch), "error": None}
        except Exception as error:
            message = describe(error)
            ending = {"state": "failed", "error": message}
            if not isinstance(error, StudyError | RunError):
                logging.getLogger("hpcsel.server").error("%s", message)
        finally:
            with contextlib.suppress(OSError):
                if not self._leaving:
                    self.log(_ENDINGS[ending["state"]] + (ending["error"] or ""))
                    write_json(self.path / PICTURE, self._picture)
                    self._picture = None
                    self._relay.path.unlink(missing_ok=True)
                    self.save(**ending)
            self._watch, self.version = None, self.version + 1

    def _drive(self, watch: Watch) -> str:
        admitted, results = self._host.admit(self.record), list[Answer | Performance]()
        study, watch.budget = admitted.checked(), admitted.offer.budget
        self._share = backend = self._host.backend(admitted, study, lambda: watch.is_paused)
        try:
            backend.lead(lambda: drive(study, results, backend, self.path, watch))
        except KeyboardInterrupt:
            if watch.over_budget:
                self.log(f"It has reached this model's limit of {watch.budget:,} runs.")
            if results and not self._leaving:
                watch.picture(entry := results[0].to_dict())
                Question.of(self.path, study).finish([entry])
            return "stopped"
        watch.picture(results[0].to_dict())
        return "waiting" if results[0].stopped == "interrupted" else "finished"

    def act(self, action: str, reply: str | None = None) -> None:
        """The caller holds the server's lock."""
        if action not in self.can():
            raise Conflict(f"The study is {self.state}, so it cannot {action} now.")
        watch = self._watch
        if action == "answer" or (action == "stop" and watch is None):
            told = answering.checked("stop" if action == "stop" else reply)
            answering.tell(folder.questions(self.path)[-1], told, Progress())
            self.log(f"Answered: {told}")
        elif watch and action == "stop":
            self.save(state="stopped")
            watch.stop()
        elif watch and action == "pause":
            self.save(state="paused", until=max(1, watch.round) if self.has_rounds else None)
            watch.steer(max(1, watch.round) if self.has_rounds else FOREVER, held=True)
            self._relay.pause.touch()
        elif watch and action == "step":
            self.save(until=max(1, watch.round + watch.at_rest))
            watch.steer(self.record["until"])
        elif watch:
            self.save(state="running", until=None)
            watch.steer(FOREVER)
        if action in _DONE and watch:
            self.log(_DONE[action])
        if action != "pause":
            self._relay.pause.unlink(missing_ok=True)
        if watch is None:
            self.save(state="running", until=None, error=None)
            self.start()
        if self._share:
            self._share.wake()

    def leave(self) -> threading.Thread | None:
        """End the driver, and leave the record as it is, for the next server to go on from."""
        self._leaving = True
        if watch := self._watch:
            watch.stop()
        if self._share:
            self._share.wake()
        return self._thread


_DONE = {"pause": "Paused.", "resume": "Resumed."}
_ENDINGS = {
    "finished": "Finished.",
    "stopped": "Stopped, with the present answer.",
    "waiting": "Waiting for an answer.",
    "failed": "Failed: ",
}


def _answer(picture: dict[str, Any]) -> Any:
    return (picture.get("result") or {}).get("selected")
