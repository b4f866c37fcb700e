"""All 21 cells of Table 1 on one core, beside the baseline. The baseline takes five minutes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import baseline
import hpcsel
from harness import DELTA, describe_machine, measure, pin_to_one_core, print_table, timed
from hpcsel.cli import examples

MACROREPS = 10_000


def cells(seconds: list[float]) -> Iterator[list[str]]:
    rng = np.random.default_rng(1)
    for case in hpcsel.Study.load(examples.study_file("table1"))._cases:
        variances, settings = case.swept["model.variances"], dict(case.swept["procedure"])
        result = measure({"builtin": "eighteen", "variances": variances}, MACROREPS, **settings)
        scalar, systems = getattr(baseline, settings.pop("name")), baseline.eighteen(variances)
        scalar(rng, *systems, 1, **settings)
        (right, observations), took = timed(partial(scalar, rng, *systems, MACROREPS, **settings))
        seconds[0] += took
        seconds[1] += result.seconds
        setting = (
            f"ζ = {settings['shrink']}"
            if "shrink" in settings
            else f"ε = {settings['tolerance'] / DELTA:g}δ"
        )
        yield [
            variances,
            f"{result.procedure.upper()}, {setting}",
            f"{right / MACROREPS:.3f}; {observations / MACROREPS:,.0f}",
            f"{result.coverage:.3f}; {result.mean_observations:,.0f}",
            f"{took / result.seconds:.1f}×",
        ]


if __name__ == "__main__":
    describe_machine()
    pin_to_one_core()
    seconds = [0.0, 0.0]
    print_table(["Variances", "Procedure", "Baseline", "hpcsel", "Speed"], cells(seconds))
    print(f"Baseline {seconds[0]:.0f} s, hpcsel {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.1f}×")
