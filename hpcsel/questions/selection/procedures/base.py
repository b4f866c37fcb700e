"""The base classes of selection: for any procedure, and for those with a proof or with a budget."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.compiled import CompiledRun, Setup
from hpcsel.questions.listed.goals import GOALS
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.procedure import has_exact_criterion
from hpcsel.questions.procedure import with_probability
from hpcsel.questions.selection.compiled import CompiledSelector
from hpcsel.questions.selection.live import LiveSelection
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.settings import Output
from hpcsel_kernels.selection import allocation, ocba, rounds, ue

MOST_DESIGNS = 10**7
MOST_FIRST_RUNS = 2 * 10**8  # that pair tests keep


class Selection(SelectionPlan):
    """Checks a procedure's settings, and starts it on a simulator or on compiled systems."""

    @classmethod
    def resolve(cls, case: ListedCase, values: dict[str, Any]) -> SelectionPlan:
        given = case.settings.procedure
        if given.kernel == "bridge":
            raise StudyError('procedure.kernel: "bridge" serves only fdp and rfdp. Use "auto".')
        values = values | {
            "problem": case.problem,
            "first_stage": values["n0"],
            "batch": given.batch or cls.default_batch(case.problem.k, given.budget or 0),
            "group": given.group if "group" in cls.reads else max(2, case.problem.k),
            "rule": None,
        }
        values |= cls.own_values(case, values)
        exact = []
        if len(case.problem.criteria) > 1:
            exact = [output for output, own in case.declared.items() if own.deterministic]
        procedure = cls.checked(case, values, values["first_stage"], exact)
        procedure.check_size()
        return procedure

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        """Values for the fields that it sets in its own way. It may refuse the study's."""
        return {}

    @classmethod
    def default_batch(cls, k: int, budget: int) -> int:
        """The runs in a round: few enough for a rule to learn from, in at most 500 rounds."""
        return cls.defaults.get("batch") or max(10, k // 2, budget // 500)

    @classmethod
    def suggested(cls, case: Any) -> dict[str, Any]:
        own = dict.fromkeys(cls.reads) | super().suggested(case)
        k = (case and case.k) or 1
        if (budget := own.get("budget")) and "n0" in own:
            # About a quarter of the budget, since a poor first stage can hide the best for good.
            own["n0"] = max(3, min(20, math.ceil(budget / (4 * k))))
        return own | ({"batch": cls.default_batch(k, budget or 0)} if "batch" in own else {})

    def check_size(self) -> None:
        """Refuse a problem whose state would not fit in memory."""
        if self.k > MOST_DESIGNS:
            raise StudyError(
                f"model: has {self.k:,} designs, and {self.problem.goal} by {self.name} takes at "
                f"most {MOST_DESIGNS:,}. Use fewer."
            )
        if self.paired and self.k * self.n0 > MOST_FIRST_RUNS:
            raise StudyError(
                f"procedure.n0: {self.name} keeps its first stage, which may have at most "
                f"{MOST_FIRST_RUNS:,} runs in all. Lower it."
            )

    def start(self, declared: Mapping[str, Output], seed: int, macrorep: int = 0) -> LiveProcedure:
        return LiveSelection(self, declared, seed, macrorep)

    def on_systems(self, setup: Setup, source: Any) -> CompiledRun:
        return CompiledSelector(setup, source, np.arange(len(setup.model)), setup.systems())

    def first_stage_only(self, k: int, runs: int) -> SelectionPlan:
        problem = replace(self.problem, goal="ranking", k=k, tiers=((k, True),))
        own = {"problem": problem, "first_stage": runs, "budget": k * runs, "rule": None}
        return EvenAllocation.from_values(vars(self) | own)


class Sequential(Selection):
    """A procedure that runs until its answer is proved, and needs no tolerance or budget."""

    promise = "a decided answer is right, to within any tolerance, whatever the means"
    takes_crn = True

    @classmethod
    def own_values(cls, case: ListedCase, values: dict[str, Any]) -> dict[str, Any]:
        # Two runs of a deterministic output may be all that it takes to place a design.
        return {"first_stage": 2} if has_exact_criterion(case) else {}

    def guarantee(self, confidence: float) -> str:
        wrong = "wrong by the tolerance or more" if any(self.tolerances) else "wrong"
        return with_probability(confidence, f"an answer with no undecided design is not {wrong}")


class IndifferenceZone(Selection):
    """A procedure whose guarantee needs a tolerance, and normal outputs."""

    goals: ClassVar[tuple[str, ...]] = ("best",)
    needs = "tolerance"
    adaptive = False


class FixedBudget(Selection):
    """A procedure that spends a budget, and guarantees nothing."""

    needs = "budget"

    def guarantee(self, confidence: float) -> str:
        estimate = " The posterior probability of being right is an estimate." * self.posterior
        return f"None: it spends a fixed budget.{estimate}"


class ManyDesigns(FixedBudget):
    """A fixed-budget search for the best, whose first round may have one run a design."""

    goals = ("best",)

    @classmethod
    def first_round(cls, values: dict[str, Any], least: float, runs: int) -> dict[str, Any]:
        """The values for a first round of so many runs a design, which needs the `least` budget."""
        if values["budget"] < math.ceil(least):
            raise StudyError(
                f"procedure.budget: {values['name']} needs {math.ceil(least):,} runs to give each "
                "design one in its first round. Raise it."
            )
        return {"n0": 2, "first_stage": min(runs, values["cap"] or runs)}

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        return {"lists": (1, k)}


class BudgetRule(FixedBudget):
    """A rule that weighs the designs in each round. Their weights share out its batch of runs."""

    goals: ClassVar[tuple[str, ...]] = GOALS
    reads: ClassVar[tuple[str, ...]] = "n0", "batch"
    posterior = True

    @abstractmethod
    def weights(self) -> Any:
        """The kernel that sets each design's weight."""

    def kernels(self) -> dict[str, Any]:
        own = {"advance": allocation.advance, "rule": self.weights()}
        return own | {"claim": self.shape.claim, "posterior": rounds.posterior}

    def shortcut(self, setup: Setup) -> tuple[Any, Any] | None:
        from hpcsel_kernels.selection.vectorised import blocks, budget, critical_pairs

        loops = {ocba.best: budget.ocba, ocba.critical_pairs: critical_pairs.run}
        loop = (loops | {ue.uncertainty: budget.ue}).get(self.weights())
        declared = setup.declared.get(setup.model.outputs[0], Output())
        ranged = setup.model.distribution == "bernoulli" and declared.range is not None
        drawn = ranged or setup.model.distribution == "normal"
        if not drawn or self.cap < (self.budget or 0) or self.n0 > blocks.MOST_FIRST:
            return None
        return loop and (loop, budget.new_allocation(len(setup.model)))


class EvenAllocation(BudgetRule):
    """The same weight for every design."""

    adaptive = False

    def weights(self) -> Any:
        return allocation.equal
