"""How a running study tells of its progress, and how it is paused or asked to stop."""

import contextlib
import json
import logging
import shlex
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcsel.system.files import write_json


@dataclass(frozen=True)
class Relay:
    """Files by which a run in another process leaves its outcome so far, and is paused."""

    path: Path

    @property
    def pause(self) -> Path:
        return self.path.with_suffix(".pause")

    def watching(self, outcome: Callable[[], Any], check: Callable[[], None]) -> Callable[[], None]:
        """A call for the run to make as it goes. `check` raises if the run is cancelled."""
        due = time.monotonic() + 0.25

        def on_progress() -> None:
            nonlocal due
            check()
            if (began := time.monotonic()) > due:
                with contextlib.suppress(OSError):  # another machine may not see the folder
                    write_json(self.path, outcome())
                rest = max(0.5, 10 * (time.monotonic() - began))
                while self.pause.exists():
                    check()
                    time.sleep(0.1)
                due = time.monotonic() + rest

        return on_progress

    def read(self) -> dict[str, Any] | None:
        with contextlib.suppress(OSError):
            return json.loads(self.path.read_bytes())
        return None


class Progress:
    """Hears how a study goes, and may pause it. This base shows nothing."""

    label = ""
    # Whether it hears of each round, and whether rounds may now follow each other without `hold`.
    watches = hurries = False
    # Whether the runs are to be kept after an interruption, however quick they are.
    resumes = False
    # Where one long run is to leave its results so far.
    relay: Relay | None = None

    def follow(self, job: Any) -> None:
        """Hear of the job that begins."""

    def hold(self) -> None:
        """Wait before a round, if the study is paused. It may raise KeyboardInterrupt."""

    def begin_round(self, counts: Sequence[int]) -> None:
        """Hear each design's runs so far."""

    def update(self, done: int, total: int | None, unit: str) -> None:
        pass

    def reusing(self, what: str) -> None:
        logging.getLogger("hpcsel").info("%sreusing %s", self.label, what)

    def ask(self, question: dict[str, Any]) -> str | None:
        """The reply to a comparison, or None if nobody is there to give one."""
        return None

    def waiting(self, out: Path) -> None:
        """Hear that the study ends here, at a question."""
        logging.getLogger("hpcsel").warning(
            "The study is saved, and waits for an answer. Run it again in a terminal, or answer "
            "first with: hpcsel answer %s",
            shlex.quote(str(out)),
        )

    def interrupted(self, out: Path | None) -> None:
        """Hear that the study was interrupted, and which folder has its runs."""

    def close(self) -> None:
        pass
