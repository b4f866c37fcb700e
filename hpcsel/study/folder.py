"""Keeping a study in a folder: whether it belongs there, saving it, and reading it back."""

import copy
import itertools
import json
import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.models.forward.provenance import Provenance
from hpcsel.questions.case import Case, function_name
from hpcsel.store.folder import FORMAT, MARKER, SavedStudy, held_runs, saved_studies
from hpcsel.store.journal import Journal
from hpcsel.store.lease import lease
from hpcsel.study import Study
from hpcsel.study.catalogue import case_of, question_in
from hpcsel.system.files import explaining_write_errors, write_json
from hpcsel.system.hashing import digest

_log = logging.getLogger("hpcsel")


def identities(study: Study) -> list[dict[str, Any]]:
    """The fingerprints and seeds of a study's runs, as a folder's marker lists them."""
    with study._naming_faults():
        pairs = dict.fromkeys((case.fingerprint, case.settings.seed) for case in study._cases)
    return [{"model": model, "seed": seed} for model, seed in pairs]


def check(folder: Path, study: Study) -> bool:
    """Refuse a study that does not belong there. Returns whether the folder holds work."""
    holds = _check_identities(folder, study)
    _check_sources(folder, study, Journal(folder / "journal" if holds else None))
    return holds


def _check_sources(folder: Path, study: Study, journal: Journal) -> None:
    for key, case in {case.runs_key: case for case in study._cases}.items():
        if case.model.is_simulator:
            with study._naming_faults():
                provenance = Provenance(case.model, key, journal)
            provenance.check(folder)


def _adopt(folder: Path, study: Study) -> None:
    """A model's own file may be part of its fingerprint, so trusting a change takes the old one."""
    for case in study._cases:
        if case.model.is_simulator and case.model.running.trust_changes:
            kept = [old for saved in saved_studies(folder) for old in cases_of(saved)]
            if (
                len(alike := {old.fingerprint for old in kept if case.model.is_edit_of(old.model)})
                == 1
            ):
                case.adopt(alike.pop())


def _check_identities(folder: Path, study: Study) -> bool:
    if (held := held_runs(folder)) is None:
        return False
    _adopt(folder, study)
    for identity in identities(study):
        if identity not in held:
            seeds = [pair["seed"] for pair in held if pair["model"] == identity["model"]]
            reason = (
                f"seed {', '.join(map(str, seeds))}, not {identity['seed']}"
                if seeds
                else "another model: its settings, its designs or its file differ"
            )
            raise StudyError(f"{folder} holds the runs of {reason}. Choose another --out.")
    return True


@contextmanager
def opened(folder: Path, study: Study, shard: str | None) -> Iterator[tuple[Journal, SavedStudy]]:
    """Take the folder for a run, alone or as a shard, and save the study there."""
    identities(study)  # a fault in the model leaves no folder
    _check_identities(folder, study)
    with ExitStack() as stack:
        with explaining_write_errors(folder):
            (folder / "owners").mkdir(parents=True, exist_ok=True)
            stack.enter_context(lease(folder / "owners", shard))
            # A first attempt that saved nothing, as with a fault in the model, binds nobody.
            if not _check_identities(folder, study):
                write_json(folder / MARKER, {"format": FORMAT, "runs": identities(study)})
            (folder / "journal").mkdir(exist_ok=True)
            journal = stack.enter_context(closing(Journal(folder / "journal")))
            _check_sources(folder, study, journal)
            (saved := saved_as(folder, study)).path.mkdir(parents=True, exist_ok=True)
            saved.begin(study._file, [_record(case, saved) for case in study._cases])
            if shard is None:
                for draft in saved.path.glob(".hpcsel-designs-*"):  # of a driver that was killed
                    draft.unlink()
        yield journal, saved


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
    runs = {"model": case.fingerprint, "seed": case.settings.seed}
    record = {"case": case.swept, "study": table, "runs": runs, "answer": case.answer_key}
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


def as_begun(folder: Path, study: Study) -> Study:
    """The study, in which a case that the folder has under another default keeps that one.

    But a simulator's unfinished answer takes the new default, which can reuse its runs.
    """
    if held_runs(folder) is None:
        return study
    study = copy.copy(study)
    study._cases = cases = list(study._cases)
    defaults = {case.procedure.name for case in cases if case.settings.procedure.name is None}
    for saved in saved_studies(folder):
        names = [_default_of(record) for record in saved.record["cases"]]
        if not any(name and defaults - {name} for name in names):
            continue
        finished = saved.results() is not None
        begun = {
            old.answer_key: name
            for old, name in zip(cases_of(saved), names, strict=True)
            if name and (finished or old.settings.macroreps or not old.model.is_simulator)
        }
        for name, (place, case) in itertools.product(set(begun.values()), enumerate(cases)):
            if case.settings.procedure.name is None and case.procedure.name != name:
                with suppress(StudyError):
                    if (former := case.with_default(name)).answer_key in begun:
                        _log.info("Going on with %s, with which this study was begun.", name)
                        cases[place] = former
    return study


def cases_of(saved: SavedStudy) -> list[Case]:
    """A saved study's cases, from the folder alone. They can be replayed, but not run."""
    cases = []
    for record in saved.record["cases"]:
        table = _named(record["study"], _default_of(record))
        cases.append(case := case_of(record["case"], table, saved.path))
        case.fingerprint = record["runs"]["model"]
        case.answer_key = record.get("answer") or case.answer_key
    return cases
