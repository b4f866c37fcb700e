"""Runs of a program, which is started once a run or once a worker."""

import errno
import glob
import json
import os
import re
import shlex
import shutil
import socket
import sys
import tempfile
from abc import abstractmethod
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, cast

from hpcsel.errors import RunError, StudyError
from hpcsel.forward import ports, reading
from hpcsel.forward.outputs import Failed, Outputs, as_outputs, missing, timed_out
from hpcsel.forward.program import Program
from hpcsel.forward.runner import Runner, Simulation, Stretch
from hpcsel.forward.streams import SEEDS, serial_number
from hpcsel.processes.child import Child, deadline_after, thread_limits
from hpcsel.processes.warden import Warden

_REQUEST = "hpcsel-request.json"


class Site:
    """What a program's starts share."""

    def __init__(self, program: Program, warden: Warden, cpus: int) -> None:
        self.program, self.warden = program, warden
        self.environment = program.inherited() | thread_limits(cpus)
        self.constants = {"study": program.study, "python": sys.executable, "cpus": cpus}


class Start:
    """One start of the program, with a folder, a slot and ports of its own."""

    def __init__(self, site: Site, values: dict[str, Any]) -> None:
        self._program = program = site.program
        self._warden, self._claims = site.warden, ExitStack()
        self.printed = reading.Stream({} if program.output_file else program.patterns)
        self.errors = reading.Stream({} if program.output_file else program.patterns)
        self.folder = ""
        try:
            self.folder = tempfile.mkdtemp(prefix="hpcsel-run-")
            self._warden.watch(self.folder)
            provided: dict[str, Any] = site.constants | {"folder": self.folder}
            for name, claim in ("slot", ports.claim_slot), ("port", ports.claim_ports):
                if name in program.names and name not in values:
                    provided[name] = claim(self._claims)
            self.values = provided | values
            program.furnish(self.folder, self.values)
            self.child = self._start(site.environment)
        except OSError as error:
            self._release()
            raise RunError(
                f"cannot start a run on {socket.gethostname()}: {error}. Use fewer workers, or "
                "set TMPDIR to a folder with room."
            ) from error
        except BaseException:
            self._release()
            raise

    def _filled(self) -> tuple[list[str], dict[str, str]]:
        program, values = self._program, self.values
        variables = {name: own.fill(values) for name, own in program.variables.items()}
        return [argument.fill(values) for argument in program.arguments], variables

    def _start(self, inherited: dict[str, str]) -> Child:
        arguments, variables = self._filled()
        try:
            return Child(
                arguments,
                self._warden,
                inherited | {"PWD": self.folder} | variables,
                folder=self.folder,
                listens=self._program.persistent,
                errors=self.errors.add,
            )
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EACCES, errno.ENOEXEC, errno.E2BIG):
                raise
            cure = _why_not_started(arguments[0], error.errno)
            raise StudyError(
                f"model.command: cannot start {arguments[0]} on {socket.gethostname()}: "
                f"{error.strerror}. {cure}."
            ) from None

    def close(self, thoroughly: bool = False) -> None:
        try:
            self.child.end(thoroughly)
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
            self._warden.forget(folder)

    def keep(self, failed: Failed, failures: str | None, name: str, request: bytes) -> None:
        """Keep the folder, and tell the user what is needed to look into the failure."""
        self.child.end(thoroughly=True)
        folder, self.folder = self.folder, ""
        self._warden.forget(folder)
        files = {"hpcsel-stdout.txt": self.printed.tail, "hpcsel-stderr.txt": self.errors.tail}
        with suppress(OSError):
            for file, data in (files | ({_REQUEST: bytearray(request)} if request else {})).items():
                Path(folder, file).write_bytes(data)
            if failures:  # a node's temporary files may not outlast the job
                Path(failures).mkdir(exist_ok=True)
                moved = shutil.move(folder, f"{failures}/{name}-{folder[-8:]}")
                if self.values["folder"] == folder:
                    self.values["folder"] = moved
                folder = moved
                for own in self._program.inputs:
                    own.write(folder, self.values)
        arguments, variables = self._filled()
        settings = ["env", *map("=".join, variables.items())] if variables else []
        repeat = f"cd {shlex.quote(folder)} && {shlex.join([*settings, *arguments])}"
        if ending := self.errors.ending():
            lines = ["The end of its error output:", ending]
        elif ending := self.printed.ending():
            lines = ["It wrote no error output. The end of what it printed:", ending]
        else:
            lines = ["It wrote no error output."]
        if re.search("no such file|not found|can(no|')t (open|find)", ending, re.IGNORECASE):
            lines.append("It starts in an empty folder. List what it reads there in model.files.")
        lines += [
            f"Its folder is kept, on {socket.gethostname()}: {folder}",
            f"To repeat it: {repeat}" + f" < {_REQUEST}" * bool(request),
        ]
        failed.details, failed.folder = "\n".join(lines), folder


def _why_not_started(program: str, number: int) -> str:
    if number == errno.E2BIG:
        return "Pass long values in a file, with model.inputs"
    if number != errno.ENOENT:
        return "Check that it may be executed, and that a script starts with #!"
    if os.path.isfile(program):
        return "Check that its #! line names a program, and that it has no Windows line ends"
    return "Give each argument as a text of its own" if " " in program else "Check the PATH there"


class _Commands(Runner):
    def __init__(self, simulation: Simulation, warden: Warden) -> None:
        super().__init__(simulation, warden)
        self.program = cast(Program, simulation.simulator)
        self._site = Site(self.program, warden, simulation.cpus)
        self._start: Start | None = None
        self._request = b""

    @abstractmethod
    def _run(self, parameters: dict[str, Any], seed: int) -> dict[str, float]:
        """What the program gives, unchecked."""

    def warm_up(self) -> None:
        self.warden.start()

    def attempt(self, stretch: Stretch, index: int, last: bool) -> Outputs:
        own = self.simulation
        if serial_number(own.k, stretch.design, stretch.replicate, index) >= SEEDS:
            raise RunError(
                f"run {index:,} of design {stretch.design} would repeat a seed, as there are only "
                f"2^31 - 1. Set procedure.cap to {index:,}, or use fewer designs."
            )
        try:
            outputs = self._checked(self._run(stretch.parameters, self.seed(stretch, index)))
        except (Failed, TimeoutError) as error:
            assert self._start is not None
            failed = error if isinstance(error, Failed) else self._timed_out()
            if last:
                name = f"design-{stretch.design}-run-{index}"
                self._start.keep(failed, own.failures, name, self._request)
            self._end(thoroughly=True)
            raise failed from None
        except BaseException:
            self._end()
            raise
        if not self.program.persistent:
            self._end()
        return outputs

    def _timed_out(self) -> Failed:
        return timed_out(self.simulation.timeout)

    def _checked(self, given: dict[str, float]) -> Outputs:
        required = self.simulation.required
        if self.program.keep:
            given = {n: x for n, x in given.items() if n in required or abs(x) <= 1e100}
        outputs = as_outputs(given) if given else {}
        if not required <= outputs.keys():
            raise missing(required, outputs)
        return outputs

    def _end(self, thoroughly: bool = False) -> None:
        start, self._start = self._start, None
        if start:
            start.close(thoroughly)


class OnceARun(_Commands):
    def _run(self, parameters: dict[str, Any], seed: int) -> dict[str, float]:
        program, deadline = self.program, deadline_after(self.simulation.timeout)
        self._start = start = Start(self._site, {**parameters, "seed": seed})
        while printed := start.child.read(deadline, self.cancelled):
            start.printed.add(printed)
        if start.child.status:
            raise Failed(f"failed: the program {start.child.describe_status()}.")
        if program.output_file:
            name = program.output_file.fill(start.values, glob.escape)
            wanted = self.simulation.required
            return reading.from_file(start.folder, name, program.patterns, program.encoding, wanted)
        if program.patterns:
            return reading.from_matches(program.patterns, start.printed, start.errors)
        cure = "Have it print that last, or set model.output_file or model.patterns."
        return reading.from_line(start.printed.last_value(), cure)


class Persistent(_Commands):
    _CURE = "Have it answer each request with one line, and log to standard error."

    def _run(self, parameters: dict[str, Any], seed: int) -> dict[str, float]:
        deadline = deadline_after(self.simulation.timeout)
        self._request = json.dumps({"design": parameters, "seed": seed}).encode() + b"\n"
        if self._start and self._start.child.status is not None:
            self._end(thoroughly=True)  # it answered, and so this run is not to blame
        fresh, self._start = self._start is None, self._start or Start(self._site, {})
        child, line = self._start.child, self._start.printed.tail
        # Once it reads a request's first byte, it has printed all that comes before its answer.
        child.send(self._request[:1])
        for printed in child.until_it_reads(deadline, self.cancelled):
            if not fresh:  # a banner does no harm
                self._refuse_surplus(printed)
        line.clear()
        child.send(self._request[1:])
        while b"\n" not in line.lstrip() and len(line) <= reading.LONGEST_LINE:
            if not (printed := child.read(deadline, self.cancelled)):
                raise Failed(f"failed: the program {child.describe_status()} before it answered.")
            line += printed
        answer, _, rest = line.lstrip().partition(b"\n")
        outputs = reading.from_line(answer.decode("utf-8-sig", "replace").strip(), self._CURE)
        self._refuse_surplus(rest)
        return outputs

    def _refuse_surplus(self, printed: bytes | bytearray) -> None:
        """The next run would take it for its own answer. No retry undoes that."""
        if printed.strip():
            text = printed.strip()[:100].decode(errors="replace")
            raise RunError(f"the program printed {text!r} after its answer. {self._CURE}")

    def _timed_out(self) -> Failed:
        return Failed(f"{super()._timed_out().reason} Check that it flushes each answer.")

    def close(self) -> None:
        if start := self._start:
            start.child.hang_up()
            with suppress(TimeoutError):
                deadline = deadline_after(1)
                while start.child.read(deadline, lambda: False):
                    pass
        self._end()
