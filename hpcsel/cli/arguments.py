"""What several commands take and print."""

import json
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hpcsel.cli import examples
from hpcsel.errors import StudyError

if TYPE_CHECKING:
    from hpcsel.study import Study

StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY", help="A study file, in TOML.")]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="A shipped study, in its place.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in procedure.n0=30."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]


def option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def chosen_file(study: Path | None, example: str | None) -> Path:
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


def formatted(entries: list[dict[str, Any]], as_json: bool) -> str:
    from hpcsel.report.text import render

    return json.dumps({"results": entries}, allow_nan=False) if as_json else render(entries)
