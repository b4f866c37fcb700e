"""The settings of a study with a `[search]` table."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, cast

from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.models import catalogue as models
from hpcsel.models.base import Declaration, Model, Use
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.forward.seeds import UNLISTED
from hpcsel.models.function.model import locate
from hpcsel.models.function.simulator import Function
from hpcsel.models.outputs import require_outputs
from hpcsel.questions import derived
from hpcsel.questions.case import Case
from hpcsel.questions.listed import goals
from hpcsel.questions.listed.case import ListedSettings
from hpcsel.questions.procedure import with_probability
from hpcsel.questions.search.live import LiveSearch
from hpcsel.questions.search.optimisers import DEFAULT, OPTIMISERS
from hpcsel.questions.search.plan import BATCH, SearchPlan
from hpcsel.questions.search.space import Space
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.questions.settings import as_list
from hpcsel.settings import MOST_RUNS, OneOf, Section, Whole
from hpcsel.tables.reader import Reading

FINDS = "best", "top", "pareto"
MOST_FINALISTS = 100
_COMPARING = "betting", "certified"  # the procedures that need neither a tolerance nor a budget


class SearchKeys(Section):
    """The `[search]` table."""

    budget: Whole = Field(ge=1, le=MOST_RUNS, description="the runs in all, such as 20000")
    name: Annotated[str, OneOf(OPTIMISERS)] | Callable[..., Any] | None = Field(
        None, description=f'one of {", ".join(OPTIMISERS)}, or "optimiser.py:function"'
    )
    population: Whole = Field(
        32, ge=4, le=1024, description="the designs in a generation, from 4 to 1024"
    )
    finalists: Whole | None = Field(
        None, ge=1, le=MOST_FINALISTS, description=f"a whole number from 1 to {MOST_FINALISTS}"
    )
    proof: float | None = Field(
        None, ge=0.05, le=0.95, description="the finalists' share of the budget, from 0.05 to 0.95"
    )
    batch: Whole = Field(
        BATCH, ge=1, le=2**16, description="the workers to keep busy, a whole number from 1"
    )
    runs: Whole | None = Field(
        None, ge=1, le=MOST_RUNS, description="the runs of every design, a whole number from 1"
    )
    truth: str | Callable[..., Any] | None = Field(
        None, description='a function that gives a design\'s true means, such as "model.py:means"'
    )


class SearchSettings(ListedSettings):
    """The keys of a search."""

    functions = ("search", "name"), ("search", "truth")

    search: SearchKeys = Field(description="a [search] table with budget")


class SearchCase(Case):
    """A case whose designs an optimiser chooses from ranges."""

    Settings = SearchSettings
    use = Use.RANGES
    default_procedure = "betting"
    answer_fields = "answer", "verdicts", "search"
    measurement_fields = ("search",)
    recommendation = "betting", "it compares the finalists in the fewest runs"
    most_designs = UNLISTED

    settings: SearchSettings
    model: ForwardModel
    procedure: SelectionPlan

    @property
    def answer_width(self) -> float:
        return self.settings.search.batch

    def resolve(self) -> None:
        settings, given = self.settings, self.settings.search
        self._check_keys()
        kind = self.model_class()
        designs, constraints, _ = kind.ranges(settings.model, settings.designs)
        space = Space(designs, [*constraints, *as_list(settings.goal.subject_to)])
        self.problem = problem = self._problem(space)
        self.goal, self.constraints = problem.goal, problem.constraints
        self.linear = [own for own in as_list(settings.goal.subject_to) if own in space.linear]
        found = derived.resolve(settings.outputs, problem.criteria, space.extremes())
        declared, self.outputs, self.instead = found
        if kind.outputs:
            require_outputs(self.outputs.items(), kind.outputs)
        if kind is models.find(settings.model):
            self.model = self.build_model(space.extremes())
        else:
            given_designs = Declaration({}, space.extremes(), self.folder, Reading())
            self.model = cast(ForwardModel, kind.build(given_designs))
        self.declared = declared = self.model.declared | declared
        self.procedure = self._procedure()
        method, own = self._method()
        self.truth = locate(given.truth, self.folder, "search.truth") if given.truth else None
        self.plan = SearchPlan(
            space,
            problem,
            self.procedure,
            declared,
            method,
            own,
            given.budget,
            given.proof or (0.5 if problem.constraints else 0.2),
            given.population,
            given.batch,
            given.runs,
        )
        self._check_budget()

    def _check_keys(self) -> None:
        goal, keys = self.settings.goal, self.settings.procedure
        if goal.find not in FINDS:
            raise StudyError(
                f"goal.find: {goal.find} is about every design, so it needs a list of them. "
                f"Remove [search], or use one of: {', '.join(FINDS)}."
            )
        for key in "budget", "cap":
            if getattr(keys, key) is not None:
                raise StudyError(
                    f"procedure.{key}: a search has one limit, search.budget. Give only that."
                )
        if keys.name is not None and keys.name not in _COMPARING:
            cure = "Put it in [search]." if keys.name in OPTIMISERS else ""
            raise StudyError(
                f"procedure.name: a search's finalists are compared by {' or '.join(_COMPARING)}, "
                f"and not by {keys.name}. {cure or 'Use one of those.'}"
            )

    def model_class(self) -> type[Model]:
        kind = models.find(self.settings.model)
        if kind is None or (searched := kind.searched()) is None:
            raise StudyError(self.why_unfit(kind))
        return searched

    def why_unfit(self, kind: type[Model] | None) -> str:
        fitting = [name for name, own in models.builtins().items() if own.searched()]
        if kind is None:
            return models.why_unknown(self.settings.model, self.use, fitting)
        return (
            "model: a search needs a model that takes any values of its variables. Give python, "
            f"command, or one of the built-in {', '.join(fitting)}. Or else remove [search]."
        )

    def _problem(self, space: Space) -> goals.Problem:
        """The goal, for the most finalists."""
        goal, given = self.settings.goal, self.settings.search.finalists
        wanted, constraints = goal.m or 1, space.on_outputs
        k = given or (10 if goal.find == "pareto" else wanted + (5 if constraints else 3))
        if k < wanted or k > MOST_FINALISTS:
            raise StudyError(
                f"goal.m: asks for {wanted:,} designs, of {min(k, MOST_FINALISTS)} finalists. Ask "
                f"for fewer, or raise search.finalists, up to {MOST_FINALISTS}."
            )
        if (designs := space.listed(k)) is not None and len(designs) < wanted:
            raise StudyError(
                f"goal.m: asks for {wanted:,} designs, and there are {len(designs)}. Ask for fewer."
            )
        problem = goals.resolve(goal.model_copy(update={"subject_to": None}), k)
        name = f"{goal.find}-feasible" if constraints else goal.find
        return replace(problem, goal=name, constraints=constraints)

    def _procedure(self) -> SelectionPlan:
        kind, values = self.procedure_class()
        procedure = kind.resolve(self, values)
        tolerances, count = procedure.tolerances, len(self.problem.objectives)
        if not isinstance(
            self.settings.procedure.tolerance, dict
        ):  # it is in the objectives' units
            tolerances = tolerances[:count] + (0.0,) * len(self.constraints)
        return replace(procedure, tolerances=tolerances, cap=MOST_RUNS)

    def procedure_class(self) -> tuple[Any, dict[str, Any]]:
        given = self.settings.procedure
        kind = self.catalogue.find(name := given.name or self.default_procedure, "best")
        return kind, kind.values(given) | {"name": name}

    def procedures(self) -> list[str]:
        return list(_COMPARING)

    def _method(self) -> tuple[str, Function | None]:
        """The optimiser's name, and the user's function if it is their own."""
        name = DEFAULT if self.settings.search.name is None else self.settings.search.name
        if isinstance(name, str) and ":" not in name:
            if name not in OPTIMISERS:
                raise StudyError(
                    f"search.name: {name!r} is not allowed. {suggestion(name, OPTIMISERS)}"
                )
            return name, None
        own = locate(name, self.folder, "search.name")
        return own.name, own

    def _check_budget(self) -> None:
        plan = self.plan
        self.least_runs = first = plan.population * (plan.fixed_runs or 2)
        last = plan.problem.k * (1 if plan.is_exact else self.procedure.first_stage)
        if plan.space.listed(plan.problem.k) is not None:
            least = self.least_runs = last
        else:
            least = int(max(first / (1 - plan.proof), last / plan.proof)) + 1
        if plan.budget < least:
            raise StudyError(
                f"search.budget: {plan.budget:,} runs are too few to start. The first generation "
                f"and the finalists' first runs take {least:,}. Allow that many, or lower "
                f"search.{'runs' if plan.runs else 'population'}."
            )

    @property
    def assumption(self) -> str:  # type: ignore[override]
        stated = "Runs are independent, and the outputs are normal or as declared."
        return stated + self.procedure.caveat

    @property
    def guarantee(self) -> str:
        answers = {"best": "the best", "top": "the top", "pareto": "the Pareto set"}
        tolerances, count = self.procedure.tolerances, len(self.problem.objectives)
        claims = ["the finalists' intervals all hold"]
        claims += ["a design that is called feasible is feasible"] * bool(self.constraints)
        among = "the feasible finalists" if self.constraints else "the finalists"
        if any(tolerances[count:]):
            among = "the finalists that are feasible by the tolerance"
        within = ", to within the tolerance" * any(tolerances[:count])
        claims.append(
            f"and a decided answer is {answers[self.settings.goal.find]} of {among}{within}"
        )
        promise = with_probability(self.settings.goal.confidence, ", ".join(claims))
        limit = "Nothing is claimed of other designs, such as those that were not visited."
        return f"{promise} {limit}"

    def identity(self) -> tuple[Any, ...]:
        plan = self.plan
        declared = {name: output.model_dump() for name, output in self.declared.items()}
        truth = self.truth and self.settings.macroreps and self.truth.fingerprint()
        shares = plan.budget, plan.proof
        return plan.path_identity(), self.procedure.identity(), declared, shares, truth

    def start(self) -> LiveSearch:
        """Its search, which has not yet asked for a run."""
        return LiveSearch(self.plan, self.settings.seed)

    @cached_property
    def _first_round(self) -> LiveSearch:
        (live := self.start()).begin()
        return live

    def first_designs(self) -> list[dict[str, Any]]:
        return list(map(self._first_round.parameters, self._first_round.positions))

    def first_runs(self, outputs: list[str]) -> int:
        return sum(self._first_round.wants.values()) * (self.settings.macroreps or 1)
