"""Keeping a study in a folder: whether it belongs there, saving it, and reading it back."""

import copy
import functools
import itertools
import json
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models.forward.provenance import Provenance
from hpcsel.questions.case import Case, Edit, function_name
from hpcsel.store.folder import FORMAT, MARKER, SavedStudy, held_runs, saved_studies
from hpcsel.store.journal import Journal
from hpcsel.store.lease import lease
from hpcsel.study import Study
from hpcsel.study.catalogue import case_of, question_in
from hpcsel.study.edits import Edits, takes_other_designs
from hpcsel.system.files import explaining_write_errors, write_json
from hpcsel.system.hashing import digest

_log = logging.getLogger("hpcsel")
_Reader = Callable[[SavedStudy], list[Case]]  # `cases_of`, which builds each study once


def _runs_of(case: Case) -> dict[str, Any]:
    return {"model": case.fingerprint, "seed": case.settings.seed}


def identities(study: Study) -> list[dict[str, Any]]:
    """The fingerprints and seeds of a study's runs, as a folder's marker lists them."""
    with study._naming_faults():
        return list({(c.fingerprint, c.settings.seed): _runs_of(c) for c in study._cases}.values())


def check(folder: Path, study: Study) -> tuple[Study, Journal]:
    """The study as it would run there, and the journal. It writes nothing, and may refuse it."""
    held = held_runs(folder)
    journal = Journal(None if held is None else folder / "journal")
    return study if held is None else _placed(folder, study, held, journal), journal


def _placed(folder: Path, study: Study, held: list[dict[str, Any]], journal: Journal) -> Study:
    """A copy of the study, whose cases take up the work that the folder holds."""
    studies, read = saved_studies(folder), functools.cache(cases_of)
    cases = list(study._cases)
    with study._naming_faults():
        for case in cases:
            _adopt(case, studies, read)
        strange = [place for place, case in enumerate(cases) if _runs_of(case) not in held]
    if strange or any("edit" in own for saved in studies for own in saved.record["cases"]):
        edits = Edits([old for saved in studies for old in read(saved)], journal)
        for place in strange:
            if (edited := edits.place(cases[place])) is None:
                raise StudyError(f"{folder} holds the runs of {_why_foreign(cases[place], held)}")
            cases[place] = edited
        cases = list(map(edits.noting_growth, cases))
    _keep_defaults(cases, studies, read)
    study = copy.copy(study)
    study._cases = [_with_forerunners(case, studies, read) for case in cases]
    for case in {(own.runs_key, own.fingerprint): own for own in study._cases}.values():
        if case.model.is_simulator:
            with study._naming_faults():
                provenance = Provenance(case.model, case.runs_key, journal)
            provenance.check(folder)
    return study


def _adopt(case: Case, studies: list[SavedStudy], read: _Reader) -> None:
    """A model's own file may be part of its fingerprint, so trusting a change takes the old one."""
    if case.model.is_simulator and case.model.running.trust_changes:
        designs = digest(case.model.designs)
        alike = {
            old.fingerprint
            for saved in studies
            for old in read(saved)
            if case.model.is_edit_of(old.model) and digest(old.model.designs) == designs
        }
        if len(alike) == 1:
            case.adopt(alike.pop())


def _why_foreign(case: Case, held: list[dict[str, Any]]) -> str:
    seed = case.settings.seed
    seeds = [pair["seed"] for pair in held if pair["model"] == case.fingerprint]
    if not seeds and all(pair["seed"] != seed for pair in held):
        seeds = list(dict.fromkeys(pair["seed"] for pair in held))
    if seeds:
        return f"seed {', '.join(map(str, seeds))}, not {seed}. Choose another --out."
    if takes_other_designs(case) and "builtin" not in case.settings.model:
        return "another model: its settings or its file differ. Choose another --out."
    return (
        "another model: its settings, its designs or its file differ. Only a simulator's listed "
        "designs may change within a folder. Choose another --out."
    )


def _with_forerunners(case: Case, studies: list[SavedStudy], read: _Reader) -> Case:
    """The case, with the saved ones whose replies it takes up. A sweep's own cases stay apart."""
    others = (
        old
        for saved in studies
        if all(own.answer_key != case.answer_key for own in read(saved))
        for old in read(saved)
    )
    if forerunners := case.forerunners_among(others):
        case = copy.copy(case)
        case.forerunners = forerunners
    return case


@contextmanager
def opened(
    folder: Path, study: Study, shard: str | None
) -> Iterator[tuple[Study, Journal, SavedStudy]]:
    """Take the folder for a run, alone or as a shard. Yields the study as it is saved there."""
    wanted = identities(study)  # a fault in the model leaves no folder
    held = held_runs(folder)
    edits = digest(wanted) if held and any(own not in held for own in wanted) else None
    with ExitStack() as stack:
        with explaining_write_errors(folder):
            (folder / "owners").mkdir(parents=True, exist_ok=True)
            stack.enter_context(lease(folder / "owners", shard, edits))
            # A first attempt that saved nothing, as with a fault in the model, binds nobody.
            if (held := held_runs(folder)) is None:
                write_json(folder / MARKER, {"format": FORMAT, "runs": wanted})
            (folder / "journal").mkdir(exist_ok=True)
            journal = stack.enter_context(closing(Journal(folder / "journal")))
            if held is not None:
                study = _placed(folder, study, held, journal)
            (saved := saved_as(folder, study)).path.mkdir(parents=True, exist_ok=True)
            saved.begin(study._file, [_record(case, saved) for case in study._cases])
            if shard is None:
                for draft in saved.path.glob(".hpcsel-designs-*"):  # of a driver that was killed
                    draft.unlink()
        yield study, journal, saved


def saved_as(folder: Path, study: Study) -> SavedStudy:
    """A study's place in a folder. Those that differ only in their macroreps share one."""
    name = digest([(c.answer_key, c.swept, bool(c.settings.macroreps)) for c in study._cases])
    return SavedStudy(folder / "questions" / name[:12])


def _record(case: Case, saved: SavedStudy) -> dict[str, Any]:
    """A case as the folder keeps it, with the files that it names copied there."""

    def copied(name: str) -> str:
        return saved.copy(case.folder / name)

    table = case.Settings.relocated(
        json.loads(json.dumps(case.table, default=function_name)), copied
    )
    table["model"] = case.model.relocated(table["model"], copied)
    record = {"case": case.swept, "study": table, "runs": _runs_of(case), "answer": case.answer_key}
    if case.edit:
        record["edit"] = vars(case.edit)
    if case.forerunners:
        record["forerunners"] = case.forerunners
    if case.settings.procedure.name is None:
        record["default"] = case.procedure.name
    return record


def _named(table: dict[str, Any], name: str | None) -> dict[str, Any]:
    """A study's table, with this procedure if it names none."""
    given = table.get("procedure", {})
    return table | {"procedure": given | {"name": given.get("name") or name}}


def _default_of(record: dict[str, Any]) -> str | None:
    """The procedure that a saved case took by default, where the default may have changed."""
    if record["study"].get("procedure", {}).get("name") is not None:
        return None
    return record.get("default") or question_in(record["study"]).case.former_default


def _keep_defaults(cases: list[Case], studies: list[SavedStudy], read: _Reader) -> None:
    """Have each case that the folder has under another default keep that one.

    But a simulator's unfinished answer takes the new default, which can reuse its runs.
    """
    defaults = {case.procedure.name for case in cases if case.settings.procedure.name is None}
    for saved in studies:
        names = [_default_of(record) for record in saved.record["cases"]]
        if not any(name and defaults - {name} for name in names):
            continue
        finished = saved.results() is not None
        begun = {
            old.answer_key: name
            for old, name in zip(read(saved), names, strict=True)
            if name and (finished or old.settings.macroreps or not old.model.is_simulator)
        }
        for name, (place, case) in itertools.product(set(begun.values()), enumerate(cases)):
            if case.settings.procedure.name is None and case.procedure.name != name:
                with suppress(StudyError):
                    if (former := case.with_default(name)).answer_key in begun:
                        _log.info("Going on with %s, with which this study was begun.", name)
                        cases[place] = former


def cases_of(saved: SavedStudy) -> list[Case]:
    """A saved study's cases, from the folder alone. They can be replayed, but not run."""
    cases = []
    for record in saved.record["cases"]:
        table = _named(record["study"], _default_of(record))
        cases.append(case := case_of(record["case"], table, saved.path))
        case.fingerprint = record["runs"]["model"]
        case.edit = Edit(**record["edit"]) if "edit" in record else None
        case.forerunners = record.get("forerunners", ())
        case.answer_key = record.get("answer") or case.answer_key
    return cases
