"""`hpcsel check` for one long run: its first rows, twice with one seed and once with another."""

import time
from contextlib import closing
from typing import Any

import numpy as np

from hpcsel.execution.scheduler import Scheduler
from hpcsel.forward.streams import seed_of
from hpcsel.longrun.capacity import CapacityPlan
from hpcsel.longrun.case import LongCase
from hpcsel.longrun.jobs import source_of
from hpcsel.longrun.run import Run
from hpcsel.models.forward import ForwardModel
from hpcsel.progress import Progress
from hpcsel.store.journal import Journal

ROWS = 256


def check(case: LongCase) -> dict[str, Any]:
    seed, plan, design = case.settings.seed, case.plan, case.design
    if isinstance(plan, CapacityPlan):
        design = design | (capacities := {own.name: own.start for own in plan.resources})
    source = source_of(case, Scheduler(None, Journal(), Progress()))
    runs, cells = list[dict[str, Any]](), []
    with source.streams(case.request, seed, lambda: False) as open_stream:
        for macrorep in (0, 0, 1) if isinstance(case.model, ForwardModel) else (0,):
            began = time.perf_counter()
            with closing(open_stream(macrorep)) as stream:
                if isinstance(plan, CapacityPlan):
                    stream.change(capacities, clear=False)
                (run := Run(stream, lambda rows: None)).extend_to(ROWS)
            totals, weights = run.cells()
            means = totals.sum(1) / np.maximum(weights.sum(1), 1e-300)
            cells.append(totals)
            runs.append(
                {
                    "design": 0,
                    "parameters": design,
                    "index": macrorep,
                    "seed": seed_of(seed, macrorep, 1, 0, 0, 0),
                    "outputs": dict(zip(stream.measures, means.tolist(), strict=True)),
                    "seconds": time.perf_counter() - began,
                }
            )
    entry = {"case": case.swept, "runs": runs, "seed": None, "warnings": stream.notes}
    if not isinstance(case.model, ForwardModel):
        return entry
    same, other = (np.array_equal(cells[0], own) for own in cells[1:])
    fixed = set(stream.measures) <= set(getattr(plan, "deterministic", ()))
    verdict = (
        "unrepeatable"
        if not same
        else "honoured"
        if not other
        else "deterministic"
        if fixed
        else "ignored"
    )
    seconds, first = min(own["seconds"] for own in runs) / run.n, getattr(plan, "n0", ROWS)
    return entry | {
        "seed": verdict,
        "seconds_per_run": seconds,
        "first_stage": {"runs": first, "workers": 1, "seconds": first * seconds},
        "warnings": [*case.model.warnings(), *stream.notes],
    }
