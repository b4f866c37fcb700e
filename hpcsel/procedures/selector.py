"""A selection procedure at work: its plan and state in the kernels, whoever supplies the runs."""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.compilation import address, call
from hpcsel.findings import Findings
from hpcsel.goals import TIERED, Problem
from hpcsel.procedures import assumptions, constants, limits
from hpcsel.procedures.feasibility import h_squared
from hpcsel.procedures.parts import parts_of
from hpcsel.procedures.rules import Round
from hpcsel.procedures.selection import Selection
from hpcsel_kernels import chunks, moments
from hpcsel_kernels.selection import claims, kn, pareto, rounds, stages
from hpcsel_kernels.selection import state as records


class Selector:
    """`positions` are the designs that it holds: all, or a block of a large study."""

    def __init__(
        self,
        procedure: Selection,
        outputs: Sequence[str],
        kinds: np.ndarray,
        seed: int,
        positions: np.ndarray,
        source: Any = None,
    ) -> None:
        self.procedure, self.outputs = procedure, outputs
        self.plan = _plan(procedure, seed)
        self.state = _state(procedure, outputs, kinds, len(positions), source)
        self.state.designs["position"] = positions
        self._parts = {
            name: address(part, self.plan, self.state) for name, part in parts_of(procedure).items()
        }
        for name, place in self._parts.items():
            self.plan[name] = place

    def _call(self, part: str) -> int:
        return call(rounds.run_part, self._parts[part], self.plan, self.state)

    def reset(self, macrorep: int) -> None:
        self.state.progress["macrorep"] = macrorep
        self._call("reset")

    def step(self) -> np.ndarray:
        """The designs to bring to their targets next. There are none at the end."""
        procedure, state = self.procedure, self.state
        spent = int(state.progress["spent"])
        if procedure.rule and 0 < spent < self.plan["budget"]:
            self._call("estimate")
            self._call("answer")
            if claimed := self._call("claim"):
                round_ = Round(
                    state.designs["n"].copy(),
                    state.estimates["mean"].copy(),
                    state.estimates["variance"].copy(),
                    state.designs["tier"].copy(),
                    state.claims[:claimed][
                        ["lesser", "greater", "column", "gap", "variance"]
                    ].copy(),
                    min(procedure.batch, int(self.plan["budget"]) - spent),
                )
                state.designs["weight"] = procedure.rule.shares(round_)
        return state.queue[: self._call("step")]

    def twin(self) -> "Selector":
        """One whose findings can be read in mid-run, and leave this one's course as it is."""
        twin, state = copy.copy(self), self.state
        written = "designs", "estimates", "entries", "tiers", "claims"
        copies = {name: getattr(state, name).copy() for name in written}
        twin.state = replace(state, progress=np.array([state.progress])[0], **copies)
        return twin

    def findings(self) -> Findings:
        """The answer as it stands."""
        state, procedure = self.state, self.procedure
        self._call("conclude")
        counts, ends = state.designs["n"].copy(), np.empty((*state.moments.shape, 2))
        beta, kappa = procedure.interval_settings()
        call(moments.intervals, state.outputs, state.moments, counts, beta, kappa, ends)
        means = state.moments["origin"] + state.moments["mean"]
        means[counts == 0] = np.nan
        selected = (state.tiers["selected"][state.designs["tier"]] > 0) & (counts > 0)
        places, posterior = None, None
        if procedure.problem.ordered:
            order, places = np.flatnonzero(selected), np.full(len(counts), -1)
            call(rounds.rank, self.plan, state, order)
            places[order] = np.arange(len(order))
        if procedure.entry.posterior and counts.min() >= procedure.n0:
            posterior = float(state.progress["posterior"])
        undecided = state.designs["undecided"] | (counts == 0)
        return Findings(
            0, self.outputs, counts, means, ends, selected, undecided, places, posterior
        )

    def warnings(self) -> list[str]:
        state, procedure = self.state, self.procedure
        counts, needs = state.designs["n"], procedure.entry.needs
        found = assumptions.warnings(procedure, needs, self.outputs, state, counts)
        if procedure.crn and needs == "tolerance" and counts.min() >= procedure.n0 and not found:
            for name in (objective.output for objective in procedure.problem.objectives):
                output = self.outputs.index(name)
                kind, first = state.outputs["kind"][output], state.first[output]
                found += assumptions.about_differences(name, kind, first)
        return found


def _plan(procedure: Selection, seed: int) -> Any:
    problem, scheme, plan = procedure.problem, procedure.scheme, np.zeros(1, records.PLAN)[0]
    for name in "n0", "first_stage", "cap", "batch", "group", "rounds", "rho", "crn":
        plan[name] = getattr(procedure, name)
    plan["objectives"], plan["m"] = len(problem.objectives), problem.tiers[0][0]
    plan["budget"], plan["seed"] = procedure.budget or 2**63 - 1, seed
    plan["alpha"] = alpha = 1 - problem.confidence
    plan["beta"], plan["kappa"] = procedure.interval_settings()
    plan["verdicts"] = procedure.entry.needs == "tolerance"
    plan["eliminates"] = plan["verdicts"] or scheme == "fbkt"
    plan["halving"] = scheme == "knockout"
    if scheme == "iz":
        plan["h"] = h_squared(alpha / max(1, _tests(problem)), procedure.n0, 1)
    elif scheme == "rinott":
        plan["h"] = constants.rinott_h(problem.k, procedure.n0, alpha)
    elif scheme == "gsp":
        plan["h"] = constants.rinott_h(problem.k, procedure.n0, alpha / 2)
        plan["eta"] = constants.gsp_eta(problem.k, procedure.n0, alpha / 2)
    return plan


def _tests(problem: Problem) -> int:
    """How many of an indifference-zone scheme's verdicts could make its answer wrong."""
    k = problem.k
    if problem.goal in TIERED:
        return (k * k - sum(size * size for size, _ in problem.tiers)) // 2
    if problem.goal == "pareto":
        return len(problem.objectives) * k * (k - 1) // 2
    return k - 1 + len(problem.constraints)


def most_claims(problem: Problem, k: int, posterior: bool) -> int:
    columns = len(problem.criteria)
    doubts = k * (columns + 2)
    if not posterior:
        return doubts
    if problem.goal == "pareto":
        return doubts + k * min(k, pareto.WIDEST)
    sizes = [size for size, _ in problem.tiers]
    return doubts + sum(min(a * b, claims.NEAR * (a + b)) for a, b in itertools.pairwise(sizes))


def _state(
    procedure: Selection, outputs: Sequence[str], kinds: np.ndarray, k: int, source: Any
) -> records.State:
    problem, scheme = procedure.problem, procedure.scheme
    tiers = np.zeros(len(problem.tiers), records.TIER)
    sizes, tiers["selected"] = zip(*problem.tiers, strict=True)
    tiers["end"] = np.minimum(k, np.cumsum(sizes))
    paired = scheme in ("kn", "knockout", "iz")
    lists, nearest, pairs = (0, 0), (0, 0), (0, 0, 0)
    if scheme == "iz":
        pairs = k, k + len(problem.constraints), len(problem.objectives)
    elif paired:
        nearest, pairs = (k, min(kn.LISTED, procedure.group - 1)), (1, kn.LANES + 1, k)
    elif scheme == "gsp":
        lists = 2, stages.LEADERS + 2 * stages.PACERS
    elif scheme in ("fbkt", "efg"):
        lists = 1, k
    return records.State(
        progress=np.zeros(1, records.PROGRESS)[0],
        source=chunks.new_source(0) if source is None else source,
        criteria=limits.criterion_records(problem.criteria, procedure.tolerances, outputs),
        outputs=kinds,
        designs=np.zeros(k, records.DESIGN),
        moments=np.zeros((k, len(outputs)), moments.MOMENTS),
        estimates=np.zeros((k, len(problem.criteria)), records.ESTIMATE),
        queue=np.zeros(k, np.int64),
        entries=np.zeros(k, records.ENTRY),
        tiers=tiers,
        claims=np.zeros(most_claims(problem, k, procedure.entry.posterior), records.CLAIM),
        first=np.zeros((len(outputs), procedure.n0 * paired, k)),
        players=np.zeros(k, records.PLAYER),
        lists=np.zeros(lists, records.ENTRY),
        nearest=np.zeros(nearest, records.RIVAL),
        pairs=np.zeros(pairs),
    )
