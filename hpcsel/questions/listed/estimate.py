"""The cost of listed designs: begin the real answer, and play the rest of it on stand-ins."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from hpcsel.errors import RunError
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.outputs import Failed
from hpcsel.questions.cost.estimate import MORE, RUNS, Cost, Estimate, in_turn
from hpcsel.questions.cost.macroreps import repeated
from hpcsel.questions.cost.pilot import Pilot
from hpcsel.questions.cost.sample import MOST_RUNS, Run, Sample
from hpcsel.questions.cost.schedule import Rounds
from hpcsel.questions.derived import Declared, Derivation, underived
from hpcsel.questions.listed import compiled_estimate
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.listed.saved_runs import SavedRuns
from hpcsel.questions.listed.stand_ins import Posterior, StandIns

Group = list[ListedCase]
_FEWEST_PLAYS, _MOST_PLAYS = 5, 60
# The repeated runs, and the designs, below which a pilot shows too little of the noise and gaps.
_LEAST_FREEDOM, _LEAST_TRIED = 5, 8
_LOW_CAP = 1000  # runs a design
_ROUNDS = 20  # in which a budget is taken to be spent, where no play tells


def estimate(groups: list[Group], pilot: Pilot) -> list[Estimate]:
    """The cost of each group. One pilot serves all those with common random numbers, or without."""
    if not groups[0][0].model.is_simulator:
        return [compiled_estimate.estimate(own[0], pilot.share(len(groups))) for own in groups]
    firsts = {case.replicate: case for group in groups[::-1] for case in group[::-1]}
    declared = {
        name: own for group in groups for case in group for name, own in case.declared.items()
    }
    piloted = {
        kind: _Piloted(case, declared, pilot.share(len(firsts))) for kind, case in firsts.items()
    }
    return [_of_group(group, piloted, pilot.share(len(groups))) for group in groups]


class _Piloted:
    """The start of one case's answer, and what that shows of the designs."""

    def __init__(self, case: ListedCase, declared: Declared, pilot: Pilot) -> None:
        """It derives what any of the cases has `declared`, so that stand-ins give that too."""
        self.case, live = case, case.start()
        live.pace()
        live.warm_up()
        self.saved_of = cache(partial(SavedRuns, journal=pilot.journal))
        with Sample(case, pilot) as sample:
            sample.keep_saved(self.saved_of(case).first_runs(MOST_RUNS // 2))
            if pilot.entry["case"] == case.swept:
                sample.keep_checked()
            for _ in sample.follow(live, cast(ForwardModel, case.model).designs.__getitem__):
                pass
        if not sample.runs:  # those of another seed are better than none
            sample.keep_checked()
        self.sample, self.finished, self.times = sample, not live.wants, sample.times()
        self.taken = self.saved_of(case).lacking(live.counts)
        self.outputs = list(next(iter(sample.runs.values())).outputs)
        derive, runs = Derivation(declared, self.outputs), sample.runs
        if derive.formulas:
            runs = {at: _with_derived(run, derive, live.designs[at[0]]) for at, run in runs.items()}
        self.posterior = Posterior(case.k, runs)

    @property
    def is_enough(self) -> bool:
        """Whether the runs show something of both the noise and the gaps."""
        own = self.posterior
        varied = own.freedom >= _LEAST_FREEDOM and own.tried >= min(self.case.k, _LEAST_TRIED)
        return varied or self.finished

    def has_ended(self, group: Group) -> bool:
        """Whether the pilot has made all a group's runs."""
        return self.finished and group == [self.case] and not self.case.settings.macroreps

    def may_all_tie(self, case: ListedCase) -> bool:
        """Whether the runs show no difference between the designs in any objective."""
        outputs = dict(zip(self.posterior.names, self.posterior.outputs, strict=True))
        objectives = case.procedure.criteria_on(list(outputs))[: len(case.problem.objectives)]
        alike = [outputs[own.output].may_all_tie for own in objectives]
        return bool(alike) and all(alike) and not self.finished


def _with_derived(run: Run, derive: Derivation, design: Mapping[str, Any]) -> Run:
    try:
        return run._replace(outputs=derive(run.outputs, design))
    except Failed as failed:
        raise RunError(f"a run of design {design} {failed.reason}") from None


def _started(case: ListedCase, piloted: _Piloted) -> LiveProcedure:
    live = case.procedure.start(underived(case.declared), case.settings.seed)
    live.learn_outputs(piloted.posterior.names)
    live.warm_up()
    return live


def _play(
    group: Group, piloted: _Piloted, number: int, pilot: Pilot, seconds: float
) -> tuple[Cost, bool]:
    """One plausible cost of a group, and whether it is the whole. It may take `seconds`."""
    first = group[0]
    wary = _is_wary(number) or piloted.may_all_tie(first)
    stand_ins = StandIns(piloted.posterior, np.random.default_rng(number), wary)
    real = first.runs_key == piloted.case.runs_key and not first.settings.macroreps
    salt = int(np.random.default_rng([number, first.settings.seed]).integers(2**63))
    rounds = Rounds(pilot.workers, first.k, piloted.times.spread)
    each, made = piloted.times.by_design(first.k), piloted.saved_of(first).counts.copy()
    for case in group:
        live, ahead = _started(case, piloted), cast(ForwardModel, case.model).running.run_ahead
        began = time.thread_time()
        for designs, replicates, counts, depth, room in live.play(
            stand_ins.runs(case.declared, salt, real)
        ):
            # The folder may have them, or an earlier case of the group may have made them.
            new = np.maximum(counts - made[designs, replicates], 0)
            made[designs, replicates] += new
            rounds.add(designs, new, each[designs], depth, room if ahead else 0)
            if time.thread_time() > began + seconds:
                cost = rounds.cost()
                if len(group) == 1 and case.procedure.needs == "budget" and cost[RUNS, 0]:
                    lacking = (case.procedure.budget or 0) - piloted.saved_of(case).total
                    return cost * max(lacking, cost[RUNS, 0]) / cost[RUNS, 0], True
                return cost, False
        seconds -= time.thread_time() - began
    return rounds.cost(), True


def _is_wary(number: int) -> bool:
    """Whether a play is one of those that serve only the range."""
    return number % 3 == 2


def _by_playing(group: Group, piloted: _Piloted, pilot: Pilot, seconds: float) -> Estimate:
    """The estimate from as many plays as fit in about so many seconds."""
    if piloted.has_ended(group):
        return Estimate.exactly(_play(group, piloted, 0, pilot, math.inf)[0])
    _started(group[0], piloted)  # which compiles
    plays, until = list[tuple[Cost, bool]](), time.thread_time() + seconds
    while len(plays) < (_MOST_PLAYS if time.thread_time() < until else _FEWEST_PLAYS):
        plays.append(_play(group, piloted, len(plays), pilot, seconds))
        if len(plays) == 2 and not any(ended for _, ended in plays):
            break
    costs, ended = map(np.array, zip(*plays, strict=True))
    usual = ~np.array([*map(_is_wary, range(len(plays)))])
    low, high = np.quantile(costs, [0.05, 0.95], axis=0)
    # A play that was cut short is only a lower bound.
    central = np.median(costs[usual], axis=0) if ended[usual].mean() > 0.5 else None
    found = Estimate(low, central, high if ended.mean() >= 0.95 else None)
    if not any(own.procedure.budget for own in group):
        # Stand-ins are not the designs, so plays that agree prove nothing.
        found = found.widened(1.3 if len(plays) < 3 * _FEWEST_PLAYS else 1.1)
    if found.high is None:
        return found.noting(f"The study is too long to be played out in the pilot's time. {MORE}")
    return found


def _is_limited(case: ListedCase) -> bool:
    """Whether a tie would cost no more than some gap that a play may draw."""
    procedure = case.procedure
    most = min(procedure.cap, (procedure.budget or math.inf) / case.k)
    return bool(procedure.needs) or all(procedure.tolerances) or most <= _LOW_CAP


def _bounds(group: Group, piloted: _Piloted, pilot: Pilot) -> Estimate:
    """The runs that are sure to be made, and any budgets, for a pilot that shows no more."""
    k, times = group[0].k, piloted.times
    first = max(piloted.saved_of(case).first_stage(piloted.outputs) for case in group)
    if piloted.case in group and not piloted.case.settings.macroreps:
        first = max(first, piloted.taken)
    rounds = Rounds(pilot.workers, k, times.spread)
    rounds.add_even(first, times.mean)
    low, high, budgets = rounds.cost(), None, [case.procedure.budget or 0 for case in group]
    if all(budgets):
        ahead = all(cast(ForwardModel, case.model).running.run_ahead for case in group)
        # At the worst, its rounds have one run each.
        for runs in [(sum(budgets) - first) / _ROUNDS] * _ROUNDS:
            rounds.add_even(runs, times.mean, math.ceil(runs), sum(budgets) * ahead)
        high = rounds.cost()
    return Estimate(low, None, high)


def _of_cases(group: Group, piloted: _Piloted, pilot: Pilot) -> Estimate:
    """The cost of one answer to each case, with what the pilot leaves in doubt."""
    k, tried = group[0].k, piloted.posterior.tried
    unlimited = [case for case in group if not _is_limited(case)]
    fixed = all(own.procedure.needs == "budget" for own in group)  # whatever the runs show
    if not (piloted.is_enough or fixed):
        seconds = float(f"{min(10 * k, 200) * piloted.times.mean / pilot.lanes:.2g}")
        found = _bounds(group, piloted, pilot).noting(
            f"The pilot's {len(piloted.sample.runs)} runs are too few to tell more than the first "
            f"stage. Try --pilot {max(seconds, 5):.0f}."
        )
    elif any(map(piloted.may_all_tie, unlimited)):
        note = f"The pilot cannot tell the designs apart. {MORE}"
        found = _bounds(group, piloted, pilot).noting(note)
    else:
        found = _by_playing(group, piloted, pilot, max(0.2, pilot.seconds / 2))
    if tried < k and found.central is not None:
        if unlimited or (not fixed and any(own.procedure.budget for own in group)):
            found = replace(found, high=_bounds(group, piloted, pilot).high)
        elif not fixed:
            found = found.widened(1.3)
        found = found.noting(
            f"The pilot tried {tried:,} of the {k:,} designs, and takes the others to be like them."
        )
    if unlimited and not piloted.has_ended(group):
        tie = "A mean on its threshold" if unlimited[0].goal == "feasible" else "A tie"
        found = found.noting(
            f"{tie} would run to the cap of {unlimited[0].procedure.cap:,} runs a design, or to "
            "any budget, and a near one may pass the range. procedure.tolerance prevents that."
        )
    if (saved := piloted.saved_of(group[0])).total:
        found = found.noting(f"It counts only new runs, and reuses {saved.summary()}.")
    return piloted.sample.qualified(found, piloted.times)


def _of_group(group: Group, pilots: dict[int, _Piloted], pilot: Pilot) -> Estimate:
    parts = [
        _of_cases(cases, piloted, pilot)
        for kind, piloted in pilots.items()
        if (cases := [own for own in group if own.replicate == kind])
    ]
    return repeated(group[0], in_turn(parts), pilot)
