"""One start of a program, or of a federation's programs, in a folder of its own."""

import errno
import glob
import os
import re
import shlex
import shutil
import socket
import tempfile
from collections.abc import Collection, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from hpcsel.backends.base import LOOPBACK
from hpcsel.errors import RunError, StudyError
from hpcsel.models.command import ports, reading
from hpcsel.models.command.agents import Agents
from hpcsel.models.command.program import Program
from hpcsel.models.command.reading.candidates import Read
from hpcsel.models.command.reading.printed import PrintedText
from hpcsel.models.outputs import Failed
from hpcsel.system import environment
from hpcsel.system.child import Child
from hpcsel.system.hosts import Host
from hpcsel.system.reaper import MARK, Reaper

_REQUEST = "hpcsel-request.json"


class Process:
    """One program of a launch, and what it prints."""

    child: Child

    def __init__(self, program: Program, values: dict[str, Any], host: Host | None) -> None:
        self.program, self.values, self.host = program, values, host
        patterns = {} if program.output_file else program.patterns
        self.printed = PrintedText(patterns)
        self.errors = PrintedText(patterns)

    def filled(self) -> tuple[list[str], dict[str, str]]:
        program, values = self.program, self.values
        variables = {name: own.fill(values) for name, own in program.variables.items()}
        return [argument.fill(values) for argument in program.arguments], variables

    def command_line(self) -> str:
        arguments, variables = self.filled()
        settings = ["env", *map("=".join, variables.items())] if variables else []
        return shlex.join([*settings, *arguments])

    @property
    def inputs(self) -> dict[str, Any]:
        """The run's parameters and seed."""
        return {name: self.values.get(name) for name in (*self.program.parameters, "seed")}

    def declared_outputs(self, folder: str, wanted: Collection[str]) -> Read | None:
        """Those of its output file or its patterns, if it has either."""
        program = self.program
        if program.output_file:
            name = program.output_file.fill(self.values, glob.escape)
            return reading.from_file(folder, name, program, wanted, self.inputs)
        if program.patterns:
            streams = {"standard output": self.printed, "standard error": self.errors}
            return reading.from_matches(program.patterns, streams)
        return None

    def last_words(self) -> list[str]:
        if ending := self.errors.ending():
            lines = ["The end of its error output:", ending]
        elif ending := self.printed.ending():
            lines = ["It wrote no error output. The end of what it printed:", ending]
        else:
            lines = ["It wrote no error output."]
        if re.search("no such file|not found|can(no|')t (open|find)", ending, re.IGNORECASE):
            lines.append("It starts in an empty folder. List what it reads there in model.files.")
        return lines


def inherited_environment(program: Program, agents: Agents | None) -> dict[str, str]:
    """The variables of ours that a run's programs get."""
    if not agents:
        return environment.without(environment.LAUNCHER + environment.SLURM, program.kept_variables)
    # The driver is no rank, and the program's own launcher needs the site's settings.
    inherited = environment.without(environment.JOB_SHAPE)
    if agents.hosts[0].in_slurm:
        inherited |= environment.for_job_steps(max(1, program.span))
    return inherited


class Launch:
    """A folder, a slot and ports that no other run has, and the processes that use them."""

    def __init__(
        self,
        programs: Sequence[Program],
        reaper: Reaper,
        agents: Agents | None,
        inherited: dict[str, str],
        values: dict[str, Any],
    ) -> None:
        self._programs, self._reaper, self._agents = programs, reaper, agents
        self._inherited, self._claims, self.folder = inherited, ExitStack(), ""
        self.processes: list[Process] = []
        self.blamed: Process | None = None  # for a failure
        try:
            shared = agents.assigned.shared if agents else None
            self.folder = tempfile.mkdtemp(prefix="." * bool(shared) + "hpcsel-run-", dir=shared)
            self._reaper.watch(self.folder)
            self.values = self._provided(values) | values
            for program in programs:
                program.prepare_folder(self.folder, self.values)
            if agents:
                agents.require_folder(self.folder)
        except BaseException as error:
            self._release()
            raise _explained(error) from error.__cause__

    def _provided(self, given: Collection[str]) -> dict[str, Any]:
        used = {name for own in self._programs for name in own.placeholders} - {*given}
        span, agents = max(1, self._programs[0].span), self._agents
        hosts = agents.hosts[:span] if agents else [Host(LOOPBACK, LOOPBACK)] * span
        provided: dict[str, Any] = {"folder": self.folder, "host": hosts[0].address}
        provided["hosts"] = ",".join(host.name for host in hosts)
        provided |= {f"host{number}": host.address for number, host in enumerate(hosts)}
        if "slot" in used:
            provided["slot"] = ports.claim_slot(self._claims)
        if not used.isdisjoint(ports.NAMES):
            first = (agents or ports).claim_ports(self._claims)
            provided |= {name: first + number for number, name in enumerate(ports.NAMES)}
        return provided

    def start(self, program: Program, cpus: int, place: int | None = None) -> Process:
        """Start a program here, or on the run's host of that number."""
        agents, inherited = self._agents, self._inherited
        host = agents.hosts[place] if agents and place is not None else None
        own = {"host": host.address} if host and "host" not in program.parameters else {}
        process = Process(program, self.values | own, host)
        arguments, variables = process.filled()
        variables = environment.thread_limits(cpus) | {"PWD": self.folder} | variables
        if agents:
            variables[MARK] = inherited.get(MARK, "") + agents.mark
        if host:
            arguments = host.command(arguments, self.folder, variables, inherited)
        try:
            process.child = Child(
                arguments,
                self._reaper,
                inherited | variables,
                folder=self.folder,
                listens=program.persistent,
                errors=process.errors.add,
            )
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EACCES, errno.ENOEXEC, errno.E2BIG):
                raise _explained(error) from error
            raise not_started(program.key, arguments[0], error.errno) from None
        self.processes.append(process)
        self.blamed = process
        return process

    def _end(self, thoroughly: bool) -> None:
        with ExitStack() as stack:
            if self._agents:
                stack.callback(self._agents.clear)
            for process in self.processes:  # the last ends first
                stack.callback(process.child.end, thoroughly)

    def close(self, thoroughly: bool = False) -> None:
        try:
            self._end(thoroughly)
        finally:
            self._release()

    def _release(self) -> None:
        self._claims.close()
        if folder := self.folder:
            self.folder = ""
            try:
                os.rmdir(folder)
            except OSError:
                shutil.rmtree(folder, ignore_errors=True)
            self._reaper.forget(folder)

    def keep_folder(self, failed: Failed, failures: str | None, name: str, request: bytes) -> None:
        """Keep the folder, and add to `failed` what is needed to look into the failure."""
        self._end(thoroughly=True)
        folder, self.folder = self.folder, ""
        self._reaper.forget(folder)
        files = {_REQUEST: bytearray(request)} if request else {}
        for process in self.processes:
            start = "-".join(filter(None, ("hpcsel", process.program.name)))
            files[f"{start}-stdout.txt"] = process.printed.tail
            files[f"{start}-stderr.txt"] = process.errors.tail
        with suppress(OSError):
            for file, data in files.items():
                Path(folder, file).write_bytes(data)
            if failures:  # a node's temporary files may not outlast the job
                Path(failures).mkdir(exist_ok=True)
                moved = shutil.move(folder, f"{failures}/{name}-{folder[-8:]}")
                for values in self.values, *(own.values for own in self.processes):
                    if values["folder"] == folder:
                        values["folder"] = moved
                folder = moved
                for own in self._programs[0].inputs:
                    own.write(folder, self.values)
        lines = self.blamed.last_words() if self.blamed else []
        lines.append(f"Its folder is kept, on {socket.gethostname()}: {folder}")
        for process in self.processes:
            own_name, there = process.program.name, f" on {process.host}" * bool(process.host)
            lines.append(
                f"To repeat {own_name or 'it'}{there}: cd {shlex.quote(folder)} && "
                + process.command_line()
                + f" < {_REQUEST}" * bool(request)
            )
        failed.details, failed.folder = "\n".join(lines), folder


def _explained(error: BaseException) -> BaseException:
    if not isinstance(error, OSError):
        return error
    return RunError(
        f"cannot start a run on {socket.gethostname()}: {error}. Use fewer workers, or set TMPDIR "
        "to a folder with room."
    )


def not_started(key: str, program: str, number: int) -> StudyError:
    if number == errno.E2BIG:
        cure = "Pass long values in a file, with model.inputs"
    elif number != errno.ENOENT:
        cure = "Check that it may be executed, and that a script starts with #!"
    elif os.path.isfile(program):
        cure = "Check that its #! line names a program, and that it has no Windows line ends"
    else:
        cure = (
            "Give each argument as a text of its own" if " " in program else "Check the PATH there"
        )
    return StudyError(
        f"{key}.command: cannot start {program} on {socket.gethostname()}: "
        f"{os.strerror(number)}. {cure}."
    )
