"""Runs of a program, which is started once a run or once a worker."""

import errno
import json
import os
import shutil
import sys
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hpcsel.errors import RunError
from hpcsel.models.command import reading
from hpcsel.models.command.agents import Agents
from hpcsel.models.command.launch import Launch, inherited_environment, not_started
from hpcsel.models.command.program import Program
from hpcsel.models.command.reading.candidates import Read
from hpcsel.models.command.reading.printed import LONGEST_LINE
from hpcsel.models.command.rows import PrintedRows
from hpcsel.models.forward.runner import Runner, RunRange, Simulation, Simulator
from hpcsel.models.forward.seeds import is_unique
from hpcsel.models.outputs import Failed, Outputs, as_outputs, timed_out
from hpcsel.models.stream import Request, Stream
from hpcsel.system.child import deadline_after
from hpcsel.system.hosts import assigned
from hpcsel.system.reaper import Reaper


class Command(Program, Simulator):
    """A program as a simulator."""

    def runner(self, simulation: Simulation, reaper: Reaper) -> Runner:
        return (PersistentRunner if self.persistent else OneShotRunner)(simulation, reaper, [self])


class ProgramRunner(Runner):
    """What all ways to run programs share: their hosts, checking outputs, and failures' folders."""

    def __init__(self, simulation: Simulation, reaper: Reaper, programs: Sequence[Program]) -> None:
        super().__init__(simulation, reaper)
        self._programs, self.program, cpus = programs, programs[0], simulation.cpus
        self._agents: Agents | None = None
        self._environment = inherited_environment(self.program, None)
        self._constants = {"study": self.program.study, "python": sys.executable, "cpus": cpus}
        self._running: Launch | None = None
        self._request = b""
        self._wanted = simulation.required | {*simulation.instead.values()}

    @abstractmethod
    def _run(self, parameters: dict[str, Any], seed: int) -> Read:
        """Make one run, and return its outputs unchecked."""

    def resume(self) -> None:
        if self.program.span and not self._agents and (hosts := assigned.get()):
            self._agents = Agents(hosts, self.reaper, self.cancelled)
            self._environment = inherited_environment(self.program, self._agents)

    def interrupted(self) -> bool:
        if self._agents:
            self._agents.check()
        return self.cancelled()

    def _prepare(self, values: dict[str, Any]) -> Launch:
        values = self._constants | values
        return Launch(self._programs, self.reaper, self._agents, self._environment, values)

    def _launch(self, values: dict[str, Any]) -> Launch:
        launch = self._prepare(values)
        try:
            launch.start(self.program, self.simulation.cpus)
        except BaseException:
            launch.close()
            raise
        return launch

    def stream(self, design: dict[str, Any], request: Request, macrorep: int) -> Stream:
        return PrintedRows(self, self._launch, design, request, macrorep)

    def warm_up(self) -> None:
        self.reaper.start()
        for program in () if self._agents else self._programs:
            first = program.arguments[0]
            bare = not (
                first.fields or "PATH" in program.variables or os.path.dirname(first.fill({}))
            )
            if bare and not shutil.which(first.fill({})):
                raise not_started(program.key, first.fill({}), errno.ENOENT)

    def attempt(self, run_range: RunRange, index: int, last: bool) -> Outputs:
        own = self.simulation
        if not is_unique(own.k, run_range.stream, run_range.replicate, index, own.has_added):
            cure = "choose another --out" if own.has_added else "use fewer designs"
            raise RunError(
                f"run {index:,} of design {run_range.design} would repeat a seed, as there are "
                f"only 2^31 - 1. Set procedure.cap to {index:,}, or {cure}."
            )
        try:
            given, self.read_from = self._run(run_range.parameters, self.seed(run_range, index))
            outputs = self._checked(given)
        except (Failed, TimeoutError) as error:
            assert self._running is not None
            failed = error if isinstance(error, Failed) else timed_out(own.timeout)
            if isinstance(error, TimeoutError) and self.program.persistent:
                failed = Failed(f"{failed.reason} Check that it flushes each answer.")
            try:
                if last:
                    name = f"design-{run_range.design}-run-{index}"
                    self._running.keep_folder(failed, own.failures, name, self._request)
            finally:
                self._end(thoroughly=True)
            raise failed from None
        except BaseException:
            self._end()
            raise
        if not self.program.persistent:
            self._end()
        return outputs

    def _checked(self, given: dict[str, float]) -> Outputs:
        required = self.simulation.required
        if self.program.keep:
            given = {n: x for n, x in given.items() if n in required or abs(x) <= 1e100}
        return self.simulation.complete(as_outputs(given) if given else {})

    def _end(self, thoroughly: bool = False) -> None:
        launch, self._running = self._running, None
        if launch:
            launch.close(thoroughly)

    def close(self) -> None:
        try:
            with suppress(RunError):  # a host that is lost clears up by itself
                self._end()
        finally:
            if self._agents:
                self._agents.close()


class OneShotRunner(ProgramRunner):
    """Starts the program afresh for each run."""

    def _run(self, parameters: dict[str, Any], seed: int) -> Read:
        deadline = deadline_after(self.simulation.timeout)
        self._running = launch = self._launch({**parameters, "seed": seed})
        (process,) = launch.processes
        while printed := process.child.read(deadline, self.interrupted):
            process.printed.add(printed)
        if process.child.status:
            raise Failed(f"failed: the program {process.child.describe_status()}.")
        if read := process.declared_outputs(launch.folder, self._wanted):
            return read
        return reading.from_printed(process.printed, process.errors, self._wanted, process.inputs)


class PersistentRunner(ProgramRunner):
    """Keeps the program running, and exchanges one line with it for each run."""

    _CURE = "Have it answer each request with one line, and log to standard error."

    def _run(self, parameters: dict[str, Any], seed: int) -> Read:
        deadline = deadline_after(self.simulation.timeout)
        self._request = json.dumps({"design": parameters, "seed": seed}).encode() + b"\n"
        if self._running and self._running.processes[0].child.status is not None:
            self._end(thoroughly=True)  # it answered, and so this run is not to blame
        fresh = self._running is None
        self._running = self._running or self._launch({})
        (process,) = self._running.processes
        child, line = process.child, process.printed.tail
        # Once it reads a request's first byte, it has printed all that comes before its answer.
        child.send(self._request[:1])
        for printed in child.until_it_reads(deadline, self.interrupted):
            if not fresh:  # a banner does no harm
                self._refuse_surplus(printed)
        line.clear()
        child.send(self._request[1:])
        while b"\n" not in line.lstrip() and len(line) <= LONGEST_LINE:
            if not (printed := child.read(deadline, self.interrupted)):
                raise Failed(f"failed: the program {child.describe_status()} before it answered.")
            line += printed
        answer, _, rest = line.lstrip().partition(b"\n")
        text = answer.decode("utf-8-sig", "replace").strip()
        read = reading.from_answer(text, self._wanted, parameters, self._CURE)
        self._refuse_surplus(rest)
        return read

    def _refuse_surplus(self, printed: bytes | bytearray) -> None:
        """Stop at text after an answer: the next run would take it for its own, retry or not."""
        if printed.strip():
            text = printed.strip()[:100].decode(errors="replace")
            raise RunError(f"the program printed {text!r} after its answer. {self._CURE}")

    def close(self) -> None:
        if launch := self._running:
            launch.processes[0].child.hang_up(1)
        super().close()
