"""A study's table as it was meant, where numbers, truth values or choices were typed loosely."""

from contextlib import suppress
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models import catalogue as models
from hpcsel.models.designs import RANGE_KEYS
from hpcsel.settings import OneOf, Output, tidied
from hpcsel.study.catalogue import PROCEDURES, QUESTIONS, question_in

FIND = OneOf(QUESTIONS)

# What a question's own keys leave open.
_SHARED = {
    "goal": {"find": FIND},
    "procedure": {"name": OneOf([*PROCEDURES.names(), "intervals"])},  # which has no kernels
    "model": {"builtin": OneOf(models.BUILTINS)},
    "outputs": dict[str, Output],
    "designs": dict[str, RANGE_KEYS],  # type: ignore[valid-type]
    "resources": dict[str, RANGE_KEYS],  # type: ignore[valid-type]
}


def tidy_study(table: dict[str, Any]) -> dict[str, Any]:
    """The table that means the same, and so has the same result and the same folder."""
    table = tidied(_SHARED, table)
    table = tidied(question_in(table).case.Settings, table)
    if isinstance(model := table.get("model"), dict):
        with suppress(StudyError):  # which its case raises in its turn
            if kind := models.find(model):
                return table | {"model": tidied(kind.keys, model)}
    return table


def tidy_labels(swept: dict[str, Any], table: Any, tidy: Any) -> dict[str, Any]:
    """A case's swept values, as the tidy form of its table has them."""
    labels = {}
    for path, value in swept.items():
        before, after = table, tidy
        for key in path.split("."):
            found = isinstance(before, dict) and key in before
            before, after = (before[key], after[key]) if found else (None, None)
        if isinstance(value, dict):
            labels[path] = tidy_labels(value, before, after)
        else:  # unless an override has taken its place
            labels[path] = after if value is before else value
    return labels
