"""The plot of a long run's series."""

from abc import abstractmethod
from typing import Any

from hpcsel.questions.display import Display, Entry, Figure, plot_text

MOST_SERIES = 12

# A name, and Plotly's traces.
Panel = tuple[str, list[dict[str, Any]]]


class LongDisplay(Display):
    """Plots each series in a panel of its own, over the same observations."""

    unit = "observations"
    title: str  # of the plot

    @abstractmethod
    def annotated(self, entry: Entry, panels: list[Panel]) -> tuple[list[Panel], list[Any]]:
        """The panels with what the question adds, and shapes to go behind them all."""

    def figures(self, entry: Entry) -> list[Figure]:
        if not (series := (entry.get("series") or {}).get("values")):
            return []
        line = {"x": entry["series"]["observations"], "line": {"color": "#1f5fa8", "width": 1.5}}
        panels = [(name, [line | {"y": y, "name": "series"}]) for name, y in series.items()]
        panels, marks = self.annotated(entry, panels[:MOST_SERIES])
        layout: dict[str, Any] = {"height": 160 + 190 * len(panels)}
        all_traces, seen = [], set()
        for row, (name, traces) in enumerate(panels):
            number = "" if row == 0 else row + 1
            top = 1 - row / len(panels)
            domain = [max(0, top - 0.86 / len(panels)), top]
            layout[f"yaxis{number}"] = {"title": plot_text(name), "domain": domain}
            for trace in traces:
                legend = {"legendgroup": trace["name"], "showlegend": trace["name"] not in seen}
                all_traces.append({"mode": "lines", "yaxis": f"y{number}"} | legend | trace)
                seen.add(trace["name"])
        behind = {"yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
        layout["xaxis"] = {"title": "observations", "anchor": f"y{number}"}
        layout["shapes"] = [mark | behind for mark in marks]
        return [(self.title, all_traces, layout)]
