"""A file of simulators by name, which a server offers and a study may refer to."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.models import catalogue as models
from hpcsel.models.base import Use
from hpcsel.models.designs import RANGE_KEYS, Parameter
from hpcsel.settings import Section, Whole, tidied, validate
from hpcsel.study.catalogue import question_in
from hpcsel.tables.text import parse_toml, read_toml

USUAL_FILE = "models.toml"


class _File(Section):
    models: dict[str, dict[str, Any]] = Field(description="a [models.NAME] table for each model")


class _Entry(Section):
    description: str = Field("", description="a text")
    parameters: dict[str, Any] = Field({}, description="a table such as n = { from = 1, to = 9 }")
    outputs: list[str] | dict[str, dict[str, Any]] = Field(
        min_length=1, description='their names, as in ["delay"], or a table as in [outputs]'
    )
    long_run: bool = Field(False, description="true or false")
    resources: dict[str, dict[str, Any]] = Field({}, description="a table as in [resources]")
    budget: Whole | None = Field(None, ge=1, le=2**53, description="the most runs of one study")


@dataclass(frozen=True)
class RegisteredModel:
    """One simulator of the models file, with the values and outputs that it declares."""

    name: str
    model: dict[str, Any]  # its [model] table, whose paths are relative to `folder`
    folder: Path
    description: str
    parameters: dict[str, Parameter]
    outputs: dict[str, dict[str, Any]]
    long_run: bool
    resources: dict[str, dict[str, Any]]
    budget: int | None

    def study(self, table: dict[str, Any]) -> dict[str, Any]:
        """The study's table, with the model and what is declared about it in place of its name."""
        whole = table | {"model": self.model}
        if isinstance(given := table.get("outputs", {}), dict):
            whole["outputs"] = given | {name: own for name, own in self.outputs.items() if own}
        asked = table.get("resources", {})
        if question_in(table).case.use is Use.RESIZING and isinstance(asked, dict):
            whole["resources"] = self.resources | {
                name: self.resources.get(name, {}) | own if isinstance(own, dict) else own
                for name, own in asked.items()
            }
        return whole


def _entry(name: str, table: dict[str, Any], folder: Path) -> RegisteredModel:
    key = f"models.{name}"
    ours = {own: table[own] for own in _Entry.model_fields if own in table}
    entry, model = validate(_Entry, ours, key), {k: v for k, v in table.items() if k not in ours}
    simulators = [source for source, kind in models.sources().items() if kind.is_simulator]
    if len(model.keys() & simulators) != 1:
        raise StudyError(f"{key}: give either {' or '.join(simulators)}, as in a study's [model].")
    outputs = entry.outputs
    return RegisteredModel(
        name,
        model,
        folder,
        entry.description,
        {
            n: Parameter.declared(f"{key}.parameters.{n}", own)
            for n, own in entry.parameters.items()
        },
        outputs if isinstance(outputs, dict) else {own: {} for own in outputs},
        entry.long_run,
        {name: tidied(RANGE_KEYS, own) for name, own in entry.resources.items()},
        entry.budget,
    )


def read(path: Path) -> dict[str, RegisteredModel]:
    """The simulators of a models file, by name."""
    text = read_toml(path)
    try:
        tables = validate(_File, parse_toml(text)).models
        return {name: _entry(name, own, path.absolute().parent) for name, own in tables.items()}
    except StudyError as error:
        raise StudyError(f"{path}: {error}") from None


class _Reference(Section):
    registered: str = Field(description="the name of a model in the models file")
    registry: str = Field(USUAL_FILE, description="the path of the models file")


def resolved(table: dict[str, Any], folder: Path) -> tuple[dict[str, Any], Path]:
    """A study's table without `model.registered`, and the folder that its paths then start at."""
    if not (isinstance(model := table.get("model"), dict) and "registered" in model):
        return table, folder
    reference = validate(_Reference, model, "model")
    if not (path := folder / reference.registry).is_file():
        raise StudyError(
            f"model.registered: there is no {path} to look {reference.registered!r} up in. Put the "
            "server's models file there, or add --set model.registry=FILE."
        )
    if (entry := (entries := read(path)).get(reference.registered)) is None:
        cure = suggestion(reference.registered, entries)
        raise StudyError(f"model.registered: {path} has no {reference.registered!r}. {cure}")
    settings = question_in(table).case.Settings
    return settings.relocated(entry.study(table), lambda name: str(folder / name)), entry.folder
