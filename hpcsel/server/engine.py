"""All that a server holds: its models, its workers and its studies."""

import contextlib
import logging
import secrets
import shutil
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcsel.backends.base import Backend
from hpcsel.backends.local import Local
from hpcsel.errors import RunError
from hpcsel.server import offers
from hpcsel.server.admission import LIMITS, admit
from hpcsel.server.hosted import RECORD, Conflict, HostedStudy
from hpcsel.server.offers import Offer
from hpcsel.server.pool import Pool, PooledBackend
from hpcsel.study import Study
from hpcsel.study.registry import RegisteredModel
from hpcsel.system.files import explaining_write_errors, write_bytes

if TYPE_CHECKING:
    from hpcsel.server.hub import Hub

_DELETED = ".hpcsel-deleted"


class Busy(Exception):
    """The server has as many studies as it takes."""


class Engine:
    """The server's state, apart from HTTP. It creates studies and passes actions on to them."""

    def __init__(
        self, home: Path, entries: dict[str, RegisteredModel], cores: int, hub: "Hub | None" = None
    ) -> None:
        self._home, self._cores, self.hub = home, cores, hub
        self._own = {name: offers.of_entry(own) for name, own in entries.items()} | offers.BUILTINS
        self._pool, self._lock = Pool(lambda: cores), threading.Lock()
        self.studies: dict[str, HostedStudy] = {}

    def open(self) -> None:
        """Take up the studies that the last server left."""
        for path in self._home.glob(f"*{_DELETED}"):  # a server ended while it removed one
            shutil.rmtree(path, ignore_errors=True)
        for path in sorted(self._home.glob(f"*/{RECORD}")):
            if path.parent.name.endswith(_DELETED):
                continue
            try:
                study = self.studies[path.parent.name] = HostedStudy(path.parent, self._set_up)
            except RunError as error:
                logging.getLogger("hpcsel").warning("%s", error)
                continue
            if study.state in ("running", "paused"):
                study.log("The server has restarted, and takes the study up again.")
                study.start()

    def close(self) -> None:
        deadline = time.monotonic() + 10
        for thread in [study.leave() for study in list(self.studies.values())]:
            if thread:
                thread.join(max(0, deadline - time.monotonic()))

    def offers(self) -> dict[str, Offer]:
        """The models on offer, by name. The server's own hide remote ones of the same name."""
        remote = self.hub.offers if self.hub else {}
        return {name: own for name, own in remote.items() if name not in self._own} | self._own

    def _set_up(
        self, record: dict[str, Any], is_paused: Callable[[], bool]
    ) -> tuple[Study, int, PooledBackend]:
        """A record's study, the most runs that it may make, and its backend."""
        # A study keeps the remote model that it began with, even while that is away.
        remote = record["remote"] and offers.of_announcement(record["remote"])
        admitted = admit(record["study"], {remote.name: remote} if remote else self._own)
        study = admitted.checked()
        (case,) = study._cases
        own: Backend
        if admitted.offer.version:
            if self.hub is None:
                raise RunError(
                    "Its model is on another machine. Start the server with --scheduler."
                )
            pool, own = self.hub.pool(admitted.offer), self.hub.backend(admitted)
        else:
            pool, own = self._pool, Local(self._cores, may_inline=False)
        if case.one_run and not case.settings.macroreps:
            pool = Pool(lambda: 1)  # it cannot take turns, and would keep a worker from the others
        return study, admitted.offer.budget, PooledBackend(pool, own, is_paused)

    def _check_room(self) -> None:
        if sum(study.is_active for study in self.studies.values()) >= LIMITS["studies"]:
            raise Busy(
                f"This server's limit is {LIMITS['studies']} studies at once, running or paused. "
                "Wait for one to end, or stop one."
            )

    def create(self, table: dict[str, Any], name: str, paused: bool, pace: float) -> HostedStudy:
        admitted = admit(table, self.offers())
        admitted.checked()
        offer = admitted.offer
        record = {
            "format": 1,
            "name": name or f"{offer.name}: {admitted.table['goal']['find']}",
            "created": time.time(),
            "study": admitted.table,
            "remote": offers.as_json(offer.entry) if offer.entry and offer.version else None,
            "pace": pace,
            "error": None,
        }
        with self._lock, explaining_write_errors(self._home):
            self._check_room()
            path = self._home / f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"
            path.mkdir()
            write_bytes(path / "study.toml", admitted.text.encode())
            study = HostedStudy(path, self._set_up, record)
            study.save(
                state="paused" if paused else "running",
                until=1 if paused and study.has_rounds else None,
            )
            study.log("Started.")
            study.start()
            self.studies[path.name] = study
        return study

    def act(
        self, study: HostedStudy, action: str, reply: str | None = None, number: int | None = None
    ) -> None:
        with self._lock:
            if study.path.name not in self.studies:
                raise Conflict("The study has been deleted.")
            if number and number != (study.result.get("question") or {}).get("number"):
                raise Conflict(f"Question {number} is not the one that waits. Look again.")
            if not study.is_active and action in study.can():
                self._check_room()
            study.act(action, reply)

    def delete(self, study: HostedStudy) -> None:
        """Remove a study and its folder. One whose driver is at work must be stopped first."""
        with self._lock, explaining_write_errors(study.path):
            if study.is_active:
                cure = "Wait until it has stopped" if study.state == "stopping" else "Stop it"
                raise Conflict(f"The study is {study.state}. {cure}, and then delete it.")
            # Renamed first, so that it is never left half there.
            gone = study.path.with_name(study.path.name + _DELETED)
            with contextlib.suppress(FileNotFoundError):
                study.path.rename(gone)
            self.studies.pop(study.path.name, None)
        if gone.is_symlink():
            gone.unlink()
        shutil.rmtree(gone, ignore_errors=True)
