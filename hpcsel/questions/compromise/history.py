"""All that a search has done. A procedure reads it to choose the next step, and keeps nothing else.

Steps are plain data, so a saved search goes on as it stood, on any machine and in any release.
Outputs are in the goal's order, with their signs turned so that more is better.
"""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hpcsel.questions.comparison import Reply
from hpcsel.questions.compromise.region import Point


@dataclass
class Experiment:
    """A round of runs: so many of each point."""

    points: list[Point]
    counts: list[int]
    # Each is a normal followed by an offset, and keeps normal @ point <= offset.
    cuts: list[list[float]] = field(default_factory=list)
    centre: Point | None = None
    runs: list[np.ndarray] | None = None  # by point, once they are made


@dataclass
class PairQuestion:
    """A question of which of two points, A and B, is better, with the estimates shown."""

    points: list[Point]
    means: list[list[float]]
    errors: list[list[float]]
    difference_errors: list[float]
    last: bool = False
    reply: Reply | None = None

    @property
    def preferred(self) -> Point:
        return self.points[self.reply in ("b", "stop-b")]

    @property
    def rejected(self) -> Point:
        return self.points[self.reply not in ("b", "stop-b")]


@dataclass
class Choice:
    """The point that ends a search. A last experiment follows, for its intervals."""

    point: Point
    reason: str
    limited: bool = False  # a limit ended the search


Step = Experiment | PairQuestion | Choice
_KINDS = {"experiment": Experiment, "question": PairQuestion, "choice": Choice}


def to_record(step: Step) -> dict[str, Any]:
    """A step as the journal holds it, without its runs."""
    fields = {key: value for key, value in asdict(step).items() if key != "runs"}
    return {"kind": next(name for name, kind in _KINDS.items() if isinstance(step, kind))} | fields


def from_record(record: dict[str, Any]) -> Step:
    fields = dict(record)
    if "points" in fields:
        fields["points"] = list(map(tuple, fields["points"]))
    fields |= {key: tuple(fields[key]) for key in ("point", "centre") if fields.get(key)}
    return _KINDS[fields.pop("kind")](**fields)


def counts_of(experiments: list[Experiment]) -> Counter[Point]:
    counts = Counter[Point]()
    for experiment in experiments:
        counts.update(dict(zip(experiment.points, experiment.counts, strict=True)))
    return counts


class History:
    """The steps of a search so far: experiments, questions, and at last a choice."""

    def __init__(self) -> None:
        self.steps: list[Step] = []

    def put(self, position: int, step: Step) -> None:
        """Put a step at a position, in place of the one there and all that followed."""
        self.steps[position:] = [step]

    @property
    def last(self) -> Step | None:
        return self.steps[-1] if self.steps else None

    @property
    def experiments(self) -> list[Experiment]:
        return [own for own in self.steps if isinstance(own, Experiment) and own.runs is not None]

    @property
    def answers(self) -> list[PairQuestion]:
        return [own for own in self.steps if isinstance(own, PairQuestion) and own.reply]

    @property
    def choice(self) -> Choice | None:
        return next((own for own in self.steps if isinstance(own, Choice)), None)

    @property
    def observations(self) -> int:
        return sum(sum(own.counts) for own in self.experiments)

    def counts(self) -> Counter[Point]:
        """The number of runs of each point, in the order in which they were first run."""
        return counts_of(self.experiments)

    def runs(self) -> dict[Point, np.ndarray]:
        """Each point's outputs by run, in the order in which the points were first run."""
        found: dict[Point, list[np.ndarray]] = {}
        for experiment in self.experiments:
            for point, runs in zip(experiment.points, experiment.runs or [], strict=True):
                found.setdefault(point, []).append(runs)
        return {point: np.vstack(parts) for point, parts in found.items()}

    def rounds(self) -> list[tuple[Experiment, list[PairQuestion]]]:
        """Each experiment, with the answers that followed it."""
        rounds: list[tuple[Experiment, list[PairQuestion]]] = []
        for step in self.steps:
            if isinstance(step, Experiment):
                rounds.append((step, []))
            elif isinstance(step, PairQuestion) and step.reply:
                rounds[-1][1].append(step)
        return rounds


def efficient(outputs: np.ndarray) -> np.ndarray:
    """The positions of the rows that no other dominates. Of equal rows, the first."""
    left, kept = np.argsort(-outputs.sum(1), kind="stable"), []
    while len(left):
        kept.append(first := left[0])
        left = left[(outputs[left] > outputs[first]).any(1)]
    return np.sort(kept)
