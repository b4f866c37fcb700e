"""The command line. Heavy imports wait inside the commands, so that `--help` is quick."""

import json
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import hpcsel
from hpcsel import console, examples
from hpcsel.errors import StudyError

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


@app.command()
def run(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    backend: Annotated[str | None, typer.Option(metavar="NAME", help="local.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Tasks at once. By default, one for each CPU.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a study."""
    with console.command():
        from hpcsel import driver, progress

        loaded = _load(study, example, overrides)
        results: list[Any] = []
        try:
            with console.stdout_to_stderr():
                driver.drive(
                    loaded,
                    results,
                    backend=backend,
                    workers=workers,
                    progress=progress.for_stderr(),
                )
        finally:
            if results:
                _print([result.to_dict() for result in results], as_json)


@app.command()
def init(name: Annotated[str | None, typer.Argument(help="A shipped study.")] = None) -> None:
    """Copy a shipped study and its files here, to edit."""
    with console.command():
        if name is None:
            raise StudyError(
                f"init needs an example's name. Use one of: {', '.join(examples.names())}."
            )
        print(f"Wrote {', '.join(examples.copy_here(name))}. Next: hpcsel run {name}.toml")


def _load(study: Path | None, example: str | None, overrides: list[str] | None) -> "hpcsel.Study":
    if (study is None) == (example is None):
        raise StudyError(
            f"give either a study file or --example, with one of: {', '.join(examples.names())}."
        )
    path = study or examples.study_file(example or "")
    return hpcsel.Study.load(path, dict(map(_override, overrides or [])))


def _override(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise StudyError(f"--set {text}: give a key and a value, as in --set procedure.n0=30.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _print(entries: list[dict[str, Any]], as_json: bool) -> None:
    from hpcsel.display import render

    print(
        json.dumps({"results": entries}, allow_nan=False) if as_json else render(entries),
        flush=True,
    )


def main() -> None:
    app(prog_name="hpcsel")
