"""What a study returns. Fields have the names that they have in the JSON."""

from __future__ import annotations

import dataclasses
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpcsel.tables.writer import csv_text

if TYPE_CHECKING:
    import pandas

_OWN_FIELDS = {
    "steady-state": ("warmup", "more_needed", "series"),
    "capacity": ("answer", "verdicts", "changes", "series"),
    "compromise": ("answer", "reason", "weights", "questions", "comparisons", "question", "search"),
}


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
        from hpcsel.display import render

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
        return dataclasses.asdict(self)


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
    # Of the goals in _OWN_FIELDS.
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

    def to_dict(self) -> dict[str, Any]:
        optional = "designs", "selected", "undecided", "tiers"
        absent = [key for key in optional if getattr(self, key) is None]
        absent += {*itertools.chain(*_OWN_FIELDS.values())} - {*_OWN_FIELDS.get(self.goal, ())}
        absent += ["designs_file"] * (self.designs is not None)
        return {key: value for key, value in super().to_dict().items() if key not in absent}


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

    def to_dict(self) -> dict[str, Any]:
        absent = () if self.goal == "compromise" else ("median_questions", "median_utility")
        return {key: value for key, value in super().to_dict().items() if key not in absent}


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


def flat_case(case: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The swept values by dotted path."""
    flat = {}
    for key, value in case.items():
        if isinstance(value, dict):
            flat.update(flat_case(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return flat


def results_csv(entries: Sequence[Mapping[str, Any]]) -> str:
    rows = [row for entry in entries for row in flat_rows(entry)]
    names = list(dict.fromkeys(name for row in rows for name in row))
    return csv_text([names, *([row.get(name) for name in names] for row in rows)])


def flat_rows(entry: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A result's JSON entry as the rows of a table."""
    shared = {**flat_case(entry["case"]), "procedure": entry["procedure"]}
    if "designs" not in entry:
        row = shared | {k: v for k, v in entry.items() if not isinstance(v, list | dict)}
        for key in ("guarantee", "assumption", "systems", "answers", "coverage_interval"):
            row.pop(key, None)
        if "coverage" in entry:
            row["coverage_low"], row["coverage_high"] = entry["coverage_interval"] or (None, None)
        return [row]
    rows = []
    selected, undecided = set(entry["selected"]), set(entry["undecided"])
    aside = {failure["design"] for failure in entry.get("set_aside", [])}
    places = {position: place for place, position in enumerate(entry["selected"])}
    for position, design in enumerate(entry["designs"]):
        own = {
            "selected": position in selected,
            "undecided": position in undecided,
            "n": design["n"],
        }
        for name, mean in design["mean"].items():
            own[f"{name}_mean"] = mean
            own[f"{name}_low"], own[f"{name}_high"] = design["interval"][name]
        if aside:
            own["set_aside"] = position in aside
        if "tiers" in entry:
            own["place"] = places.get(position)
        row = shared | {"design": position}
        for name, value in flat_case(design["parameters"]).items():
            row[f"parameters.{name}" if name in own or name in row else name] = value
        rows.append(row | own)
    return rows
