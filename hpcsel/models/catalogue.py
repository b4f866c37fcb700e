"""Every source of a model, and every built-in model. Each is imported when a study names it."""

import pkgutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError, suggestion
from hpcsel.models import designs as design_sources
from hpcsel.models.base import Declaration, Model, Use
from hpcsel.tables.reader import READING_KEYS, Reading

# Each class is given as "module:name", within this package.
BUILTINS = {
    "warship": "builtin.case_studies:Warship",
    "network": "builtin.case_studies:Network",
    "tradeoff": "builtin.tradeoff:Tradeoff",
    "mg1": "builtin.queues:MG1",
    "mms": "builtin.queues:MMS",
    "tandem": "builtin.queues:Tandem",
    "inventory": "builtin.inventory:Inventory",
    "eighteen": "builtin.normal:Eighteen",
    "halves": "builtin.normal:Halves",
    "slippage": "builtin.normal:Slippage",
}
# By the key of [model] that names it.
SOURCES: dict[str, str | dict[str, str]] = {
    "means": "means:Means",
    "file": "file:SystemsFile",
    "builtin": BUILTINS,
    "python": "function.model:FunctionModel",
    "command": "command.model:CommandModel",
    "federates": "federation.model:FederationModel",
    "trace": "trace:Trace",
    "remote": "remote:RemoteModel",
}
_INTERNAL = ("remote",)  # only the server writes it


def _load(place: str) -> type[Model]:
    return pkgutil.resolve_name(f"hpcsel.models.{place}")


def sources() -> dict[str, type[Model]]:
    """The sources of a model by their keys in `[model]`, apart from `builtin`."""
    own = {key: place for key, place in SOURCES.items() if key not in _INTERNAL}
    return {key: _load(place) for key, place in own.items() if isinstance(place, str)}


def builtins(use: Use | None = None) -> dict[str, type[Model]]:
    """The built-in models by name: all, or those that serve a use."""
    kinds = {name: _load(place) for name, place in BUILTINS.items()}
    return {name: kind for name, kind in kinds.items() if use is None or use in kind.uses}


def source_of(table: dict[str, Any]) -> str | None:
    """The key that names the source in a `[model]` table."""
    named = [source for source in SOURCES if source in table]
    if len(named) > 1:
        raise StudyError(f"model: has both {named[0]} and {named[1]}. Keep one source.")
    return next(iter(named), None)


def find(table: dict[str, Any]) -> type[Model] | None:
    """The class that a `[model]` table names, if it names one."""
    if (source := source_of(table)) is None:
        return None
    place = SOURCES[source]
    found = place if isinstance(place, str) else place.get(str(table[source]))
    return _load(found) if found else None


def why_unknown(table: dict[str, Any], use: Use, others: Sequence[str] = ()) -> str:
    """The message for a table that names no model, with those that would serve the use."""
    if "builtin" in table:
        name, known = table["builtin"], dict.fromkeys([*builtins(use), *others])
        return f"model.builtin: there is no model {name!r}. {suggestion(name, known)}"
    unfit = {*_INTERNAL, *(key for key, kind in sources().items() if use not in kind.uses)}
    fitting = [source for source in SOURCES if source not in unfit]
    for key in table:
        if key not in ("variances", *READING_KEYS):
            return f"model.{key}: not a source of a model. {suggestion(key, fitting)}"
    return f"model: has no source. Give one of: {', '.join(fitting)}."


def build(table: dict[str, Any], designs: Any, folder: Path, reading: Reading) -> Model:
    """The model that a `[model]` table names. A simulator is given its designs as a list."""
    if (kind := find(table)) is None:
        raise StudyError(why_unknown(table, Use.LISTED))
    if kind.is_simulator:
        if isinstance(designs, str):
            designs = design_sources.from_table(folder / designs, reading)
        designs = design_sources.build(designs)
    elif designs is not None and not kind.takes_designs:
        raise StudyError(
            f"designs: model.{source_of(table)} lists its own systems. Remove designs."
            if Use.LISTED in kind.uses
            else "designs: this model takes none. Remove it."
        )
    own = {key: value for key, value in table.items() if key not in ("builtin", *READING_KEYS)}
    return kind.build(Declaration(own, designs, folder, reading))
