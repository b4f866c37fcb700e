"""A folder's runs as one tidy table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from hpcsel.case import Case
from hpcsel.errors import StudyError
from hpcsel.execution.ledger import Ledger
from hpcsel.execution.live_jobs import LiveAnswer
from hpcsel.execution.scheduler import Scheduler
from hpcsel.files import explaining_write_errors, replacing
from hpcsel.forward.outputs import Outputs
from hpcsel.forward.streams import seed_of
from hpcsel.models.forward import ForwardModel
from hpcsel.progress import Progress
from hpcsel.results import flat_case
from hpcsel.store import folder
from hpcsel.store.journal import Journal
from hpcsel.tables import csv_text

_OURS = "model", "design", "replicate", "index", "seed", "used"


def _runs(case: Case, journal: Journal) -> Iterator[tuple[int, int, int, Outputs]]:
    """Each once, in order: its design, replicate, index and outputs."""
    prefix = f"{case.runs_key}/runs/"
    for design, replicate in sorted(
        tuple(map(int, key.split("/"))) for key in journal.under(prefix)
    ):
        ledger = Ledger(
            design, replicate, "", journal.records(f"{prefix}{design}/{replicate}"), False
        )
        for start, read in ledger.stock.items():
            assert callable(read)
            for index, outputs in enumerate(read(), start):
                yield design, replicate, index, outputs


def _models(out: Path, journal: Journal) -> list[list[LiveAnswer]]:
    """For each model and seed, its answers, replayed."""
    scheduler = Scheduler(None, journal, Progress())
    models: dict[str, list[LiveAnswer]] = {}
    for question in folder.questions(out):
        for case in question.cases():
            listed = isinstance(case, Case) and isinstance(case.model, ForwardModel)
            if listed and case.settings.macroreps is None:
                (answer := LiveAnswer(cast(Case, case), scheduler, question.path)).replay()
                models.setdefault(case.runs_key, []).append(answer)
    return list(models.values())


def write_runs(out: Path, path: Path) -> int:
    """Returns how many there are. It holds none in memory, and so reads them twice."""
    journal = Journal(out / "journal")
    if not (models := _models(out, journal)):
        raise StudyError(
            f"--runs: {out} holds no single runs. Those of compiled models, of "
            "macro-replications and of one long run are not kept."
        )
    cases = [answers[0].case for answers in models]
    designs = [[flat_case(own) for own in cast(ForwardModel, case.model).designs] for case in cases]
    names = list(dict.fromkeys(name for listed in designs for own in listed for name in own))
    outputs = list(
        dict.fromkeys(n for case in cases for *_, run in _runs(case, journal) for n in run)
    )
    header = [*_OURS[:2], *(f"parameters.{n}" if n in _OURS else n for n in names), *_OURS[2:]]
    header += [f"outputs.{name}" if name in header else name for name in outputs]
    count, skipped = 0, int(len(models) == 1)  # a lone model needs no number
    with explaining_write_errors(path), replacing(path) as file:
        file.write(csv_text([header[skipped:]]).encode(errors="replace"))
        for number, (case, answers) in enumerate(zip(cases, models, strict=True)):
            for design, replicate, index, run in _runs(case, journal):
                seed = seed_of(case.settings.seed, 0, len(case.model), design, replicate, index)
                used = any(index < answer.used(design, replicate) for answer in answers)
                row: list[Any] = [number, design, *map(designs[number][design].get, names)]
                row += [replicate, index, seed, used, *map(run.get, outputs)]
                file.write(csv_text([row[skipped:]]).encode(errors="replace"))
                count += 1
    return count
