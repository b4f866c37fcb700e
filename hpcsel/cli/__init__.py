"""The command line. Heavy imports wait inside the commands, so that `--help` is quick."""

from contextlib import nullcontext
from typing import Annotated

import typer

from hpcsel.cli import analysis, console, folders, running, serving, starting
from hpcsel.system import ending

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    starting.init,
    starting.procedures,
    running.check,
    running.run,
    running.submit,
    analysis.analyze,
    folders.report,
    folders.answer,
    serving.serve,
    serving.worker,
):
    settings = {"ignore_unknown_options": command is running.submit}  # they go to sbatch
    app.command(context_settings=settings)(console.command()(command))


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"hpcsel {metadata.version('hpcsel')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Decisions from stochastic simulation, with a stated confidence."""


def main() -> None:
    with ending.as_the_last() if ending.is_command() else nullcontext():
        app(prog_name="hpcsel")
