"""Plots of designs' estimates and intervals, which several questions share."""

import itertools
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hpcsel.questions.asked import asked_in, criteria_of, thresholds_of
from hpcsel.questions.display import Entry, Figure, estimate_phrase, plot_text
from hpcsel.questions.wording import assignments, bound, printable, quantity

Trace = dict[str, Any]

BLUE, ORANGE, RED = "#1f5fa8", "#e67e00", "#b3261e"
MOST_OUTPUTS = 8
MOST_LABELLED = 40  # designs that are each named on an axis
MOST_BARS = 1000  # more would blot the plot out
_MOST_PAIRS = 6


def open_designs(entry: Entry) -> set[int]:
    """The undecided designs. A single best is one of them for as long as any rival is."""
    undecided, single = entry["undecided"], entry.get("goal") in ("best", "best-feasible")
    return {*undecided, *(entry["selected"] if single and undecided else ())}


def varying(designs: Sequence[Entry]) -> list[str]:
    """The parameters in which the designs differ."""
    names = dict.fromkeys(name for own in designs for name in own["parameters"])
    return [n for n in names if len({repr(own["parameters"].get(n)) for own in designs}) > 1]


def labels_of(designs: Sequence[Entry], noun: str) -> list[str]:
    """What tells each design from the others."""
    names = varying(designs) if len(designs) > 1 else list(designs[0]["parameters"])
    values = ({name: own["parameters"].get(name) for name in names} for own in designs)
    return [assignments(own) if own else f"{noun} {at}" for at, own in enumerate(values)]


def with_estimates(entry: Entry, *outputs: str) -> list[int]:
    """The positions of the designs that have an estimate of each of these outputs."""
    means = (own["mean"] for own in entry["designs"])
    return [at for at, own in enumerate(means) if all(own.get(n) is not None for n in outputs)]


def by_verdict(entry: Entry, positions: Sequence[int]) -> Iterator[tuple[list[int], Trace]]:
    """The designs of each verdict, with the start of their trace. The answer's are drawn last."""
    selected, undecided = set(entry["selected"]), open_designs(entry)
    no, yes = "not selected", "selected"
    if entry.get("goal", "feasible") == "feasible":
        no, yes = "infeasible", "feasible"
    size = 9 if len(positions) <= MOST_LABELLED else 5 if len(positions) <= MOST_BARS else 3
    for chosen, is_open in itertools.product((False, True), repeat=2):
        own = [at for at in positions if (at in selected, at in undecided) == (chosen, is_open)]
        name = yes if chosen else no
        marker = {
            "color": ORANGE if chosen else BLUE,
            "symbol": ("diamond" if chosen else "circle") + "-open" * is_open,
            "size": 11 if chosen and len(own) <= MOST_LABELLED else size,
        }
        if own:
            name = f"undecided ({name}?)" if is_open else name
            yield own, {"name": name, "mode": "markers", "marker": marker, "showlegend": True}


def error_bars(designs: Sequence[Entry], output: str, colour: str | None = None) -> Trace:
    """Plotly's error bars for the designs' intervals. An unbounded side has none."""

    def reach(own: Entry, side: int) -> float:
        end, mean = own["interval"][output][side], own["mean"][output]
        return 0 if end is None or mean is None else abs(end - mean)

    if len(designs) > MOST_BARS:
        return {"visible": False}
    few = len(designs) <= MOST_LABELLED
    bars = {"arrayminus": [reach(own, 0) for own in designs], "color": colour}
    return bars | {
        "array": [reach(own, 1) for own in designs],
        "thickness": 1.5 if few else 0.5,
        "width": 3 * few,
    }


def open_sides(
    entry: Entry, output: str, places: Mapping[int, Any], along: str, axis: Trace
) -> list[Trace]:
    """Dotted lines `along` x or y, to the end of the axis, where an interval has no bound.

    `places` has each design's place on the other axis.
    """
    edges = [10**own if axis.get("type") == "log" else own for own in axis["range"]]
    points: list[tuple[Any, Any]] = []
    for at, place in places.items() if len(places) <= MOST_BARS else ():
        design = entry["designs"][at]
        for end, edge in zip(design["interval"][output], edges, strict=True):
            if end is None:
                points += [(design["mean"][output], place), (edge, place), (None, None)]
    if not points:
        return []
    line = {"dash": "dot", "width": 1, "color": "#7d8996"}
    trace = {"name": "no bound on this side", "mode": "lines", "hoverinfo": "skip", "line": line}
    return [
        trace | dict(zip("xy" if along == "x" else "yx", zip(*points, strict=True), strict=True))
    ]


def limit_lines(entry: Entry, output: str, axis: str, panel: str = "") -> list[Trace]:
    """A labelled line across a panel at each of an output's thresholds, which lie on `axis`."""
    across = "y" if axis == "x" else "x"
    line: Trace = {"type": "line", f"{across}ref": f"{across}{panel} domain", f"{axis}ref": axis}
    line |= {f"{across}0": 0, f"{across}1": 1, "line": {"dash": "dash", "width": 1.5, "color": RED}}
    label = {"textposition": "end", "font": {"color": RED}, "textangle": 0, "yanchor": "bottom"}
    label["xanchor"] = "center" if axis == "x" else "right"
    return [
        line
        | {f"{axis}0": own["value"], f"{axis}1": own["value"]}
        | {"label": label | {"text": plot_text(bound(own))}}
        for own in asked_in(entry)["limits"]
        if own["output"] == output
    ]


def value_axis(entry: Entry, positions: Sequence[int], output: str) -> Trace:
    """An axis that shows the estimates and the thresholds. A very wide interval runs off it."""
    designs = [entry["designs"][at] for at in positions]
    core = [own["mean"][output] for own in designs] + thresholds_of(entry, output)
    ends = [end for own in designs for end in own["interval"][output] if end is not None]
    widths = sorted(
        high - low
        for low, high in (own["interval"][output] for own in designs)
        if low is not None and high is not None
    )
    title, limits = plot_text(quantity(output)), thresholds_of(entry, output)
    if limits and min(core) > 0 and max(core) > 10 * max(limits):  # or all near them would merge
        return _log_axis(
            title, max(min(core + ends), min(core) / 2), min(max(core + ends), 2 * max(core))
        )
    room = max([max(core) - min(core), *widths[: len(widths) // 4 + 1]])
    low = max(min(core + ends), min(core) - room)
    high = min(max(core + ends), max(core) + room)
    margin = 0.08 * (high - low) or 0.1 * abs(high) or 1
    return {"title": {"text": title}, "range": [low - margin, high + margin], "zeroline": False}


def _log_axis(title: str, low: float, high: float) -> Trace:
    first, last = math.log10(low) - 0.1, math.log10(high) + 0.1
    axis: Trace = {"title": {"text": f"{title} (log scale)"}, "type": "log", "range": [first, last]}
    if last - first < 6:
        powers = range(math.floor(first), math.ceil(last))
        axis["tickvals"] = [float(f"{step}e{power}") for power in powers for step in (1, 3)]
        axis["ticktext"] = [f"{own:g}" for own in axis["tickvals"]]
    return axis


def named_rows(labels: Sequence[str]) -> Trace:
    """The layout of a plot that has a row for each label, from 0 at the top."""
    wrapped = [textwrap.wrap(label, 60, max_lines=3) or [""] for label in labels]
    axis: Trace = {"tickvals": list(range(len(labels))), "range": [len(labels) - 0.4, -0.6]}
    axis["ticktext"] = [" <br>".join(map(plot_text, lines)) for lines in wrapped]
    height = 180 + len(labels) * (8 + 16 * max(map(len, wrapped)))
    return {"yaxis": axis | {"zeroline": False}, "height": height}


def hover(entry: Entry, labels: Sequence[str], own: Sequence[int], *outputs: str) -> Trace:
    """What pointing at each design shows. Among thousands, only its name."""
    texts = []
    for at in own:
        estimates = [
            f"{quantity(name)}: {estimate_phrase(entry, entry['designs'][at], name)}"
            for name in (outputs if len(own) <= MOST_BARS else ())
        ]
        texts.append("<br>".join(map(plot_text, [labels[at], *estimates])))
    return {"hovertext": texts, "hoverinfo": "text"}


def against_limits(entry: Entry, noun: str, ordered: bool = False) -> list[Figure]:
    """For each output in the question, every design's estimate and interval, and any threshold.

    If `ordered`, the designs are shown in the order of their values, and not as listed.
    """
    if not (designs := entry["designs"]):
        return []
    labels, names, figures = labels_of(designs, noun), varying(designs), []
    for output in (criteria_of(entry) or list(designs[0]["mean"]))[:MOST_OUTPUTS]:
        positions = with_estimates(entry, output)
        if ordered:
            positions.sort(key=lambda at: [designs[at]["parameters"][name] for name in names])
        if len(positions) + len(thresholds_of(entry, output)) > 1 and positions:
            figures.append(_intervals(entry, output, positions, labels, noun))
    return figures


def _intervals(
    entry: Entry, output: str, positions: list[int], labels: list[str], noun: str
) -> Figure:
    """A few designs each get a named row. Many stand side by side, in order of position."""
    designs, few = entry["designs"], len(positions) <= MOST_LABELLED
    value, place = ("x", "y") if few else ("y", "x")
    axis, asked = value_axis(entry, positions, output), asked_in(entry)
    if few and (sign := (output in asked["minimize"]) - (output in asked["maximize"])):
        positions = sorted(positions, key=lambda at: sign * designs[at]["mean"][output])
    places = {at: row if few else at for row, at in enumerate(positions)}
    traces = []
    for own, trace in by_verdict(entry, positions):
        group = [designs[at] for at in own]
        trace |= {value: [one["mean"][output] for one in group], place: [places[at] for at in own]}
        trace[f"error_{value}"] = error_bars(group, output, trace["marker"]["color"])
        traces.append(trace | hover(entry, labels, own, output))
    traces += open_sides(entry, output, places, value, axis)
    layout = {f"{value}axis": axis, "shapes": limit_lines(entry, output, value)}
    if few:
        layout |= named_rows([labels[at] for at in positions])
    else:
        layout["xaxis"] = {"title": {"text": noun}, "zeroline": False}
    shown = "with its interval" if len(positions) <= MOST_BARS else "without the intervals"
    return f"Each {noun}'s {plot_text(quantity(output))}, {shown}", traces, layout


def trade_offs(entry: Entry, noun: str) -> list[Figure]:
    """The designs by each pair of objectives, or by the objective and each constrained output."""
    asked, names = asked_in(entry), criteria_of(entry)
    aims = dict.fromkeys(asked["minimize"], "less") | dict.fromkeys(asked["maximize"], "more")
    pairs = [pair for pair in itertools.combinations(names, 2) if pair[0] in aims]
    figures = []
    for y, x in pairs[:_MOST_PAIRS]:
        if len(positions := with_estimates(entry, x, y)) < 2:
            continue
        labels, traces = labels_of(entry["designs"], noun), []
        for own, trace in by_verdict(entry, positions):
            group = [entry["designs"][at] for at in own]
            for axis, name in ("x", x), ("y", y):
                trace[axis] = [one["mean"][name] for one in group]
                if len(own) <= MOST_LABELLED:
                    trace[f"error_{axis}"] = error_bars(group, name, trace["marker"]["color"])
            traces.append(trace | hover(entry, labels, own, y, x))
        layout: Trace = {"shapes": limit_lines(entry, x, "x") + limit_lines(entry, y, "y")}
        for axis, name in ("xaxis", x), ("yaxis", y):
            layout[axis] = value_axis(entry, positions, name)
            layout[axis]["title"]["text"] += f" ({aims.get(name)} is better)" * (name in aims)
        for along, name, other in (("x", x, y), ("y", y, x)) * (len(positions) <= MOST_LABELLED):
            places = {at: entry["designs"][at]["mean"][other] for at in positions}
            rays = open_sides(entry, name, places, along, layout[f"{along}axis"])
            is_new = traces[-1]["mode"] != "lines"
            traces += [own | {"showlegend": is_new} for own in rays]
        figures.append(
            (plot_text(f"The trade-off between {printable(y)} and {printable(x)}"), traces, layout)
        )
    return figures
