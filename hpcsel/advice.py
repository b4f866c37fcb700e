"""Which procedure to choose. The advice follows the measurements in docs/selection.md."""

import json
import math
import textwrap
from typing import Any

from hpcsel.case import BaseCase, Case
from hpcsel.compromise import catalogue as compromises
from hpcsel.goals import GOALS
from hpcsel.longrun import catalogue as long_runs
from hpcsel.procedures.catalogue import PROCEDURES
from hpcsel.procedures.selection import GSP_N0, default_batch
from hpcsel.settings import ProcedureSettings
from hpcsel.study import Study

MANY, VERY_MANY = 1000, 100_000
# One of these sets of overrides leaves a study valid, whatever its goal and its budget.
FITS_ANYTHING = [
    ("procedure.name=certified", "procedure.n0=2", "procedure.crn=false"),
    *((f"procedure.name={name}",) for name in [*long_runs.DEFAULTS.values(), compromises.DEFAULT]),
]

_WHEN = {
    "certified": "It needs no tolerance and no budget, and guards against outputs that are not "
    "normal. With a tolerance it takes a third of the runs, and for most goals fewer than iz.",
    "iz": "For normal outputs. It takes fewer runs than certified only for the best and the best "
    "feasible design, and promises nothing about gaps below the tolerance.",
    "kn": "The fewest runs with a guarantee, for normal outputs and up to about 10,000 designs.",
    "rinott": "Two rounds, so nearly all runs can be made at once. It takes about three times "
    "KN's runs.",
    "gsp": "The fastest on very many cheap designs, though it takes five times certified's runs.",
    "knockout": "For very many designs: a fifth of gsp's runs, with a weaker guarantee.",
    "fdp": "The same as iz.",
    "rfdp": "Only to reproduce its paper: it can miss its confidence.",
    "ocba": "The classic. For the top m it loses to equal when many designs are tied.",
    "critical-pairs": "At or near the best rule for every goal. From 1,000 designs it is slow.",
    "evi": "About as good as critical-pairs on a few designs, and worse on many.",
    "evi-01": "It neglects near ties, and loses to equal on rankings and constraints.",
    "kg": "As good as critical-pairs on a few designs, and good for one clear leader among many.",
    "ue": "A little behind critical-pairs on a few designs, and as good and faster on many. KAIST "
    "holds a patent on a Pareto method of this kind.",
    "equal": "The baseline. All its runs can be made at once.",
    "fbkt": "Needs only 9 runs a design, and loses to equal unless the designs are many.",
    "efg": "Needs only 2 runs a design. Good for one clear leader among many, and poor where "
    "others come close.",
}


def _recommended(case: Case) -> tuple[str, str]:
    """A name, and the reason for it."""
    problem, settings = case.problem, case.settings.procedure
    best, k = problem.goal == "best", problem.k
    if settings.budget and not settings.crn:
        name = "critical-pairs" if k < MANY or problem.goal == "pareto" else "ue"
        name = "efg" if best and settings.budget < 3 * k else name
        return name, "the budget is fixed. For a proved answer, use certified"
    if best and k >= VERY_MANY and case.is_normal and settings.tolerance and not settings.crn:
        return "gsp", "it is the fastest where runs are this cheap and designs this many"
    return "certified", "its answer is proved, whatever the means"


def _suggested(name: str, k: int, settings: ProcedureSettings) -> dict[str, Any]:
    """Settings to start from. None marks one that only the user can give."""
    entry, defaults = PROCEDURES[name], ProcedureSettings()
    own: dict[str, Any] = {key: getattr(defaults, key) for key in entry.settings if key != "crn"}
    if entry.needs == "tolerance" or (name == "certified" and settings.tolerance):
        own["tolerance"] = settings.tolerance
    if entry.needs == "budget":
        own["budget"] = settings.budget
    if entry.needs == "budget" and settings.budget and "n0" in own:
        # About a quarter of the budget, since a poor first stage can hide the best for good.
        own["n0"] = max(3, min(20, math.ceil(settings.budget / (4 * k))))
    if "batch" in own:
        own["batch"] = default_batch(name, k, settings.budget or 0)
    return own | ({"n0": GSP_N0} if name == "gsp" else {})


def _of_other_goals(goal: str | None) -> list[dict[str, Any]]:
    entries: list[tuple[str, Any, str, str | None]] = [
        *((name, own, own.goal, own.promise) for name, own in long_runs.PROCEDURES.items()),
        *((name, own, "compromise", None) for name, own in compromises.PROCEDURES.items()),
    ]
    return [
        {
            "name": name,
            "title": entry.title,
            "goals": [fits],
            "guarantee": promise or None,
            "settings": {key: own for key, own in entry.settings.items() if own is not None},
            "advice": entry.advice,
        }
        for name, entry, fits, promise in entries
        if goal in (None, fits)
    ]


def advise(case: BaseCase | None) -> dict[str, Any]:
    """With no case, about every procedure."""
    if not (case is None or isinstance(case, Case)):
        goal = case.table["goal"]["find"]
        return {
            "goal": goal,
            "designs": None,
            "recommended": long_runs.DEFAULTS.get(goal, compromises.DEFAULT),
            "reason": "it keeps its confidence" if case.is_long_run else "it ends nearest the best",
            "procedures": _of_other_goals(goal),
        }
    problem = case.problem if case else None
    settings = case.settings.procedure if case else ProcedureSettings()
    name, reason = _recommended(case) if case else ("certified", "it is the default")
    return {
        "goal": problem and problem.goal,
        "designs": problem and problem.k,
        "recommended": name,
        "reason": reason,
        "procedures": [
            {
                "name": name,
                "title": entry.title,
                "goals": list(entry.goals),
                "guarantee": entry.promise or None,
                "settings": _suggested(name, problem.k if problem else 1, settings),
                "advice": _WHEN[name],
            }
            for name, entry in PROCEDURES.items()
            if problem is None or problem.goal in entry.goals
        ]
        + (_of_other_goals(None) if case is None else []),
    }


def for_study(study: Study) -> list[dict[str, Any]]:
    """Cases of a sweep that get the same advice get it once."""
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
                every = len(own["goals"]) == len(GOALS)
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
