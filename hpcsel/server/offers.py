"""The models that clients may choose, and the values that they may give them."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models import catalogue as models
from hpcsel.models.base import Model, Use
from hpcsel.models.designs import Parameter
from hpcsel.models.forward.model import ForwardModel, RunSettings
from hpcsel.study import registry
from hpcsel.study.catalogue import QUESTIONS, question_of
from hpcsel.study.registry import RegisteredModel
from hpcsel.system.hashing import digest
from hpcsel.tables.reader import Reading

# The most runs of one study, or observations of long runs.
BUILTIN_BUDGET, SIMULATOR_BUDGET, LONG_RUN_BUDGET = 10**9, 10**6, 10**8


@dataclass(frozen=True)
class Offer:
    """A model that clients may choose, with the ranges of its parameters and its budget."""

    name: str
    description: str
    goals: list[str]
    outputs: list[str]
    parameters: dict[str, Parameter] = field(default_factory=dict)  # of [designs]
    settings: dict[str, Parameter] = field(default_factory=dict)  # of [model]
    resources: dict[str, dict[str, Any]] = field(default_factory=dict)
    budget: int = BUILTIN_BUDGET
    entry: RegisteredModel | None = None  # None for a built-in model
    suggested: dict[str, Any] = field(default_factory=dict)  # a goal to start from

    @property
    def version(self) -> str | None:
        """The hash of a remote model's declaration and files. None for a model on this machine."""
        return self.entry.model.get("version") if self.entry else None

    def public(self) -> dict[str, Any]:
        """The offer as clients see it, which names no command or file."""
        shown = {key: value for key, value in asdict(self).items() if key != "entry"}
        source = "builtin" if self.entry is None else "registered"
        return shown | {"model": {source: self.name}, "remote": self.version is not None}


def _goals(uses: Collection[Use], outputs: int) -> list[str]:
    """The values of `find` that a model with so many outputs can answer."""
    kinds = {find: question_of(find).case for find in QUESTIONS}
    fitting = {find: kind for find, kind in kinds.items() if kind.use in uses}
    return [
        find for find, kind in fitting.items() if outputs > 1 or find not in kind.several_outputs
    ]


def of_entry(entry: RegisteredModel) -> Offer:
    long_uses = [Use.STREAM, Use.RESIZING] if entry.resources else [Use.STREAM]
    goals = _goals(long_uses if entry.long_run else [Use.LISTED, Use.RANGES], len(entry.outputs))
    budget = entry.budget or (LONG_RUN_BUDGET if entry.long_run else SIMULATOR_BUDGET)
    shared = entry.name, entry.description, goals, list(entry.outputs), entry.parameters
    return Offer(*shared, resources=entry.resources, budget=budget, entry=entry)


def _trial_model(entry: RegisteredModel) -> ForwardModel:
    """The model built on one design, so that the operator hears of a fault, and not a client."""
    design = {
        name: own.choices[0] if own.choices else own.least for name, own in entry.parameters.items()
    }
    design |= {name: own.get("from", 1) for name, own in entry.resources.items()}
    model = models.build(entry.model, [design], entry.folder, Reading())
    assert isinstance(model, ForwardModel)
    model.sources()
    return model


def read(path: Path) -> dict[str, RegisteredModel]:
    """The entries of a models file, each checked by building its model."""
    entries = registry.read(path)
    for name, entry in entries.items():
        try:
            if name in BUILTINS:
                raise StudyError("a built-in model has that name. Choose another.")
            _trial_model(entry)
        except StudyError as error:
            raise StudyError(f"{path}: models.{name}: {error}") from None
    return entries


def announcement(entry: RegisteredModel) -> dict[str, Any]:
    """What a worker tells a server of a model, in JSON's types."""
    model = _trial_model(entry)
    files = {name: own.content() for name, own in model.sources().items() if own.certain}
    table = {"remote": entry.name, "version": digest(entry.model, files)}
    table |= {
        key: entry.model[key] for key in (*RunSettings.model_fields, "keep") if key in entry.model
    }
    return as_json(replace(entry, model=table))


def as_json(entry: RegisteredModel) -> dict[str, Any]:
    return asdict(entry) | {"folder": ""}


def of_announcement(told: dict[str, Any]) -> Offer:
    parameters = {name: Parameter(**own) for name, own in told["parameters"].items()}
    return of_entry(replace(RegisteredModel(**told), folder=Path(), parameters=parameters))


def _of_builtin(name: str, kind: type[Model]) -> Offer:
    about, table = kind.about, {"builtin": name}
    table |= {key: own.default for key, own in about.settings.items()}
    model = models.build(table, None, Path(), Reading())
    shared = name, about.description, _goals(kind.uses, len(model.outputs)), list(model.outputs)
    return Offer(
        *shared,
        about.parameters,
        about.settings,
        {key: {"from": 1, "to": 1000} for key in model.resources()},
        SIMULATOR_BUDGET if kind.is_simulator else BUILTIN_BUDGET,
        suggested=about.goal,
    )


BUILTINS = {name: _of_builtin(name, kind) for name, kind in models.builtins().items()}
