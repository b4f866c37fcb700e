"""How a search for capacity is shown."""

import re
import textwrap
from typing import Any

from hpcsel.questions.asked import asked_in, criteria_of, thresholds_of
from hpcsel.questions.display import (
    Entry,
    Figure,
    Part,
    Rows,
    estimate_columns,
    estimate_lines,
    is_proved,
    parameter_cells,
    plot_text,
)
from hpcsel.questions.longrun.display import LongDisplay, Panel
from hpcsel.questions.plots import RED, against_limits
from hpcsel.questions.wording import assignments, constraints, joined, printable

# The estimate within a verdict, which the row has too, rounded to its interval.
_FIGURE = re.compile(r" -?[\d.]+(?:e[+-]\d+)?( and unsettled)?, (?=above|below)")


class CapacityDisplay(LongDisplay):
    """A row for each set of capacities that was tried, with its verdict."""

    title = "Capacity and measures over the run"

    def question(self, entry: Entry) -> str:
        resources = joined(map(printable, asked_in(entry)["resources"]))
        capacity = f"capacity ({resources})" if resources else "capacity"
        return f"What is the cheapest {capacity} that gives {constraints(entry) or 'the targets'}?"

    def rows(self, entry: Entry) -> Rows:
        return [
            parameter_cells(design)
            | {"observations": f"{design['n']:,}"}
            | estimate_columns(entry, design)
            | {
                "verdict": printable(
                    _FIGURE.sub(lambda m: " unsettled and " if m[1] else " ", verdict)
                )
            }
            for design, verdict in zip(entry["designs"], entry["verdicts"] or [], strict=True)
        ]

    def summary(self, entry: Entry) -> list[str]:
        if not entry["answer"] and is_proved(entry):
            return ["No capacity in the range meets the targets."]
        values = assignments(entry["answer"])  # or "none"
        lines = [f"{values}." if is_proved(entry) else f"Best so far: {values}."]
        for design in (entry["designs"][own] for own in entry["selected"][:1]):
            lines += estimate_lines(entry, design, criteria_of(entry))
        return lines

    def figures(self, entry: Entry) -> list[Figure]:
        return against_limits(entry, noun="trial", ordered=True) + super().figures(entry)

    def appendix(self, entry: Entry, label: str) -> list[Part]:
        rows = [
            {"observation": f"{own['observation']:,}"}
            | parameter_cells({"parameters": own["capacities"]})
            | {"reason": own["reason"]}
            for own in entry.get("changes") or []
        ]
        return [(f"Changes of capacity {label}".strip(), rows, "")] if rows else []

    def annotated(self, entry: Entry, panels: list[Panel]) -> tuple[list[Panel], list[Any]]:
        line = {"type": "line", "line": {"color": "#ccc", "width": 1}}
        moments = [own["observation"] for own in entry["changes"][1:100]]
        ends, dashed = [0, entry["observations"]], {"color": RED, "dash": "dash", "width": 1}
        for name, traces in panels:
            for value in thresholds_of(entry, name):
                traces.append({"name": "target", "x": ends, "y": [value] * 2, "line": dashed})
        return _capacities(entry) + panels, [line | {"x0": at, "x1": at} for at in moments]


def _capacities(entry: Entry) -> list[Panel]:
    changes = entry["changes"]
    reasons = ["<br>".join(map(plot_text, textwrap.wrap(own["reason"], 50))) for own in changes]
    steps = {
        "name": "capacity",
        "mode": "lines+markers",
        "line": {"shape": "hv", "color": "black"},
        "x": [*(own["observation"] for own in changes), entry["observations"]],
        "hovertext": [*reasons, "the end"],
    }
    return [
        (name, [steps | {"y": [own["capacities"][name] for own in [*changes, changes[-1]]]}])
        for name in changes[0]["capacities"]
    ]
