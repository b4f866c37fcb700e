"""How steady-state estimates are shown."""

from typing import Any

from hpcsel.questions.display import Entry, Rows, estimate_cells, printable
from hpcsel.questions.longrun.display import LongDisplay, Panel


class SteadyDisplay(LongDisplay):
    """A row for each measure, with its interval and the precision that it has."""

    title = "Each series, its warm-up and its interval"

    def rows(self, entry: Entry) -> Rows:
        rows = []
        for design in entry["designs"]:
            for name, mean in design["mean"].items():
                low, high = design["interval"][name]
                shown, interval = estimate_cells(design, name)
                row = {"measure": printable(name), "estimate": shown}
                row["interval"] = interval or "none"
                if interval and mean:
                    row["precision"] = f"{max(high - mean, mean - low) / abs(mean):.2%}"
                rows.append(row)
        return rows

    def summary(self, entry: Entry) -> list[str]:
        return [f"Warm-up: {entry['warmup']:,} observations."] if self.rows(entry) else []

    def annotated(self, entry: Entry, panels: list[Panel]) -> tuple[list[Panel], list[Any]]:
        warm_up = {"type": "rect", "x0": 0, "x1": entry["warmup"], "name": "warm-up"}
        warm_up |= {"fillcolor": "#ddd", "line": {"width": 0}, "showlegend": True}
        return [(name, traces + _interval(entry, name)) for name, traces in panels], [warm_up]


def _interval(entry: Entry, name: str) -> list[dict[str, Any]]:
    (design,) = entry["designs"]
    ends = [entry["warmup"], entry["observations"]]
    mean = design["mean"][name]
    low, high = design["interval"][name]
    if low is None or high is None:
        return []
    band = {"fill": "toself", "fillcolor": "rgba(230, 126, 0, 0.3)", "line": {"width": 0}}
    return [
        band | {"name": "interval", "x": ends + ends[::-1], "y": [low, low, high, high]},
        {"name": "mean", "x": ends, "y": [mean] * 2, "line": {"color": "#a04a00", "dash": "dash"}},
    ]
