"""The figures of a report, from JSON entries."""

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

from plotly import graph_objects

from hpcsel import display
from hpcsel.cells import Entry
from hpcsel.compromise import plots as compromises

MOST_RUNS, MOST_SERIES = 20, 12


def _text(text: str) -> str:
    """Plotly reads tags in its labels."""
    return escape(text, quote=False)


def _figure(title: str, traces: list[dict[str, Any]], **layout: Any) -> graph_objects.Figure:
    layout = {"title": title, "template": "plotly_white", "height": 450} | layout
    return graph_objects.Figure(traces, layout)


def figures(entries: Sequence[Entry]) -> list[graph_objects.Figure]:
    # The number keeps equal labels apart.
    labelled = {
        _text(f"{number}. {display.case_label(entry) or entry['procedure']}"): entry
        for number, entry in enumerate(entries, 1)
    }
    by_case = {
        "height": 220 + 24 * len(entries),
        "yaxis": {"autorange": "reversed", "type": "category"},
    }
    runs = [
        (label, entry)
        for label, entry in labelled.items()
        if (entry.get("series") or {}).get("values")
    ]
    figures = [_run(label, entry) for label, entry in runs[:MOST_RUNS]]
    searches = [(label, entry) for label, entry in labelled.items() if entry.get("search")]
    for label, entry in searches[:MOST_RUNS]:
        suffix = f" ({label})" * (len(entries) > 1)
        figures += [
            _figure(title + suffix, traces, **layout)
            for title, traces, layout in compromises.figures(entry)
        ]
    if len(runs) + len(searches) == len(entries) == 1:
        return figures
    if known := {label: e for label, e in labelled.items() if e.get("coverage") is not None}:
        figures.append(_figure("Coverage, with its 95% interval", _coverage(known), **by_case))
    costs = [entry.get("mean_observations", entry.get("observations")) for entry in entries]
    errors = [1.96 * (entry.get("observations_se") or 0) for entry in entries]
    dots = {"x": costs, "y": list(labelled), "mode": "markers", "error_x": {"array": errors}}
    observations = {"type": "log", "title": "observations"}
    figures.append(_figure("Cost by case", [dots], xaxis=observations, **by_case))
    lines = [
        {"y": [own.get("mean_observations", own.get("n")) for own in systems], "name": label}
        for label, entry in labelled.items()
        if not {"series", "search"} & entry.keys()
        and (systems := entry.get("systems") or entry.get("designs"))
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


def _run(label: str, entry: Entry) -> graph_objects.Figure:
    """A panel for each series, over the same observations."""
    x, series = entry["series"]["observations"], list(entry["series"]["values"].items())
    panels = [
        (name, [{"x": x, "y": y, "name": "series", "line": {"color": "#1f5fa8", "width": 1.5}}])
        for name, y in series[:MOST_SERIES]
    ]
    if entry["goal"] == "capacity":
        panels = _capacities(entry) + panels
        marks = [
            {
                "type": "line",
                "x0": own["observation"],
                "x1": own["observation"],
                "line": {"color": "#ccc", "width": 1},
            }
            for own in entry["changes"][1:100]
        ]
        title = "Capacity and measures over the run"
    else:
        for name, traces in panels:
            traces += _interval(entry, name)
        warm_up = {
            "type": "rect",
            "x0": 0,
            "x1": entry["warmup"],
            "fillcolor": "#ddd",
            "line": {"width": 0},
        }
        marks = [warm_up | {"name": "warm-up", "showlegend": True}]
        title = "Each series, its warm-up and its interval"
    axes, all_traces, seen = {}, [], set()
    for row, (name, traces) in enumerate(panels):
        number, top = "" if row == 0 else row + 1, 1 - row / len(panels)
        axes[f"yaxis{number}"] = {
            "title": _text(name),
            "domain": [max(0, top - 0.86 / len(panels)), top],
        }
        for trace in traces:
            legend = {"legendgroup": trace["name"], "showlegend": trace["name"] not in seen}
            all_traces.append({"mode": "lines", "yaxis": f"y{number}"} | legend | trace)
            seen.add(trace["name"])
    return _figure(
        f"{title} ({label})",
        all_traces,
        height=160 + 190 * len(panels),
        xaxis={"title": "observations", "anchor": f"y{number}"},
        shapes=[mark | {"yref": "paper", "y0": 0, "y1": 1, "layer": "below"} for mark in marks],
        **axes,
    )


def _interval(entry: Entry, name: str) -> list[dict[str, Any]]:
    (design,), ends = entry["designs"], [entry["warmup"], entry["observations"]]
    mean, (low, high) = design["mean"][name], design["interval"][name]
    if low is None or high is None:
        return []
    band = {"fill": "toself", "fillcolor": "rgba(230, 126, 0, 0.3)", "line": {"width": 0}}
    return [
        band | {"name": "interval", "x": ends + ends[::-1], "y": [low, low, high, high]},
        {"name": "mean", "x": ends, "y": [mean] * 2, "line": {"color": "#a04a00", "dash": "dash"}},
    ]


def _capacities(entry: Entry) -> list[tuple[str, list[dict[str, Any]]]]:
    changes = entry["changes"]
    reasons = ["<br>".join(map(_text, textwrap.wrap(own["reason"], 50))) for own in changes]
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
