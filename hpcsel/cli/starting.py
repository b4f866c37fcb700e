"""The commands that help to write a study: init and procedures."""

import contextlib
import json
from typing import TYPE_CHECKING, Annotated

import typer

from hpcsel.cli import console, examples
from hpcsel.cli.arguments import Example, Json, Overrides, StudyFile, load
from hpcsel.errors import StudyError

if TYPE_CHECKING:
    from hpcsel.study import Study


def procedures(
    study: StudyFile = None,
    example: Example = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """List the procedures, or those that fit a study's goal, and recommend one."""
    from hpcsel.report import advice

    def loaded() -> "Study":
        try:
            return load(study, example, overrides)
        except StudyError:
            # A procedure that does not fit is a good reason to ask.
            for fallback in advice.fallbacks():
                with contextlib.suppress(StudyError):
                    return load(study, example, overrides, **fallback)
            raise

    with console.stdout_to_stderr() as show:
        entries = advice.for_study(loaded()) if study or example else [advice.advise(None)]
        show(json.dumps({"results": entries}) if as_json else advice.render(entries))


def init(name: Annotated[str | None, typer.Argument(help="A shipped study.")] = None) -> None:
    """Copy a shipped study and its files here, to edit."""
    if name is None:
        raise StudyError(
            f"init needs an example's name. Use one of: {', '.join(examples.names())}."
        )
    steps = [*examples.build_steps(name), f"hpcsel run {name}.toml"]
    print(f"Wrote {', '.join(examples.copy_here(name))}. Next: {' && '.join(steps)}")
