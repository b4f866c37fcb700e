"""`hpcsel worker`: a Dask worker that offers this machine's simulators to a server."""

import asyncio
import json
import logging
import re
import signal
import ssl
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from hpcsel.backends.base import LOOPBACK, Task, default_workers
from hpcsel.backends.dask.library import QUIET, config, distributed
from hpcsel.backends.dask.worker import close_all
from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.provenance import Provenance
from hpcsel.models.forward.runner import Simulation
from hpcsel.questions.case import Case
from hpcsel.questions.job import simulation_of
from hpcsel.replication.scheduler import Scheduler
from hpcsel.server import offers
from hpcsel.server.admission import admit
from hpcsel.store.journal import Journal
from hpcsel.study.registry import RegisteredModel
from hpcsel.system import requirements
from hpcsel.system.ending import end
from hpcsel.system.signals import INTERRUPTIONS, ignore_interruptions

_log = logging.getLogger("hpcsel")
_entries: dict[str, RegisteredModel] = {}
_announcements: dict[str, dict[str, Any]] = {}


def host_and_port(address: str, key: str) -> tuple[str, int]:
    if not (match := re.fullmatch(r"(?:tls://)?([\w.-]+):([0-9]{1,5})", address)):
        raise StudyError(
            f"{key}: cannot read {address!r}. Give a host and a port, as in node7:8786."
        )
    return match[1], int(match[2])


def security(key: Path) -> Any:
    """Dask's TLS settings, by which each end shows the one certificate and trusts no other."""
    try:
        ssl.create_default_context(cafile=key).load_cert_chain(key)
    except OSError as error:
        raise StudyError(f"{key} is no key ({error}). Copy the server's worker.pem.") from None
    files = {f"tls_{role}_cert": str(key) for role in ("client", "scheduler", "worker")}
    return distributed.Security(require_encryption=True, tls_ca_file=str(key), **files)


def resource(name: str, version: str | None) -> str:
    """The Dask resource that a worker has if it can run that version of a model, with this code."""
    return f"{name} {version} {requirements.version()}"


def announce() -> list[dict[str, Any]]:
    """The models that this worker offers. The server calls it."""
    return list(_announcements.values())


@lru_cache(maxsize=64)
def _case(name: str, table: str) -> tuple[Case, Provenance]:
    """A server's study, checked again against this machine's own declarations."""
    if offers.announcement(_entries[name]) != _announcements[name]:
        raise RunError(f"The files of {name} have changed. Start hpcsel worker again.")
    (case,) = admit(json.loads(table), {name: offers.of_entry(_entries[name])}).study()._cases
    return case, Provenance(case.model, case.runs_key, Journal())


@lru_cache(maxsize=64)
def _simulation(case: Case, session: str) -> Simulation:
    return simulation_of(case, Scheduler(session=session), isolated=not case.one_run)


def call(name: str, table: dict[str, Any], task: Any, run: Callable[[Task], Any]) -> Any:
    """Run a server's task, with the real simulator in place of its name."""
    case, provenance = _case(name, json.dumps(table))
    sent = task.simulation  # only the server's folder knows the designs with which it began
    task.simulation = replace(_simulation(case, sent.session), k=sent.k, has_added=sent.has_added)
    if case.one_run:
        task.relay = None  # its files are the server's
    timed = run(task)
    provenance.watch()
    return timed


async def _join(address: str, key: Path, cores: int, listen: tuple[str, int] | None) -> None:
    """Work for the server, and join it again whenever it is lost."""
    resources = {
        resource(name, own["model"]["version"]): cores for name, own in _announcements.items()
    }
    host, port = listen or (None, None)  # by default, the interface that leads to the server
    warned = False
    while True:
        try:
            async with distributed.Worker(
                f"tls://{address}",
                nthreads=cores,
                resources=resources,
                security=security(key),
                host=host,
                port=port,
                memory_limit=0,
                dashboard=False,
                dashboard_address=f"{LOOPBACK}:0",
                death_timeout=5,
            ) as joined:
                warned = False
                _log.info("Offering %s to %s.", ", ".join(_entries), address)
                await joined.finished()
        except (OSError, RuntimeError) as error:
            if not warned:
                cause = error.__cause__ or error
                _log.warning(
                    "Cannot join %s (%s). Check it and the key. Trying on.", address, cause
                )
            warned = True
        await asyncio.sleep(1)


def _leave(number: int, frame: object) -> None:
    """Exit while the event loop stands still, or a run cut short would be reported as failed."""
    ignore_interruptions()
    try:
        close_all()
    finally:
        end(128 + number, grace=0, unwind=False)


def work(address: str, models: Path, key: Path, cores: int | None, listen: str | None) -> None:
    address = "{}:{}".format(*host_and_port(address, "HOST:PORT"))
    _entries.update(offers.read(models))
    _announcements.update({name: offers.announcement(own) for name, own in _entries.items()})
    security(key)
    config.set(QUIET | {"distributed.worker.http.routes": []})
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    for number in INTERRUPTIONS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _leave)
    where = host_and_port(listen, "--listen") if listen else None
    asyncio.run(_join(address, key, cores or default_workers(1), where))
