"""How a search for capacity is shown."""

import textwrap
from typing import Any

from hpcsel.questions.display import (
    Entry,
    Part,
    Rows,
    assignments,
    estimate_columns,
    parameter_cells,
    plot_text,
    printable,
)
from hpcsel.questions.longrun.display import LongDisplay, Panel


class CapacityDisplay(LongDisplay):
    """A row for each set of capacities that was tried, with its verdict."""

    title = "Capacity and measures over the run"

    def rows(self, entry: Entry) -> Rows:
        return [
            parameter_cells(design)
            | {"observations": f"{design['n']:,}"}
            | estimate_columns(design)
            | {"verdict": printable(verdict)}
            for design, verdict in zip(entry["designs"], entry["verdicts"] or [], strict=True)
        ]

    def summary(self, entry: Entry) -> list[str]:
        proved = entry["stopped"] == "decided"
        return [f"{'Answer' if proved else 'Best so far'}: {assignments(entry['answer'])}"]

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
