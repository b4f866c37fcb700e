"""`hpcsel check`: each model's pilot runs, what they show, and the study's cost."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from hpcsel.questions.case import Case
from hpcsel.questions.display import aligned, parameter_cells, printable
from hpcsel.questions.pilot import repeat_run, stage_of
from hpcsel.questions.result import Result
from hpcsel.questions.wording import counted
from hpcsel.report.text import case_label
from hpcsel.store.journal import Journal
from hpcsel.study import Study, cost
from hpcsel.study.catalogue import question_in

VERDICTS = {
    "honoured": "The seed is honoured: the same seed repeats the outputs, and others change them.",
    "unrepeatable": "The seed is NOT honoured: the same seed gave different outputs. Take all "
    "randomness from it, use no clock, and keep no state from one run to the next.",
    "ignored": "The seed is NOT honoured: different seeds gave the same outputs. Have the "
    "simulator use its seed, unless its outputs seldom vary, or declare them deterministic.",
    "deterministic": "The outputs are the same for every seed, as the study declares.",
}


def check(
    study: Study, workers: int | None, repeat: str | None = None, journal: Journal | None = None
) -> list[Result]:
    """An entry for each model of the sweep, or for the one run whose address is `repeat`."""
    with study._naming_faults():
        if repeat:
            return [repeat_run(study._cases[0], repeat)]
        firsts = {case.fingerprint: case for case in reversed(study._cases)}.values()
        return [_entry(case, workers, journal) for case in study._cases if case in firsts]


def _entry(case: Case, workers: int | None, journal: Journal | None) -> Result:
    question = question_in(case.table)
    entry = question.pilot(case, workers)
    if journal and question.saved_runs and case.keeps_listed_runs:
        outputs = case.model.keep or list(entry["runs"][0]["outputs"])
        runs = question.saved_runs(case, journal).first_stage(outputs)
        entry["first_stage"] = stage_of(
            runs, entry["seconds_per_run"], entry["first_stage"]["workers"]
        )
    return entry


def estimate(
    study: Study,
    entries: list[Result],
    workers: int | None,
    seconds: float | None = None,
    journal: Journal | None = None,
) -> Result:
    """Add each model's `estimate` to the entries of a check, and return the whole study's.

    Runs that the `journal` has cost nothing.
    """
    return cost.estimate(study._cases, entries, workers, seconds, journal or Journal())


def render(entries: list[Result]) -> str:
    return "\n\n".join(map(_render, entries))


def render_estimate(study: Study, whole: Result) -> str:
    """The whole study's cost, each figure with its range."""
    lines = list(map(printable, whole["notes"]))
    if whole["runs_range"][0] is None:
        return "\n".join(["The study's cost could not be estimated.", *lines])
    unit = "observations" if all(case.one_run for case in study._cases) else "runs"
    figures = (
        (unit.capitalize(), "runs", _count),
        ("Core-hours", "core_hours", _rounded),
        ("Wall time", "seconds", _duration),
    )
    rows = [
        f"  {label:<13} {_figure(whole[key], whole[f'{key}_range'], show)}"
        for label, key, show in figures
    ]
    if busy := whole["busy_workers"]:
        more = "More would be idle, or make runs that are never used, for much of the time."
        rows.append(f"It can keep {'about ' * (busy > 1)}{counted(busy, 'worker')} busy. {more}")
    heading = (
        f"A rough estimate of the whole study on {counted(whole['workers'], 'worker')}, "
        f"from a pilot of {whole['pilot_runs']:,} {unit}:"
    )
    return "\n".join([heading, *rows, *lines])


def _figure(central: float | None, ends: list[Any], show: Callable[..., str]) -> str:
    low, high = ends
    if central is None:
        return f"at least {show(low)}" if high is None else f"from {show(low)} to {show(high)}"
    if low == high and show is _count:
        return f"{central:,}"
    if high is not None and show(low) == show(high):
        return f"about {show(central)}"
    upper = ", with no upper bound" if high is None else f" to {show(high)}"
    return f"about {show(central)} (from {show(low)}{upper})"


def _rounded(number: float) -> str:
    """To two significant figures, with no exponent."""
    return f"{Decimal(f'{number:.2g}'):,f}"


def _count(number: float) -> str:
    return f"{number:,}" if number < 1000 else _rounded(number)


def _render(entry: Result) -> str:
    if not entry["runs"]:
        return "The study is sound. Its model is compiled, so there is no simulator to try."
    rows = [
        {"design": str(run["design"])}
        | parameter_cells(run)
        | {"run": str(run["index"]), "seed": str(run["seed"])}
        | {f"  {printable(name)}": f"{value:.8g}" for name, value in run["outputs"].items()}
        | {"seconds": f"{run['seconds']:.3g}"}
        for run in entry["runs"][:12]
    ]
    lines = [case_label(entry), aligned(rows)]
    if len(entry["runs"]) > len(rows):
        lines.append(f"... and {len(entry['runs']) - len(rows)} more runs.")
    lines += _places(entry["runs"][0])
    if stage := entry.get("first_stage"):
        lines += [
            VERDICTS[entry["seed"]],
            f"A run takes about {_duration(entry['seconds_per_run'])}. The first stage of "
            f"{stage['runs']:,} runs would take about {_duration(stage['seconds'])} on "
            f"{counted(stage['workers'], 'worker')}.",
        ]
    lines += [f"Warning: {printable(warning)}" for warning in entry["warnings"]]
    return "\n".join(filter(None, lines))


def _places(run: Result) -> list[str]:
    """Where a program's outputs were read, with those from one place on one line."""
    by_place: dict[str, list[str]] = {}
    for name, place in run.get("read_from", {}).items():
        by_place.setdefault(place, []).append(f"{name} = {run['outputs'][name]:.8g}")
    lines = [printable(f"  {', '.join(own)}, from {place}") for place, own in by_place.items()]
    return ["The first run was read as:", *lines] if lines else []


def _duration(seconds: float) -> str:
    units = ("days", 86400), ("hours", 3600), ("minutes", 60), ("s", 1), ("ms", 0.001)
    unit, length = next(
        (own for own in units if seconds >= own[1] * (2 if own[1] > 1 else 1)), units[-1]
    )
    return f"{_rounded(seconds / length)} {unit}"
