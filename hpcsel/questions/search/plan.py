"""A search's settings, resolved."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsel.models.function.simulator import Function
from hpcsel.questions.constraints import Constraint
from hpcsel.questions.listed.goals import Problem
from hpcsel.questions.search.space import Space
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.settings import Output

# Rounds come in whole multiples of this, so that up to so many workers end them together.
BATCH = 64


@dataclass(frozen=True)
class SearchPlan:
    """All that decides a search, beside the model and the seed. It is sent to workers."""

    space: Space
    problem: Problem  # for the most finalists
    procedure: SelectionPlan  # compares the feasible finalists
    declared: dict[str, Output]
    method: str
    own: Function | None  # makes the user's own optimiser
    budget: int
    proof: float  # the share of the budget that is kept for the finalists
    population: int
    batch: int
    runs: int | None  # of each design, if that is fixed

    @property
    def criteria(self) -> tuple[Constraint, ...]:
        return self.problem.criteria

    @property
    def wanted(self) -> int:
        """The designs in the answer, or for the Pareto set the most that it can have."""
        return self.problem.tiers[0][0]

    @property
    def is_exact(self) -> bool:
        """Whether one run tells all that the goal needs of a design."""
        return all(self.declared.get(own.output, Output()).deterministic for own in self.criteria)

    @property
    def fixed_runs(self) -> int | None:
        """Those of every design in the search, unless a rule allocates them."""
        return 1 if self.is_exact else self.runs

    def provable_margins(self, noise: np.ndarray, runs: Any) -> np.ndarray:
        """About how far inside each constraint a design must be, for so many runs to prove that.

        `noise` is one run's standard deviation, by criterion.
        """
        ranges = [self.declared.get(own.output, Output()).range for own in self.problem.constraints]
        widths = np.array([own[1] - own[0] if own else 0.0 for own in ranges])
        errors = noise[..., len(self.problem.objectives) :] / np.sqrt(runs)
        # The first term is the t test's, and the second what a range costs at no variance.
        return np.hypot(4.4 * errors, 13 * widths / runs)

    def path_identity(self) -> tuple[Any, ...]:
        """What decides the designs that are visited. A larger budget only makes the path longer."""
        criteria = [[own.output, own.sign, own.threshold] for own in self.criteria]
        method = self.own.fingerprint() if self.own else self.method
        sizes = self.population, self.batch, self.runs, len(self.problem.objectives)
        return self.space.identity(), criteria, method, sizes, self.is_exact
