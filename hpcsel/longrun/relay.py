"""Watching one long run that is made in another process, through files."""

import contextlib
import json
import time
from dataclasses import dataclass
from pathlib import Path

from hpcsel.files import write_json
from hpcsel.longrun.plan import Outcome, Play


@dataclass(frozen=True)
class Relay:
    """The run leaves its outcome so far at `path`, and waits while `pause` exists."""

    path: Path

    @property
    def pause(self) -> Path:
        return self.path.with_suffix(".pause")

    def __call__(self, play: Play) -> None:
        check, due = play.on_progress, time.monotonic() + 0.25

        def on_progress() -> None:
            nonlocal due
            check()
            if (began := time.monotonic()) > due:
                with contextlib.suppress(OSError):  # another machine may not see the folder
                    write_json(self.path, play.outcome())
                rest = max(0.5, 10 * (time.monotonic() - began))
                while self.pause.exists():
                    check()
                    time.sleep(0.1)
                due = time.monotonic() + rest

        play.on_progress = on_progress

    def read(self) -> Outcome | None:
        with contextlib.suppress(OSError):
            return json.loads(self.path.read_bytes())
        return None
