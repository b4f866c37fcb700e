"""The cost of one long run: begin the real one, and ask it how much more it needs."""

from hpcsel.questions.cost.estimate import MORE, Cost, Estimate
from hpcsel.questions.cost.macroreps import repeated
from hpcsel.questions.cost.pilot import Pilot
from hpcsel.questions.cost.sample import DRIFT
from hpcsel.questions.cost.schedule import in_pieces
from hpcsel.questions.longrun.case import PILOT_ROWS, LongCase


def estimate(groups: list[list[LongCase]], pilot: Pilot) -> list[Estimate]:
    pilot = pilot.share(len(groups))
    return [repeated(own[0], _one_run(own[0], pilot), pilot) for own in groups]


def _one_run(case: LongCase, pilot: Pilot) -> Estimate:
    each, limit = pilot.entry.get("seconds_per_run", 0.0), case.procedure.limit

    def cost(rows: float) -> Cost:
        return in_pieces(rows, rows * each, 1, 0, pilot.workers)

    least = min(limit, case.first_runs([]))
    unknown = f"The pilot's run was too short to tell how long it must be. {MORE}"
    # A run can be stopped only between its reads.
    if pilot.seconds <= each * PILOT_ROWS:
        return Estimate(cost(least)).noting(unknown)
    attempt = pilot.attempt(case.as_one_answer())
    rows = attempt.runs
    each = attempt.seconds / max(rows, 1)
    if attempt.finished:
        # Another macro-replication would take another length.
        doubt = 1.5 if case.settings.macroreps else 1
        return Estimate.exactly(cost(rows)).widened(doubt, DRIFT)
    if not (more := attempt.result.get("more_needed")):
        return Estimate(cost(max(rows, least))).widened(pace=DRIFT).noting(unknown)
    # A short run of a correlated series tends to understate its variance.
    low, central, high = (cost(min(limit, rows + more * factor)) for factor in (0.5, 1.2, 3))
    return Estimate(low, central, high).widened(pace=DRIFT)
