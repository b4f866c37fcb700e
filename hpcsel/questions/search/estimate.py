"""The cost of a search: begin the real one, and take the rest from its budget."""

import time

from hpcsel.questions.cost.estimate import Cost, Estimate, in_turn
from hpcsel.questions.cost.macroreps import repeated
from hpcsel.questions.cost.pilot import Pilot
from hpcsel.questions.cost.sample import Sample
from hpcsel.questions.cost.schedule import Rounds
from hpcsel.questions.search import allocation
from hpcsel.questions.search.settings import SearchCase
from hpcsel.system.hashing import digest


def estimate(groups: list[list[SearchCase]], pilot: Pilot) -> list[Estimate]:
    """The cost of each group. One pilot gives the time of a run for all."""
    piloted = _Piloted(groups[0][0], pilot)
    found = []
    for group in groups:
        explored: dict[str, int] = {}  # by path: a larger budget only makes one longer
        parts = []
        for case in group:
            path = digest(case.plan.path_identity())
            parts.append(piloted.estimate(case, explored.get(path, 0)))
            explored[path] = max(explored.get(path, 0), _exploring(case))
        whole = piloted.sample.qualified(in_turn(parts), piloted.times)
        found.append(repeated(group[0], whole, pilot.share(len(groups))))
    return found


def _exploring(case: SearchCase) -> int:
    """The most runs before the finalists are chosen."""
    plan = case.plan
    few = plan.space.listed(plan.problem.k) is not None
    return 0 if few else int(plan.budget * (1 - plan.proof))


class _Piloted:
    """The start of one search, and the time of its runs and of its optimiser."""

    def __init__(self, case: SearchCase, pilot: Pilot) -> None:
        self._case, self._workers, live = case, pilot.workers, case.start()
        live.warm_up()
        live.begin()
        self._explored = 0
        with Sample(case, pilot) as self.sample:
            began = time.thread_time()
            for _ in self.sample.follow(live, live.parameters):
                self._explored = live.search.spent
            seconds = time.thread_time() - began
        self._spent, self._finished, self.times = (
            sum(live.counts),
            live.finished,
            self.sample.times(),
        )
        self._exploring = live.final is None
        self._thinking = seconds / self._spent if self._spent else 0.0  # for each run

    def _cost(self, case: SearchCase, reused: int, explored: int, final: float) -> Cost:
        plan, each = case.plan, self.times.mean_of_runs
        rounds, spent = (
            Rounds(self._workers, plan.problem.k, self.times.spread),
            min(reused, explored),
        )
        rounds.add_serial(self._thinking * (explored + final))
        while spent < explored:
            size = allocation.round_size(spent, plan.population, plan.batch, 0.5)
            size = plan.population * plan.fixed_runs if plan.fixed_runs else size
            depth = max(1, spent // (16 * size))
            rounds.add_even(runs := min(size * depth, explored - spent), each, depth)
            spent += runs
        spent, ahead = 0, case.model.running.run_ahead
        while spent < final:
            # The finalists' rounds start narrow, and grow with their runs.
            runs = int(min(max(4 * plan.problem.k, spent // 8), final - spent)) or 1
            spent += runs
            rounds.add_even(runs, each, room=(plan.budget - explored - spent) * ahead)
        return rounds.cost()

    def estimate(self, case: SearchCase, reused: int) -> Estimate:
        """The cost of one answer, of whose exploration another case has made `reused` runs."""
        plan, explored, done = case.plan, _exploring(case), 0
        if case is self._case and not self._exploring:
            explored, done = self._explored, self._spent - self._explored
        if case is self._case and self._finished:
            found = Estimate.exactly(self._cost(case, reused, explored, done))
            return found.widened(1.2 if case.settings.macroreps else 1)
        most = plan.budget - explored
        least = min(
            most, max(done, plan.problem.k * (1 if plan.is_exact else plan.procedure.first_stage))
        )
        high = self._cost(case, reused, explored, most)
        # An exact function's designs run once each, so a small space may soon be used up.
        if not explored or (plan.is_exact and plan.space.listed(min(explored, 10**5)) is not None):
            low = self._cost(case, 0, 0, max(self._spent * (case is self._case), 1))
            note = "The designs are so few that the search may end long before its budget."
            return Estimate(low, None, high).noting(note)
        finals = least, least if plan.is_exact else (least + 2 * most) / 3
        low, central = (self._cost(case, reused, explored, own) for own in finals)
        note = "The designs that the search comes to are taken to be as slow as its first ones."
        return Estimate(low, central, high).noting(note)
