"""The command line. Heavy imports wait inside the commands, so that `--help` is quick."""

import json
import re
import shlex
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hpcsel
from hpcsel import console, examples
from hpcsel.errors import RunError, StudyError

if TYPE_CHECKING:
    from hpcsel.backends.base import Backend
    from hpcsel.execution.scheduler import Shard

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY", help="A study file, in TOML.")]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="A shipped study, in its place.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in procedure.n0=30."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hpcsel {hpcsel.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Decisions from stochastic simulation, with a stated confidence."""


def _option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


@app.command()
def run(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    backend: Annotated[
        str | None, _option("NAME", "local, dask or mpi. Under mpiexec or srun the default is mpi.")
    ] = None,
    workers: Annotated[
        int | None, _option("N", "Tasks at once. By default, as many as the CPUs hold.")
    ] = None,
    scheduler: Annotated[
        str | None, _option("ADDRESS", "A running Dask scheduler, or its file.")
    ] = None,
    out: Annotated[
        Path | None, _option("DIR", "Keep the work here. The same command resumes.")
    ] = None,
    as_json: Json = False,
    shard: Annotated[
        str | None, _option("I/N", "Do part I of N, from 0, as a job array's task.")
    ] = None,
    jobqueue: Annotated[
        str | None, _option("JSON", "Dask workers in Slurm jobs; see submit.")
    ] = None,
) -> None:
    """Run a study."""
    with console.command(), console.stdout_to_stderr() as show:
        connected = _connect(backend, workers, scheduler=scheduler, jobqueue=jobqueue)
        connected.dedicated = True

        def work() -> None:
            from hpcsel import driver, progress

            loaded, part = _load(study, example, overrides), _shard(shard, out)
            results: list[Any] = []
            try:
                driver.drive(loaded, results, connected, out, progress.for_stderr(), part)
            finally:
                if results and not part:
                    show(_format([result.to_dict() for result in results], as_json))

        connected.lead(work)


@app.command()
def check(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Estimate the first stage for so many.")
    ] = None,
    repeat: Annotated[
        str | None, _option("D/R/I", "Make only the run that a failure's message names.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Try a few runs: their outputs, their time, and whether the seed is honoured."""
    with console.command(), console.stdout_to_stderr() as show:
        from hpcsel import check

        loaded = _load(study, example, overrides)
        entries = check.repeat(loaded, repeat) if repeat else check.check(loaded, workers)
        show(json.dumps({"results": entries}) if as_json else check.render(entries))
        if any(entry["seed"] in ("unrepeatable", "ignored") for entry in entries):
            raise RunError("the simulator does not honour its seed.")


@app.command(context_settings={"ignore_unknown_options": True})
def submit(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="STUDY [SBATCH OPTIONS]", help="Other options go to sbatch, as in --qos=long."
        ),
    ] = None,
    example: Example = None,
    overrides: Overrides = None,
    out: Annotated[
        Path | None, _option("DIR", "Keep the work here. By default, STUDY-out.")
    ] = None,
    mode: Annotated[
        str | None,
        _option("NAME", "mpi, array or dask. By default mpi if it is installed, or else array."),
    ] = None,
    nodes: Annotated[str | None, _option("N", "As for sbatch.")] = None,
    ntasks: Annotated[
        str | None, _option("N", "The MPI ranks, array tasks or Dask workers.")
    ] = None,
    cpus_per_task: Annotated[str | None, _option("N", "As for sbatch.")] = None,
    time: Annotated[str | None, _option("TIME", "As for sbatch.", "--time")] = None,
    partition: Annotated[str | None, _option("NAME", "As for sbatch.")] = None,
    account: Annotated[str | None, _option("NAME", "As for sbatch.")] = None,
    mem: Annotated[str | None, _option("SIZE", "As for sbatch.")] = None,
    setup: Annotated[
        list[str] | None, _option("LINE", "A shell line to run first, such as a module load.")
    ] = None,
    requeues: Annotated[
        int, typer.Option(min=0, metavar="N", help="The most times that a job restarts.")
    ] = 5,
    mpi: Annotated[str | None, _option("TYPE", "The plug-in for srun --mpi.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only print the batch script.")
    ] = False,
) -> None:
    """Write a batch script and hand it to sbatch."""
    with console.command():
        from hpcsel.slurm import options, scripts, submit
        from hpcsel.store import folder

        file, passed = options.split(arguments or [])
        named = {
            "--nodes": nodes,
            "--ntasks": ntasks,
            "--cpus-per-task": cpus_per_task,
            "--time": time,
        }
        named |= {"--partition": partition, "--account": account, "--mem": mem}
        passed = {name: value for name, value in named.items() if value is not None} | passed
        options.check(passed)
        path = _study_file(Path(file) if file else None, example)
        out = (out or Path(f"{path.stem}-out")).absolute()
        folder.check(out, loaded := _load(path, None, overrides))
        cpus = max(case.cpus for case in loaded._cases)
        passed = options.with_cpus(passed, cpus)
        study = [str(path.absolute()), *(f"--set={text}" for text in overrides or [])]
        submission = scripts.Submission(
            study, path.stem, out, passed, setup or [], requeues, mpi, cpus
        )
        texts = submit.scripts_for(submission, mode)
        if dry_run:
            print("\n".join(texts.values()), end="")
            return
        for job, script in submit.submit(submission.logs, texts):
            print(f"Submitted batch job {job} from {script}", flush=True)
        print(f"To see the results so far: hpcsel report {shlex.quote(str(out))}", file=sys.stderr)


@app.command()
def report(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out has written.")],
    html: Annotated[
        Path | None, _option("FILE", "Write the page here, not to DIR/report.html.")
    ] = None,
    runs: Annotated[Path | None, _option("FILE", "Also write every run to this CSV file.")] = None,
    as_json: Json = False,
) -> None:
    """Show a folder's results so far, as a table and an HTML page."""
    with console.command():
        from hpcsel import driver, export, files, report

        questions = driver.results_so_far(out)
        groups = [[entry for entries in questions for entry in entries]] if as_json else questions
        print("\n\n".join(_format(entries, as_json) for entries in groups))
        if runs:
            print(f"Wrote {export.write_runs(out, runs):,} runs to {runs}", file=sys.stderr)
        html = html or out / "report.html"
        with files.explaining_write_errors(html):
            files.write_bytes(
                html, report.page(out.resolve().name, questions).encode(errors="replace")
            )
        print(f"Wrote {html}", file=sys.stderr)


@app.command()
def answer(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out has written.")],
    reply: Annotated[
        str | None,
        typer.Argument(help="a, b, tie, undo, stop or stop-b. Without one, it shows the question."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Answer the question at which a compromise study waits. It makes no runs."""
    with console.command():
        from hpcsel.compromise import answering

        print(_format([answering.answer(out, reply)], as_json))


@app.command()
def procedures(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """List the procedures, or those that fit a study's goal, and recommend one."""
    with console.command():
        from hpcsel import advice

        entries = [advice.advise(None)]
        if study or example:
            faults = []
            # A procedure that does not fit is a good reason to ask.
            for mending in (), *advice.FITS_ANYTHING:
                try:
                    loaded = _load(study, example, [*(overrides or []), *mending])
                    break
                except StudyError as error:
                    faults.append(error)
            else:
                raise faults[0]
            entries = advice.for_study(loaded)
        print(json.dumps({"results": entries}) if as_json else advice.render(entries))


@app.command()
def init(name: Annotated[str | None, typer.Argument(help="A shipped study.")] = None) -> None:
    """Copy a shipped study and its files here, to edit."""
    with console.command():
        if name is None:
            raise StudyError(
                f"init needs an example's name. Use one of: {', '.join(examples.names())}."
            )
        steps = [*examples.build_steps(name), f"hpcsel run {name}.toml"]
        print(f"Wrote {', '.join(examples.copy_here(name))}. Next: {' && '.join(steps)}")


@app.command()
def serve(
    models: Annotated[Path | None, _option("FILE", "The simulators to offer, in TOML.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Keep the studies here.")] = Path(
        "hpcsel-studies"
    ),
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="0 takes a free one.")
    ] = 8750,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, _option("NAME", "Another name by which browsers reach it.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The cores that the studies share.")
    ] = None,
    scheduler: Annotated[
        str | None, _option("HOST:PORT", "Let `hpcsel worker` join at this address.")
    ] = None,
) -> None:
    """Serve the web page and its API."""
    with console.command():
        from hpcsel.backends.base import require

        for module in "fastapi", "uvicorn", "tomlkit":
            require(module, "server")
        from hpcsel.server.main import serve

        serve(models, out, host, port, allow_host or [], workers, scheduler)


@app.command()
def worker(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="The server's --scheduler.")],
    models: Annotated[Path, _option("FILE", "The simulators to offer, in TOML.")],
    key: Annotated[Path, _option("FILE", "A copy of the server's worker.pem.")],
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The cores that it offers.")
    ] = None,
    listen: Annotated[
        str | None, _option("HOST:PORT", "Where the server reaches it. By default, any port.")
    ] = None,
) -> None:
    """Offer this machine's simulators to a server."""
    with console.command():
        from hpcsel.backends.base import require

        require("distributed", "server")
        from hpcsel.server.worker import work

        work(address, models, key, workers, listen)


def _connect(backend: str | None, workers: int | None, **dask: str | None) -> "Backend":
    from hpcsel import backends
    from hpcsel.backends import launcher

    options = {name: value for name, value in dask.items() if value is not None}
    if options and (backend or "dask") != "dask":
        raise StudyError(f"--{next(iter(options))} is for Dask. Remove it, or --backend {backend}.")
    if launcher.copies() > 1 and not (backend or options):
        return backends.connect("mpi", workers, command=sys.argv[1:])
    return backends.connect("dask" if options else backend, workers, **options)


def _shard(text: str | None, out: Path | None) -> "Shard | None":
    from hpcsel.execution.scheduler import Shard

    if text is None:
        return None
    match = re.fullmatch(r"([0-9]+)/([0-9]+)", text)
    if not (match and int(match[1]) < int(match[2]) and out):
        raise StudyError(f"--shard {text}: give I/N with I from 0 to N - 1, and give --out.")
    return Shard(int(match[1]), int(match[2]))


def _study_file(study: Path | None, example: str | None) -> Path:
    if (study is None) == (example is None):
        names = ", ".join(examples.names())
        raise StudyError(f"give either a study file or --example, with one of: {names}.")
    if example and examples.build_steps(example):
        raise StudyError(
            f"--example {example} must be built first. Start with: hpcsel init {example}"
        )
    return study or examples.study_file(example or "")


def _load(study: Path | None, example: str | None, overrides: list[str] | None) -> "hpcsel.Study":
    return hpcsel.Study.load(_study_file(study, example), dict(map(_override, overrides or [])))


def _override(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise StudyError(f"--set {text}: give a key and a value, as in --set procedure.n0=30.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _format(entries: list[dict[str, Any]], as_json: bool) -> str:
    from hpcsel.display import render

    return json.dumps({"results": entries}, allow_nan=False) if as_json else render(entries)


def main() -> None:
    app(prog_name="hpcsel")
