"""The cost of a compromise: begin the real search, and take the rest from its usual rounds."""

import time
from contextlib import suppress

from hpcsel.models.forward.runner import RunRange
from hpcsel.models.outputs import Outputs
from hpcsel.questions.compromise.search import Search
from hpcsel.questions.compromise.settings import CompromiseCase
from hpcsel.questions.cost.estimate import Cost, Estimate, in_turn
from hpcsel.questions.cost.macroreps import repeated
from hpcsel.questions.cost.pilot import Pilot
from hpcsel.questions.cost.sample import Sample, breadth_first
from hpcsel.questions.cost.schedule import Rounds
from hpcsel.replication.scheduler import Unfinished


def estimate(groups: list[list[CompromiseCase]], pilot: Pilot) -> list[Estimate]:
    """The cost of each group. Searches that differ soon part, and so share next to no runs."""
    found = []
    for group in groups:
        own = pilot.share(len(groups))
        parts = [_one_search(case, own.share(len(group))) for case in group]
        found.append(repeated(group[0], in_turn(parts), own))
    return found


def _begin(search: Search, case: CompromiseCase, sample: Sample) -> list[int]:
    """Search until the time is up, or a person must answer. Returns each round's runs."""
    sizes, began, seconds = [], time.thread_time(), sample.left

    def simulate(run_ranges: list[RunRange]) -> list[Outputs]:
        if time.thread_time() > began + seconds or not sample.make(breadth_first(run_ranges)):
            raise Unfinished
        sizes.append(sum(own.stop - own.start for own in run_ranges))
        return [
            sample.runs[own.design, own.replicate, index].outputs
            for own in run_ranges
            for index in range(own.start, own.stop)
        ]

    with suppress(Unfinished):
        while (question := search.advance(simulate)) and case.utility:
            search.reply(case.utility.reply(question))
    return sizes


def _one_search(case: CompromiseCase, pilot: Pilot) -> Estimate:
    procedure = case.procedure
    search = Search(procedure, case.settings.seed)
    first = sum(search.opening().counts)
    with Sample(case, pilot) as sample:
        began = time.thread_time()
        sizes = _begin(search, case, sample)
        thinking = (time.thread_time() - began) / max(1, len(sizes))
    times = sample.times()
    size, (few, usual, many) = procedure.usual_rounds()

    def cost(count: int) -> Cost:
        rounds, planned = Rounds(pilot.workers, 1, times.spread), sizes or [first]
        while not search.done and len(planned) < min(count, procedure.rounds):
            planned = [*planned, max(0, min(size, procedure.budget - procedure.n0 - sum(planned)))]
        for runs in planned + [procedure.n0] * (not search.done):
            rounds.add_even(runs, times.mean_of_runs)
            rounds.add_serial(thinking * bool(runs))
        return rounds.cost()

    found = Estimate(cost(few), cost(usual), cost(many))
    if search.done and case.settings.macroreps:
        found = found.widened(1.5)
    if case.asks_a_person:
        found = found.noting("The rounds depend on your answers, whose time is not counted.")
    return sample.qualified(found, times)
