"""What a live procedure has found, with any doubt about its simulator's seed."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsel.questions import unseeded
from hpcsel.questions.derived import underived
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.design_results import DesignResults
from hpcsel.questions.listed.intervals.procedure import Intervals
from hpcsel.questions.listed.live import LiveProcedure
from hpcsel.questions.unseeded import Sign
from hpcsel.settings import Output


def outcome_of(case: ListedCase, live: LiveProcedure) -> tuple[DesignResults, dict[str, Any]]:
    """The designs' results, and the fields of the result that say how far to trust them."""
    watch = live.watch
    if watch and watch.halt:
        sign, n = watch.halt
        samples = [np.array(runs[:n]) for runs in watch.runs.values()]
        return _from_first_runs(case, live, samples, sign), unseeded.doubts(case, sign, [])
    found, warnings = live.design_results(), live.warnings() + live.remarks()
    doubt = unseeded.constant_sign(case, live.outputs, live.state.moments, np.array(live.counts))
    if watch and not doubt:
        doubt = unseeded.cycle_sign(case, live.outputs, watch.runs.values())
    return found, unseeded.doubts(case, doubt, warnings)


def _from_first_runs(
    case: ListedCase, live: LiveProcedure, samples: list[np.ndarray], sign: Sign
) -> DesignResults:
    """The answer by those runs' means. It is right if they are constant, and cannot vary."""
    declared = underived(case.declared)
    for place, name in enumerate(live.outputs):
        if sign is Sign.CONSTANT and not any(np.ptp(runs[:, place]) for runs in samples):
            declared[name] = Output(deterministic=True)
    settings = vars(live.procedure) | {"first_stage": 1, "crn": False}
    exact = Intervals.from_values(settings).start(declared, case.settings.seed)
    exact.learn_outputs(live.outputs)
    for design, runs in enumerate(samples):
        exact.state.add(design, runs)
    found = exact.design_results()
    if sign is Sign.CONSTANT:
        return found
    return replace(found, ends=found.ends * np.nan, undecided=found.n > 0)
