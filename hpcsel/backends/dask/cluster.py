"""A Dask cluster's workers as a backend."""

import logging
import pickle
import socket
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from typing import Any

from hpcsel.backends.base import Backend, T, Task
from hpcsel.backends.dask import worker
from hpcsel.backends.dask.demand import Demand
from hpcsel.backends.dask.library import distributed
from hpcsel.backends.worker import Terms
from hpcsel.errors import RunError, StudyError
from hpcsel.system.requirements import Requirements, listed, require_version, version

_log = logging.getLogger("hpcsel")

# A function that makes a client, and leaves on the stack whatever must be closed afterwards.
Opener = Callable[[ExitStack], Any]


class Dask(Backend):
    """The workers of a Dask cluster, which is opened when it is first needed."""

    name = "Dask"
    dispatch_seconds = 0.01
    # For a subclass: what a worker must have, and what it does around each task.
    resources: dict[str, int] | None = None
    wrapper: worker.Wrapper | None = None

    def __init__(
        self,
        opener: Opener,
        most: int | None,
        foreign: bool = False,
        upkeep: Callable[[int], None] = lambda threads: None,
    ) -> None:
        """`most` limits the workers used. A `foreign` cluster is one that we did not start.

        `upkeep` is told the cluster's threads about once a second, and may raise an error.
        """
        self._foreign, self._upkeep = foreign, upkeep
        self._opener, self.most, self._opened = opener, most, ExitStack()
        self._key = f"hpcsel_driver-{uuid.uuid4().hex}"
        self._futures: weakref.WeakSet[Future[Any]] = weakref.WeakSet()
        self._needed: set[Future[Any]] = set()  # those that are out, and were not sent ahead
        self._most_needed = 0  # at once, since the workers were counted
        self._broadcasting: threading.Thread | None = None
        self._threads, self._counted = 0, -float("inf")
        self._ips: set[str] = set()  # of the workers, when they were counted
        self._names: dict[str, str] = {}  # of the hosts, by their numbers
        self._terms: Terms | None = None
        self._has_helpers = False

    @cached_property
    def _client(self) -> Any:
        client = self._opener(self._opened)
        self._scheduler = client.scheduler.address
        self._presence = client.submit(abs, 0, key=self._key)  # by which workers know that we live
        self._demand = Demand(client)
        return client

    @cached_property
    def _executor(self) -> Any:
        return self._client.get_executor(pure=False, resources=self.resources)

    @property
    def _threads_a_run(self) -> int:
        return self.cpus if self._foreign else 1  # a foreign cluster has a thread for each core

    @property
    def workers(self) -> int:
        if "_client" not in vars(self):
            return self.most or 1
        if time.monotonic() - self._counted > 1:
            self._count()
        return max(1, min(self._threads // self._threads_a_run, self.most or self._threads))

    def _count(self) -> None:
        each = self._client.nthreads()
        threads, before, self._ips = sum(each.values()), self._ips, set(map(_ip_of, each))
        if gone := before - self._ips:
            hosts = listed(map(self._host_of, gone))
            _log.warning("The Dask workers on %s are gone. Others take their tasks.", hosts)
        if not threads and (self._threads or self._counted < 0):
            _log.warning("Waiting for Dask workers.")
        self._threads, self._counted = threads, time.monotonic()
        self._upkeep(threads)
        if self._foreign:
            wanted = min(2 * self._most_needed, self.most or 2 * self._most_needed)
            self._demand.update(wanted * self._threads_a_run)
        self._most_needed = len(self._needed)

    def _host_of(self, address: str) -> str:
        """The name of a worker's host, as that or the name service gives it."""
        if (ip := _ip_of(address)) in self._names:
            return self._names[ip]
        with suppress(OSError):
            return socket.gethostbyaddr(ip)[0]
        return ip

    def _require_versions(self) -> None:
        """Ask in a way that any version can answer, and so can a worker without hpcsel."""
        names = self._client.run(socket.gethostname, on_error="ignore")
        self._names |= {_ip_of(address): name for address, name in names.items()}
        found = self._client.run(version, on_error="return").items()
        # A worker may be leaving.
        require_version((self._host_of(a), own) for a, own in found if not _is_lost(own))

    def _arguments(self, task: Task) -> tuple[str, Terms, bytes]:
        self._has_helpers |= task.calls_simulator
        if not self._terms or self._terms.requirements.files is not self.files:
            self._terms = Terms(Requirements(self.files), self.cpus)
        return self._key, self._terms, pickle.dumps((task, self.wrapper))

    def prepare(self, task: Task) -> None:
        arguments = self._arguments(task)
        if not self._names:
            self._require_versions()
        # Of another's cluster we may use few threads, and each would start a process.
        each = task.recallable and not self._foreign
        for outcome in self._client.run(
            worker.warm_up, each, *arguments, on_error="return"
        ).values():
            if isinstance(outcome, StudyError):  # any other fault comes back with a real task
                raise outcome

    def submit(self, task: Task) -> Future[Any]:
        self._futures.add(future := self._executor.submit(worker.call, *self._arguments(task)))
        if not task.optional:
            self._needed.add(future)
            self._most_needed = max(self._most_needed, len(self._needed))
            future.add_done_callback(self._needed.discard)
        return future

    def broadcast(self, call: Callable[[], None]) -> None:
        def everywhere(earlier: threading.Thread | None) -> None:
            if earlier:
                earlier.join(1)
            with suppress(Exception):  # a lost scheduler is told of elsewhere
                self._client.run(call, on_error="ignore")

        if "_client" in vars(self):
            # A worker that is busy or cut off must not keep the result back.
            self._broadcasting = threading.Thread(
                target=everywhere, args=[self._broadcasting], daemon=True
            )
            self._broadcasting.start()

    def lead(self, work: Callable[[], T]) -> T:
        return super().lead(partial(self._explaining, work))

    def _explaining(self, work: Callable[[], T]) -> T:
        try:
            return work()
        except (StudyError, RunError):
            raise
        except distributed.KilledWorker as error:
            raise RunError(
                "several Dask workers died on one task, the last on "
                f"{self._host_of(error.last_worker.address)}. Look in their logs, for a lack of "
                "memory or a limit of the cluster's own."
            ) from error
        except Exception as error:
            if "_client" not in vars(self):
                raise
            if isinstance(error, CancelledError) or _is_lost(error) or not self._client.scheduler:
                raise RunError(
                    f"lost the Dask scheduler at {self._scheduler}. Start it again; with --out, "
                    "the same command resumes."
                ) from error
            self._require_versions()  # one that joined late may not have understood its task
            raise

    def close(self) -> None:
        if self._foreign and "_client" in vars(self):
            self.broadcast(partial(worker.release, self._key))
            self._demand.close()
        elif self._has_helpers:
            self.broadcast(worker.close_all)  # or they would be killed with the workers
        if self._broadcasting:
            self._broadcasting.join(5)
        for future in list(self._futures) if self._foreign else ():
            future.cancel()
        self._presence = None
        self._opened.close()


def _ip_of(address: str) -> str:
    return distributed.comm.get_address_host(address) if "://" in address else address


def _is_lost(error: object) -> bool:
    """Whether it tells of a broken connection, which Dask does by a bare OSError too."""
    kinds = distributed.comm.CommClosedError, ConnectionError, TimeoutError
    return isinstance(error, kinds) or (type(error) is OSError and error.errno is None)
