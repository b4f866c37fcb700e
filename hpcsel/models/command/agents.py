"""A process of ours on each host of a run. It checks the host, claims ports, and clears up.

Killing ssh or srun need not end what they started, so every process of a run bears a mark, by
which the agent finds it: after the run, or once the driver has died or fallen silent.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from hpcsel.errors import RunError, StudyError
from hpcsel.models.command import ports
from hpcsel.system.child import Child, deadline_after
from hpcsel.system.environment import JOB_SHAPE, without
from hpcsel.system.hosts import Host, HostSet
from hpcsel.system.interpreter import Died, Interpreter
from hpcsel.system.reaper import Reaper, kill_marked
from hpcsel.system.requirements import Requirements
from hpcsel.system.watchdog import Watchdog, host_timeout, why_lost

# An agent's own state.
_claims = ExitStack()
_watched: list[Watchdog[str]] = []


def _network() -> str:
    """A name that is equal for processes that share their ports."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/net')}"
    return socket.gethostname()


def _begin(requirements: Requirements, mark: str, patience: float) -> str:
    requirements.check()
    (reaper := Reaper(mark)).start()
    _watched.append(watchdog := Watchdog(["driver"], patience))

    def watch() -> None:
        while not watchdog.silent():
            time.sleep(0.5)
        reaper.dismiss()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    return _network()


def _hear() -> None:
    _watched[0].hear("driver")


def _claim(first: int) -> bool:
    _claims.close()
    return ports.claim_block(_claims, first, ports.EVERY_INTERFACE)


def _clear(mark: str) -> None:
    kill_marked(mark)
    _claims.close()


class Agents:
    """The driver's end, for one worker's hosts."""

    def __init__(self, assigned: HostSet, reaper: Reaper, cancelled: Callable[[], bool]) -> None:
        self.assigned, self.hosts, self.mark = assigned, assigned.hosts, uuid.uuid4().hex
        self._reaper, self._patience, self._lock = reaper, host_timeout(), threading.Lock()
        self._agents = {h: Interpreter(reaper, start=partial(self._start, h)) for h in self.hosts}
        self._closed, self._failure = threading.Event(), ""
        self._networks: dict[str, Host] = {}
        threading.Thread(target=self._keep_in_touch, daemon=True).start()
        try:
            for host in self.hosts:
                self._networks[self._first_call(host, cancelled)] = host
        except BaseException:
            self.close()
            raise

    def _start(self, host: Host, command: list[str]) -> Child:
        inherited = without(JOB_SHAPE)
        return Child(
            host.command(command, "/", {}, inherited), self._reaper, inherited, listens=True
        )

    def _first_call(self, host: Host, cancelled: Callable[[], bool]) -> str:
        begin = partial(_begin, self.assigned.requirements, self.mark, self._patience + 2)
        try:
            return self._agents[host].call(begin, cancelled, deadline_after(3 * self._patience))
        except (Died, OSError) as error:
            way = "srun" if host.in_slurm else "ssh, without a password,"
            raise RunError(
                f"cannot start hpcsel on {host} ({str(error) or 'no answer'}). Check that {way} "
                "reaches it, and that it has this Python and this hpcsel at the same path."
            ) from None

    def _call(self, host: Host, call: Callable[[], Any]) -> Any:
        with self._lock:
            self.check()
            try:
                deadline = deadline_after(self._patience)
                return self._agents[host].call(call, self._closed.is_set, deadline)
            except TimeoutError:
                self._failure = why_lost(str(host), self._patience)
            except Died:
                self._failure = (
                    f"lost {host}: our process there has ended. Check the host. With --out, the "
                    "same command resumes."
                )
        self.check()

    def _keep_in_touch(self) -> None:
        with suppress(Exception):  # `check` tells of it
            while not self._closed.wait(self._patience / 10):
                for host in list(self._networks.values()):
                    self._call(host, _hear)

    def check(self) -> None:
        """Raise a RunError if a host is lost."""
        if self._failure:
            raise RunError(self._failure)

    def require_folder(self, folder: str) -> None:
        for host in self.hosts:
            if not self._call(host, partial(os.path.isdir, folder)):
                raise StudyError(
                    f"{host} cannot see {self.assigned.shared}, where a run that spans hosts has "
                    "its folder. Give --out a folder that all hosts share."
                )

    def claim_ports(self, claims: ExitStack) -> int:
        """As `ports.claim_ports`, here and on all the hosts."""
        others = [host for network, host in self._networks.items() if network != _network()]

        def claim_there(first: int) -> bool:
            return all(self._call(host, partial(_claim, first)) for host in others)

        return ports.claim_ports(claims, ports.EVERY_INTERFACE, claim_there)

    def clear(self) -> None:
        """End what is left of a run, and free its ports."""
        for host in self.hosts:
            self._call(host, partial(_clear, self.mark))

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            for agent in self._agents.values():
                agent.close(grace=2)
