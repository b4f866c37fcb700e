"""A folder's identity: the model, designs and seeds whose runs it holds."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.files import explaining_write_errors, write_json
from hpcsel.models.forward import ForwardModel
from hpcsel.models.function import FunctionModel
from hpcsel.store.journal import Journal
from hpcsel.store.lease import lease
from hpcsel.store.provenance import Provenance
from hpcsel.store.question import Question, read_json
from hpcsel.study import Study

FORMAT = 1
MARKER = "hpcsel.json"


def read_marker(folder: Path) -> dict[str, Any]:
    if not (folder / MARKER).is_file():
        raise StudyError(f"{folder} holds no study. Give a folder that --out has written.")
    marker = read_json(folder / MARKER)
    if not isinstance(marker, dict) or marker.get("format") != FORMAT:
        raise StudyError(
            f"{folder} is not in format {FORMAT}, which this version reads. Upgrade hpcsel."
        )
    return marker


def identities(study: Study) -> list[dict[str, Any]]:
    with study._naming_faults():
        pairs = dict.fromkeys((case.fingerprint, case.settings.seed) for case in study._cases)
    return [{"model": model, "seed": seed} for model, seed in pairs]


def check(folder: Path, study: Study) -> bool:
    """Refuse a study that does not belong there. Returns whether the folder holds work."""
    holds = _check_identities(folder, study)
    _check_sources(folder, study, Journal(folder / "journal" if holds else None))
    return holds


def _check_sources(folder: Path, study: Study, journal: Journal) -> None:
    forward = {case.runs_key: case for case in study._cases if isinstance(case.model, ForwardModel)}
    for case in forward.values():
        with study._naming_faults():
            provenance = Provenance(case, journal)
        provenance.check(folder)


def _adopt(folder: Path, study: Study) -> None:
    """A function's own file is part of its identity, so trusting a change takes the old one."""
    for case in study._cases:
        model = case.model
        if isinstance(model, FunctionModel) and model.running.trust_changes:
            kept = [old for question in questions(folder) for old in question.cases()]
            alike = {
                old.fingerprint
                for old in kept
                if isinstance(old.model, FunctionModel)
                and (old.model.name, old.model.designs) == (model.name, model.designs)
            }
            if len(alike) == 1:
                case.adopt(alike.pop())


def _check_identities(folder: Path, study: Study) -> bool:
    if folder.exists() and not folder.is_dir():
        raise StudyError(f"{folder} is a file. Give --out a folder.")
    ours = "journal", "questions", "results.json", "results.csv", "report.html"
    taken = [name for name in ours if os.path.lexists(folder / name)]
    if not (folder / MARKER).exists():
        if taken:
            raise StudyError(
                f"{folder} holds {taken[0]}, but no {MARKER}. Choose a new or an empty folder."
            )
        return False
    held = read_marker(folder)["runs"]
    if not any(path.stat().st_size for path in folder.glob("journal/*.log")):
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
def opened(folder: Path, study: Study, shard: str | None) -> Iterator[tuple[Journal, Question]]:
    """Take the folder for a run."""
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
            question = Question.ask(folder, study)
            if shard is None:
                for draft in question.path.glob(".hpcsel-designs-*"):  # of a driver that was killed
                    draft.unlink()
        yield journal, question


def questions(folder: Path) -> list[Question]:
    """Those about the folder's runs, in the order in which they were asked."""
    held = read_marker(folder)["runs"]
    asked = [Question(path.parent) for path in folder.glob("questions/*/study.json")]
    own = [q for q in asked if all(case["runs"] in held for case in q.saved["cases"])]
    return sorted(own, key=lambda question: question.saved["asked"])
