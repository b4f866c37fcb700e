"""A selection procedure under way, whether its runs are drawn or told."""

import itertools
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.design_results import DesignResults
from hpcsel.questions.listed.goals import Problem
from hpcsel.questions.selection.plan import SelectionPlan
from hpcsel.questions.selection.rules import Round
from hpcsel.system.compilation import Wanted, address, call, compile_together, has_address
from hpcsel_kernels import moments
from hpcsel_kernels.mailbox import Mailbox
from hpcsel_kernels.random import chunks
from hpcsel_kernels.selection import claims, pareto, rounds
from hpcsel_kernels.selection import state as records


class Selector:
    """The kernels' plan and state for the designs at `positions`: all, or one block of many."""

    def __init__(
        self,
        procedure: SelectionPlan,
        outputs: Sequence[str],
        kinds: np.ndarray,
        seed: int,
        positions: np.ndarray,
        source: Any = None,
    ) -> None:
        self.procedure, self.outputs = procedure, outputs
        self.plan = procedure.kernel_plan()
        self.plan["seed"] = seed
        self.state = _state(procedure, outputs, kinds, len(positions), source)
        self.state.designs["position"] = positions
        self._parts: dict[str, int] = {}  # addresses, which are quicker to read here than in `plan`
        self._link()

    def _link(self, *others: Wanted, **extra: Any) -> None:
        """Put its kernels' addresses in the plan, and those of `extra` ones.

        The `others` will be needed too, and may be compiled at the same time.
        """
        parts, arguments = self.procedure.all_kernels() | extra, (self.plan, self.state)
        if not all(map(has_address, parts.values())):
            own = [Wanted(kernel, arguments) for kernel in parts.values()]
            compile_together([*own[:2], *others, *self._called(), *own[2:]])
        for name, kernel in parts.items():
            self._parts[name] = self.plan[name] = address(kernel, *arguments)

    def _called(self) -> list[Wanted]:
        """The kernels that Python calls for an answer."""
        mailbox = Mailbox(self.plan, self.state.queue, np.empty((0, 0)))
        return [Wanted(rounds.exchange, (self.state, mailbox, 0, False), True), self._intervals()]

    def _intervals(self) -> Wanted:
        state = self.state
        ends = state.outputs, state.moments, state.queue, 0.0, 0.0, np.empty((0, 0, 0))
        return Wanted(moments.intervals, ends, True)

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
                shown = ["lesser", "greater", "column", "gap", "variance"]
                round_ = Round(
                    state.designs["n"].copy(),
                    state.estimates["mean"].copy(),
                    state.estimates["variance"].copy(),
                    state.designs["tier"].copy(),
                    state.claims[:claimed][shown].copy(),
                    min(procedure.batch, int(self.plan["budget"]) - spent),
                )
                state.designs["weight"] = procedure.rule.shares(round_)
        return state.queue[: self._call("step")]

    def snapshot(self) -> "Selector":
        """A copy whose results can be read in mid-run without changing this one's course."""
        snapshot, state = copy(self), self.state
        written = "designs", "estimates", "entries", "tiers", "claims"
        copies = {name: getattr(state, name).copy() for name in written}
        snapshot.state = replace(state, progress=np.array([state.progress])[0], **copies)
        return snapshot

    def design_results(self) -> DesignResults:
        """The answer as it stands."""
        state, procedure = self.state, self.procedure
        self._call("conclude")
        counts = state.designs["n"].copy()
        means, ends = procedure.intervals(state, counts)
        means[counts == 0] = np.nan
        selected = (state.tiers["selected"][state.designs["tier"]] > 0) & (counts > 0)
        places = posterior = None
        if procedure.problem.ordered:
            order = np.flatnonzero(selected)
            call(rounds.rank, self.plan, state, order)
            places = np.full(len(counts), -1)
            places[order] = np.arange(len(order))
        if procedure.posterior and counts.min() >= procedure.n0:
            posterior = float(state.progress["posterior"])
        undecided = state.designs["undecided"] | (counts == 0)
        return DesignResults(
            0, self.outputs, counts, means, ends, selected, undecided, places, posterior
        )

    def warnings(self) -> list[str]:
        state, procedure = self.state, self.procedure
        counts = state.designs["n"]
        found = assumptions.warnings(procedure, self.outputs, state, counts)
        paired = procedure.crn and procedure.needs == "tolerance"
        if paired and counts.min() >= procedure.n0 and not found:
            for name in (objective.output for objective in procedure.problem.objectives):
                output = self.outputs.index(name)
                kind, first = state.outputs["kind"][output], state.first[output]
                found += assumptions.about_differences(name, kind, first)
        return found


def most_claims(problem: Problem, k: int, posterior: bool) -> int:
    """The most comparisons that an answer about k designs can rest on."""
    columns = len(problem.criteria)
    doubts = k * (columns + 2)
    if not posterior:
        return doubts
    if problem.goal == "pareto":
        return doubts + k * min(k, pareto.WIDEST)
    sizes = [size for size, _ in problem.tiers]
    return doubts + sum(min(a * b, claims.NEAR * (a + b)) for a, b in itertools.pairwise(sizes))


def _state(
    procedure: SelectionPlan, outputs: Sequence[str], kinds: np.ndarray, k: int, source: Any
) -> records.State:
    """The kernels' empty state for k designs."""
    problem = procedure.problem
    scratch = procedure.scratch(k)
    tiers = np.zeros(len(problem.tiers), records.TIER)
    sizes, tiers["selected"] = zip(*problem.tiers, strict=True)
    tiers["end"] = np.minimum(k, np.cumsum(sizes))
    return records.State(
        progress=np.zeros(1, records.PROGRESS)[0],
        source=chunks.new_source(0) if source is None else source,
        criteria=procedure.criterion_records(outputs),
        outputs=kinds,
        designs=np.zeros(k, records.DESIGN),
        moments=np.zeros((k, len(outputs)), moments.MOMENTS),
        estimates=np.zeros((k, len(problem.criteria)), records.ESTIMATE),
        queue=np.zeros(k, np.int64),
        entries=np.zeros(k, records.ENTRY),
        tiers=tiers,
        claims=np.zeros(most_claims(problem, k, procedure.posterior), records.CLAIM),
        first=np.zeros((len(outputs), *scratch.get("first", (procedure.n0 * procedure.paired, k)))),
        contenders=np.zeros(k, records.CONTENDER),
        lists=np.zeros(scratch.get("lists", (0, 0)), records.ENTRY),
        nearest=np.zeros(scratch.get("nearest", (0, 0)), records.RIVAL),
        pairs=np.zeros(scratch.get("pairs", (0, 0, 0))),
        quotas=np.zeros(scratch.get("quotas", 0), records.QUOTA),
        profiles=np.zeros(scratch.get("profiles", (0, 0)), records.PROFILE),
        accounts=np.zeros(scratch.get("accounts", 0), records.ACCOUNT),
        bets=np.zeros(scratch.get("bets", 0), records.BET),
    )
