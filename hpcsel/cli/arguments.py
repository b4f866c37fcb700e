"""The arguments that several commands share, and the study that they name."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hpcsel.cli import examples
from hpcsel.errors import StudyError

if TYPE_CHECKING:
    from hpcsel.study import Study


def option(metavar: str, help: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, **limits)


StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY", help="A study file, in TOML.")]
Example = Annotated[str | None, option("NAME", "A shipped study, in its place.")]
Overrides = Annotated[
    list[str] | None, option("KEY=VALUE", "Override a key, as in procedure.n0=30.", "--set")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]


def chosen_file(study: Path | None, example: str | None) -> Path:
    """The study file that was given, or that of the example."""
    if (study is None) == (example is None):
        names = ", ".join(examples.names())
        raise StudyError(f"give either a study file or --example, with one of: {names}.")
    if example and examples.build_steps(example):
        raise StudyError(
            f"--example {example} must be built first. Start with: hpcsel init {example}"
        )
    return study or examples.study_file(example or "")


def load(
    study: Path | None, example: str | None, overrides: list[str] | None, **more: Any
) -> "Study":
    """The study that the arguments name, with `more` overrides after theirs."""
    from hpcsel.study import Study

    return Study.load(chosen_file(study, example), dict(map(_override, overrides or [])) | more)


def _override(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise StudyError(f"--set {text}: give a key and a value, as in --set procedure.n0=30.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
