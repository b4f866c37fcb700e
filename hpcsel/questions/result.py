"""Assembling a result, as the JSON entry that `--json` prints and a folder keeps."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcsel.questions.asked import asked_by
from hpcsel.questions.case import Case

Result = dict[str, Any]

_PROMISE = "case", "goal", "procedure", "guarantee", "assumption", "confidence", "kernel"
_HEAD = (*_PROMISE, "stopped", "warnings", "seconds", "estimated_pcs", "asked")
_COUNTS = "observations", "selected_count", "undecided_count"
_LISTS = "designs", "selected", "undecided", "designs_file", "tiers", "set_aside", "next_runs"
_COVERAGE = "macroreps", "coverage", "coverage_interval", "coverage_within_tolerance"
_COST = "undecided_share", "mean_observations", "observations_se", "observation_quantiles"


def arranged(kind: type[Case], fields: Mapping[str, Any]) -> Result:
    """A result's fields in their order, without those that its question or its size leaves out."""
    if "macroreps" in fields:
        keys = *_HEAD, *_COVERAGE, *_COST, "systems", "answers", *kind.measurement_fields
        return {key: fields.get(key) for key in keys}
    absent = [key for key in _LISTS if fields.get(key) is None and key != "designs_file"]
    absent += ["designs_file"] * ("designs" not in absent)
    keys = *_HEAD, *_COUNTS, *_LISTS, *kind.answer_fields
    return {key: fields.get(key) for key in keys if key not in absent}


def result(case: Case, warnings: Sequence[str] = (), **fields: Any) -> Result:
    """A result with these fields, and with what its case promises."""
    procedure, keys = case.procedure, case.settings.procedure
    unused = [key for key in keys.optional if key in keys.model_fields_set - {*case.read_keys}]
    notes = [f"procedure.{key} has no effect on {procedure.name}." for key in unused]
    head = {
        "case": case.swept,
        "goal": case.goal,
        "procedure": procedure.name,
        "guarantee": case.guarantee,
        "assumption": case.assumption,
        "confidence": case.settings.goal.confidence,
        "kernel": case.kernel,
        "warnings": [*case.model.warnings(), *warnings, *notes],
        "set_aside": [],
        "asked": asked_by(case),
    }
    counts = {f"{key}_count": len(fields.get(key, ())) for key in ("selected", "undecided")}
    return arranged(type(case), head | counts | fields)
