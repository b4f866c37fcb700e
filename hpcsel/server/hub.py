"""The server's end of remote workers: a Dask scheduler under TLS, and what its workers offer."""

import contextlib
import logging
import os
import socket
import threading
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from hpcsel.backends.base import LOOPBACK, require
from hpcsel.backends.dask.cluster import Dask
from hpcsel.backends.dask.library import QUIET, config, distributed
from hpcsel.errors import StudyError
from hpcsel.server import offers, worker
from hpcsel.server.admission import AdmittedStudy
from hpcsel.server.offers import Offer
from hpcsel.server.pool import Pool
from hpcsel.system.requirements import require_version, version

_log = logging.getLogger("hpcsel")


def _create_key(path: Path) -> None:
    """Create the TLS key, unless an earlier server left one, which its workers still have."""
    if not path.exists():
        require("cryptography", "server")
        made = distributed.Security.temporary()
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(made.tls_worker_key + made.tls_worker_cert)


class _Remote(Dask):
    """One study's backend on remote workers. A task waits for a worker that has its model."""

    def __init__(self, client: Any, admitted: AdmittedStudy) -> None:
        super().__init__(lambda stack: client, None, foreign=True)
        offer = admitted.offer
        self.wrapper = partial(worker.call, offer.name, admitted.table)
        self.resources = {worker.resource(offer.name, offer.version): 1}


class Hub:
    """The Dask scheduler that remote workers join, and the models and cores that they bring."""

    def __init__(self, address: str, key: Path, stack: ExitStack) -> None:
        host, port = worker.host_and_port(address, "--scheduler")
        _create_key(key)
        settings = QUIET | {"distributed.scheduler.http.routes": []}
        stack.enter_context(config.set(settings))
        try:
            cluster = distributed.LocalCluster(
                n_workers=0,
                host=host,
                scheduler_port=port,
                protocol="tls://",
                security=worker.security(key),
                dashboard_address=None,
                # A worker that leaves says nothing against its task, which has its own process.
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0", "allowed_failures": 10**6},
                silence_logs=logging.CRITICAL,
            )
        except (OSError, RuntimeError) as error:
            raise StudyError(
                f"--scheduler: cannot listen at {address} ({error.__cause__ or error}). Give this "
                "machine's address, and a free port."
            ) from None
        stack.enter_context(cluster)
        self._client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        self.address = cluster.scheduler_address.removeprefix("tls://")
        self.offers: dict[str, Offer] = {}  # by name, the latest; they stay when workers leave
        self._cores = Counter[str]()
        self._hosts: dict[str, str] = {}  # by worker's address
        self._pools: dict[str, Pool] = {}
        closed = threading.Event()
        stack.callback(closed.set)
        threading.Thread(target=self._follow_workers, args=[closed], daemon=True).start()

    def _follow_workers(self, closed: threading.Event) -> None:
        """Keep the offers and the counts of cores up to date, as workers come and go."""
        known: dict[str, list[Offer]] = {}
        while not closed.wait(0.3):
            with contextlib.suppress(Exception):  # a worker may leave at any point
                threads = self._client.nthreads()
                if new := list(threads.keys() - known.keys()):
                    for address, own in self._announcements(new).items():
                        known[address] = list(map(offers.of_announcement, own))
                        self.offers = self.offers | {one.name: one for one in known[address]}
                for address in self._hosts.keys() - threads.keys():
                    _log.warning("The worker on %s is gone.", self._hosts.pop(address))
                known = {address: own for address, own in known.items() if address in threads}
                cores = Counter[str]()
                for address, offered in known.items():
                    for offer in offered:
                        cores[worker.resource(offer.name, offer.version)] += threads[address]
                self._cores = cores
                for pool in list(self._pools.values()):
                    pool.dispatch()

    def _announcements(self, new: list[str]) -> dict[str, list[dict[str, Any]]]:
        """What new workers offer. One with another hpcsel offers nothing, and both ends say so."""
        ask = partial(self._client.run, workers=new, on_error="ignore")
        hosts, versions, told = ask(socket.gethostname), ask(version), ask(worker.announce)
        for address in hosts.keys() & told.keys():
            try:
                require_version([(hosts[address], versions.get(address))])
            except StudyError as error:
                told[address] = []
                _log.warning("%s", error)
                ask(_log.warning, "%s", str(error), workers=[address])
            else:
                self._hosts[address] = hosts[address]
                _log.info("A worker on %s has joined.", hosts[address])
        return {address: own for address, own in told.items() if address in hosts}

    def cores(self, name: str, version: str | None) -> int:
        return self._cores[worker.resource(name, version)]

    def pool(self, offer: Offer) -> Pool:
        pool = Pool(partial(self.cores, offer.name, offer.version))
        return self._pools.setdefault(worker.resource(offer.name, offer.version), pool)

    def backend(self, admitted: AdmittedStudy) -> Dask:
        return _Remote(self._client, admitted)
