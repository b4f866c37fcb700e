"""`intervals`: keep every run, and stop when confidence sequences prove the answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from hpcsel.errors import StudyError
from hpcsel.models.forward.seeds import COMMON
from hpcsel.models.statistics import percentile_of
from hpcsel.questions.constraints import Constraint
from hpcsel.questions.listed.goals import GOALS
from hpcsel.questions.listed.intervals.evidence import LEAST_RUNS, pair_risks
from hpcsel.questions.listed.intervals.live import LiveIntervals
from hpcsel.questions.listed.procedure import (
    ListedProcedure,
    has_exact_criterion,
    rare_values_caveat,
)
from hpcsel.questions.procedure import with_probability
from hpcsel.settings import Output

MOST_CLAIMS = 5 * 10**6


@dataclass(frozen=True)
class Intervals(ListedProcedure):
    """Its answer rests on the runs alone, and not on the order in which they were asked for."""

    title = "Keeps the runs, and stops when their intervals prove the answer"
    goals = GOALS
    promise = "no decided design is misplaced, to within any tolerance"
    advice = "It is the one for percentiles. For means, betting takes fewer runs."
    defaults: ClassVar[dict[str, Any]] = {"n0": LEAST_RUNS}
    takes_crn, in_kernels = True, False

    first_stage: int
    crn: bool

    @classmethod
    def resolve(cls, case: Any, values: dict[str, Any]) -> ListedProcedure:
        if pair_risks(problem := case.problem) > MOST_CLAIMS:
            raise StudyError(
                f"designs: for {problem.goal}, {problem.k:,} designs make over {MOST_CLAIMS:,} "
                "comparisons, which is the limit of intervals. Use fewer, or ask for the best."
            )
        first_stage = 2 if has_exact_criterion(case) else values["n0"]
        return cls.checked(case, values | {"first_stage": first_stage}, first_stage)

    def start(self, declared: Mapping[str, Output], seed: int, macrorep: int = 0) -> LiveIntervals:
        return LiveIntervals(self, declared, self.k)

    def criteria_on(self, outputs: Sequence[str]) -> Sequence[Constraint]:
        return [
            replace(own, output=percentile.output)
            if own.output not in outputs and (percentile := percentile_of(own.output))
            else own
            for own in self.criteria
        ]

    def address(self, trial: int) -> tuple[int, int]:
        return trial, COMMON if self.crn else 0

    def guarantee(self, confidence: float) -> str:
        beyond = " by the tolerance or more" * any(self.tolerances)
        return with_probability(confidence, f"no decided design is misplaced{beyond}")

    @property
    def caveat(self) -> str:
        return rare_values_caveat(self.crn)
