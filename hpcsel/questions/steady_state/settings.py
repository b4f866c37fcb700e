"""The settings of a steady-state study."""

from typing import Annotated, Any

from pydantic import Field

from hpcsel.models.base import Use
from hpcsel.questions.longrun.case import LongCase, LongSettings
from hpcsel.questions.longrun.procedure import Share
from hpcsel.questions.settings import Goal, as_list
from hpcsel.questions.steady_state.procedures.base import SteadyProcedure
from hpcsel.settings import LARGEST, Names

Positive = Annotated[float, Field(gt=0, le=LARGEST, allow_inf_nan=False)]
Levels = list[Share] | Share


class SteadyGoal(Goal):
    """The `[goal]` table of a steady-state study."""

    measures: Names | None = Field(None, description="a list of outputs' names")
    precision: Share | dict[str, Share] | None = Field(
        None, description="a share of the mean, such as 0.05 for 5%, or a table of them by output"
    )
    absolute_precision: Positive | dict[str, Positive] | None = Field(
        None, description="a positive half-width, or a table of them by output"
    )
    quantiles: dict[str, Levels] | Levels = Field(
        {}, description="levels between 0 and 1 by output, as in { wait = [0.5, 0.9] }"
    )


class SteadySettings(LongSettings):
    """The keys of a steady-state study."""

    goal: SteadyGoal = Field(description="a [goal] table with find")


class SteadyCase(LongCase):
    """A case whose run goes on until its measures are precise."""

    Settings = SteadySettings
    use = Use.STREAM
    default_procedure = "batch-means"
    answer_fields = "warmup", "more_needed", "series"
    assumption = (
        "The series settle into a steady state with finite variances, and the run is long beside "
        "their memory. A change that is slower than the run cannot be seen in it."
    )

    settings: SteadySettings
    procedure: SteadyProcedure

    def goal_values(self) -> dict[str, Any]:
        def levels(own: Any) -> list[float]:
            return sorted(set(own if isinstance(own, list) else [own]))

        goal, given = self.settings.goal, self.settings.procedure
        if isinstance(goal.quantiles, dict):
            quantiles: Any = {name: levels(own) for name, own in goal.quantiles.items()}
        else:
            quantiles = levels(goal.quantiles) or {}
        patient = bool(given.budget or given.cap)
        whole = self.model.is_recorded
        return vars(goal) | {"quantiles": quantiles, "patient": patient, "whole": whole}

    def measured(self) -> dict[str, str]:
        kept = self.model.keep if self.model.is_simulator else None
        return dict.fromkeys(as_list(self.settings.goal.measures or kept), "goal.measures")
