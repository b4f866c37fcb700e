"""The commands that make runs: run, check and submit."""

import json
import re
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hpcsel.cli import console
from hpcsel.cli.arguments import Example, Json, Overrides, StudyFile, chosen_file, load, option
from hpcsel.errors import RunError, StudyError
from hpcsel.system import garbage

if TYPE_CHECKING:
    from hpcsel.backends.base import Backend
    from hpcsel.replication.scheduler import Shard


def run(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    backend: Annotated[
        str | None, option("NAME", "local, dask or mpi. Under mpiexec or srun the default is mpi.")
    ] = None,
    workers: Annotated[
        int | None, option("N", "Tasks at once. By default, as many as the CPUs hold.")
    ] = None,
    scheduler: Annotated[
        str | None, option("ADDRESS", "A running Dask scheduler, or its file.")
    ] = None,
    out: Annotated[
        Path | None, option("DIR", "Keep the work here. The same command resumes.")
    ] = None,
    as_json: Json = False,
    shard: Annotated[
        str | None, option("I/N", "Do part I of N, from 0, as a job array's task.")
    ] = None,
    jobqueue: Annotated[
        str | None, option("JSON", "Dask workers in Slurm jobs; see submit.")
    ] = None,
    hosts: Annotated[
        str | None, option("A,B,...", "The hosts, by ssh, for runs that have model.hosts.")
    ] = None,
) -> None:
    """Run a study."""
    with console.stdout_to_stderr() as show:
        connected = _connect(backend, workers, hosts, scheduler=scheduler, jobqueue=jobqueue)
        connected.dedicated = True

        def work() -> None:
            with garbage.permanent():
                from hpcsel import driver
                from hpcsel.report import progress
                from hpcsel.report import shard as shard_report

            loaded, part = load(study, example, overrides), _shard(shard, out)
            results: list[Any] = []
            try:
                driver.drive(loaded, results, connected, out, progress.for_stderr(), part)
            finally:
                if results and part and as_json:
                    show(shard_report.as_json(part, results))
                elif results and part:
                    print(shard_report.as_text(part, results), file=sys.stderr)
                elif results:
                    show(console.formatted(results, as_json))

        connected.lead(work)


def check(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    workers: Annotated[int | None, option("N", "Estimate the cost on so many.", min=1)] = None,
    pilot: Annotated[
        float | None, option("SECONDS", "The time for the estimate's runs. By default, 3 to 15.")
    ] = None,
    repeat: Annotated[
        str | None, option("D/R/I", "Make only the run that a failure's message names.")
    ] = None,
    out: Annotated[
        Path | None, option("DIR", "Count the runs that this folder has. It is not changed.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Try some runs: their outputs, whether the seed is honoured, and the study's cost."""
    if pilot is not None and not 0 <= pilot <= 1e6:
        raise StudyError(f"--pilot {pilot:g}: give a number of seconds, from 0 to 1,000,000.")
    with console.stdout_to_stderr() as show:
        with garbage.permanent():
            from hpcsel.report import check
            from hpcsel.study import folder

        loaded, journal = load(study, example, overrides), None
        if out:
            loaded, journal = folder.check(out, loaded)
        entries = check.check(loaded, workers, repeat, journal)
        if not as_json:
            show(check.render(entries))  # before the pilot, which may be long
        whole = None if repeat else check.estimate(loaded, entries, workers, pilot, journal)
        if as_json:
            show(json.dumps({"results": entries} | ({"estimate": whole} if whole else {})))
        elif whole:
            show(f"\n{check.render_estimate(loaded, whole)}")
        if any(entry["seed"] in ("unrepeatable", "ignored") for entry in entries):
            raise RunError("the simulator does not honour its seed.")


def submit(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="STUDY [SBATCH OPTIONS]", help="Other options go to sbatch, as in --qos=long."
        ),
    ] = None,
    example: Example = None,
    overrides: Overrides = None,
    out: Annotated[Path | None, option("DIR", "Keep the work here. By default, STUDY-out.")] = None,
    mode: Annotated[
        str | None,
        option("NAME", "mpi, array, dask or steps. By default mpi if it is installed."),
    ] = None,
    nodes: Annotated[str | None, option("N", "As for sbatch.")] = None,
    ntasks: Annotated[
        str | None, option("N", "The MPI ranks, array tasks or Dask workers.")
    ] = None,
    cpus_per_task: Annotated[str | None, option("N", "As for sbatch.")] = None,
    time: Annotated[str | None, option("TIME", "As for sbatch.", "--time")] = None,
    partition: Annotated[str | None, option("NAME", "As for sbatch.")] = None,
    account: Annotated[str | None, option("NAME", "As for sbatch.")] = None,
    mem: Annotated[str | None, option("SIZE", "As for sbatch.")] = None,
    setup: Annotated[
        list[str] | None, option("LINE", "A shell line to run first, such as a module load.")
    ] = None,
    requeues: Annotated[int, option("N", "The most times that a job restarts.", min=0)] = 5,
    mpi: Annotated[str | None, option("TYPE", "The plug-in for srun --mpi.")] = None,
    throttle: Annotated[int | None, option("N", "The most array tasks at once.", min=1)] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only print the batch script.")
    ] = False,
) -> None:
    """Write a batch script and hand it to sbatch."""
    from hpcsel.backends.slurm import options, sbatch, submit
    from hpcsel.study import folder

    file, passed = options.split(arguments or [])
    named = {
        "--nodes": nodes,
        "--ntasks": ntasks,
        "--cpus-per-task": cpus_per_task,
        "--time": time,
        "--partition": partition,
        "--account": account,
        "--mem": mem,
    }
    passed = {name: value for name, value in named.items() if value is not None} | passed
    options.check(passed)
    path = chosen_file(Path(file) if file else None, example)
    out = (out or Path(f"{path.stem}-out")).absolute()
    folder.check(out, loaded := load(path, None, overrides))
    cpus = max(case.cpus for case in loaded._cases)
    passed = options.with_cpus(passed, cpus)
    study = [str(path.absolute()), *(f"--set={text}" for text in overrides or [])]
    is_trial = passed.pop("--test-only", False) is not False
    shape = mpi, cpus, max(case.span for case in loaded._cases), throttle
    submission = submit.Submission(study, path.stem, out, passed, setup or [], requeues, *shape)
    texts = submit.scripts_for(submission, mode)
    if dry_run:
        print("\n".join(texts.values()), end="")
        return
    if is_trial:
        print("\n".join(sbatch.test_only(text, name) for name, text in texts.items()))
        return
    for job, script in sbatch.submit_chain(submission.logs, texts):
        where = f" on cluster {job.cluster}" * bool(job.cluster)
        print(f"Submitted batch job {job.id}{where} from {script}", flush=True)
    print(f"To see the results so far: hpcsel report {shlex.quote(str(out))}", file=sys.stderr)


def _connect(
    backend: str | None, workers: int | None, hosts: str | None, **dask: str | None
) -> "Backend":
    """The backend that the options ask for. Under an MPI launcher the default is MPI."""
    from hpcsel import backends
    from hpcsel.backends.mpi.launcher import may_be_a_rank

    options = {name: value for name, value in dask.items() if value is not None}
    if options and (backend or "dask") != "dask":
        raise StudyError(f"--{next(iter(options))} is for Dask. Remove it, or --backend {backend}.")
    if hosts is not None:
        if options or (backend or "local") != "local":
            raise StudyError("--hosts starts runs from here. Remove it, or the other backend.")
        return backends.connect("local", workers, hosts=hosts)
    if may_be_a_rank() and not (backend or options):
        return backends.connect("mpi", workers, command=sys.argv[1:])
    return backends.connect("dask" if options else backend, workers, **options)


def _shard(text: str | None, out: Path | None) -> "Shard | None":
    from hpcsel.replication.scheduler import Shard

    if text is None:
        return None
    match = re.fullmatch(r"([0-9]+)/([0-9]+)", text)
    if not (match and int(match[1]) < int(match[2]) and out):
        raise StudyError(f"--shard {text}: give I/N with I from 0 to N - 1, and give --out.")
    return Shard(int(match[1]), int(match[2]))
