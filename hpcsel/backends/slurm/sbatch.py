"""Handing batch scripts to sbatch, so that neither the shell nor a job around us changes them."""

import logging
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hpcsel.backends.slurm.allocation import SCRIPT, output_of
from hpcsel.errors import RunError, StudyError
from hpcsel.system import environment
from hpcsel.system.files import explaining_write_errors, write_bytes
from hpcsel.system.reaper import MARK

# Within a job, Slurm's other variables describe that job. These are a site's or a user's settings.
_SETTINGS = "SLURM_CONF*", "SLURM_CLUSTERS", "SLURM_JWT", "SLURM_MPI_TYPE", "SLURM_TIME_FORMAT"


class Refused(StudyError):
    """sbatch did not take a job."""


class Job(NamedTuple):
    """A job that sbatch took."""

    id: str
    cluster: str | None
    failed: bool  # which only --wait can tell


def _require_sbatch() -> None:
    if shutil.which("sbatch") is None:
        raise StudyError("there is no sbatch here. Submit from a login node, or use --dry-run.")


def _sbatch(script: str, *arguments: str) -> subprocess.CompletedProcess[str]:
    """Call sbatch. An exported SBATCH_ variable beats a script's lines, but not its arguments."""
    _require_sbatch()
    header = re.match(r"(?:#.*\n|\s*\n)*", script)
    lines = re.findall(r"^#SBATCH (.+)", header[0] if header else "", re.MULTILINE)
    options = [word for line in lines for word in shlex.split(line)]
    outer = environment.SLURM + environment.LAUNCHER if "SLURM_JOB_ID" in os.environ else ()
    inherited = environment.without((*outer, MARK, SCRIPT), _SETTINGS)
    command = ["sbatch", *options, *arguments]
    return subprocess.run(command, input=script, capture_output=True, text=True, env=inherited)


def _refusal(done: subprocess.CompletedProcess[str], what: object) -> Refused:
    reason, cure = " ".join(done.stderr.split()), "Change the options that it names."
    if "job array" in reason.lower():
        cure = "Lower --ntasks, and raise --cpus-per-task to give each task more workers."
        with suppress(RunError):
            settings = output_of("scontrol", "show", "config")
            limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", settings)
            cure = f"An array may have {min(map(int, limits), default=0):,} tasks here. {cure}"
    return Refused(f"sbatch did not take {what}: {reason.rstrip('.')}. {cure}")


def submit(script: str, what: object, *arguments: str) -> Job:
    """Submit a script. `what` names it in a message."""
    done = _sbatch(script, "--parsable", *arguments)
    if not (job := re.search(r"^(\d+)(?:;(.*))?$", done.stdout, re.MULTILINE)):
        raise _refusal(done, what)
    for line in done.stderr.splitlines():
        logging.getLogger("hpcsel").warning("%s", line)
    return Job(job[1], job[2], bool(done.returncode))


def test_only(script: str, what: object) -> str:
    """What Slurm says of when a job would start. It is not submitted."""
    if (done := _sbatch(script, "--test-only")).returncode:
        raise _refusal(done, what)
    return " ".join((done.stderr + done.stdout).split())


def _save(folder: Path, name: str, text: str) -> Path:
    """Save a script, beside any earlier one that differs, which its owner may have edited."""
    path, number = folder / name, 1
    while path.exists() and path.read_bytes() != text.encode():
        number += 1
        path = folder / name.replace(".", f"-{number}.")
    write_bytes(path, text.encode())
    return path


def submit_chain(folder: Path, scripts: dict[str, str]) -> Iterator[tuple[Job, Path]]:
    """Save the scripts, and submit each to start once the one before it has succeeded."""
    _require_sbatch()
    with explaining_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        paths = {_save(folder, name, text): text for name, text in scripts.items()}
    after: list[str] = []
    for path, text in paths.items():
        yield (job := submit(text, path, *after, str(path))), path
        if job.failed:
            raise RunError(f"job {job.id} failed. Its log is in {folder}.")
        # A job's number means something only on its own cluster.
        after = [
            f"--dependency=afterok:{job.id}",
            *[f"--clusters={job.cluster}"] * bool(job.cluster),
        ]
