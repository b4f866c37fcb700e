"""Which designs a selection procedure is likely to ask for next. It never touches the answer."""

from dataclasses import replace

import numpy as np

from hpcsel.compilation import address, call
from hpcsel.procedures.parts import shape_of
from hpcsel.procedures.selector import Selector, most_claims
from hpcsel_kernels.selection import estimates, rounds, ue
from hpcsel_kernels.selection import state as records

# The weight of the latest round in a design's share of the runs.
_RECENCY = 0.3


class Forecast:
    def __init__(self, selector: Selector) -> None:
        self._selector = selector
        self._targets = selector.state.designs["target"].copy()
        self._shares = np.zeros(len(self._targets))

    def prospects(self) -> np.ndarray:
        """From 0 to 1: the root of a design's p-value, or of its recent share of the runs."""
        procedure, state = self._selector.procedure, self._selector.state
        if procedure.entry.needs == "tolerance" or procedure.name == "equal":
            return self._survivors()
        p_values = self._p_values()
        if state.designs["n"].min() < 2:  # they mean nothing yet
            return np.ones(len(self._targets))
        if (asked := state.designs["target"] - self._targets).any():
            self._shares += _RECENCY * (asked / asked.max() - self._shares)
            self._targets += asked
        shares = self._shares / (self._shares.max() or 1)
        return np.sqrt(np.maximum(p_values, shares)) * (state.designs["standing"] <= records.OPEN)

    def _survivors(self) -> np.ndarray:
        """Those of this round go on to the next, if there is one."""
        procedure, state = self._selector.procedure, self._selector.state
        last = {"rinott": 2, "gsp": procedure.rounds + 2}.get(procedure.name, np.inf)
        prospects = np.zeros(len(state.designs))
        prospects[state.queue[: state.progress["queued"]]] = state.progress["round"] < last
        return prospects

    def _p_values(self) -> np.ndarray:
        """Each design's largest, over the largest of all, from the runs that it has been told."""
        selector, problem = self._selector, self._selector.procedure.problem
        claims = np.zeros(most_claims(problem, problem.k, True), records.CLAIM)
        twin = replace(selector.twin().state, claims=claims)
        shape = shape_of(problem.goal)
        for kernel in estimates.estimate, shape.answer, shape.claim, ue.uncertainty:
            call(rounds.run_part, address(kernel, selector.plan, twin), selector.plan, twin)
        return np.nan_to_num(twin.designs["weight"])
