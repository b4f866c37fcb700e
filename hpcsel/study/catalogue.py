"""Every kind of question, and every procedure. Each is imported when a study names it."""

import importlib
import json
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.questions.case import Case
from hpcsel.questions.job import Job
from hpcsel.questions.procedure import OWN_FUNCTION, Catalogue
from hpcsel.questions.question import Question
from hpcsel.replication.scheduler import Scheduler
from hpcsel.settings import UnknownKey

# By `goal.find`, a folder of `hpcsel.questions`.
QUESTIONS = {
    "feasible": "feasibility",
    "best": "selection",
    "best-and-worst": "selection",
    "top": "selection",
    "top-and-bottom": "selection",
    "top-ranking": "selection",
    "ranking": "selection",
    "subset-ranking": "selection",
    "pareto": "selection",
    "steady-state": "steady_state",
    "capacity": "capacity",
    "compromise": "compromise",
}
# The folder of a study that has this table, and of a result that has it with one of its goals.
SEARCH = "search"
# Where a name has several lines, the first describes it.
PROCEDURES = Catalogue(
    ("betting", "selection.procedures.betting:Betting"),
    ("certified", "selection.procedures.certified:Certified"),
    ("certified", "feasibility.procedures.certified:CertifiedFeasibility"),
    ("iz", "selection.procedures.iz:Iz"),
    ("iz", "feasibility.procedures.fdp:Fdp"),
    ("kn", "selection.procedures.kn:Kn"),
    ("rinott", "selection.procedures.rinott:Rinott"),
    ("gsp", "selection.procedures.gsp:Gsp"),
    ("knockout", "selection.procedures.knockout:Knockout"),
    ("fdp", "feasibility.procedures.fdp:Fdp"),
    ("rfdp", "feasibility.procedures.rfdp:Rfdp"),
    ("ocba", "selection.procedures.ocba:Ocba"),
    ("critical-pairs", "selection.procedures.critical_pairs:CriticalPairs"),
    ("evi", "selection.procedures.evi:Evi"),
    ("evi-01", "selection.procedures.evi_01:EviZeroOne"),
    ("kg", "selection.procedures.kg:KnowledgeGradient"),
    ("ue", "selection.procedures.ue:Ue"),
    ("equal", "selection.procedures.equal:Equal"),
    ("fbkt", "selection.procedures.fbkt:Fbkt"),
    ("efg", "selection.procedures.efg:Efg"),
    (OWN_FUNCTION, "selection.procedures.own_rule:OwnRule"),
    ("batch-means", "steady_state.procedures.batch_means:BatchMeans"),
    ("bang", "steady_state.procedures.bang:Bang"),
    ("confirmed", "capacity.procedures.confirmed:Confirmed"),
    ("lee-park", "capacity.procedures.lee_park:LeePark"),
    ("pooled", "compromise.procedures.pooled:Pooled"),
    ("mpcscp", "compromise.procedures.mpcscp:Mpcscp"),
)


def question_of(goal: Any, searches: bool = False) -> Question:
    """The question of a `find`, or of a result's goal, which may add a word to one.

    Anything else gets the first, whose oldest saved results name no goal.
    """
    folder = QUESTIONS.get(str(goal)) or QUESTIONS.get(str(goal).rpartition("-")[0])
    folder = folder or next(iter(QUESTIONS.values()))
    folder = SEARCH if searches and folder in (QUESTIONS["best"], QUESTIONS["feasible"]) else folder
    return importlib.import_module(f"hpcsel.questions.{folder}").QUESTION


def question_in(table: Mapping[str, Any]) -> Question:
    """The question of a study's table, which need not be sound."""
    find = goal.get("find") if isinstance(goal := table.get("goal"), dict) else None
    return question_of(find, SEARCH in table)


def question_behind(entry: Mapping[str, Any]) -> Question:
    """The question of a result's JSON entry."""
    return question_of(entry.get("goal"), entry.get(SEARCH) is not None)


def questions() -> list[Question]:
    return [*map(question_of, QUESTIONS), question_of(None, searches=True)]


def all_keys(table: str) -> set[str]:
    """The keys that any question takes in [goal] or [procedure], or with "" at the top."""
    return {key for own in questions() for key in own.case.Settings.keys_of(table)}


def case_of(swept: dict[str, Any], table: dict[str, Any], folder: Path) -> Case:
    """The case of a study's table, by its `goal.find`."""
    if isinstance(goal := table.get("goal"), dict) and str(goal.get("find")) not in QUESTIONS:
        cure = f"Give one of {', '.join(map(json.dumps, QUESTIONS))}."
        if "find" in goal:
            raise StudyError(f"goal.find: {reprlib.repr(goal['find'])} is not allowed. {cure}")
        if goal.keys() <= all_keys("goal"):  # or else it may be misspelt
            raise StudyError(f"goal.find: missing. {cure}")
    return question_in(table).case(swept, table, folder, PROCEDURES)


def explained(error: UnknownKey, table: dict[str, Any]) -> str:
    """The message for an unknown key of a study, which may belong in another table or goal."""
    place, key, cure = ".".join(error.path[:-1]), error.path[-1], None
    for home in "goal", "procedure", "":
        if key in question_in(table).case.Settings.keys_of(home):
            cure = cure or (f"Put it in [{home}]." if home else "Put it above all tables.")
        elif place == home and key in all_keys(home):
            cure = cure or f"This goal takes none. Use one of: {', '.join(error.known)}."
    return f"{'.'.join(error.path)}: unknown key. {cure}" if cure else str(error)


def job_of(case: Case, scheduler: Scheduler) -> Job:
    """The job that answers or measures a case."""
    return question_in(case.table).job(case, scheduler)
