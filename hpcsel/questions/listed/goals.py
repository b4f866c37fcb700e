"""The eleven goals, as three shapes: ordered tiers, the Pareto set, and the best feasible."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.questions.constraints import Constraint, Objective, objectives_of, parse
from hpcsel.questions.settings import Goal
from hpcsel.settings import Count, Names

# The keys that each `find` needs, beyond what to minimize or maximize.
_NEEDS = {
    "feasible": ("subject_to",),
    "top": ("m",),
    "top-and-bottom": ("m", "n"),
    "top-ranking": ("m",),
    "subset-ranking": ("sizes",),
}

_RANKINGS = "top-ranking", "ranking", "subset-ranking"
TIERED = ("best", "best-and-worst", "top", "top-and-bottom", *_RANKINGS)
SINGLE = "best", "best-feasible"
SELECTIONS = (*TIERED, "pareto", "best-feasible", "top-feasible")
GOALS = (*SELECTIONS, "feasible")


class ListedGoal(Goal):
    """The `[goal]` table of feasibility and selection."""

    minimize: Names | None = Field(None, description="an output's name, or a list of them")
    maximize: Names | None = Field(None, description="an output's name, or a list of them")
    subject_to: Names | None = Field(
        None, description='a list of constraints on means, such as ["y <= 0"]'
    )
    m: Count | None = Field(None, description="how many at the top, a whole number from 1")
    n: Count | None = Field(None, description="how many at the bottom, a whole number from 1")
    sizes: Annotated[list[Count], Field(min_length=1)] | None = Field(
        None, description="how many in each tier, best first, such as [2, 3]"
    )


@dataclass(frozen=True)
class Problem:
    """A goal, checked, for k designs."""

    goal: str
    k: int
    confidence: float
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...]
    # Each tier's size, best first, and whether it is in the answer. Where the data set the
    # size of the answer, the first is the most that it can be.
    tiers: tuple[tuple[int, bool], ...]

    @property
    def criteria(self) -> tuple[Constraint, ...]:
        return (*self.objectives, *self.constraints)

    @property
    def ordered(self) -> bool:
        """Whether the answer lists its designs best first."""
        return self.goal not in ("pareto", "feasible")

    def tiers_of(self, selected: Sequence[int]) -> list[list[int]]:
        """An answer's designs, which are given best first, split into its tiers."""
        tiers, start = [], 0
        for size, chosen in self.tiers:
            if chosen and start < len(selected):
                tiers.append(list(selected[start : start + size]))
                start += size
        return tiers

    @property
    def risks(self) -> int:
        """How many ends of intervals could make a certificate false.

        An end matters only on the side of the truth that would misplace its design.
        """
        if self.goal in TIERED:
            return max(1, 2 * self.k - self.tiers[0][0] - self.tiers[-1][0], self.k)
        if self.goal == "pareto":
            return 2 * self.k * len(self.objectives)
        # With a tolerance on feasibility, one of the true best may be misplaced either way.
        return self.k * len(self.criteria) + self.tiers[0][0] * len(self.objectives)


def resolve(goal: ListedGoal, k: int) -> Problem:
    """Check a `[goal]` table, and work out its tiers for k designs."""
    _check_keys(goal)
    objectives = _objectives(goal)
    constraints = parse(goal.subject_to)
    name = f"{goal.find}-feasible" if constraints and objectives else goal.find
    top, bottom = _ends(goal, k)
    if (rest := k - sum(top) - bottom) < 0:
        key = " and ".join(f"goal.{key}" for key in _NEEDS.get(goal.find, ("find",)))
        raise StudyError(
            f"{key}: {goal.find} asks for {k - rest:,} designs, and the model has {k:,}. "
            "Ask for fewer, or add designs."
        )
    tiers = [(size, True) for size in top] + [(rest, False), (bottom, True)]
    kept = [tier for tier in tiers if tier[0]] if name in TIERED else tiers[:2]
    return Problem(name, k, goal.confidence, objectives, constraints, tuple(kept))


def _check_keys(goal: ListedGoal) -> None:
    needed = _NEEDS.get(goal.find, ())
    allowed = {*needed, *(("minimize", "maximize") if goal.find != "feasible" else ())}
    if goal.find in ("best", "top"):
        allowed.add("subject_to")
    for key in "subject_to", "minimize", "maximize", "m", "n", "sizes":
        given = getattr(goal, key) is not None
        if key in needed and not given:
            raise StudyError(
                f"goal.{key}: missing. Give {ListedGoal.model_fields[key].description}."
            )
        if given and key not in allowed:
            users = [find for find, keys in _NEEDS.items() if key in keys]
            if key == "subject_to":
                users += ["best", "top"]
            raise StudyError(
                f"goal.{key}: {goal.find} takes none. Remove it, or set goal.find to "
                f"{' or '.join(users or ['best'])}."
            )


def _objectives(goal: ListedGoal) -> tuple[Objective, ...]:
    objectives = objectives_of(goal.minimize, goal.maximize)
    names = [objective.output for objective in objectives]
    if goal.find != "feasible" and not names:
        raise StudyError(
            f'goal: {goal.find} needs to know what is better. Give minimize = "y" or '
            'maximize = "y", with your output\'s name.'
        )
    for name in names:
        if names.count(name) > 1:
            raise StudyError(f"goal: {name!r} is minimized or maximized twice. Name it once.")
    if goal.find != "pareto" and len(names) > 1:
        raise StudyError(
            f"goal: {goal.find} goes by one output, and this names {len(names)}. Keep one, or use "
            'find = "pareto".'
        )
    return objectives


def _ends(goal: ListedGoal, k: int) -> tuple[list[int], int]:
    """The sizes of the selected tiers at the top, and of the one at the bottom."""
    m = goal.m or 1
    match goal.find:
        case "feasible" | "pareto":
            return [k], 0
        case "ranking":
            return [1] * k, 0
        case "top-ranking":
            return [1] * m if m <= k else [m], 0
        case "subset-ranking":
            return goal.sizes or [], 0
        case "best-and-worst" | "top-and-bottom":
            return [m], goal.n or 1
    return [m], 0
