"""A program's settings as workers get them, and one start of it in a folder of its own."""

import errno
import html
import json
import os
import re
import shlex
import shutil
import socket
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

from hpcsel.errors import RunError, StudyError
from hpcsel.models.command import ports, reading
from hpcsel.models.command.templates import Template
from hpcsel.models.outputs import Failed
from hpcsel.system.child import Child
from hpcsel.system.reaper import Reaper

# A simulator that is itself an MPI program would hang on these, or join our world.
_MPI_VARIABLES = (
    *("PMI_", "PMIX_", "OMPI_", "PRTE_", "HYDRA_", "HYDI_"),
    *("MPI_LOCAL", "MPIR_CVAR_", "SLURM_", "SLURMD_"),
)
_REQUEST = "hpcsel-request.json"
# A value stays text in the file that it is put in.
_ESCAPES: dict[str, Callable[[str], str]] = {
    ".json": lambda text: json.dumps(text, ensure_ascii=False)[1:-1],
    ".xml": html.escape,
}


@dataclass(frozen=True)
class InputFile:
    """A file that is written from a template into each run's folder."""

    name: str
    template: Template
    encoding: str

    def write(self, folder: str, values: Mapping[str, Any]) -> None:
        path = Path(folder, self.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        text = self.template.fill(values, _ESCAPES.get(path.suffix.lower(), str))
        path.unlink(missing_ok=True)
        path.write_bytes(text.encode(self.encoding, "surrogateescape"))


@dataclass(frozen=True)
class Program:
    """How to start a program and read its outputs."""

    arguments: list[Template]
    persistent: bool
    study: str  # the study's folder
    inputs: list[InputFile]
    links: dict[str, str]  # paths, by their names in an attempt's folder
    variables: dict[str, Template]
    kept_variables: list[str]
    output_file: Template | None
    patterns: dict[str, str]
    keep: list[str] | None
    encoding: str | None  # of the output file

    @cached_property
    def placeholders(self) -> set[str]:
        inputs = [own.template for own in self.inputs]
        templates = *self.arguments, *self.variables.values(), *inputs, self.output_file
        return {name for template in templates if template for name, _ in template.fields}

    def inherited_environment(self) -> dict[str, str]:
        return {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(_MPI_VARIABLES)
            or any(fnmatchcase(name, kept) for kept in self.kept_variables)
        }

    def prepare_folder(self, folder: str, values: Mapping[str, Any]) -> None:
        """Link the program's files, write its inputs, and make room for its output file."""
        for name, target in self.links.items():
            link = Path(folder, name)
            link.parent.mkdir(parents=True, exist_ok=True)
            try:
                link.symlink_to(target)
            except OSError:  # Windows asks for a privilege
                (shutil.copytree if os.path.isdir(target) else shutil.copy)(target, link)
        for own in self.inputs:
            own.write(folder, values)
        parent = os.path.dirname(self.output_file.fill(values)) if self.output_file else ""
        if parent and "*" not in parent:
            place = Path(folder, parent).resolve()
            if place.is_relative_to(Path(folder).resolve()):
                place.mkdir(parents=True, exist_ok=True)


class Launch:
    """One start of the program, with a folder, a slot and ports of its own."""

    def __init__(
        self, program: Program, reaper: Reaper, environment: dict[str, str], values: dict[str, Any]
    ) -> None:
        self._program, self._reaper, self._claims = program, reaper, ExitStack()
        patterns = {} if program.output_file else program.patterns
        self.printed = reading.PrintedText(patterns)
        self.errors = reading.PrintedText(patterns)
        self.folder = ""
        try:
            self.folder = tempfile.mkdtemp(prefix="hpcsel-run-")
            self._reaper.watch(self.folder)
            provided: dict[str, Any] = {"folder": self.folder}
            for name, claim in ("slot", ports.claim_slot), ("port", ports.claim_ports):
                if name in program.placeholders and name not in values:
                    provided[name] = claim(self._claims)
            self.values = provided | values
            program.prepare_folder(self.folder, self.values)
            self.child = self._start(environment)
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
                self._reaper,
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
            self._reaper.forget(folder)

    def keep_folder(self, failed: Failed, failures: str | None, name: str, request: bytes) -> None:
        """Keep the folder, and add to `failed` what is needed to look into the failure."""
        self.child.end(thoroughly=True)
        folder, self.folder = self.folder, ""
        self._reaper.forget(folder)
        files = {"hpcsel-stdout.txt": self.printed.tail, "hpcsel-stderr.txt": self.errors.tail}
        if request:
            files[_REQUEST] = bytearray(request)
        with suppress(OSError):
            for file, data in files.items():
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
