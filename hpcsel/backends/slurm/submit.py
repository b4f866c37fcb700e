"""Batch scripts that run a study by MPI, a job array, Dask or job steps."""

import importlib.util
import json
import shlex
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from hpcsel.backends.slurm.allocation import SCRIPT, names_in, output_of
from hpcsel.backends.slurm.options import Options, count, directives
from hpcsel.errors import StudyError, suggestion

# Each stands for the options that start so.
_SHAPE = "--nodes", "--ntasks"
# These are about a submission as a whole, and so not for the jobs of its Dask workers.
_DRIVER_ONLY = "--wait", "--hold", "--dependency", "--begin", "--mail-", "--clusters"
# And these are for the runs, of which Dask's driver makes none.
_WORKERS_ONLY = (
    *("--exclusive", "--gres", "--gpu", "--tres-", "--licenses", "--mincpus"),
    *("--cpus-per-gpu", "--mem-per-gpu"),
)

_TEMPLATE = """\
#!/bin/bash
{header}

set -e
cd {folder}
{setup}set +e

requeues={requeues}
restarts=${{SLURM_RESTART_COUNT:-0}}
job={job}
give_up() {{
    echo "hpcsel: no requeues are left. Submit again to go on from what is saved." >&2
    exit 1
}}
((restarts <= requeues)) || give_up

# USR1 comes before the time limit, and from hpcsel when it has lost a node.
# TERM comes with pre-emption, and with scancel.
export {script}="$(uname -n) $$"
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
    cpus: int  # of one run, on each of its hosts
    span: int  # the hosts of one run, if it is to have some of its own
    throttle: int | None  # an array's most tasks at once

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
        # An array's last task has the number of the whole array.
        task = "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
        return _TEMPLATE.format(
            job=task if "--array" in options else "$SLURM_JOB_ID",
            script=SCRIPT,
            header="\n".join(f"#SBATCH {line}" for line in header),
            folder=shlex.quote(str(Path.cwd())),
            setup="".join(f"{line}\n" for line in self.setup),
            requeues=self.requeues,
            command=" \\\n    ".join(parts),
        )

    def one_task(self) -> Options:
        """The options, for a job of one task."""
        return _anywhere_in_nodelist(_without(self.options, _SHAPE)) | {"--ntasks": "1"}

    def tasks(self) -> int:
        each = count(self.options, "--nodes") * count(self.options, "--ntasks-per-node")
        return count(self.options, "--ntasks", each)


def _without(options: Options, names: tuple[str, ...]) -> Options:
    return {name: value for name, value in options.items() if not name.startswith(names)}


def _anywhere_in_nodelist(options: Options) -> Options:
    """The options, for jobs that should each take one of the listed nodes.

    Slurm would give all of them the first, or each of them all. So the other nodes are excluded.
    """
    wanted = options.get("--nodelist") or options.get("--nodefile")
    if not wanted or "--clusters" in options or not shutil.which("sinfo"):
        return options
    if "--nodefile" in options or "/" in wanted:
        try:
            wanted = ",".join(Path(wanted).read_text().split())
        except (OSError, ValueError) as error:
            raise StudyError(f"cannot read the list of nodes ({error}). Check its path.") from None
    nodes = set(output_of("sinfo", "--all", "--noheader", "--Node", "--format=%N").split())
    if unknown := sorted((listed := set(names_in(wanted))) - nodes):
        raise StudyError(f"--nodelist: there is no node {unknown[0]}. sinfo -N lists them.")
    others = ",".join(sorted(nodes - listed))
    others = others and output_of("scontrol", "show", "hostlistsorted", others).strip()
    excluded = ",".join(filter(None, [options.get("--exclude"), others]))
    exclusion: Options = {"--exclude": excluded} if excluded else {}
    return _without(options, ("--nodelist", "--nodefile")) | exclusion


def mpi(submission: Submission) -> dict[str, str]:
    # Which MPI it is shows only after the set-up lines.
    ask = "from hpcsel.backends.mpi.launcher import main; main()"
    asked = f"$({shlex.join([sys.executable, '-P', '-c', ask])})"
    plugin = shlex.quote(f"--mpi={submission.mpi}") if submission.mpi else asked
    # After sbatch --export=NONE, srun would not pass on what those lines set.
    launcher = f"srun {plugin} \\\n    --export=ALL --kill-on-bad-exit=1"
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
    indices = f"0-{tasks - 1}" + f"%{submission.throttle}" * bool(submission.throttle)
    return {
        "array.sbatch": submission.script(options | {"--array": indices}, shard, log="%A_%a"),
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
    driver = _without(options, _WORKERS_ONLY) | {"--cpus-per-task": "1"}
    return {"job.sbatch": submission.script(driver, arguments)}


def steps(submission: Submission) -> dict[str, str]:
    """One job, in which a task is one host's part of a run."""
    options, span = submission.options, submission.span
    if not span:
        raise StudyError("--mode steps is for runs that have hosts of their own. Set model.hosts.")
    shape: Options = {"--ntasks-per-node": "1"}
    if "--nodes" not in options:
        nodes = -(-count(options, "--ntasks", span) // count(options, "--ntasks-per-node"))
        shape["--nodes"] = str(max(span, nodes))
    elif count(options, "--nodes") < span:
        raise StudyError(f"--nodes: a run needs {span} (model.hosts). Raise it, or omit it.")
    elif "--ntasks" in options:
        shape = {}
    return {"job.sbatch": submission.script(shape | options, "--backend=local")}


# Each gives scripts by file name. A later one waits for the one before it.
MODES = {"mpi": mpi, "array": array, "dask": dask, "steps": steps}
_NEEDS = {"mpi": ("mpi4py", "mpi"), "dask": ("dask_jobqueue", "jobqueue")}


def scripts_for(submission: Submission, mode: str | None) -> dict[str, str]:
    """A mode's scripts. The default is MPI where mpi4py is installed, and otherwise an array."""
    usual = "mpi" if importlib.util.find_spec("mpi4py") else "array"
    mode = mode or ("steps" if submission.span else "array" if submission.throttle else usual)
    if mode not in MODES:
        raise StudyError(f"--mode: there is no {mode!r}. {suggestion(mode, MODES)}")
    if submission.span and mode != "steps":
        raise StudyError(f"--mode {mode} keeps a run on one node. For model.hosts, omit --mode.")
    if submission.throttle and mode != "array":
        raise StudyError(f"--throttle is for an array. Remove it, or --mode {mode}.")
    module, extra = _NEEDS.get(mode, ("hpcsel", ""))
    # A set-up line may load it.
    if not (submission.setup or importlib.util.find_spec(module)):
        raise StudyError(
            f'--mode {mode} needs {module}. Install it with: pip install "hpcsel[{extra}]"'
        )
    return MODES[mode](submission)
