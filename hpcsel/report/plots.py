"""The figures of a report, from its results' JSON entries."""

import itertools
from collections.abc import Sequence
from typing import Any

from plotly import graph_objects

from hpcsel.questions.display import Entry, plot_text
from hpcsel.report.text import case_label, display_of

MOST_PLOTTED = 20  # results with figures of their own


def _figure(title: str, traces: list[dict[str, Any]], **layout: Any) -> graph_objects.Figure:
    layout = {"title": title, "template": "plotly_white", "height": 450} | layout
    return graph_objects.Figure(traces, layout)


def figures(entries: Sequence[Entry]) -> list[graph_objects.Figure]:
    """A study's figures: each result's own, and then coverage and cost across its cases."""
    # The number keeps equal labels apart.
    labelled = {
        plot_text(f"{number}. {case_label(entry) or entry['procedure']}"): entry
        for number, entry in enumerate(entries, 1)
    }
    by_case = {
        "height": 220 + 24 * len(entries),
        "yaxis": {"autorange": "reversed", "type": "category"},
    }
    alone = len(entries) == 1
    own = (display_of(entry).figures(entry, label, alone) for label, entry in labelled.items())
    figures = [
        _figure(title, traces, **layout)
        for group in itertools.islice(filter(None, own), MOST_PLOTTED)
        for title, traces, layout in group
    ]
    if figures and alone:
        return figures
    if known := {label: e for label, e in labelled.items() if e.get("coverage") is not None}:
        figures.append(_figure("Coverage, with its 95% interval", _coverage(known), **by_case))
    costs = [entry.get("mean_observations", entry.get("observations")) for entry in entries]
    errors = [1.96 * (entry.get("observations_se") or 0) for entry in entries]
    dots = {"x": costs, "y": list(labelled), "mode": "markers", "error_x": {"array": errors}}
    observations = {"type": "log", "title": "observations"}
    figures.append(_figure("Cost by case", [dots], xaxis=observations, **by_case))
    lines = [
        {"y": runs, "name": label}
        for label, entry in labelled.items()
        if (runs := display_of(entry).runs_by_design(entry))
    ]
    if lines:
        figures.append(
            _figure("Cost by system", lines, xaxis={"title": "system"}, yaxis=observations)
        )
    return figures


def _coverage(entries: dict[str, Entry]) -> list[dict[str, Any]]:
    def column(key: str) -> list[Any]:
        return [entry[key] for entry in entries.values()]

    spans = list(zip(column("coverage"), column("coverage_interval"), strict=True))
    bars = {
        "array": [high - x for x, (_, high) in spans],
        "arrayminus": [x - low for x, (low, _) in spans],
    }
    nominal = {"symbol": "line-ns-open", "size": 24, "color": "black"}
    shared = {"y": list(entries), "mode": "markers"}
    return [
        shared | {"name": "exactly right", "x": column("coverage"), "error_x": bars},
        shared
        | {
            "name": "within tolerance",
            "x": column("coverage_within_tolerance"),
            "marker": {"symbol": "diamond-open"},
        },
        shared | {"name": "nominal level", "x": column("confidence"), "marker": nominal},
    ]
