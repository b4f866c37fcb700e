"""The hosts of a run that spans several, and the commands that start a process on one."""

import shlex
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass

from hpcsel.system.requirements import Requirements

# ssh passes no variables on, and these are what a `module load` sets.
_PATHS = "PATH", "LD_LIBRARY_PATH", "PYTHONPATH", "CLASSPATH"


@dataclass(frozen=True)
class Host:
    """A host that is reached by ssh, or as a step of our Slurm job."""

    name: str  # as ssh or Slurm knows it
    address: str  # by which programs reach it
    in_slurm: bool = False

    def __str__(self) -> str:
        return self.name if self.name == self.address else f"{self.name} ({self.address})"

    def command(
        self,
        arguments: Sequence[str],
        folder: str,
        variables: Mapping[str, str],
        inherited: Mapping[str, str],
    ) -> list[str]:
        """The command that runs a program there, if it is started with both kinds of variables."""
        if self.in_slurm:
            # Several processes of one run may share the host, and the job holds its cores already.
            step = "--nodes=1", "--ntasks=1", f"--nodelist={self.name}", "--overlap"
            plain = "--cpu-bind=none", "--mpi=none", "--export=ALL", "--quiet"
            return ["srun", *step, *plain, f"--chdir={folder}", "--", *arguments]
        passed = {name: inherited[name] for name in _PATHS if name in inherited} | dict(variables)
        # env would take a program with "=" in its path for a variable.
        start = "env", *map("=".join, passed.items()), "sh", "-c", 'exec "$@"', "sh", *arguments
        line = f"cd {shlex.quote(folder)} && exec {shlex.join(start)}"
        return ["ssh", "-T", "-o", "BatchMode=yes", "--", self.name, line]


@dataclass(frozen=True)
class HostSet:
    """The hosts that one worker has for its runs, and that no other worker has."""

    hosts: tuple[Host, ...]
    shared: str  # a folder that they all see
    requirements: Requirements


# That of the worker whose task this is. Without one, a run stays on the worker's own host.
assigned = ContextVar[HostSet | None]("assigned", default=None)
