"""A study of listed designs: its settings checked, and its model and procedure built."""

import copy
import math
from functools import partial
from typing import Any, ClassVar, Self, cast

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models import catalogue as models
from hpcsel.models.base import Model, Use
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.outputs import require_outputs
from hpcsel.models.sampled import SampledSystems
from hpcsel.models.statistics import is_statistic, percentile_of
from hpcsel.models.systems import CompiledModel
from hpcsel.questions import derived, unseeded
from hpcsel.questions.case import Case
from hpcsel.questions.constraints import keys_of
from hpcsel.questions.listed import assumptions, goals
from hpcsel.questions.listed.compiled import Setup
from hpcsel.questions.listed.design_results import MOST_INLINE
from hpcsel.questions.listed.intervals.evidence import pair_risks
from hpcsel.questions.listed.intervals.procedure import MOST_CLAIMS, Intervals
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.procedure import ListedKeys, ListedProcedure
from hpcsel.questions.settings import StudySettings, declaration
from hpcsel.settings import Output

MANY = 1000  # designs
INTERVALS = "intervals"  # not in the catalogue, whose procedures all run on compiled systems


class ListedSettings(StudySettings):
    """The keys of a study of feasibility or selection."""

    goal: goals.ListedGoal = Field(description="a [goal] table with find")
    procedure: ListedKeys = Field(default_factory=ListedKeys, description="a [procedure] table")


class ListedCase(Case):
    """A question about listed designs, on compiled systems or on a simulator."""

    Settings = ListedSettings
    use = Use.LISTED
    default_procedure, former_default = "betting", "certified"
    safe_keys: ClassVar[dict[str, Any]] = {"n0": 2, "crn": False}
    has_rounds = True

    settings: ListedSettings
    model: CompiledModel | ForwardModel
    procedure: ListedProcedure
    declared: dict[str, Output]
    k: int

    def resolve(self) -> None:
        settings = self.settings
        self.model = model = self.build_model(settings.designs)
        self.problem = problem = goals.resolve(settings.goal, len(model))
        self.k, self.goal, self.constraints = problem.k, problem.goal, problem.constraints
        self.outputs = keys_of(problem.criteria)
        if isinstance(model, CompiledModel):
            self._resolve_systems(model)
        else:
            self._resolve_outputs({})
        if model.is_simulator and settings.macroreps and model.running.on_failure != "stop":
            raise StudyError(
                "model.on_failure: macro-replications must all have the same designs. Remove it, "
                "or macroreps."
            )
        if self._has_percentiles:
            self.default_procedure = INTERVALS
        elif not self._suits_betting():
            self.default_procedure = "certified"
        kind, values = self.procedure_class()
        self.check_keys(kind, values["name"] if isinstance(values["name"], str) else "a rule")
        self.procedure = procedure = kind.resolve(self, values)
        self.least_runs = self.k * procedure.n0
        self.replicate = procedure.address(0)[1]

    def _resolve_systems(self, model: CompiledModel) -> None:
        """Check the outputs of compiled systems, which become a simulator if the goal needs one."""
        given = self.settings.outputs
        self.model = model = model.with_output_names(self.outputs)
        plain = {name: own for name, own in given.items() if not derived.is_formula(own)}
        declared = {name: declaration(name, own) for name, own in plain.items()}
        statistics = any(is_statistic(own) and own not in model.outputs for own in self.outputs)
        single_runs = statistics or plain != given or self.settings.procedure.name == INTERVALS
        if not single_runs:
            require_outputs(self.outputs.items(), model.outputs)
        if declared and self.is_normal:
            raise StudyError("outputs: these systems are known to be normal. Remove [outputs].")
        assumptions.check_declared(declared, model)
        self.declared = model.declared | declared
        if single_runs:
            normal = dict.fromkeys(model.outputs, Output(normal=True)) if self.is_normal else {}
            self.model = SampledSystems(model)
            self._resolve_outputs(normal | model.declared)
            require_outputs(self.outputs.items(), model.outputs)

    def _resolve_outputs(self, known: dict[str, Output]) -> None:
        """Set what is declared of a simulator's outputs, and which of them the goal needs."""
        table = {name: own.model_dump() for name, own in known.items()} | self.settings.outputs
        designs = cast(ForwardModel, self.model).designs
        by_intervals = self.settings.procedure.name in (None, INTERVALS)
        found = derived.resolve(table, self.problem.criteria, designs, by_intervals)
        self.declared, self.outputs, self.instead = found

    @property
    def _has_percentiles(self) -> bool:
        """Whether its goal names a percentile, which is not known to be an output's own name."""
        known = {*self.declared, *self.model.outputs}
        names = keys_of(self.problem.criteria)
        return any(percentile_of(name) and name not in known for name in names)

    def procedure_class(self) -> tuple[Any, dict[str, Any]]:
        given = self.settings.procedure
        if (self.default_procedure if given.name is None else given.name) != INTERVALS:
            return super().procedure_class()
        return Intervals, Intervals.values(given) | {"name": INTERVALS}

    def procedures(self) -> list[str]:
        return [INTERVALS] if self._has_percentiles else super().procedures()

    def _suits_betting(self) -> bool:
        """Whether betting's memory stays modest, and no `kappa` asks for certified."""
        given = self.settings.procedure
        keys = given.model_fields_set
        if "kappa" in keys or ("n0" in keys and self.k * given.n0 > 10**8):
            return False
        # Beyond these, certified holds no pairs, and for feasibility not even the designs.
        most = MOST_INLINE if self.goal == "feasible" else MANY
        return self.goal in goals.SINGLE or self.k <= most

    def check_keys(self, kind: type[ListedProcedure], label: str) -> None:
        """Refuse keys of `[procedure]` that do not suit this kind of procedure."""
        if kind.needs == "budget" and self.settings.procedure.budget is None:
            raise StudyError(
                f"procedure.budget: {label} spends a fixed budget. Give one, or use "
                'name = "betting", which stops by itself.'
            )

    def why_unfit(self, kind: type[Model] | None) -> str:
        table = self.settings.model
        if kind is None:
            return models.why_unknown(table, self.use)
        return f"model.{models.source_of(table)}: {kind.unlisted.format(name=table.get('builtin'))}"

    def on_fewer_designs(self, k: int) -> Self:
        """The same question about k of the model's designs."""
        kind, values = self.procedure_class()
        fewer = copy.copy(self)
        fewer.problem = goals.resolve(self.settings.goal, k)
        fewer.procedure = kind.resolve(fewer, values)
        return fewer

    def start(self) -> LiveProcedure:
        """Its procedure, ready to be told the runs of the answer."""
        live = self.procedure.start(self.declared, self.settings.seed)
        live.designs = getattr(self.model, "designs", ())
        if self.k <= MOST_INLINE and pair_risks(self.problem) <= MOST_CLAIMS:
            live.random_columns = partial(unseeded.random_columns, self)
        return live

    @property
    def is_normal(self) -> bool:
        return isinstance(self.model, CompiledModel) and self.model.distribution == "normal"

    @property
    def answer_width(self) -> float:
        return max(1, self.k // 4) if self.model.is_simulator else 1

    def width(self) -> float:
        # Very many designs are spread over the workers, or else need much memory.
        return math.inf if self.k > MOST_INLINE else super().width()

    @property
    def pieces(self) -> int:
        """Into how many tasks one answer on compiled systems can be split."""
        return 1

    @property
    def setup(self) -> Setup:
        """What its tasks need, if its model is compiled."""
        model = cast(CompiledModel, self.model)
        measured = bool(self.settings.macroreps)
        return Setup(model, self.procedure, self.declared, self.settings.seed, measured)

    @property
    def kernel(self) -> str | None:
        return None if self.model.is_simulator else self.procedure.kernel

    @property
    def assumption(self) -> str:  # type: ignore[override]
        if self.is_normal:
            return "Runs are independent and normal, as this model's are."
        stated = "Runs are independent, and the outputs are normal or as declared."
        statistics = [is_statistic(own.output) for own in self.problem.criteria]
        if self.procedure.needs or not any(statistics):
            return stated + self.procedure.caveat
        free = "Percentiles and probabilities may have any distribution."
        means = (own.output for own in self.problem.criteria if not is_statistic(own.output))
        if all(self.declared.get(name, Output()).deterministic for name in means):
            return f"Runs are independent. {free}"
        stated = (
            "Runs are independent, and the outputs whose means count are normal or as declared."
        )
        return f"{stated}{self.procedure.caveat} {free}"

    @property
    def recommendation(self) -> tuple[str, str]:  # type: ignore[override]
        """A procedure's name and the reason for it, by the measurements in docs/selection.md."""
        given = self.settings.procedure
        if self._has_percentiles:
            return INTERVALS, "it is the one that takes percentiles"
        if given.budget and not given.crn:
            name = "critical-pairs" if self.k < MANY or self.goal == "pareto" else "ue"
            name = "efg" if self.goal == "best" and given.budget < 3 * self.k else name
            return name, f"the budget is fixed. For a proved answer, use {self.default_procedure}"
        huge = self.goal == "best" and self.k >= 100 * MANY and self.is_normal
        if huge and given.tolerance and not given.crn:
            return "gsp", "it is the fastest where runs are this cheap and designs this many"
        return self.default_procedure, "its answer is proved, whatever the means"

    def identity(self) -> tuple[Any, ...]:
        declared = {name: output.model_dump() for name, output in self.declared.items()}
        return self.procedure.identity(), declared

    def first_designs(self) -> list[dict[str, Any]]:
        """Each design's parameters."""
        if isinstance(self.model, ForwardModel):
            return [dict(design) for design in self.model.designs]
        columns = self.model.parameters(0, self.k)
        return [{name: column[i] for name, column in columns.items()} for i in range(self.k)]

    def first_runs(self, outputs: list[str]) -> int:
        live = self.start()
        live.learn_outputs(outputs)
        return sum(map(live.needed, live.wants)) * (self.settings.macroreps or 1)

    def ending(self, finished: bool, undecided: int, observations: float) -> tuple[str, list[str]]:
        procedure = self.procedure
        if procedure.needs == "budget":
            spent = observations > procedure.k * procedure.n0
            return super().ending(finished, undecided or spent, observations)
        stopped, notes = super().ending(finished, undecided, observations)
        if stopped == "budget":
            limits = []
            if not procedure.budget or procedure.cap < procedure.budget:
                limits.append(f"the cap of {procedure.cap:,} runs a design")
            if procedure.budget:
                limits.append(f"the budget of {procedure.budget:,} runs")
            tie = "a mean on its threshold is" if self.goal == "feasible" else "a tie is"
            notes.append(
                f"Some designs were undecided at {' or '.join(limits)}. They are placed by their "
                "sample means, with no guarantee. Allow more runs, or a tolerance: without one, "
                f"{tie} never decided."
            )
        return stopped, notes
