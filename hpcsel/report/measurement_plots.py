"""Plots of how often a procedure is right and what it costs, alone or across a sweep."""

from collections.abc import Mapping
from typing import Any

from hpcsel.questions.display import Entry, Figure, plot_text
from hpcsel.questions.plots import BLUE, MOST_LABELLED, ORANGE, Trace, labels_of, named_rows
from hpcsel.report.measurements import MOST_ANSWERS, answer_label

_MOST_CASES = 200
_COVERAGE = "Coverage, with its 95% interval"


def alone(entry: Entry, unit: str) -> list[Figure]:
    """The figures of one measurement: its coverage, its answers, its designs and its cost."""
    figures, systems = [], entry["systems"] or []
    if entry["coverage"] is not None:
        figures.append((_COVERAGE, _coverage([entry]), named_rows([entry["procedure"]])))
    if len(answers := (entry["answers"] or [])[:MOST_ANSWERS]) > 1:
        labels = [answer_label(entry, own) for own in answers]
        shares = [own["share"] for own in answers]
        figures.append(_bars("The commonest answers", labels, shares, "share of the repetitions"))
    for title, key, axis in [
        ("How often each design was selected", "selected_share", "share of the repetitions"),
        ("How often each design was misplaced", "error_rate", "share of the repetitions"),
        (f"The {unit} of each design", "mean_observations", f"mean {unit}"),
    ]:
        if len(set(values := [own[key] for own in systems])) > 1:
            figures.append(_bars(title, labels_of(systems, "design"), values, axis))
    if len(set((quantiles := entry["observation_quantiles"]).values())) > 1:
        line: Trace = {"x": list(quantiles.values()), "y": list(map(float, quantiles))}
        line |= {"mode": "lines+markers", "line": {"color": BLUE}, "showlegend": False}
        up = {"title": "share that took no more", "tickformat": ".0%", "range": [0, 1.03]}
        figures.append(("The cost of one answer", [line], {"xaxis": {"title": unit}, "yaxis": up}))
    return figures


def _bars(title: str, labels: list[str], values: list[float], axis: str) -> Figure:
    bars: Trace = {"type": "bar", "marker": {"color": BLUE}, "showlegend": False}
    bars["hovertext"] = list(map(plot_text, labels))
    if len(values) > MOST_LABELLED:
        bars["marker"]["line"] = {"color": BLUE, "width": 1}  # or a thin bar would vanish
        return (
            title,
            [bars | {"y": values}],
            {"xaxis": {"title": "design"}, "yaxis": {"title": axis}},
        )
    bars |= {"x": values, "orientation": "h"}
    return title, [bars], named_rows(labels) | {"xaxis": {"title": axis}}


def across_cases(labelled: Mapping[str, Entry]) -> list[Figure]:
    """The coverage, where it is known, and the cost of a sweep's cases."""
    labelled = dict(list(labelled.items())[:_MOST_CASES])
    figures = []
    if known := {label: e for label, e in labelled.items() if e.get("coverage") is not None}:
        traces = _coverage(list(known.values()))
        figures.append((_COVERAGE, traces, named_rows(list(known))))
    entries = labelled.values()
    costs = [own.get("mean_observations", own.get("observations")) or 0 for own in entries]
    if len(set(costs)) > 1:
        errors = [1.96 * (own.get("observations_se") or 0) for own in entries]
        dots = {"x": costs, "y": list(range(len(costs))), "mode": "markers", "showlegend": False}
        dots |= {
            "error_x": {"array": errors, "visible": any(errors)},
            "marker": {"color": BLUE, "size": 9},
        }
        across = {"title": "observations"}
        across |= {"type": "log"} if max(costs) > 30 * min(costs) > 0 else {"rangemode": "tozero"}
        figures.append(("Cost by case", [dots], named_rows(list(labelled)) | {"xaxis": across}))
    return figures


def _coverage(entries: list[Entry]) -> list[Trace]:
    def column(key: str) -> list[Any]:
        return [entry[key] for entry in entries]

    spans = list(zip(column("coverage"), column("coverage_interval"), strict=True))
    bars = {
        "array": [high - x for x, (_, high) in spans],
        "arrayminus": [x - low for x, (low, _) in spans],
    }
    markers = {
        "exactly right": ("coverage", {"color": BLUE}),
        "within tolerance": (
            "coverage_within_tolerance",
            {"symbol": "diamond-open", "color": ORANGE},
        ),
        "nominal level": ("confidence", {"symbol": "line-ns-open", "size": 24, "color": "black"}),
    }
    traces: list[Trace] = [
        {
            "name": name,
            "x": column(key),
            "y": list(range(len(entries))),
            "mode": "markers",
            "marker": marker,
        }
        for name, (key, marker) in markers.items()
        if any(own is not None for own in column(key))
    ]
    traces[0]["error_x"] = bars
    return traces
