"""Checking a submission, writing its scripts and calling sbatch."""

import importlib.util
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from hpcsel.errors import RunError, StudyError, suggestion
from hpcsel.files import explaining_write_errors, write_bytes
from hpcsel.slurm.scripts import MODES, Submission

_NEEDS = {"mpi": ("mpi4py", "mpi"), "dask": ("dask_jobqueue", "jobqueue")}


def scripts_for(submission: Submission, mode: str | None) -> dict[str, str]:
    """By default one MPI job where mpi4py is installed, and otherwise a job array."""
    mode = mode or ("mpi" if importlib.util.find_spec("mpi4py") else "array")
    if mode not in MODES:
        raise StudyError(f"--mode: there is no {mode!r}. {suggestion(mode, MODES)}")
    module, extra = _NEEDS.get(mode, ("hpcsel", ""))
    # A set-up line may load it.
    if not (submission.setup or importlib.util.find_spec(module)):
        raise StudyError(
            f'--mode {mode} needs {module}. Install it with: pip install "hpcsel[{extra}]"'
        )
    return MODES[mode](submission)


def _save(folder: Path, name: str, text: str) -> Path:
    """Beside any earlier script that differs, which its owner may have edited."""
    path, number = folder / name, 1
    while path.exists() and path.read_bytes() != text.encode():
        number += 1
        path = folder / name.replace(".", f"-{number}.")
    write_bytes(path, text.encode())
    return path


def submit(folder: Path, scripts: dict[str, str]) -> Iterator[tuple[str, Path]]:
    """Submit the scripts as a chain, and give each one's job id and file."""
    if shutil.which("sbatch") is None:
        raise StudyError("there is no sbatch here. Submit from a login node, or use --dry-run.")
    with explaining_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        paths = [_save(folder, name, text) for name, text in scripts.items()]
    after: list[str] = []
    for path in paths:
        done = subprocess.run(
            ["sbatch", "--parsable", *after, path], capture_output=True, text=True
        )
        if not (job := re.search(r"^(\d+)(;.*)?$", done.stdout, re.MULTILINE)):
            reason = " ".join(done.stderr.split())
            raise StudyError(
                f"sbatch did not take {path}: {reason}. Change the options that it names."
            )
        yield job[1], path
        if done.returncode:  # with --wait, the job's own status
            raise RunError(f"job {job[1]} failed. Its log is in {folder}.")
        after = [f"--dependency=afterok:{job[1]}"]
