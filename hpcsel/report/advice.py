"""`hpcsel procedures`: the procedures that fit a study, and which to choose."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any, cast

from hpcsel.questions.case import Case
from hpcsel.study import Study
from hpcsel.study.catalogue import PROCEDURES, QUESTIONS, question_of


def fallbacks() -> Iterator[dict[str, Any]]:
    """Overrides, of which one set leaves a study valid whatever its goal and its budget."""
    for kind in dict.fromkeys(question_of(find).case for find in QUESTIONS):
        keys = {"name": kind.default_procedure} | kind.safe_keys
        yield {f"procedure.{key}": value for key, value in keys.items()}


def _described(name: str, case: Case | None) -> dict[str, Any]:
    first, *_ = kinds = list(PROCEDURES.named(name)) or [type(cast(Case, case).procedure)]
    return {
        "name": name,
        "title": first.title,
        "goals": [goal for kind in kinds for goal in kind.goals],
        "guarantee": first.promise or None,
        "settings": first.suggested(case),
        "advice": first.advice,
    }


def advise(case: Case | None) -> dict[str, Any]:
    """The advice for a case, or with None about every procedure."""
    usual = question_of(None).case.default_procedure, "it is the default"
    name, reason = case.recommendation if case else usual
    names = case.procedures() if case else PROCEDURES.names()
    return {
        "goal": case and case.goal,
        "designs": case and case.k,
        "recommended": name,
        "reason": reason,
        "procedures": [_described(name, case) for name in names],
    }


def for_study(study: Study) -> list[dict[str, Any]]:
    """The advice for a study. Cases of a sweep that get the same advice get it once."""
    entries = map(advise, study._cases)
    return list({json.dumps(entry): entry for entry in entries}.values())


def render(entries: list[dict[str, Any]]) -> str:
    blocks = []
    for entry in entries:
        for own in entry["procedures"]:
            settings = ", ".join(_setting(*item) for item in own["settings"].items())
            promise = own["guarantee"] and f"with the stated confidence, {own['guarantee']}"
            lines = [f"Guarantee: {promise or 'none'}.", f"Settings: {settings}", own["advice"]]
            if entry["goal"] is None:
                every = len(own["goals"]) == max(len(one["goals"]) for one in entry["procedures"])
                lines.insert(0, f"Goals: {'all' if every else ', '.join(own['goals'])}")
            filled = [
                textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ")
                for line in lines
            ]
            blocks.append("\n".join([f"{own['name']}: {own['title']}", *filled]))
        question = f" for {entry['goal']}" if entry["goal"] else ""
        question += f", of {entry['designs']:,} designs" if entry["designs"] else ""
        blocks.append(f"Recommended{question}: {entry['recommended']}, since {entry['reason']}.")
    return "\n\n".join(blocks)


def _setting(key: str, value: Any) -> str:
    yours = {"tolerance": "the least difference that matters", "budget": "the runs you can afford"}
    return f"{key} = <{yours[key]}>" if value is None else f"{key} = {json.dumps(value)}"
