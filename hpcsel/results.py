"""What a study returns. Fields have the names that they have in the JSON."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpcsel.questions.result import arranged
from hpcsel.report.text import render
from hpcsel.study.catalogue import question_of
from hpcsel.tables.writer import flat_rows

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Design:
    parameters: dict[str, Any]
    n: int
    mean: dict[str, float | None]
    interval: dict[str, list[float | None]]


class _Report:
    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    def _entries(self) -> list[dict[str, Any]]:
        return [self.to_dict()]

    def to_frame(self) -> pandas.DataFrame:
        """A row for each design of an answer, or for each case of a measurement."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame([row for entry in self._entries() for row in flat_rows(entry)])

    def __repr__(self) -> str:
        return render(self._entries())


@dataclass(frozen=True, kw_only=True, repr=False)
class _Result(_Report):
    case: dict[str, Any]
    goal: str = "feasible"
    procedure: str
    guarantee: str
    assumption: str
    confidence: float
    kernel: str | None
    stopped: str
    warnings: list[str]
    seconds: float = dataclasses.field(compare=False)
    # Of a fixed-budget rule: an estimate, and no guarantee.
    estimated_pcs: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return arranged(question_of(self.goal).case, dataclasses.asdict(self))


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer(_Result):
    """The question, answered once. Above 10,000 designs the lists give way to a file."""

    observations: int
    selected_count: int
    undecided_count: int
    designs: list[Design] | None = None
    selected: list[int] | None = None
    undecided: list[int] | None = None
    designs_file: str | None = None
    tiers: list[list[int]] | None = None
    set_aside: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    # Only some questions have these.
    warmup: int | None = None
    more_needed: int | None = None
    answer: dict[str, Any] | None = None
    verdicts: list[str] | None = None
    changes: list[dict[str, Any]] | None = None
    series: dict[str, Any] | None = None
    reason: str | None = None
    weights: dict[str, float] | None = None
    questions: int | None = None
    comparisons: list[dict[str, Any]] | None = None
    question: dict[str, Any] | None = None
    search: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Performance(_Result):
    """The procedure, measured over macro-replications."""

    macroreps: int
    coverage: float | None
    coverage_interval: list[float] | None
    coverage_within_tolerance: float | None
    undecided_share: float | None
    mean_observations: float | None
    observations_se: float | None
    observation_quantiles: dict[str, int]
    systems: list[dict[str, Any]] | None
    answers: list[dict[str, Any]] | None
    # Of a compromise.
    median_questions: float | None = None
    median_utility: float | None = None


@dataclass(frozen=True, repr=False)
class Results(_Report):
    """One result for each case of the sweep. With one case, it has that result's fields."""

    results: tuple[Answer | Performance, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"results": self._entries()}

    def _entries(self) -> list[dict[str, Any]]:
        return [result.to_dict() for result in self.results]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Answer | Performance]:
        return iter(self.results)

    def __getitem__(self, position: int) -> Answer | Performance:
        return self.results[position]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "results":
            raise AttributeError(name)
        if len(self) != 1:
            raise AttributeError(f"there are {len(self)} cases: pick one, as in results[0].{name}")
        return getattr(self.results[0], name)


def results_of(entries: Sequence[dict[str, Any]]) -> Results:
    """The objects for some results' JSON entries."""

    def result(entry: dict[str, Any]) -> Answer | Performance:
        if "designs" in entry:
            entry = entry | {"designs": [Design(**own) for own in entry["designs"]]}
        return (Performance if "macroreps" in entry else Answer)(**entry)

    return Results(tuple(map(result, entries)))
