"""What another host must have to work for a study: the same hpcsel, and the simulator's files."""

import functools
import os
import socket
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from hpcsel.errors import StudyError
from hpcsel.system.hashing import digest

# A thousand workers may read it at once, so a larger file is known by its size.
_LARGEST_READ = 1 << 20
_UNINSTALLED = "unnumbered"


@functools.cache
def version() -> str:
    """This hpcsel's version with a hash of its code, which also tells two checkouts apart."""
    from importlib import metadata, util  # a third of a helper process's start

    specs = map(util.find_spec, ("hpcsel", "hpcsel_kernels"))
    homes = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    # Only a wheel has the examples within the package.
    files = [
        path
        for home in homes
        for path in sorted(home.rglob("*.py"), key=Path.as_posix)
        if not path.is_relative_to(home / "jobs")
    ]
    code = digest(*(path.read_bytes().replace(b"\r\n", b"\n") for path in files))
    release = next((own.version for own in metadata.distributions(name="hpcsel")), _UNINSTALLED)
    return f"{release} (code {code[:8]})"


def _agree(first: object, second: str) -> bool:
    """A copy that is only on PYTHONPATH has no release's number, so its code decides."""
    (release, _, code), (other, _, other_code) = (
        str(own).partition(" ") for own in (first, second)
    )
    return code == other_code and (release == other or _UNINSTALLED in (release, other))


def content_of(path: str) -> str | None:
    """A short text that differs between two different files, or None if it cannot be read."""
    try:
        if os.path.isdir(path):
            return "folder"
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            return digest(file.read())[:12] if size <= _LARGEST_READ else str(size)
    except OSError:
        return None


def listed(hosts: Iterable[str]) -> str:
    """Some hosts' names, for a message."""
    names = sorted(set(hosts))
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def require_version(found: Iterable[tuple[str, object]], wanted: str | None = None) -> None:
    """Refuse hosts whose `version` is not the driver's. What is no text means that it has none."""
    wanted = wanted or version()
    if others := [(host, own) for host, own in found if not _agree(own, wanted)]:
        first = others[0][1]
        has = f"hpcsel {first}" if isinstance(first, str) else "an older hpcsel, or none"
        raise StudyError(
            f"a worker on {listed(host for host, _ in others)} has {has}, but the driver has "
            f"{wanted}. Install the same on every host, and start the workers again."
        )


@dataclass(frozen=True)
class Requirements:
    """The driver's version, and each file's `content_of`, or None if it need only be there."""

    files: Mapping[str, str | None] = field(default_factory=dict)
    version: str = field(default_factory=version)

    def check(self) -> None:
        """Raise a StudyError that names this host, unless it has them."""
        host = socket.gethostname()
        require_version([(host, version())], self.version)
        for path, wanted in self.files.items():
            found = content_of(path) if wanted else os.path.exists(path)
            if not found or (wanted and found != wanted):
                fault = "has another" if found else "cannot read"
                raise StudyError(
                    f"a worker on {host} {fault} {path}, which the simulator needs. Put the study "
                    "in a folder that all hosts share, or copy it to the same path on each."
                )
