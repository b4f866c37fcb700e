"""One run of a federation: starting its members in order, watching them, and reading outputs."""

import re
import socket
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Set
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from hpcsel.models.command import reading
from hpcsel.models.command.launch import Launch, Process
from hpcsel.models.command.program import Program
from hpcsel.models.command.reading.candidates import Read, Unreadable
from hpcsel.models.command.reading.values import parse
from hpcsel.models.command.runner import ProgramRunner
from hpcsel.models.forward.runner import Runner, Simulation, Simulator
from hpcsel.models.outputs import Failed
from hpcsel.system.child import deadline_after
from hpcsel.system.reaper import Reaper

RTI = "the RTI"
# Without a timeout, an RTI that listens at another port would be awaited for ever.
_START_SECONDS = 120.0


@dataclass(frozen=True)
class Member:
    """The RTI or a federate."""

    program: Program
    host: int  # among the run's
    ready: str | None  # a pattern that it prints before the next may start
    is_rti: bool

    @property
    def title(self) -> str:
        return RTI if self.is_rti else f"federate {self.program.name}"


@dataclass(frozen=True)
class Federation(Simulator):
    """Its members, in the order of their starts."""

    members: list[Member]

    def runner(self, simulation: Simulation, reaper: Reaper) -> Runner:
        return FederationRunner(simulation, reaper, self.members)


class FederationRunner(ProgramRunner):
    """Starts all the members afresh for each run."""

    def __init__(self, simulation: Simulation, reaper: Reaper, members: list[Member]) -> None:
        super().__init__(simulation, reaper, [member.program for member in members])
        self._members = members

    def _run(self, parameters: dict[str, Any], seed: int) -> Read:
        name = {"federation": f"hpcsel_{uuid.uuid4().hex[:16]}"}
        self._running = launch = self._prepare({**name, **parameters, "seed": seed})
        run = _Run(launch, self.simulation, self.interrupted)
        with ThreadPoolExecutor(len(self._members)) as readers:
            try:
                for member in self._members:
                    run.start(member, readers)
                run.await_federates()
            finally:
                run.over.set()
        return run.outputs(self._wanted)


class _Run:
    """A federation under way. A thread for each member drains what that prints."""

    def __init__(
        self, launch: Launch, simulation: Simulation, interrupted: Callable[[], bool]
    ) -> None:
        self._launch, self._simulation, self._interrupted = launch, simulation, interrupted
        self._deadline = deadline_after(simulation.timeout)
        self._started: list[tuple[Member, Process]] = []
        self._alive: dict[Future[None], tuple[Member, Process]] = {}
        self.over = threading.Event()

    def start(self, member: Member, readers: ThreadPoolExecutor) -> None:
        process = self._launch.start(member.program, self._simulation.cpus, member.host)
        self._started.append((member, process))
        self._alive[reader := readers.submit(self._drain, process)] = member, process
        began, pause = time.monotonic(), 0.002
        while not _is_ready(member, process):
            sign = f"printed '{member.ready}'" if member.ready else "listened at {port}"
            if reader not in self._alive:
                raise self._blame(member, process, f"ended before it {sign}.")
            if self._simulation.timeout is None and time.monotonic() > began + _START_SECONDS:
                fault = f"has not {sign} in {_START_SECONDS:g} s. For longer, set model.timeout."
                raise self._blame(member, process, fault)
            try:
                self._watch(pause := min(0.1, 1.3 * pause))
            except TimeoutError:
                raise self._blame(
                    member, process, f"has not {sign} within model.timeout."
                ) from None

    def _drain(self, process: Process) -> None:
        while printed := process.child.read(deadline_after(None), self.over.is_set):
            process.printed.add(printed)

    def _watch(self, seconds: float) -> None:
        """Wait so long at most for a member to end. One that fails is the end of them all."""
        done, _ = wait(self._alive, seconds, FIRST_COMPLETED)
        if self._interrupted():
            raise CancelledError
        # The RTI may fail because a federate has.
        for reader in sorted(done, key=lambda own: self._alive[own][0].is_rti):
            reader.result()
            member, process = self._alive.pop(reader)
            if process.child.status and not (member.is_rti and self._federates_are_done()):
                raise self._blame(member, process, f"{process.child.describe_status()}.")
        if time.monotonic() > self._deadline:
            raise TimeoutError

    def _federates_are_done(self) -> bool:
        return len(self._started) > 1 and all(own.is_rti for own, _ in self._alive.values())

    def await_federates(self) -> None:
        while waiting := [process for own, process in self._alive.values() if not own.is_rti]:
            self._launch.blamed = waiting[0]
            self._watch(0.2)

    def _blame(self, member: Member, process: Process, fault: str) -> Failed:
        self._launch.blamed = process
        return Failed(f"failed: {member.title}{f' on {process.host}' * bool(process.host)} {fault}")

    def outputs(self, wanted: Set[str]) -> Read:
        """All the federates' outputs. Their other lines are searched only for what is missing."""
        federates = {own.program.name: process for own, process in self._started if not own.is_rti}
        reads: dict[str, Read] = {}
        for name, process in federates.items():
            self._launch.blamed = process
            if read := process.declared_outputs(self._launch.folder, _own(wanted, name)):
                reads[name] = read
            elif (line := process.printed.last_value()).startswith("{") and (own := parse(line)):
                reads[name] = Read.at(reading.LAST_LINE, own)
        joined = _joined(reads)
        missing = {
            name
            for name in self._simulation.required - joined.outputs.keys()
            if self._simulation.instead.get(name) not in joined.outputs
        }
        missing |= {self._simulation.instead.get(name, name) for name in missing}
        missing = {own for name in federates for own in _own(missing, name)}
        for name, process in federates.items():
            if missing and name not in reads and (read := self._search(name, process, missing)):
                reads[name] = read
        if not (joined := _joined(reads)).outputs:
            raise Failed(
                "gave no outputs. Have a federate print a JSON object last, or give it "
                "output_file or patterns."
            )
        return joined

    def _search(self, name: str, process: Process, missing: Set[str]) -> Read | None:
        """The reading of a federate's lines, if they give a missing output."""
        try:
            read = reading.among_lines(process.printed, process.errors, missing, process.inputs)
        except Unreadable as error:
            self._launch.blamed = process
            reason = f"gave unreadable outputs. Among the lines of federate {name}, {error}"
            raise Failed(reason) from None
        return read if read and not missing.isdisjoint(read.outputs) else None


def _own(wanted: Set[str], federate: str) -> set[str]:
    """The study's names, also as a federate would give them."""
    return {*wanted, *(name.removeprefix(f"{federate}.") for name in wanted)}


def _joined(reads: dict[str, Read]) -> Read:
    """The outputs of them all. A name that several give gets each one's name before it."""
    counts = Counter(name for read in reads.values() for name in read.outputs)
    joined = Read({}, {})
    for who, read in reads.items():
        for name, number in read.outputs.items():
            full = f"{who}.{name}" if counts[name] > 1 else name
            joined.outputs[full], joined.places[full] = number, f"{who}: {read.places[name]}"
    return joined


def _is_ready(member: Member, process: Process) -> bool:
    if member.ready:
        texts = (
            bytes(own.tail).decode(errors="replace") for own in (process.printed, process.errors)
        )
        return any(re.search(member.ready, text, re.MULTILINE) for text in texts)
    if not member.is_rti:
        return True
    host = process.host.address if process.host else process.values["host0"]
    try:
        socket.create_connection((host, int(process.values["port"])), 1).close()
    except OSError:
        return False
    return True
