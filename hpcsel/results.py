"""What a study returns. Fields have the names that they have in the JSON."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hpcsel.questions.result import arranged
from hpcsel.report.html import fragment
from hpcsel.report.text import render
from hpcsel.study.catalogue import question_behind
from hpcsel.tables.writer import flat_rows

if TYPE_CHECKING:
    import pandas
    from plotly import graph_objects


@dataclass(frozen=True)
class Design:
    """One design's estimates, in `Answer.designs`.

    Attributes
    ----------
    parameters : dict
        The design's values by name.
    n : int
        Its runs, or its observations in one long run.
    mean, interval : dict
        By output, the estimate and its interval ``[low, high]``. None stands for an estimate that
        is missing, or an end that is unbounded.

    Examples
    --------
    >>> answer = hpcsel.best(lambda d, rng: rng.normal(d["x"]), {"x": [9]}, minimize="y", workers=1)
    >>> design = answer.designs[0]
    >>> design.parameters, design.n, round(design.mean["y"])
    ({'x': 9}, 4, 9)
    """

    parameters: dict[str, Any]
    n: int
    mean: dict[str, float | None]
    interval: dict[str, list[float | None]]


class _Report:
    """One or more results, which print as text and convert to a table."""

    def _entries(self) -> list[dict[str, Any]]:
        """Each result's JSON entry."""
        raise NotImplementedError

    def to_frame(self) -> pandas.DataFrame:
        """Return a pandas DataFrame: a row for each design of an answer, or each measurement."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas. Run: pip install pandas") from None
        return pandas.DataFrame([row for entry in self._entries() for row in flat_rows(entry)])

    def plot(self) -> graph_objects.Figure:
        """Return the report's plots as one Plotly figure.

        A notebook displays it. Elsewhere, call its ``show()`` or ``write_html(path)``.
        """
        from hpcsel.report.plots import one_figure

        return one_figure(self._entries())

    def __repr__(self) -> str:
        return render(self._entries())

    def _repr_html_(self) -> str:
        return fragment(self._entries())


@dataclass(frozen=True, kw_only=True, repr=False)
class _Result(_Report):
    """The fields that an `Answer` and a `Performance` share."""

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
    estimated_pcs: float | None = None
    asked: dict[str, Any] | None = dataclasses.field(default=None, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return its entry in what ``hpcsel run --json`` prints."""
        fields = dataclasses.asdict(self)
        return arranged(question_behind(fields).case, fields)

    def _entries(self) -> list[dict[str, Any]]:
        return [self.to_dict()]


@dataclass(frozen=True, kw_only=True, repr=False)
class Answer(_Result):
    """A question, answered once. It prints as the question, the answer and a table.

    A field that does not apply is None. docs/command-line.md gives the keys of the nested dicts.

    Attributes
    ----------
    selected, undecided : list of int
        Positions in `designs`. `selected` is best first, or by position for "feasible" and
        "pareto". An undecided design is placed by its sample means.
    tiers : list of list of int
        `selected`, split into its tiers, where it has an order.
    designs : list of Design
        Each design's estimates.
    designs_file : str
        Above 10,000 designs, the CSV file that takes the place of these lists. A selection of up
        to 10,000 stays in `selected`.
    next_runs : list of dict
        Of `analyze`: the `design`, `parameters` and number of `runs` to make next.
    set_aside : list of dict
        The designs that were left out because a run failed.
    observations, selected_count, undecided_count : int
        The totals of runs or observations, and of selected and of undecided designs.
    case : dict
        The values that the sweep gave this case.
    goal, procedure, guarantee, assumption : str
        What was asked, what ran, what that promises, and what the promise rests on.
    asked : dict
        The question's objectives, constraints and sizes, from which a report words it.
    confidence, estimated_pcs : float
        The stated confidence, and a fixed-budget rule's estimate of its chance of being right.
    stopped : {"decided", "budget", "interrupted"}
        Why it ended. "budget" is a limit that left a design undecided, or a fixed budget spent.
    warnings : list of str
        Reasons to doubt the result, and settings that had no effect.
    kernel : {"step", "bridge"}
        What drew a compiled model's runs.
    seconds : float
        Wall time, without compilation, start-up and reused work. ``==`` ignores it.
    warmup, more_needed : int
        Of "steady-state": the observations dropped, and about how many more the precision takes.
    answer : dict
        Of "capacity", "compromise" and a search for the best: the chosen values by name, if any.
    verdicts, changes : list
        Of "capacity": a phrase for each of `designs`, and each change of the capacities. A search
        has `verdicts` too, on each finalist's feasibility.
    reason, weights, questions : str, dict, int
        Of "compromise": why it stopped, each output's weight, and the number of answers.
    comparisons, question : list of dict, dict
        Of "compromise": the questions that were answered, and the one that waits.
    series, search : dict
        What the plots of one long run, and of a compromise, are drawn from. A search has its
        `method`, the designs `visited` and the leader's `path` in `search`.

    Examples
    --------
    >>> def simulate(design, rng):
    ...     return rng.normal(design["x"])
    >>> answer = hpcsel.best(simulate, {"x": [4, 0]}, minimize="y", workers=1)
    >>> answer.selected, answer.undecided, answer.procedure, answer.stopped
    ([1], [], 'betting', 'decided')
    >>> answer.to_frame()["selected"].tolist()
    [False, True]
    """

    observations: int
    selected_count: int
    undecided_count: int
    designs: list[Design] | None = None
    selected: list[int] | None = None
    undecided: list[int] | None = None
    designs_file: str | None = None
    tiers: list[list[int]] | None = None
    set_aside: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    next_runs: list[dict[str, Any]] | None = None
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
    """How often a procedure is right and what it costs, over macro-replications.

    A field that does not apply is None, as the coverages are where the truth is unknown.

    Attributes
    ----------
    macroreps : int
        How many answers were made.
    coverage, coverage_interval : float, list of float
        The share of answers that are exactly right, or for "steady-state" whose intervals all
        hold, and its exact 95% interval.
    coverage_within_tolerance, undecided_share : float
        The shares that misplace only designs within the tolerance, and that leave one undecided.
    mean_observations, observations_se, observation_quantiles : float, float, dict
        The cost of one answer: its mean, that mean's standard error, and its quantiles by level.
    systems : list of dict
        For up to 1,000 designs, how often each was misplaced, selected and undecided, and its cost.
    answers : list of dict
        For a simulator, "capacity" or "compromise": each answer that was given, with its share.
    median_questions, median_utility : float
        Of "compromise": the questions asked, and the choice's true utility where that is known.
    search : dict
        Of a search: its method, and how good its picks truly are, where that is known.
    case, goal, asked, procedure, guarantee, assumption, confidence, kernel, stopped, warnings
        As in `Answer`.
    seconds : float
        As in `Answer`.
    estimated_pcs : float
        The mean of a fixed-budget rule's estimates of its chance of being right.

    Examples
    --------
    >>> model, goal = {"means": [0, 1], "variances": 1}, {"find": "best", "minimize": "y"}
    >>> (measured,) = hpcsel.run(hpcsel.Study(model=model, goal=goal, macroreps=200), workers=1)
    >>> measured.macroreps, measured.coverage >= measured.confidence
    (200, True)
    """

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
    median_questions: float | None = None
    median_utility: float | None = None
    search: dict[str, Any] | None = None


@dataclass(frozen=True, repr=False)
class Results(_Report):
    """A sequence with a result for each case of a study. With one case, it has its fields too.

    Attributes
    ----------
    results : tuple of Answer or Performance
        In the order of the sweep, first key slowest.

    Examples
    --------
    >>> model, goal = {"means": [0, 5], "variances": 1}, {"find": "feasible"}
    >>> study = hpcsel.Study(model=model, goal=goal, sweep={"goal.subject_to": ["y < 2", "y > 2"]})
    >>> [(answer.case, answer.selected) for answer in hpcsel.run(study, workers=1)]
    [({'goal.subject_to': 'y < 2'}, [0]), ({'goal.subject_to': 'y > 2'}, [1])]
    """

    results: tuple[Answer | Performance, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return what ``hpcsel run --json`` prints, as a dict."""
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


def answer_of(entry: dict[str, Any]) -> Answer:
    """The object for an answer's JSON entry."""
    if "designs" in entry:
        entry = entry | {"designs": [Design(**own) for own in entry["designs"]]}
    return Answer(**entry)


def results_of(entries: Sequence[dict[str, Any]]) -> Results:
    """The objects for some results' JSON entries."""
    results = (Performance(**own) if "macroreps" in own else answer_of(own) for own in entries)
    return Results(tuple(results))
