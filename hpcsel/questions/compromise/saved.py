"""Searches in a journal, and going on from one that was allowed fewer questions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hpcsel.models.forward.runner import RunRange
from hpcsel.models.outputs import Outputs
from hpcsel.questions.compromise.history import (
    Choice,
    Experiment,
    History,
    PairQuestion,
    Step,
    from_record,
)
from hpcsel.questions.compromise.search import ranges_of
from hpcsel.questions.compromise.settings import CompromiseCase
from hpcsel.store.journal import Journal
from hpcsel.system.hashing import digest


def steps_key(answer_key: str) -> str:
    return f"{answer_key}/steps"


def round_key(case: CompromiseCase, run_ranges: list[RunRange]) -> str:
    fields = [own[:6] for own in run_ranges]  # those that the format has
    return f"{case.runs_key}/round/{digest(fields, sorted(case.outputs))}"


def single_runs(run_ranges: list[RunRange]) -> list[RunRange]:
    return [
        own._replace(start=index, stop=index + 1)
        for own in run_ranges
        for index in range(own.start, own.stop)
    ]


class SavedSearch:
    """The steps that a journal has of one search."""

    def __init__(self, journal: Journal, answer_key: str) -> None:
        history = History()
        self.steps, self.records = history.steps, 0
        self.was_answered = False  # even if that was taken back
        for _, stop, read in journal.records(steps_key(answer_key)):
            self.records, record = stop, read() if read else {}
            # A step whose forerunner was damaged has nothing to follow.
            if (position := record.pop("position")) <= len(self.steps):
                history.put(position, from_record(record))
                self.was_answered |= bool(record.get("reply"))

    def reopened(self) -> list[Step]:
        """Its steps without their ending: the choice and its runs, and that a question was last."""
        steps: list[Step] = []
        for step in self.steps:
            if isinstance(step, Choice):
                break
            if not (isinstance(step, PairQuestion) and step.last):
                steps.append(step)
            elif step.reply:
                steps.append(replace(step, last=False))
        return steps


def steps_to_take_up(own: SavedSearch, forerunners: Sequence[SavedSearch]) -> list[Step] | None:
    """Those of the last forerunner that has answers, unless the search has its own."""
    begun = [search for search in (own, *forerunners[::-1]) if search.steps]
    chosen = max(begun, key=lambda search: search.was_answered, default=own)
    return None if chosen is own else chosen.reopened()


def runs_of(
    case: CompromiseCase, journal: Journal, search: SavedSearch
) -> Iterator[tuple[str, Outputs]]:
    """A saved search's runs, each with the hash of its single RunRange."""
    experiments = [step for step in search.steps if isinstance(step, Experiment)]
    for place, experiment in enumerate(experiments):
        run_ranges = ranges_of(experiment, experiments[:place], case.procedure.region)
        singles = single_runs(run_ranges)
        for start, stop, read in journal.records(round_key(case, run_ranges)):
            yield from zip(map(digest, singles[start:stop]), read() if read else (), strict=True)
