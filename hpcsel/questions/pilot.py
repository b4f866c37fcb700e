"""Pilot runs of a simulator: their outputs, their time, and whether it honours its seed."""

import math
import re
import statistics
import time
from collections.abc import Sequence
from concurrent.futures import Future, as_completed
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from hpcsel.backends.base import default_workers
from hpcsel.backends.local import Local
from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.provenance import Provenance
from hpcsel.models.forward.runner import RunRange
from hpcsel.models.forward.tasks import SimulatorTask, end_session
from hpcsel.models.outputs import Outputs
from hpcsel.questions.case import Case
from hpcsel.questions.job import simulation_of
from hpcsel.questions.result import Result
from hpcsel.replication.scheduler import Scheduler

# An output that seldom varies, such as a count, gets more seeds, while they are cheap.
_MOST_SEEDS = 200
_PATIENCE_SECONDS = 5.0


@dataclass
class _TimedRuns(SimulatorTask):
    """Timed runs, one after another on one worker."""

    run_ranges: list[RunRange]

    def run(self) -> list[Result]:
        entries = []
        with self.runner() as runner:
            runner.warm_up()
            for run_range in self.run_ranges:
                began = time.perf_counter()
                runs, failure, _ = runner.run_range(run_range)
                if failure:
                    raise RunError(failure.message)
                seed = runner.seed(run_range, run_range.start)
                entries.append(pilot_run(run_range, seed, runs[0], began))
                if places := runner.read_from:
                    entries[-1]["read_from"] = {name: places[name] for name in runs[0]}
        return entries


class _Workers:
    """Two workers, so that runs overlap and follow different earlier runs."""

    def __init__(self, case: Case, stack: ExitStack) -> None:
        self.case, self._backends = case, [Local(1, may_inline=False) for _ in range(2)]
        self.designs, scheduler = case.first_designs(), Scheduler()
        # Retries would hide what this is to show.
        self._simulation = replace(simulation_of(case, scheduler, isolated=True), retries=0)
        self._tasks: list[_TimedRuns] = []
        self._provenance = Provenance(case.model, case.runs_key, scheduler.journal)
        for backend in self._backends:
            stack.callback(backend.close)
        stack.callback(end_session, scheduler.session)
        stack.callback(self._cancel)

    def _cancel(self) -> None:
        for task in self._tasks:
            task.cancel()

    def run_range(self, design: int, index: int) -> RunRange:
        own = RunRange(design, self.case.replicate, index, index + 1, self.designs[design])
        return own.on(self.case.streams)

    def run(self, *lanes: list[RunRange]) -> list[Result]:
        self._tasks = [_TimedRuns(self._simulation, lane) for lane in lanes]
        futures: list[Future[Any]] = list(map(Local.submit, self._backends, self._tasks))
        for future in as_completed(futures):
            future.result()
        self._provenance.watch()
        return [entry for future in futures for entry in future.result().value]


def _seen(case: Case, runs: list[Result], *keys: str) -> list[set[tuple[float, ...]]]:
    """The different values of the goal's outputs, among the runs that agree in those keys."""
    groups: dict[tuple[int, ...], set[tuple[float, ...]]] = {}
    for run in runs:
        given = run["outputs"]
        values = tuple(
            given[name if name in given else case.instead[name]] for name in case.outputs
        )
        groups.setdefault(tuple(run[key] for key in keys), set()).add(values)
    return list(groups.values())


def _try(workers: _Workers) -> tuple[list[Result], str]:
    """Make runs until they show whether the seed is honoured. Returns them, and the verdict."""
    case, at = workers.case, workers.run_range
    last, began = len(workers.designs) - 1, time.monotonic()
    middle = last // 2
    runs = workers.run([at(0, 0), at(0, 1), at(0, 0)], [at(0, 1), at(last, 0), at(middle, 0)])
    declared = [case.declared.get(name) for name in case.outputs]
    exact = all(own and own.deterministic for own in declared)
    for index in range(2, _MOST_SEEDS):
        if any(len(values) > 1 for values in _seen(case, runs, "design", "index")):
            return runs, "unrepeatable"
        if any(len(values) > 1 for values in _seen(case, runs, "design")):
            if exact:
                raise StudyError("outputs: they vary with the seed. Remove deterministic.")
            return runs, "honoured"
        if exact or (index > 2 and time.monotonic() > began + _PATIENCE_SECONDS):
            break
        pair = [at(last if index % 2 else middle, index)]
        runs += workers.run(pair, pair)
    return runs, "deterministic" if exact else "ignored"


def pilot_run(run_range: RunRange, seed: int, outputs: Outputs, began: float) -> Result:
    """The entry of a pilot run that has just ended."""
    return {
        "design": run_range.design,
        "parameters": run_range.parameters,
        "index": run_range.start,
        "seed": seed,
        "outputs": outputs,
        "seconds": time.perf_counter() - began,
    }


def pilot_report(case: Case, runs: list[Result], notes: Sequence[str] = ()) -> Result:
    """The entry for some pilot runs that tell nothing of the seed."""
    return {"case": case.swept, "runs": runs, "seed": None, "warnings": list(notes)}


def stage_of(runs: int, seconds: float, workers: int) -> Result:
    """The entry for a stage of so many runs, at so many seconds each."""
    return {"runs": runs, "workers": workers, "seconds": math.ceil(runs / workers) * seconds}


def simulator_report(
    case: Case,
    runs: list[Result],
    verdict: str,
    seconds: float,
    workers: int,
    notes: Sequence[str] = (),
) -> Result:
    """The entry for a simulator, with the time of its first stage at so many seconds a run."""
    count = case.first_runs(case.model.keep or list(runs[0]["outputs"]))
    times = {"seconds_per_run": seconds, "first_stage": stage_of(count, seconds, workers)}
    warnings = [*case.model.warnings(), *notes]
    return {"case": case.swept, "runs": runs, "seed": verdict, **times, "warnings": warnings}


def try_runs(case: Case, workers: int | None) -> Result:
    """Try a few independent runs, and estimate the first stage on so many workers."""
    if not case.model.is_simulator:
        return pilot_report(case, [])
    with ExitStack() as stack:
        runs, verdict = _try(_Workers(case, stack))
    by_design: dict[int, list[float]] = {}
    for run in runs:
        by_design.setdefault(run["design"], []).append(run["seconds"])
    seconds = statistics.mean(map(statistics.median_low, by_design.values()))
    return simulator_report(case, runs, verdict, seconds, workers or default_workers(case.cores))


def repeat_run(case: Case, address: str) -> Result:
    """Make the one run that a failure's message names."""
    if case.k is None:
        raise StudyError("--repeat: this goal has no list of designs. Run the study again.")
    match = re.fullmatch(r"([0-9]{1,9})/([012])/([0-9]{1,12})(?:/([0-9]{1,9}))?", address)
    if not (match and case.model.is_simulator and int(match[1]) < case.k):
        raise StudyError(f"--repeat {address}: give a simulator's DESIGN/REPLICATE/INDEX, from 0.")
    design, replicate, index, macrorep = map(int, match.groups("0"))
    run_range = RunRange(design, replicate, index, index + 1, case.model.designs[design], macrorep)
    with ExitStack() as stack:
        return pilot_report(case, _Workers(case, stack).run([run_range.on(case.streams)]))
