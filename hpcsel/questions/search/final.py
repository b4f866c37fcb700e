"""The last stage: proving what can be proved of the finalists, on fresh runs.

Half of α goes to intervals that hold together at all times. They alone decide feasibility, so the
runs may go wherever they help most. The other half goes to a selection procedure, which compares
the feasible finalists on further runs.
"""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpcsel.models.outputs import Outputs
from hpcsel.questions.derived import underived
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.search import allocation
from hpcsel.questions.search.allocation import Round
from hpcsel.questions.search.archive import Archive
from hpcsel.questions.search.finalists import Finalists
from hpcsel.questions.search.merit import non_dominated
from hpcsel.questions.search.plan import SearchPlan
from hpcsel.questions.search.screening import Screening
from hpcsel.questions.search.shortlist import Estimates
from hpcsel.questions.selection.plan import SelectionPlan

Told = Mapping[int, Sequence[Outputs]]


class Final(Finalists):
    """The finalists under test. What the search said of them only steers the runs."""

    def __init__(
        self,
        plan: SearchPlan,
        finalists: Estimates,
        noise: np.ndarray,
        search: Archive,
        budget: int,
        seed: tuple[int, int],
    ) -> None:
        super().__init__(plan, finalists.designs, search, budget)
        self._screening, self._seed = Screening(self, finalists, noise), seed
        self.live: LiveProcedure | None = None  # compares `contenders`
        self.contenders = np.zeros(0, np.int64)

    @property
    def is_comparing(self) -> bool:
        return bool(self.live and self.live.wants)

    def rounds(self) -> Generator[Round, Told, None]:
        """Ask for rounds until the answer is proved or the budget ends. Each is sent its runs."""
        if self.plan.problem.constraints or self.formulas or self.plan.is_exact:
            runs = self.k if self.plan.is_exact else max(2 * self.k, self.plan.batch)
            yield self._evenly(np.arange(self.k), runs)
            self.settle()
            while (finalist := self._screening.choice()) is not None:
                yield {finalist: min(self.left, self._round_size())}
                self.settle()
        alpha = self.alpha
        while self._is_in_doubt():
            if not (yield from self._compare(alpha)) or self.plan.procedure.crn:
                break
            alpha /= 2  # a finalist failed, and the others start again
        # Each is to be shown with an interval, even if it had no rival.
        unseen = np.flatnonzero(~self.failed & (self.n < (1 if self.plan.is_exact else 2)))
        yield self._evenly(unseen, len(unseen) * (1 if self.plan.is_exact else self.plan.batch))
        # One that could not be proved feasible may still be proved no better than the answer.
        paired = self.live and self.plan.procedure.crn  # then the runs must end with the pairs
        while self.left and not paired and len(rivals := self._unplaced()):
            yield self._evenly(np.unique([*rivals, *self.answer()[0]]), self._round_size())
            self.settle()

    def _round_size(self) -> int:
        batch = self.plan.batch
        return batch * int(np.clip(self.n.sum() // (8 * batch), 1, 64))

    def _evenly(self, finalists: np.ndarray, runs: int) -> Round:
        if not (len(finalists) and (runs := min(runs, self.left))):
            return {}
        more = allocation.evenly(runs, self.n[finalists])
        return allocation.as_round(finalists, more)

    def _standing(self) -> np.ndarray:
        return np.flatnonzero(self.proved & ~self.beaten())

    def _is_in_doubt(self) -> bool:
        """Whether the intervals leave open which of the feasible finalists are in the answer."""
        standing = self._standing()
        if self.objectives == 1:
            return len(standing) > self.plan.wanted
        low, high = (own[standing, : self.objectives] for own in self.bounds())
        return not ((high[:, None] < low).any(2) | np.eye(len(standing), dtype=bool)).all()

    def _compare(self, alpha: float) -> Generator[Round, Told, bool]:
        """Run the procedure on the standing finalists. Returns whether one of them failed."""
        plan, self.live = self.plan, None
        self.contenders = contenders = self._standing()
        if self.left < len(contenders) * plan.procedure.first_stage:
            return False
        procedure = final_procedure(plan, len(contenders), alpha, self.left)
        self.live = live = procedure.start(underived(plan.declared), *self._seed)
        while wanted := {int(contenders[place]): runs for place, runs in live.wants.items()}:
            told = yield wanted
            if self.failed[contenders].any():
                self.live = None
                return True
            for place in list(live.wants):
                live.tell(place, told[int(contenders[place])])
        return False

    def _compared(self) -> tuple[list[int], list[int]]:
        """The answer among the feasible finalists, and those of them that are undecided."""
        standing = self._standing()
        values = self.archive.values(standing)[:, : self.objectives]
        undecided = standing if self._is_in_doubt() else standing[:0]
        if self.live and len(undecided) and not self.failed[self.contenders].any():
            found = self.live.design_results()
            if not found.undecided.any():
                return self.contenders[found.order()].tolist(), []
            if self.plan.problem.goal.startswith("best"):  # then the others are ruled out
                open_ = np.isin(standing, self.contenders[found.undecided | found.selected])
                if open_.any():
                    standing, values, undecided = standing[open_], values[open_], standing[open_]
            else:
                undecided = self.contenders[found.undecided]
                return self.contenders[found.order()].tolist(), undecided.tolist()
        if self.objectives > 1:
            return standing[non_dominated(values)].tolist(), undecided.tolist()
        # Among those that the fresh runs leave open, the search's runs have a say.
        order = standing[self._screening.beliefs()[0][standing, 0].argsort(kind="stable")]
        chosen = order[: self.plan.wanted]
        by_means = self.archive.values(chosen)[:, 0].argsort(kind="stable")
        return chosen[by_means].tolist(), undecided.tolist()

    def _unplaced(self) -> np.ndarray:
        """The finalists of unknown feasibility that may belong in the answer."""
        count, tolerances = self.objectives, np.array(self.plan.procedure.tolerances)
        low, _ = self.bounds()
        marginal = (low[:, count:] > -tolerances[count:]).any(1)
        selected = self._compared()[0]
        betters = self.beats(tolerances[:count] * (1 - 1e-9))[selected].sum(0)
        beaten = self.beaten() | (betters >= self.wanted)
        return np.flatnonzero(self.unsettled & ~marginal & ~beaten)

    def answer(self) -> tuple[list[int], list[int]]:
        """The selected finalists, and the undecided."""
        if not self.n.any():
            return [], list(range(self.k))
        selected, undecided = self._compared()
        unplaced = self._unplaced()
        low, high = (own[:, : self.objectives] for own in self.bounds())
        undecided += [
            own for own in selected if (high[own] - low[unplaced]).min(1).max(initial=0) > 0
        ]
        if len(selected) < self.wanted:
            # With too few proved, those that look safest are the best guess.
            open_ = np.flatnonzero(self.unsettled & (self.n > 0))
            values, errors, _ = (own[open_, self.objectives :] for own in self._screening.beliefs())
            seeming = self.archive.values(open_)[:, self.objectives :].max(1, initial=0) <= 0
            order = (values / (errors + 1e-100)).max(1, initial=-np.inf).argsort(kind="stable")
            guesses = open_[order[seeming[order]]][: self.plan.wanted - len(selected)].tolist()
            selected, undecided = selected + guesses, undecided + guesses
        return selected, sorted({*undecided, *unplaced.tolist()})


def final_procedure(plan: SearchPlan, k: int, alpha: float, budget: int) -> SelectionPlan:
    """The procedure that compares k finalists, which are known to be feasible."""
    goal, wanted = plan.problem.goal.removesuffix("-feasible"), min(k, plan.wanted)
    tiers = (wanted, True), (k - wanted, False)
    problem = replace(
        plan.problem, goal=goal, k=k, confidence=1 - alpha, constraints=(), tiers=tiers
    )
    tolerances = plan.procedure.tolerances[: len(problem.objectives)]
    return replace(plan.procedure, problem=problem, tolerances=tolerances, budget=budget)
