"""`hpcsel check`: each model's pilot runs, and what they show."""

from hpcsel.questions.display import aligned, parameter_cells, printable
from hpcsel.questions.pilot import repeat_run
from hpcsel.questions.result import Result
from hpcsel.report.text import case_label
from hpcsel.study import Study
from hpcsel.study.catalogue import question_in

VERDICTS = {
    "honoured": "The seed is honoured: the same seed gives the same outputs, and another others.",
    "unrepeatable": "The seed is NOT honoured: the same seed gave different outputs. Take all "
    "randomness from it, use no clock, and keep no state from one run to the next.",
    "ignored": "The seed is NOT honoured: different seeds gave the same outputs. Have the "
    "simulator use its seed, unless its outputs seldom vary, or declare them deterministic.",
    "deterministic": "The outputs are the same for every seed, as the study declares.",
}


def check(study: Study, workers: int | None, repeat: str | None = None) -> list[Result]:
    """An entry for each model of the sweep, or for the one run whose address is `repeat`."""
    with study._naming_faults():
        if repeat:
            return [repeat_run(study._cases[0], repeat)]
        firsts = {case.fingerprint: case for case in reversed(study._cases)}.values()
        return [question_in(c.table).pilot(c, workers) for c in study._cases if c in firsts]


def render(entries: list[Result]) -> str:
    return "\n\n".join(map(_render, entries))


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
    if stage := entry.get("first_stage"):
        lines += [
            VERDICTS[entry["seed"]],
            f"A run takes about {_duration(entry['seconds_per_run'])}. The first stage of "
            f"{stage['runs']:,} runs would take about {_duration(stage['seconds'])} on "
            f"{stage['workers']:,} worker{'s' * (stage['workers'] > 1)}.",
        ]
    lines += [f"Warning: {printable(warning)}" for warning in entry["warnings"]]
    return "\n".join(filter(None, lines))


def _duration(seconds: float) -> str:
    units = ("days", 86400), ("hours", 3600), ("minutes", 60), ("s", 1), ("ms", 0.001)
    unit, length = next(
        (own for own in units if seconds >= own[1] * (2 if own[1] > 1 else 1)), units[-1]
    )
    return f"{float(f'{seconds / length:.2g}'):,g} {unit}"
