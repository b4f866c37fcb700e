"""`betting`: bet on what the answer claims, until each claim has won enough."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.questions.listed.compiled import Setup
from hpcsel.questions.listed.goals import GOALS, SINGLE, TIERED
from hpcsel.questions.listed.intervals.means import adjust
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.procedure import rare_values_caveat
from hpcsel.questions.procedure import with_probability
from hpcsel.questions.selection import ties
from hpcsel.questions.selection.live import LiveSelection
from hpcsel.questions.selection.procedures.base import MOST_DESIGNS, Sequential
from hpcsel.settings import Output
from hpcsel_kernels.selection.betting import leader, pairs, rounds

MOST_ACCOUNTS = 2 * 10**7
_LEAST_ROOM = 2**14  # for the runs of a round


class Betting(Sequential):
    """The default. Its tests hold at every stopping time, and share α only where errors add up."""

    title = "Bets on the answer until it is proved"
    goals = GOALS
    advice = (
        "It needs no tolerance and no budget, and takes about half the runs of certified. It gains "
        "from a tolerance, from declared outputs and from common random numbers."
    )
    reads = ("n0",)
    defaults: ClassVar[dict[str, Any]] = {"n0": 4}
    paired = singly = True

    def kernels(self) -> dict[str, Any]:
        goal = self.problem.goal
        review = pairs.review_tiers if goal in TIERED else pairs.review_constrained
        review = pairs.review_pareto if goal == "pareto" else review
        return {"advance": rounds.advance, "rule": leader.review if goal in SINGLE else review}

    def constants(self) -> dict[str, Any]:
        single = self.problem.goal in SINGLE
        # The smaller a claim's share of α, the more runs it takes to rule out a misleading start.
        least_runs = max(20, round(5.5 * math.log((1 if single else self.k) / self.alpha)))
        # A new leader makes moot more of the runs than a new answer to the other goals does.
        return {"least_runs": least_runs, "urgency": 1.5 if single else 0.75}

    @property
    def gives_verdicts(self) -> bool:
        return True

    def _accounts(self, k: int) -> int:
        objectives, constraints = len(self.problem.objectives), len(self.problem.constraints)
        if self.problem.goal in SINGLE:
            return k + constraints
        return k * (k - 1) * objectives + 2 * k * constraints

    def check_size(self) -> None:
        if self.k <= MOST_DESIGNS and self._accounts(self.k) > MOST_ACCOUNTS:
            raise StudyError(
                f"procedure.name: for {self.problem.goal}, betting keeps an account of every "
                f'comparison, and {self.k:,} designs have too many. Use "certified".'
            )
        super().check_size()

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        return {
            "first": (max(_LEAST_ROOM, k * max(8, self.first_stage)), 1),
            "quotas": (k,),
            "profiles": (k, len(self.criteria)),
            "accounts": (self._accounts(k),),
            "bets": (self._accounts(k) + 2,),
        }

    def shortcut(self, setup: Setup) -> tuple[Any, Any] | None:
        from hpcsel_kernels.selection.vectorised import betting, blocks

        if setup.model.distribution != "normal" or self.n0 > blocks.MOST_FIRST:
            return None
        return betting.run, betting.new_table(len(setup.model))

    def start(self, declared: Mapping[str, Output], seed: int, macrorep: int = 0) -> LiveProcedure:
        return LiveBetting(self, declared, seed, macrorep)

    def interval_settings(self) -> tuple[float, float]:
        # Both ends of every interval hold together, also where a range has two tests for each.
        return self.alpha / (4 * self.k * len(self.outputs)), 1.0

    def intervals(self, state: Any, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, ends = super().intervals(state, counts)
        adjust(state, counts, self.interval_settings()[0], ends)
        return means, ends

    def remarks(self, selector: Any, positions: Sequence[int]) -> list[str]:
        return ties.near_tie(selector, positions)

    def guarantee(self, confidence: float) -> str:
        if self.problem.goal == "feasible":
            return with_probability(confidence, self.feasibility_promise)
        spare = " of those feasible by the tolerance" * any(self.tolerances[1:])
        early = f", and otherwise the best{spare} is among the undecided"
        early *= self.problem.goal in SINGLE
        return f"{super().guarantee(confidence).removesuffix('.')}{early}."

    @property
    def caveat(self) -> str:
        return rare_values_caveat(self.crn)


class LiveBetting(LiveSelection):
    """Betting under way, whose kernels say which designs will get more runs."""

    def prospects(self) -> np.ndarray:
        designs = self.state.designs
        if not self.state.progress["round"]:
            return np.ones(self._k)
        paces = np.maximum(designs["weight"], self.state.quotas["batch"])
        return np.sqrt(paces / (paces.max() or 1))

    def portion(self, k: int) -> LiveSelection:
        """For feasibility, the whole test on k designs, with less than their share of α."""
        procedure = self.procedure
        if procedure.problem.goal != "feasible":
            return super().portion(k)
        confidence = 1 - procedure.alpha * k / (4 * self._k)
        problem = replace(procedure.problem, k=k, tiers=((k, True), (0, False)))
        own = replace(
            procedure,
            problem=replace(problem, confidence=confidence),
            budget=procedure.budget and procedure.budget * k // self._k,
        )
        return LiveBetting(own, self._declared, self._seed, self._macrorep)
