"""Batch scripts that run a study by MPI, a job array or Dask, and handing them to sbatch."""

import importlib.util
import json
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from hpcsel.backends.slurm.options import Options, count, directives
from hpcsel.errors import RunError, StudyError, suggestion
from hpcsel.system.files import explaining_write_errors, write_bytes

_SHAPE = "--nodes", "--ntasks", "--ntasks-per-node"
# These are about a submission as a whole, and so not for the jobs of its Dask workers.
_DRIVER_ONLY = "--wait", "-W", "--hold", "-H", "--dependency", "-d"

_TEMPLATE = """\
#!/bin/bash
{header}

set -e
cd {folder}
{setup}set +e

requeues={requeues}
restarts=${{SLURM_RESTART_COUNT:-0}}
job=${{SLURM_ARRAY_JOB_ID:+${{SLURM_ARRAY_JOB_ID}}_$SLURM_ARRAY_TASK_ID}}
job=${{job:-$SLURM_JOB_ID}}
give_up() {{
    echo "hpcsel: no requeues are left. Submit again to go on from what is saved." >&2
    exit 1
}}
((restarts <= requeues)) || give_up

# USR1 comes before the time limit. TERM comes with pre-emption, and with scancel.
warned=0
trap 'warned=1; kill -USR1 $child 2>/dev/null' USR1 TERM

{command} &
child=$!
wait $child
status=$?
if ((warned)); then
    # Finished work is on disk already, so an ending that drags need not be seen out.
    for _ in {{1..50}}; do kill -0 $child 2>/dev/null && sleep 0.2; done
    kill -0 $child 2>/dev/null || {{ wait $child; status=$?; }}
fi

if ((status != 0 && (warned || status == 143))); then
    # A job that was cancelled shows none of these, and stays ended.
    if scontrol show job "$job" |
        grep -qE 'JobState=RUNNING|Reason=TimeLimit|PreemptTime=[0-9]'; then
        ((restarts < requeues)) || give_up
        scontrol requeue "$job"
    fi
fi
exit $status
"""


@dataclass(frozen=True)
class Submission:
    """What `hpcsel submit` was asked for, from which each mode writes its scripts."""

    study: list[str]  # the arguments of `hpcsel run` that name the study
    name: str
    out: Path
    options: Options
    setup: list[str]
    requeues: int
    mpi: str | None
    cpus: int  # of one run

    @property
    def logs(self) -> Path:
        return self.out / "slurm"

    def header(self, options: Options, log: str = "%j") -> list[str]:
        """The #SBATCH directives: our name and log file, and then the options."""
        if "\\" in str(self.logs):
            raise StudyError("--out: Slurm cannot log to a path with a backslash. Choose another.")
        ours: Options = {
            "--job-name": self.name,
            "--output": f"{str(self.logs).replace('%', '%%')}/{log}.log",
            "--open-mode": "append",
        }
        return directives(ours | options)

    def script(self, options: Options, arguments: str, launcher: str = "", log: str = "%j") -> str:
        """A batch script that calls `hpcsel run`. `launcher` and `arguments` are shell text."""
        header = self.header({"--requeue": None, "--signal": "B:USR1@30"} | options, log)
        words = [sys.executable, "-m", "hpcsel", "run"], [*self.study, f"--out={self.out}"]
        parts = filter(None, [launcher, *map(shlex.join, words), arguments])
        return _TEMPLATE.format(
            header="\n".join(f"#SBATCH {line}" for line in header),
            folder=shlex.quote(str(Path.cwd())),
            setup="".join(f"{line}\n" for line in self.setup),
            requeues=self.requeues,
            command=" \\\n    ".join(parts),
        )

    def one_task(self) -> Options:
        """The options, for a job of one task."""
        return _without(self.options, _SHAPE) | {"--ntasks": "1"}

    def tasks(self) -> int:
        each = count(self.options, "--nodes") * count(self.options, "--ntasks-per-node")
        return count(self.options, "--ntasks", each)


def _without(options: Options, names: tuple[str, ...]) -> Options:
    return {name: value for name, value in options.items() if name not in names}


def mpi(submission: Submission) -> dict[str, str]:
    # PyPI's MPICH speaks PMI-2. A site's own MPI suits the site's default.
    plugin = submission.mpi or ("pmi2" if any(metadata.distributions(name="mpich")) else None)
    launcher = shlex.join(
        ["srun", *([f"--mpi={plugin}"] if plugin else []), "--kill-on-bad-exit=1"]
    )
    # Some versions of srun do not inherit this from sbatch.
    launcher += ' --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}"'
    return {"job.sbatch": submission.script(submission.options, "--backend=mpi", launcher)}


def array(submission: Submission) -> dict[str, str]:
    tasks, options = submission.tasks(), submission.one_task()
    workers = "${SLURM_CPUS_PER_TASK:-1}"
    if submission.cpus > 1:
        workers = f"$(({workers} / {submission.cpus}))"
    local = f'--backend=local --workers="{workers}"'
    shard = f'{local} --shard="$SLURM_ARRAY_TASK_ID/{tasks}"'
    return {
        "array.sbatch": submission.script(
            options | {"--array": f"0-{tasks - 1}"}, shard, log="%A_%a"
        ),
        "merge.sbatch": submission.script(options | {"--kill-on-invalid-dep": "yes"}, local),
    }


def dask(submission: Submission) -> dict[str, str]:
    tasks, options = submission.tasks(), submission.one_task()
    jobs = min(tasks, count(submission.options, "--nodes", tasks))
    processes = -(-tasks // jobs)
    cpus = {"--cpus-per-task": str(processes * count(options, "--cpus-per-task"))}
    workers = {
        "jobs": jobs,
        "processes": processes,
        "directives": submission.header(_without(options, _DRIVER_ONLY) | cpus, "worker-%j"),
        "setup": submission.setup,
        "keys": str(submission.logs),
    }
    arguments = f"--backend=dask --jobqueue={shlex.quote(json.dumps(workers, indent=4))}"
    return {"job.sbatch": submission.script(options | {"--cpus-per-task": "1"}, arguments)}


# Each gives scripts by file name. A later one waits for the one before it.
MODES = {"mpi": mpi, "array": array, "dask": dask}
_NEEDS = {"mpi": ("mpi4py", "mpi"), "dask": ("dask_jobqueue", "jobqueue")}


def scripts_for(submission: Submission, mode: str | None) -> dict[str, str]:
    """A mode's scripts. The default is MPI where mpi4py is installed, and otherwise an array."""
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
    """Save a script, beside any earlier one that differs, which its owner may have edited."""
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
