"""Checking a client's settings. Only what is allowed here gets through, so none names a file."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import tomlkit

from hpcsel.errors import StudyError, suggestion
from hpcsel.models import designs
from hpcsel.models.base import Use
from hpcsel.models.designs import Parameter, check_grid
from hpcsel.server.offers import SIMULATOR_BUDGET, Offer
from hpcsel.study import Study
from hpcsel.study.catalogue import question_in, questions
from hpcsel.study.tidy import tidy_study

LIMITS = {
    "request_bytes": 256 * 1024,
    "designs": 10_000,
    "first_stage": 10**7,
    "macroreps": 100_000,
    "studies": 16,
}
_TABLES = "model", "designs", "outputs", "goal", "procedure", "resources", "search"
_KEYS = "seed", "macroreps", *_TABLES
_LARGEST_EXACT = 2**53  # in a browser


@dataclass(frozen=True)
class AdmittedStudy:
    """A client's settings that have passed `admit`, and the model that they chose."""

    offer: Offer
    table: dict[str, Any]  # as a study file has it

    @cached_property
    def text(self) -> str:
        """The study file. Inner tables are inline, since sections would reorder the designs."""
        sections = {
            key: {name: _inline(item) for name, item in own.items()} if key in _TABLES else own
            for key, own in self.table.items()
        }
        return tomlkit.dumps(sections)

    def study(self, **tables: Any) -> Study:
        """The study, with any tables given here in place of the client's."""
        entry, table = self.offer.entry, self.table | tables
        whole = entry.study(table) if entry else table
        return Study._of(whole, entry.folder if entry else Path(), None if tables else self.text)

    def checked(self) -> Study:
        """The study, unless it is sure to take more than the model's budget."""
        study, most = self.study(), self.offer.budget
        (case,) = study._cases
        procedure, repeats = self.table.get("procedure", {}), case.settings.macroreps or 1
        for key in "budget", "cap", "n0", "batch", "warmup":
            _check_limit(f"procedure.{key}", procedure.get(key, 0), most, "runs")
        search = self.table.get("search", {})
        _check_limit("search.budget", search.get("budget"), min(most, SIMULATOR_BUDGET), "runs")
        first = search.get("budget", case.least_runs)
        _check_limit(
            "procedure.n0", first, min(most, LIMITS["first_stage"]), "runs in the first stage"
        )
        _check_limit("macroreps", repeats * procedure.get("budget", first), most, "runs in all")
        return study


def _inline(value: Any) -> Any:
    if not isinstance(value, dict | list):
        return value
    if isinstance(value, list):
        (array := tomlkit.array()).extend(map(_inline, value))
        return array
    (table := tomlkit.inline_table()).update({name: _inline(own) for name, own in value.items()})
    return table


def _check_limit(key: str, count: Any, most: int, unit: str) -> None:
    if isinstance(count, int | float) and count > most:
        asked = f"{count:,.0f}" if count < 1e18 else "far too many"
        raise StudyError(
            f"{key}: asks for {asked} {unit}, and this server's limit is {most:,}. Ask for fewer."
        )


def _check_plain(value: Any, depth: int = 0) -> None:
    """Refuse what TOML or a browser cannot hold exactly."""
    if isinstance(value, dict | list) and depth < 5:
        for item in (*value, *value.values()) if isinstance(value, dict) else value:
            _check_plain(item, depth + 1)
    elif not (
        (isinstance(value, str) and len(value) <= 1000 and value.isprintable())
        or (isinstance(value, int) and abs(value) <= _LARGEST_EXACT)
        or (isinstance(value, float) and abs(value) <= 1e100)
    ):
        raise StudyError(
            f"{reprlib.repr(value)} is not allowed. Give short texts, and numbers within this "
            "server's limit of 2^53."
        )


def _offer(model: dict[str, Any], offers: Mapping[str, Offer]) -> tuple[Offer, dict[str, Any]]:
    """The offer that a [model] table names, and the table with its values checked."""
    source = "registered" if "registered" in model else "builtin"
    offer = offers.get(name) if isinstance(name := model.get(source), str) else None
    if offer is None or (offer.entry is None) != (source == "builtin"):
        raise StudyError(
            'model: the server runs only the models that it offers, by builtin = "NAME" or '
            f'registered = "NAME". {suggestion(name, offers)}'
        )
    checked = {source: offer.name}
    for key, value in model.items():
        if key in offer.settings:
            own = offer.settings[key]
            several = isinstance(own.default, list) and isinstance(value, list)
            checked[key] = (own.checked_axis if several else own.checked)(f"model.{key}", value)
        elif key != source:
            raise StudyError(f"model.{key}: a client cannot set it for {offer.name}. Remove it.")
    return offer, checked


def _check_resources(offer: Offer, asked: dict[str, Any]) -> None:
    for name, table in asked.items():
        if name not in offer.resources or not isinstance(table, dict):
            cure = suggestion(name, offer.resources) if offer.resources else "Remove it."
            raise StudyError(f"resources.{name}: the model has no such table. {cure}")
        declared = offer.resources[name]
        allowed = Parameter(declared.get("from", 1), declared.get("to", 0), whole=True)
        allowed.checked_axis(f"resources.{name}", table)


def _check_no_functions(table: dict[str, Any]) -> None:
    """Refuse a key that names a function, unless it names one of our own methods."""
    places = {own for question in questions() for own in question.case.Settings.functions}
    for section, key in sorted(places):
        if key in (own := table.get(section, {})):
            plain = isinstance(own[key], str) and ":" not in own[key]
            if not (plain and key == "name"):
                raise StudyError(
                    f"{section}.{key}: the server runs no function that a client names. Remove it."
                )


def admit(table: dict[str, Any], offers: Mapping[str, Offer]) -> AdmittedStudy:
    """Check a client's settings against the offers. Nothing is built, so a refusal is quick."""
    _check_plain(table)
    _check_plain(table := tidy_study(table))  # the limits below must see what the study will
    for key, value in table.items():
        if key not in _KEYS:
            raise StudyError(f"{key}: the server does not take it. {suggestion(key, _KEYS)}")
        if key in _TABLES and not isinstance(value, dict):
            raise StudyError(f"{key}: the server takes only a [{key}] table, and reads no file.")
    offer, model = _offer(table.get("model", {}), offers)
    _check_no_functions(table)
    use = question_in(table).case.use
    if (find := table.get("goal", {}).get("find")) not in offer.goals:
        raise StudyError(
            f"goal.find: {offer.name} cannot answer that. {suggestion(find, offer.goals)}"
        )
    grid = check_grid(table.get("designs", {}), offer.parameters)
    _check_resources(offer, table.get("resources", {}))
    for parameter in offer.parameters if offer.entry else ():
        if parameter not in grid and not (use is Use.RESIZING and parameter in offer.resources):
            raise StudyError(f"designs.{parameter}: missing. Give its values.")
    admitted = AdmittedStudy(offer, table | {"model": model, "designs": grid})
    if not grid:
        del admitted.table["designs"]
    if use is not Use.RANGES:
        defaults = {name: own.default for name, own in offer.parameters.items() if not offer.entry}
        _check_limit("designs", designs.grid_size(defaults | grid), LIMITS["designs"], "designs")
    _check_limit("macroreps", table.get("macroreps"), LIMITS["macroreps"], "macro-replications")
    return admitted
