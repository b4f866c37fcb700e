"""The selection procedures: their settings, resolved, and their promises."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from hpcsel.constraints import Constraint, outputs_of
from hpcsel.errors import StudyError
from hpcsel.forward.streams import COMMON
from hpcsel.goals import Problem
from hpcsel.models.compiled import CompiledModel
from hpcsel.procedures import catalogue, limits
from hpcsel.procedures.rules import Rule
from hpcsel.settings import MOST_RUNS, Output, ProcedureSettings

GSP_N0 = 50
MOST_DESIGNS = 10**7
MOST_PAIRS = 10**8  # of 8 bytes each
MOST_FIRST_RUNS = 2 * 10**8  # that pair tests keep

_ZONES = {
    "top": "the answer is right if the top m lead the rest by the tolerance or more",
    "pareto": "the answer is right if every two designs differ by the tolerance or more in every "
    "objective",
    "best-feasible": "the answer is right if the best meets each constraint with the tolerance to "
    "spare, and every other design breaks one, or is worse, by the tolerance or more",
}


@dataclass(frozen=True)
class Selection:
    """A procedure with all its settings resolved."""

    name: str
    problem: Problem
    tolerances: tuple[float, ...]
    n0: int
    first_stage: int
    cap: int
    budget: int | None
    batch: int
    kappa: float
    crn: bool
    group: int
    rounds: int
    rho: float
    rule: Rule | None = field(default=None, compare=False)

    replicates = 1

    @property
    def k(self) -> int:
        return self.problem.k

    @property
    def confidence(self) -> float:
        return self.problem.confidence

    @property
    def criteria(self) -> tuple[Constraint, ...]:
        return self.problem.criteria

    @property
    def outputs(self) -> tuple[str, ...]:
        """Those that the goal is about."""
        return outputs_of(self.criteria)

    @property
    def entry(self) -> catalogue.Entry:
        return catalogue.PROCEDURES["ue" if self.rule else self.name]

    @property
    def scheme(self) -> str:
        """The name, with `iz` for the best as what it is."""
        return "kn" if (self.name, self.problem.goal) == ("iz", "best") else self.name

    def identity(self) -> dict[str, Any]:
        """Equal for procedures that do the same."""
        return asdict(replace(self, rule=None)) | {"rule": self.rule and self.rule.fingerprint()}

    def address(self, trial: int) -> tuple[int, int]:
        """A trial's design and replicate."""
        return trial, COMMON if self.crn else 0

    def interval_settings(self) -> tuple[float, float]:
        """β and κ for the intervals."""
        # Other procedures leave designs with fewer runs than the default κ needs for an interval.
        kappa = self.kappa if self.name == "certified" else 1.0
        return (1 - self.confidence) / self.problem.risks, kappa

    @property
    def guarantee(self) -> str:
        chance = f"With probability at least {self.confidence:.12g}"
        if self.name == "certified":
            wrong = "wrong by the tolerance or more" if any(self.tolerances) else "wrong"
            return f"{chance}, an answer with no undecided design is not {wrong}."
        if self.scheme == "iz":
            tiers = "the answer is right if each tier leads the next by the tolerance or more"
            return f"{chance}, {_ZONES.get(self.problem.goal, tiers)}."
        if promise := catalogue.PROCEDURES.get(self.scheme, self.entry).promise:
            return f"{chance}, {promise}."
        estimate = (
            " The posterior probability of being right is an estimate." * self.entry.posterior
        )
        return f"None: it spends a fixed budget.{estimate}"


def resolve(
    problem: Problem,
    settings: ProcedureSettings,
    declared: Mapping[str, Output],
    compiled: CompiledModel | None,
    folder: Path,
) -> Selection:
    """The settings must have passed `catalogue.find`."""
    k, rule = problem.k, Rule.of(settings.name, folder)
    name = rule.name if rule else str(settings.name)
    needs = "budget" if rule else catalogue.PROCEDURES[name].needs
    if settings.kernel == "bridge":
        raise StudyError('procedure.kernel: "bridge" serves only fdp and rfdp. Use "auto".')
    exact = [output for output, own in declared.items() if own.deterministic]
    n0, first_stage = _first_stage(name, settings, problem, exact)
    budget = settings.budget or 0
    default_cap = min(budget, MOST_RUNS) if needs == "budget" else limits.default_cap(compiled)
    procedure = Selection(
        name=name,
        problem=problem,
        tolerances=limits.tolerances(
            settings, problem.criteria, needs == "tolerance", exact * (len(problem.criteria) > 1)
        ),
        n0=n0,
        first_stage=first_stage,
        cap=limits.cap(settings, k, first_stage, default_cap),
        budget=settings.budget,
        batch=budget if name == "equal" else settings.batch or default_batch(name, k, budget),
        kappa=settings.kappa,
        crn=settings.crn,
        group=settings.group if name == "knockout" else max(2, k),
        rounds=settings.rounds,
        rho=settings.rho,
        rule=rule,
    )
    _check_size(procedure)
    return procedure


def default_batch(name: str, k: int, budget: int) -> int:
    """A rule's is small enough to learn from, in at most 500 rounds."""
    return {"gsp": 100, "efg": 1}.get(name, max(10, k // 2, budget // 500))


def _first_stage(
    name: str, settings: ProcedureSettings, problem: Problem, exact: list[str]
) -> tuple[int, int]:
    """The runs before a design's variance is used, and those that all designs get first."""
    n0, k, budget = settings.n0, problem.k, settings.budget or 0
    if name in ("fbkt", "efg"):
        least = math.ceil(k * settings.rho**2 if name == "fbkt" else k / settings.explore)
        if budget < least:
            raise StudyError(
                f"procedure.budget: {name} needs {least:,} runs to give each design one in its "
                "first round. Raise it."
            )
        explored = 1 if name == "fbkt" else max(1, int(settings.explore * budget / k + 1e-9))
        return 2, min(explored, settings.cap or explored)
    if name == "gsp" and "n0" not in settings.model_fields_set:
        n0 = GSP_N0
    if name.startswith("evi") and n0 < 3:
        raise StudyError(f"procedure.n0: {name} needs three runs to start from. Give 3 or more.")
    # Two runs of a deterministic output may be all that it takes to place a design.
    early = name == "certified" and any(own.output in exact for own in problem.criteria)
    return n0, 2 if early else n0


def _check_size(procedure: Selection) -> None:
    k, problem = procedure.k, procedure.problem
    if k > MOST_DESIGNS:
        raise StudyError(
            f"model: has {k:,} designs, and {problem.goal} by {procedure.name} takes at most "
            f"{MOST_DESIGNS:,}. Use fewer."
        )
    if procedure.scheme == "iz" and k * k * len(problem.objectives) > MOST_PAIRS:
        most = math.isqrt(MOST_PAIRS // len(problem.objectives))
        raise StudyError(
            f"procedure.name: iz tests every pair for {problem.goal}, so it takes at most "
            f'{most:,} designs. Use "certified".'
        )
    if procedure.scheme in ("iz", "kn", "knockout") and k * procedure.n0 > MOST_FIRST_RUNS:
        raise StudyError(
            f"procedure.n0: {procedure.name} keeps its first stage, which may have at most "
            f"{MOST_FIRST_RUNS:,} runs in all. Lower it."
        )
