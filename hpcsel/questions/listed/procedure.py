"""What the procedures on listed designs share: their keys, tolerances, cap and budget."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.statistics import condition_of
from hpcsel.questions.constraints import Constraint, outputs_of
from hpcsel.questions.listed.goals import Problem
from hpcsel.questions.procedure import Procedure
from hpcsel.questions.settings import ProcedureKeys
from hpcsel.settings import LARGEST, MOST_RUNS, Output, Spread, Whole
from hpcsel.system.compilation import call
from hpcsel_kernels import moments, records

COMPILED_CAP = 10**8
LIVE_CAP = 10**5


class ListedKeys(ProcedureKeys):
    """The `[procedure]` table of feasibility and selection."""

    optional = "n0", "batch", "c", "shrink", "kappa", "group", "rounds", "explore", "rho"

    name: str | Callable[..., Any] | None = Field(
        None, description='a name that `hpcsel procedures` lists, or "rules.py:function"'
    )
    n0: Whole = Field(20, ge=2, le=MOST_RUNS, description="a whole number of runs, 2 or more")
    tolerance: Spread | dict[str, Spread] | None = Field(
        None, description="a positive number, or a table of them by output"
    )
    budget: Whole | None = Field(
        None, ge=1, le=2**62, description="the most runs in all, a whole number up to 2^62"
    )
    cap: Whole | None = Field(
        None,
        ge=1,
        le=MOST_RUNS,
        description="the most runs of one design, a whole number up to 2^40",
    )
    batch: Whole | None = Field(
        None, ge=1, le=MOST_RUNS, description="the runs in a round, a whole number from 1"
    )
    c: Whole = Field(1, ge=1, le=1000, description="a whole number from 1 to 1000")
    shrink: float = Field(
        0.9, ge=1e-6, le=0.9999, description="a ratio from 0.000001 to 0.9999, such as 0.9"
    )
    kappa: float = Field(100.0, ge=1e-6, le=1e12, description="a number from 1e-6 to 1e12")
    kernel: Literal["auto", "step", "bridge"] = Field(
        "auto", description='"auto", "step" or "bridge"'
    )
    crn: bool = Field(False, description="true or false")
    group: Whole = Field(20, ge=2, le=10**7, description="the designs in a match, 2 or more")
    rounds: Whole = Field(10, ge=1, le=10**6, description="a whole number from 1 to 1,000,000")
    explore: float = Field(0.8, gt=0, le=1, description="a share of the budget, such as 0.8")
    rho: float = Field(3.0, ge=2, le=1000, description="a number from 2 to 1000")


@dataclass(frozen=True)
class ListedProcedure(Procedure):
    """A procedure on a list of designs, with its settings resolved."""

    keys = ListedKeys
    reads: ClassVar[tuple[str, ...]] = ("n0",)
    # "tolerance" or "budget". One that needs neither stops when its intervals prove the answer.
    needs: ClassVar[str] = ""
    takes_crn: ClassVar[bool] = False
    in_kernels: ClassVar[bool] = True  # else it has no plan for them, and needs a simulator
    posterior: ClassVar[bool] = False  # it estimates the chance that its answer is right
    replicates: ClassVar[int] = 1  # independent streams of runs for each design

    problem: Problem
    tolerances: tuple[float, ...]  # by criterion
    n0: int
    cap: int
    budget: int | None
    kappa: float

    @classmethod
    @abstractmethod
    def resolve(cls, case: Any, values: dict[str, Any]) -> ListedProcedure:
        """The procedure for a ListedCase, from the values of its keys."""

    @abstractmethod
    def start(self, declared: Mapping[str, Output], seed: int, macrorep: int = 0) -> Any:
        """A new `LiveProcedure`, which is told a simulator's runs."""

    def on_systems(self, setup: Any, source: Any) -> Any:
        """A new `CompiledRun` of a `Setup`, which draws its runs from the source of variates."""
        raise NotImplementedError

    def kernel_plan(self) -> Any:
        """Its settings and constants, as the record that its kernels take."""
        raise NotImplementedError

    @property
    def beta(self) -> float:
        """The chance of error that one interval or test may have."""
        return (1 - self.problem.confidence) / self.problem.risks

    @classmethod
    def checked(
        cls, case: Any, values: dict[str, Any], first_stage: int, exact: Sequence[str] = ()
    ) -> Self:
        """An instance with checked tolerances, cap and budget. `exact` outputs do not vary."""
        given, problem = case.settings.procedure, case.problem
        tolerances = _tolerances(given, problem.criteria, cls.needs == "tolerance", exact)
        _check_first_stage(given, problem.k, first_stage)
        default_cap = LIVE_CAP if case.model.is_simulator else COMPILED_CAP
        if cls.needs == "budget":
            default_cap = min(given.budget, MOST_RUNS)
        cap = given.cap or max(first_stage, default_cap)
        return cls.from_values(values | {"problem": problem, "tolerances": tolerances, "cap": cap})

    @classmethod
    def suggested(cls, case: Any) -> dict[str, Any]:
        own = super().suggested(case)
        given = case.settings.procedure if case else cls.keys()
        if cls.needs == "tolerance" or (given.tolerance and not cls.needs):
            own["tolerance"] = given.tolerance
        if cls.needs == "budget":
            own["budget"] = given.budget
        return own

    @property
    def kernel(self) -> str:
        """The kernel that draws its runs on compiled systems."""
        return "step"

    @property
    def needs_no_python(self) -> bool:
        """Whether its kernels can go from round to round by themselves."""
        return self.in_kernels and not getattr(self, "rule", None)

    @property
    def k(self) -> int:
        return self.problem.k

    @property
    def criteria(self) -> tuple[Constraint, ...]:
        return self.problem.criteria

    def criteria_on(self, outputs: Sequence[str]) -> Sequence[Constraint]:
        """The criteria, each with the name of the output that it needs among these."""
        return self.criteria

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs that the goal is about."""
        return outputs_of(self.criteria)

    def address(self, trial: int) -> tuple[int, int]:
        """A trial's design and replicate."""
        return divmod(trial, self.replicates)

    def interval_settings(self) -> tuple[float, float]:
        """β and κ for the intervals of one replicate."""
        # Only `certified` gives designs the runs that the default κ needs for an interval.
        return self.beta, 1.0 if self.needs else self.kappa

    def intervals(self, state: Any, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sample means and the intervals' ends in a kernel's state, shaped as `counts` is."""
        ends = np.empty((*state.moments.shape, 2))
        beta, kappa = self.interval_settings()
        call(moments.intervals, state.outputs, state.moments, counts.ravel(), beta, kappa, ends)
        means = state.moments["origin"] + state.moments["mean"]
        return means.reshape(*counts.shape, -1), ends.reshape(*counts.shape, -1, 2)

    @property
    def feasibility_promise(self) -> str:
        """What a test of each design against the thresholds promises."""
        promise = "no decided design is misplaced"
        if any(self.tolerances):
            promise += ", other than one whose mean is within the tolerance of a threshold"
        return promise

    @property
    def caveat(self) -> str:
        """What follows the assumption of normal or declared outputs."""
        return "" if self.needs else " Moderate skew is guarded against, but not proved safe."

    def criterion_records(self, outputs: Sequence[str]) -> np.ndarray:
        """The criteria as the kernels take them, for runs with these outputs."""
        rows = [
            (outputs.index(criterion.output), criterion.sign, criterion.threshold, tolerance)
            for criterion, tolerance in zip(self.criteria, self.tolerances, strict=True)
        ]
        return np.array(rows, records.CONSTRAINT)


def has_exact_criterion(case: Any) -> bool:
    """Whether a case's goal is about an output that does not vary."""
    return any(
        case.declared.get(own.output, Output()).deterministic for own in case.problem.criteria
    )


def rare_values_caveat(crn: bool) -> str:
    """The caveat of a procedure that guards against skew."""
    paired = " Under crn, all that goes for the designs' differences too." * crn
    return (
        " One that is not declared may be skewed, but is taken to have no rare, large value "
        f"that the runs have not shown.{paired}"
    )


def _check_first_stage(settings: ListedKeys, k: int, first_stage: int) -> None:
    """Refuse a cap or a budget that is too small for the first stage."""
    if settings.cap is not None and settings.cap < first_stage:
        raise StudyError(
            f"procedure.cap: {settings.cap:,} is less than a design's first stage of "
            f"{first_stage:,} runs. Raise it, or lower procedure.n0."
        )
    if settings.budget is not None and settings.budget < k * first_stage:
        raise StudyError(
            f"procedure.budget: {settings.budget:,} is less than the first stage of "
            f"{k * first_stage:,} runs. Raise it, or lower procedure.n0."
        )


def _tolerances(
    settings: ListedKeys, criteria: Sequence[Constraint], needed: bool, exact: Sequence[str]
) -> tuple[float, ...]:
    """Each criterion's tolerance. Even where they are `needed`, an exact output does without."""
    outputs = outputs_of(criteria)
    given = settings.tolerance
    # One number is in the units of the outputs, and would be vast for a probability beside them.
    measured = [name for name in outputs if not condition_of(name)] or outputs
    table = given if isinstance(given, dict) else dict.fromkeys(measured, given or 0.0)
    for output in table:
        if output not in outputs:
            raise StudyError(
                f"procedure.tolerance.{output}: no constraint or objective is on that output. "
                + suggestion(output, outputs)
            )
    for output in outputs:
        if needed and output not in exact and table.get(output, 0.0) < 1 / LARGEST:
            raise StudyError(
                f"procedure.tolerance: {settings.name} needs one for {output!r}. Give a positive "
                'number, from 1e-100, or use name = "betting", which needs none.'
            )
    return tuple(table.get(criterion.output, 0.0) for criterion in criteria)


def h_squared(beta: float, n0: int, c: int) -> float:
    """FDP's constant, 2cη(n0 - 1), where η solves g(η) = β."""
    if beta >= 0.5:
        return 0.0
    freedom = n0 - 1
    # The root for c = 1, and for other c that of g's first term, which is above g.
    eta = math.expm1(-2 / freedom * math.log(2 * beta if c == 1 else beta)) * c / (4 * c - 2)
    if c > 1:
        from scipy.optimize import brentq

        term = np.arange(1, c + 1)
        weights = np.where(term % 2, 1.0, -1.0) * np.where(term == c, 0.5, 1.0)

        def excess(eta: float) -> float:
            powers = np.exp(-freedom / 2 * np.log1p(2 * eta * (2 * c - term) * term / c))
            return math.fsum(weights * powers) / beta - 1

        eta = brentq(excess, 0.0, 2 * eta, xtol=1e-300, rtol=1e-14)
    return 2 * c * eta * freedom
