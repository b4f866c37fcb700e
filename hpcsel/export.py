"""A folder's runs as one tidy table."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, cast

from hpcsel.case import BaseCase, Case
from hpcsel.compromise.jobs import CompromiseAnswer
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
from hpcsel.tables.writer import csv_text

_OURS = "model", "design", "replicate", "index", "seed", "used"
# design, replicate, index, parameters, whether an answer rests on it, outputs
Run = tuple[int, int, int, dict[str, Any], bool, Outputs]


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


def _listed(answers: list[LiveAnswer], journal: Journal) -> Iterator[Run]:
    case = answers[0].case
    designs = cast(ForwardModel, case.model).designs
    for design, replicate, index, outputs in _runs(case, journal):
        used = any(index < answer.used(design, replicate) for answer in answers)
        yield design, replicate, index, designs[design], used, outputs


def _models(out: Path, journal: Journal) -> list[tuple[BaseCase, Callable[[], Iterable[Run]]]]:
    """For each model and seed, and for each compromise, a way to read its runs."""
    scheduler = Scheduler(None, journal, Progress())
    listed: dict[str, list[LiveAnswer]] = {}
    searches: list[tuple[BaseCase, Callable[[], Iterable[Run]]]] = []
    for question in folder.questions(out):
        for case in question.cases():
            if case.settings.macroreps or not isinstance(case.model, ForwardModel):
                continue
            if isinstance(case, Case):
                (answer := LiveAnswer(case, scheduler, question.path)).replay()
                listed.setdefault(case.runs_key, []).append(answer)
            elif not case.is_long_run:
                (search := CompromiseAnswer(case, scheduler, question.path)).replay()
                searches.append((case, search.runs))
    return [(own[0].case, partial(_listed, own, journal)) for own in listed.values()] + searches


def write_runs(out: Path, path: Path) -> int:
    """Returns how many there are. It holds none in memory, and so reads them twice."""
    if not (models := _models(out, Journal(out / "journal"))):
        raise StudyError(
            f"--runs: {out} holds no single runs. Those of compiled models, of "
            "macro-replications and of one long run are not kept."
        )
    designs = [flat_case(own) for case, _ in models for own in case.model.designs]
    names = list(dict.fromkeys(name for own in designs for name in own))
    outputs = list(dict.fromkeys(n for _, read in models for *_, run in read() for n in run))
    header = [*_OURS[:2], *(f"parameters.{n}" if n in _OURS else n for n in names), *_OURS[2:]]
    header += [f"outputs.{name}" if name in header else name for name in outputs]
    count, skipped = 0, int(len(models) == 1)  # a lone model needs no number
    with explaining_write_errors(path), replacing(path) as file:
        file.write(csv_text([header[skipped:]]).encode(errors="replace"))
        for number, (case, read) in enumerate(models):
            for design, replicate, index, parameters, used, run in read():
                seed = seed_of(case.settings.seed, 0, case.most_designs, design, replicate, index)
                row: list[Any] = [number, design, *map(flat_case(parameters).get, names)]
                row += [replicate, index, seed, used, *map(run.get, outputs)]
                file.write(csv_text([row[skipped:]]).encode(errors="replace"))
                count += 1
    return count
