"""The cost of macro-replications: from a sample of them, or else from that of one answer."""

import math

from hpcsel.questions.case import Case
from hpcsel.questions.cost.estimate import RUNS, WALL, Estimate
from hpcsel.questions.cost.pilot import Attempt, Pilot
from hpcsel.questions.cost.sample import DRIFT
from hpcsel.questions.cost.schedule import in_pieces

# The usual coefficient of variation of a sequential procedure's runs.
_SPREAD = 0.4


def from_attempt(case: Case, attempt: Attempt, pilot: Pilot, pieces: int = 1) -> Estimate:
    """Scale up the answers of an attempt, which has one at least. Each is in so many `pieces`."""
    result, total = attempt.result, case.settings.macroreps or 1
    done = result.get("macroreps", 1)
    spread = _SPREAD
    if done >= 5:
        spread = result["observations_se"] * math.sqrt(done) / result["mean_observations"]
    runs, seconds = attempt.runs * total / done, attempt.seconds * total / done
    cost = in_pieces(runs, seconds, total * pieces, spread, pilot.workers)
    error = spread * math.sqrt(1 / done - 1 / total)
    return Estimate.exactly(cost).widened(math.exp(1.3 * error), DRIFT)


def repeated(case: Case, answer: Estimate, pilot: Pilot) -> Estimate:
    """The cost of a case, from that of one answer. Quick macro-replications are timed instead."""
    if not (total := case.settings.macroreps):
        return answer
    if answer.central is not None and answer.central[WALL, 0] < pilot.seconds / 4:
        attempt = pilot.attempt(case)
        if attempt.result["macroreps"]:
            return from_attempt(case, attempt, pilot)
    fixed = answer.high is not None and answer.low[RUNS, 0] == answer.high[RUNS, 0]
    spread = 0.0 if fixed else _SPREAD
    return answer.map(
        lambda one: in_pieces(
            total * one[RUNS, 0], total * one[WALL, 0], total, spread, pilot.workers
        )
    )
