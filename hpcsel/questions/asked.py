"""What a study asked, as the field of its result that records that."""

from collections.abc import Iterable, Mapping
from typing import Any

from hpcsel.questions.case import Case
from hpcsel.questions.constraints import objectives_of

_UNKNOWN: dict[str, Any] = {"minimize": [], "maximize": [], "limits": [], "linear": []}
_UNKNOWN |= {"designs": None, "sizes": [], "tolerance": None, "resources": []}
_UNKNOWN |= {"precision": None, "absolute_precision": None}


def asked_by(case: Case) -> dict[str, Any]:
    """A result's `asked`. It has the same keys for every question."""
    goal, problem = vars(case.settings.goal), getattr(case, "problem", None)
    objectives = (
        problem.objectives if problem else objectives_of(goal.get("minimize"), goal.get("maximize"))
    )
    keys = case.settings.procedure
    unread = "tolerance" in keys.optional and "tolerance" not in case.read_keys
    return {
        "minimize": [own.output for own in objectives if own.sign > 0],
        "maximize": [own.output for own in objectives if own.sign < 0],
        "limits": [
            {"output": own.output, "at_most": own.sign > 0, "value": own.threshold}
            for own in case.constraints
        ],
        "linear": list(case.linear),
        "designs": case.k,
        "sizes": _sizes(goal),
        "tolerance": None if unread else getattr(keys, "tolerance", None),
        "resources": [own.name for own in getattr(case.procedure, "resources", ())],
        "precision": goal.get("precision"),
        "absolute_precision": goal.get("absolute_precision"),
    }


def _sizes(goal: Mapping[str, Any]) -> list[int]:
    return list(goal.get("sizes") or filter(None, (goal.get("m"), goal.get("n"))))


def asked_in(entry: Mapping[str, Any]) -> dict[str, Any]:
    """A result's `asked`, or empty values where an earlier release saved it without."""
    return _UNKNOWN | (entry.get("asked") or {})


def thresholds_of(entry: Mapping[str, Any], output: str) -> list[float]:
    return [own["value"] for own in asked_in(entry)["limits"] if own["output"] == output]


def criteria_of(entry: Mapping[str, Any]) -> list[str]:
    """The outputs that the question is about, with the objectives first."""
    asked = asked_in(entry)
    limited: Iterable[str] = (own["output"] for own in asked["limits"])
    return list(dict.fromkeys([*asked["minimize"], *asked["maximize"], *limited]))
