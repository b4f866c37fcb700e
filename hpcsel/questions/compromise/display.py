"""How a compromise is shown: its questions, its choice, and plots of the trade-off."""

import itertools
from html import escape
from typing import Any

import numpy as np

from hpcsel.questions.comparison import question_rows, question_title
from hpcsel.questions.compromise.history import efficient
from hpcsel.questions.display import (
    Display,
    Entry,
    Figure,
    Part,
    Rows,
    estimate_cells,
    estimate_lines,
    number,
)
from hpcsel.questions.wording import assignments, objectives, printable

_REPLIES = {"a": "A", "b": "B", "tie": "can't tell", "stop": "A, and stop", "stop-b": "B, and stop"}
_MOST_ANSWERS = 30


class CompromiseDisplay(Display):
    """The answers so far, the question that waits, and the chosen design."""

    def question(self, entry: Entry) -> str:
        aims = objectives(entry, "a low", "a high") or "the outputs"
        return f"Which design is the preferred compromise between {aims}?"

    def certainty(self, entry: Entry) -> str:
        return "Not proved: a compromise has no guarantee that it is the best."

    def rows(self, entry: Entry) -> Rows:
        if not entry["answer"]:
            return []
        chosen, rows = entry["designs"][entry["selected"][0]], []
        for name in chosen["mean"]:
            mean, interval = estimate_cells(entry, chosen, name)
            weight = f"{entry['weights'][name]:.3g}" if entry["weights"] else ""
            own = {"mean": mean, "interval": interval or "none", "weight": weight}
            rows.append({"output": printable(name)} | own)
        return rows

    def summary(self, entry: Entry) -> list[str]:
        if entry["answer"]:
            rates = [_rates(entry["weights"])] if entry["weights"] else []
            chosen = entry["designs"][entry["selected"][0]]
            estimates = estimate_lines(entry, chosen, chosen["mean"])
            return [f"{assignments(entry['answer'])}.", *estimates, *rates]
        if not entry["undecided"]:
            return ["There is no answer yet."]
        favourite = entry["designs"][entry["undecided"][0]]["parameters"]
        own = {name: favourite[name] for name in entry["search"]["ranges"]}
        return [f"Preferred so far: {assignments(own)}."]

    def parts(self, entry: Entry, label: str) -> list[Part]:
        answers = [
            {"question": str(count)}
            | {side.upper(): assignments(own[side]["parameters"]) for side in "ab"}
            | {"answer": _REPLIES[own["reply"]]}
            for count, own in enumerate(entry["comparisons"], 1)
        ]
        parts: list[Part] = []
        if label:
            parts.append((label, [], ""))
        if answers:
            parts.append(("Answers", answers[-_MOST_ANSWERS:], ""))
        if asked := entry["question"]:
            parts.append((question_title(asked), question_rows(asked), "± is one standard error."))
        ((_, rows, summary),) = super().parts(entry, "")
        return [*parts, ("The chosen design" * bool(rows), rows, f"{summary} {entry['reason']}")]

    def figures(self, entry: Entry) -> list[Figure]:
        search = entry.get("search")
        if not (search and search["estimates"]):
            return []
        pairs = list(itertools.combinations(search["directions"], 2))[:_MOST_PAIRS]
        own = [_trade_off(entry, x, y) for x, y in pairs]
        if len(search["ranges"]) == 2:
            own.append(_region(entry))
        return own

    def measures(self, entry: Entry) -> dict[str, str]:
        return {
            "median questions": number(entry["median_questions"], "g"),
            "median utility": number(entry["median_utility"], ".6g"),
        }


def _rates(weights: dict[str, float]) -> str:
    """The weights as rates of exchange, which are easier to read across different units."""
    base = next(name for name, weight in weights.items() if weight > 0)
    rates = [
        f"1 of {printable(name)} is worth {weight / weights[base]:.3g} of {printable(base)}"
        for name, weight in weights.items()
        if name != base
    ]
    return f"By the answers, {', and '.join(rates)}."


Trace = dict[str, Any]
Corner = tuple[float, float]

_MOST_PAIRS = 6
_MARKERS = {
    "simulated": {"color": "#9aa5b1", "size": 6},
    "efficient": {"color": "#1f5fa8", "size": 7, "symbol": "square"},
    "compared": {"color": "#a04a00", "size": 13, "symbol": "diamond-open"},
    "chosen": {"color": "#e67e00", "size": 17, "symbol": "star", "line": {"width": 1}},
}


def _dots(entry: Entry, values: list[Entry], x: str, y: str) -> list[Trace]:
    """Markers at two of each design's values, with a trace for each kind in _MARKERS."""
    search = entry["search"]
    signs = [1 if own == "maximize" else -1 for own in search["directions"].values()]
    means = np.array([list(own.values()) for own in search["estimates"]])
    groups = {
        "simulated": list(range(len(means))),
        "efficient": efficient(means * signs).tolist(),
        "compared": sorted({own[side]["design"] for own in entry["comparisons"] for side in "ab"}),
        "chosen": entry["selected"],
    }
    labels = [
        escape(assignments({name: own["parameters"][name] for name in search["ranges"]}))
        for own in entry["designs"]
    ]
    return [
        {"name": name, "mode": "markers", "marker": _MARKERS[name]}
        | {"x": [values[i][x] for i in own], "y": [values[i][y] for i in own]}
        | {"hovertext": [labels[i] for i in own]}
        for name, own in groups.items()
        if own
    ]


def _clipped(polygon: list[Corner], plane: Entry) -> tuple[list[Corner], list[Corner]]:
    """What a half-plane leaves of a convex polygon, and where its edge crosses that."""
    a, b = plane["coefficients"].values()
    kept, crossings = [], []
    for p, q in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        over_p, over_q = (a * x + b * y - plane["bound"] for x, y in (p, q))
        if over_p <= 0:
            kept.append(p)
        if (over_p <= 0) != (over_q <= 0):
            t = over_p / (over_p - over_q)
            crossings.append((p[0] + t * (q[0] - p[0]), p[1] + t * (q[1] - p[1])))
            kept.append(crossings[-1])
    return kept, crossings


def _line(name: str, corners: list[Any], **style: Any) -> Trace:
    x, y = zip(*corners, strict=True) if corners else ((), ())
    return {"name": name, "mode": "lines", "x": x, "y": y, "hoverinfo": "skip"} | style


def _region(entry: Entry) -> Figure:
    """The plot of a region of two variables, with its cuts and its designs."""
    search = entry["search"]
    (x, (left, right)), (y, (bottom, top)) = search["ranges"].items()
    region = [(left, bottom), (right, bottom), (right, top), (left, top)]
    for plane in search["constraints"]:
        region, _ = _clipped(region, plane)
    rest, lines = region, []
    for plane in search["cuts"]:
        rest, _ = _clipped(rest, plane)
        lines += [*_clipped(region, plane)[1], (None, None)]
    filled = {"fill": "toself", "line": {"color": "#555", "width": 1}}
    traces = [_line("region", region + region[:1], fillcolor="rgba(0, 0, 0, 0.05)", **filled)]
    if lines:
        left_over = {"fillcolor": "rgba(31, 95, 168, 0.2)"} | filled
        traces.append(_line("left by the cuts", rest + rest[:1], **left_over))
        traces.append(_line("cuts", lines, line={"color": "#1f5fa8", "width": 1, "dash": "dash"}))
    traces += _dots(entry, [own["parameters"] for own in entry["designs"]], x, y)
    layout = {"xaxis": {"title": escape(x)}, "yaxis": {"title": escape(y)}, "height": 600}
    return "The region and its cuts", traces, layout


def _trade_off(entry: Entry, x: str, y: str) -> Figure:
    """The plot of the designs by two of their outputs."""
    search, layout = entry["search"], {}
    for axis, name in ("xaxis", x), ("yaxis", y):
        better = "more" if search["directions"][name] == "maximize" else "less"
        layout[axis] = {"title": f"{escape(name)} ({better} is better)"}
    title = f"The trade-off between {escape(x)} and {escape(y)}"
    return title, _dots(entry, search["estimates"], x, y), layout
