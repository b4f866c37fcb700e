"""A few runs before a night is spent: what they give, how long they take, and if the seed works."""

import math
import re
import statistics
import time
from concurrent.futures import Future, as_completed
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, cast

from hpcsel import cells, display
from hpcsel.backends.base import default_workers
from hpcsel.backends.local import Local
from hpcsel.case import BaseCase, Case
from hpcsel.errors import RunError, StudyError
from hpcsel.execution.scheduler import Scheduler
from hpcsel.execution.simulation import simulation_of
from hpcsel.forward import sessions
from hpcsel.forward.runner import Stretch
from hpcsel.forward.tasks import SimulatorTask
from hpcsel.models.forward import ForwardModel
from hpcsel.procedures.starting import start_live
from hpcsel.progress import Progress
from hpcsel.store.journal import Journal
from hpcsel.store.provenance import Provenance
from hpcsel.study import Study

Entry = dict[str, Any]

# An output that seldom varies, such as a count, gets more seeds, while they are cheap.
_MOST_SEEDS = 200
_PATIENCE_SECONDS = 5.0

VERDICTS = {
    "honoured": "The seed is honoured: the same seed gives the same outputs, and another others.",
    "unrepeatable": "The seed is NOT honoured: the same seed gave different outputs. Take all "
    "randomness from it, use no clock, and keep no state from one run to the next.",
    "ignored": "The seed is NOT honoured: different seeds gave the same outputs. Have the "
    "simulator use its seed, unless its outputs seldom vary, or declare them deterministic.",
    "deterministic": "The outputs are the same for every seed, as the study declares.",
}


@dataclass
class _Trials(SimulatorTask):
    """Runs, one after another on one worker."""

    stretches: list[Stretch]

    def run(self) -> list[Entry]:
        entries = []
        with sessions.runner_for(self.simulation, lambda: self.cancelled) as runner:
            runner.warm_up()
            for stretch in self.stretches:
                began = time.perf_counter()
                runs, failure, _ = runner.stretch(stretch)
                if failure:
                    raise RunError(failure.message)
                entries.append(
                    {
                        "design": stretch.design,
                        "parameters": stretch.parameters,
                        "index": stretch.start,
                        "seed": runner.seed(stretch, stretch.start),
                        "outputs": runs[0],
                        "seconds": time.perf_counter() - began,
                    }
                )
        return entries


def _first_round(case: Any) -> tuple[list[dict[str, Any]], int]:
    """A compromise's first designs, and their runs in all."""
    from hpcsel.compromise.search import Search

    stretches = (search := Search(case.plan, case.settings.seed)).stretches(search.opening())
    return [own.parameters for own in stretches], sum(own.stop for own in stretches)


class _Bench:
    """Two workers, so that runs meet each other, and different pasts."""

    def __init__(self, case: BaseCase, stack: ExitStack) -> None:
        self.case, self._backends = case, [Local(1, may_inline=False) for _ in range(2)]
        listed = cast(ForwardModel, case.model).designs
        self.designs = listed if isinstance(case, Case) else _first_round(case)[0]
        scheduler = Scheduler(None, Journal(), Progress())
        # Retries would hide what this is to show.
        self._simulation = replace(simulation_of(case, scheduler, isolated=True), retries=0)
        self._tasks: list[_Trials] = []
        self._provenance = Provenance(case, scheduler.journal)
        for backend in self._backends:
            stack.callback(backend.close)
        stack.callback(sessions.end, scheduler.session)
        stack.callback(self._cancel)

    def _cancel(self) -> None:
        for task in self._tasks:
            task.cancel()

    def stretch(
        self, design: int, index: int, replicate: int | None = None, macrorep: int = 0
    ) -> Stretch:
        if replicate is None:
            replicate = self.case.procedure.address(0)[1] if isinstance(self.case, Case) else 0
        return Stretch(design, replicate, index, index + 1, self.designs[design], macrorep)

    def run(self, *lanes: list[Stretch]) -> list[Entry]:
        self._tasks = [_Trials(self._simulation, lane) for lane in lanes]
        futures: list[Future[Any]] = list(map(Local.submit, self._backends, self._tasks))
        for future in as_completed(futures):
            future.result()
        self._provenance.watch()
        return [entry for future in futures for entry in future.result().value]


def _seen(case: BaseCase, runs: list[Entry], *keys: str) -> list[set[tuple[float, ...]]]:
    """The different values of the goal's outputs, among the runs that agree in those keys."""
    groups: dict[tuple[int, ...], set[tuple[float, ...]]] = {}
    for run in runs:
        values = tuple(run["outputs"][name] for name in case.outputs)
        groups.setdefault(tuple(run[key] for key in keys), set()).add(values)
    return list(groups.values())


def _try(bench: _Bench) -> tuple[list[Entry], str]:
    case, at = bench.case, bench.stretch
    last, began = len(bench.designs) - 1, time.monotonic()
    middle = last // 2
    runs = bench.run([at(0, 0), at(0, 1), at(0, 0)], [at(0, 1), at(last, 0), at(middle, 0)])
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
        runs += bench.run(pair, pair)
    return runs, "deterministic" if exact else "ignored"


def _check(case: BaseCase, workers: int | None) -> Entry:
    if case.is_long_run:
        from hpcsel.longrun import trial

        return trial.check(cast(Any, case))
    if not isinstance(model := case.model, ForwardModel):
        return {"case": case.swept, "runs": [], "seed": None, "warnings": []}
    with ExitStack() as stack:
        runs, verdict = _try(_Bench(case, stack))
    if isinstance(case, Case):
        live = start_live(case.procedure, case.declared, case.settings.seed)
        live.learn_outputs(model.keep or list(runs[0]["outputs"]))
        count = sum(map(live.needed, live.wants))
    else:
        _, count = _first_round(case)
    count *= case.settings.macroreps or 1
    by_design: dict[int, list[float]] = {}
    for run in runs:
        by_design.setdefault(run["design"], []).append(run["seconds"])
    seconds = statistics.mean(map(statistics.median_low, by_design.values()))
    workers = workers or default_workers(case.cpus)
    return {
        "case": case.swept,
        "runs": runs,
        "seed": verdict,
        "seconds_per_run": seconds,
        "first_stage": {
            "runs": count,
            "workers": workers,
            "seconds": math.ceil(count / workers) * seconds,
        },
        "warnings": model.warnings(),
    }


def check(study: Study, workers: int | None) -> list[Entry]:
    """An entry for each model of the sweep."""
    with study._naming_faults():
        cases = {case.fingerprint: case for case in reversed(study._cases)}
        return [_check(case, workers) for case in study._cases if case in cases.values()]


def repeat(study: Study, address: str) -> list[Entry]:
    """Make the one run that a failure's message names."""
    case = study._cases[0]
    if not isinstance(case, Case):
        raise StudyError("--repeat: this goal has no list of designs. Run the study again.")
    match = re.fullmatch(r"([0-9]{1,9})/([012])/([0-9]{1,12})(?:/([0-9]{1,9}))?", address)
    if not (match and isinstance(case.model, ForwardModel) and int(match[1]) < len(case.model)):
        raise StudyError(f"--repeat {address}: give a simulator's DESIGN/REPLICATE/INDEX, from 0.")
    design, replicate, index, macrorep = map(int, match.groups("0"))
    with study._naming_faults(), ExitStack() as stack:
        bench = _Bench(case, stack)
        runs = bench.run([bench.stretch(design, index, replicate, macrorep)])
    return [{"case": case.swept, "runs": runs, "seed": None, "warnings": []}]


def render(entries: list[Entry]) -> str:
    return "\n\n".join(map(_render, entries))


def _render(entry: Entry) -> str:
    if not entry["runs"]:
        return "The study is sound. Its model is compiled, so there is no simulator to try."
    rows = [
        {"design": str(run["design"])}
        | cells.parameter_cells(run)
        | {"run": str(run["index"]), "seed": str(run["seed"])}
        | {f"  {cells.printable(name)}": f"{value:.8g}" for name, value in run["outputs"].items()}
        | {"seconds": f"{run['seconds']:.3g}"}
        for run in entry["runs"][:12]
    ]
    lines = [display.case_label(entry), cells.aligned(rows)]
    if len(entry["runs"]) > len(rows):
        lines.append(f"... and {len(entry['runs']) - len(rows)} more runs.")
    if stage := entry.get("first_stage"):
        lines += [
            VERDICTS[entry["seed"]],
            f"A run takes about {_duration(entry['seconds_per_run'])}. The first stage of "
            f"{stage['runs']:,} runs would take about {_duration(stage['seconds'])} on "
            f"{stage['workers']:,} worker{'s' * (stage['workers'] > 1)}.",
        ]
    lines += [f"Warning: {cells.printable(warning)}" for warning in entry["warnings"]]
    return "\n".join(filter(None, lines))


def _duration(seconds: float) -> str:
    units = ("days", 86400), ("hours", 3600), ("minutes", 60), ("s", 1), ("ms", 0.001)
    unit, length = next(
        (own for own in units if seconds >= own[1] * (2 if own[1] > 1 else 1)), units[-1]
    )
    return f"{float(f'{seconds / length:.2g}'):,g} {unit}"
