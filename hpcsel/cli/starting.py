"""The commands that help to write a study."""

import json
from typing import Annotated

import typer

from hpcsel.cli import console, examples
from hpcsel.cli.arguments import Example, Json, Overrides, StudyFile, load
from hpcsel.errors import StudyError


def procedures(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """List the procedures, or those that fit a study's goal, and recommend one."""
    with console.command():
        from hpcsel.report import advice

        if not (study or example):
            entries = [advice.advise(None)]
        else:
            faults = []
            # A procedure that does not fit is a good reason to ask.
            for fallback in {}, *advice.fallbacks():
                try:
                    loaded = load(study, example, overrides, **fallback)
                    break
                except StudyError as error:
                    faults.append(error)
            else:
                raise faults[0]
            entries = advice.for_study(loaded)
        print(json.dumps({"results": entries}) if as_json else advice.render(entries))


def init(name: Annotated[str | None, typer.Argument(help="A shipped study.")] = None) -> None:
    """Copy a shipped study and its files here, to edit."""
    with console.command():
        if name is None:
            raise StudyError(
                f"init needs an example's name. Use one of: {', '.join(examples.names())}."
            )
        steps = [*examples.build_steps(name), f"hpcsel run {name}.toml"]
        print(f"Wrote {', '.join(examples.copy_here(name))}. Next: {' && '.join(steps)}")
