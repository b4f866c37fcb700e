"""Plots of each output against the designs' parameters."""

import textwrap
from collections.abc import Sequence
from typing import Any

from hpcsel.questions.display import Entry, Figure, estimate_cells, plot_text
from hpcsel.questions.plots import (
    BLUE,
    MOST_BARS,
    MOST_LABELLED,
    MOST_OUTPUTS,
    ORANGE,
    Trace,
    by_verdict,
    error_bars,
    hover,
    labels_of,
    limit_lines,
    open_sides,
    value_axis,
    varying,
    with_estimates,
)
from hpcsel.questions.wording import as_given, joined, printable, quantity

_MOST_PANELS = 6
_MOST_WRITTEN = 12, 20  # the columns and rows of a heat map whose cells show their values
_SCALE = [[0, "#f3f6f9"], [1, "#5b9bd5"]]  # light enough for black text


def against_parameters(entry: Entry, outputs: Sequence[str]) -> list[Figure]:
    """A line for one parameter, a heat map for two, and for more a panel for each."""
    designs = entry["designs"]
    # A column of names tells designs apart, but no output depends on it.
    names = [name for name in varying(designs) if not _is_label(designs, name)]
    labels, figures = labels_of(designs, "design"), []
    for output in outputs[:MOST_OUTPUTS] if names else ():
        positions = with_estimates(entry, output)
        if len({designs[at]["mean"][output] for at in positions}) > 1:
            draw = _map if len(names) == 2 else _panels
            traces, layout = draw(entry, output, positions, names[:_MOST_PANELS], labels)
            by = joined(map(printable, names)) if len(names) <= 2 else "each parameter"
            title = f"How {quantity(output)} varies with {by}"
            figures.append((plot_text(title), traces, layout))
    return figures


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(isinstance(own, int | float) and not isinstance(own, bool) for own in values)


def _is_label(designs: Sequence[Entry], name: str) -> bool:
    values = [own["parameters"].get(name) for own in designs]
    unique = not _is_numeric(values) and len(set(map(repr, values))) == len(values)
    return unique and (len(varying(designs)) > 1 or len(values) > MOST_LABELLED)


def _scale(entry: Entry, name: str, spaced: bool = False) -> tuple[list[Any], Trace]:
    """Each design's place along a parameter, and the axis. Texts, or if `spaced` all, get steps."""
    values = [own["parameters"].get(name) for own in entry["designs"]]
    axis: Trace = {"title": {"text": plot_text(printable(name))}, "zeroline": False}
    if (numeric := _is_numeric(values)) and not spaced:
        levels = sorted(set(values))
        even = all(isinstance(own, int) for own in levels) and levels[-1] - levels[0] < 8
        return values, axis | ({"dtick": 1} if even else {})
    keys = values if numeric else list(map(as_given, values))
    steps = {
        key: at for at, key in enumerate(sorted(set(keys)) if numeric else dict.fromkeys(keys))
    }
    shown = list(steps)[:: len(steps) // 25 + 1]
    axis["tickvals"] = [steps[key] for key in shown]
    wrapped = (textwrap.wrap(as_given(key), 24, max_lines=2) for key in shown)
    axis["ticktext"] = ["<br>".join(map(plot_text, lines)) for lines in wrapped]
    return [steps[key] for key in keys], axis | {"range": [-0.5, len(steps) - 0.5]}


def _panels(
    entry: Entry, output: str, positions: list[int], names: list[str], labels: list[str]
) -> tuple[list[Trace], Trace]:
    """Every design against each parameter. A line joins those that differ only in that one."""
    designs, traces = entry["designs"], list[Trace]()
    layout: Trace = {"yaxis": value_axis(entry, positions, output), "shapes": []}
    base = designs[(entry["selected"] or positions)[0]]["parameters"]
    for number, name in enumerate(names):
        panel = str(number + 1) * bool(number)
        places, axis = _scale(entry, name)
        gap = 0.03 * (len(names) > 1)
        domain = [number / len(names), (number + 1) / len(names) - gap]
        layout[f"xaxis{panel}"] = axis | {"domain": domain, "anchor": "y"}
        layout["shapes"] += limit_lines(entry, output, "y", panel)
        others = [own for own in names if own != name]
        line = [
            at
            for at in sorted(positions, key=places.__getitem__)
            if all(designs[at]["parameters"].get(own) == base.get(own) for own in others)
        ]
        groups = list(by_verdict(entry, positions))
        if len(line) > 1 and (others or "ticktext" not in axis):
            held = "as in the answer" if entry["selected"] else "as in the first design"
            style: Trace = {
                "mode": "lines",
                "line": {"color": BLUE, "width": 1},
                "hoverinfo": "skip",
            }
            style |= {"name": f"the other parameters {held}", "showlegend": bool(others)}
            groups.insert(0, (line, style))
        for own, trace in groups:
            group = [designs[at] for at in own]
            trace |= {"x": [places[at] for at in own], "y": [one["mean"][output] for one in group]}
            if "marker" in trace:
                trace |= hover(entry, labels, own, output) if len(own) <= MOST_BARS else {}
                if not others:
                    trace["error_y"] = error_bars(group, output, trace["marker"]["color"])
            is_new = all(earlier["name"] != trace["name"] for earlier in traces)
            legend = {"showlegend": trace["showlegend"] and is_new, "legendgroup": trace["name"]}
            traces.append(trace | legend | {"xaxis": f"x{panel}"})
        if not others:
            shown = {at: places[at] for at in positions}
            traces += open_sides(entry, output, shown, "y", layout["yaxis"])
    return traces, layout


def _map(
    entry: Entry, output: str, positions: list[int], names: list[str], labels: list[str]
) -> tuple[list[Trace], Trace]:
    """A heat map where the designs fill most of a grid, and otherwise coloured dots."""
    designs = entry["designs"]
    (x, across), (y, up) = (_scale(entry, name, spaced=True) for name in names)
    width, height = max(x) + 1, max(y) + 1
    is_grid = 2 * len(designs) >= width * height and len({*zip(x, y, strict=True)}) == len(designs)
    bar = {"title": {"text": plot_text(quantity(output)), "side": "right"}, "thickness": 15}
    means = [designs[at]["mean"][output] for at in positions]
    written = is_grid and width <= _MOST_WRITTEN[0] and height <= _MOST_WRITTEN[1]
    if is_grid:
        cells = {(x[at], y[at]): at for at in positions}
        grid = [[cells.get((i, j)) for i in range(width)] for j in range(height)]

        def by_cell(values: Sequence[Any], blank: Any) -> list[list[Any]]:
            own = dict(zip(positions, values, strict=True))
            return [[blank if at is None else own[at] for at in row] for row in grid]

        trace: Trace = {"type": "heatmap", "z": by_cell(means, None), "colorbar": bar}
        trace |= {"colorscale": _SCALE, "hoverongaps": False}
        trace |= {"xgap": int(written), "ygap": int(written), "hoverinfo": "text"}
        trace["hovertext"] = by_cell(hover(entry, labels, positions, output)["hovertext"], "")
        if written:
            texts = [estimate_cells(entry, designs[at], output)[0] for at in positions]
            trace |= {"text": by_cell(texts, ""), "texttemplate": "%{text}"}
            trace["textfont"] = {"color": "black", "size": 13}
        across["showgrid"] = up["showgrid"] = False
    else:
        (x, across), (y, up) = (_scale(entry, name) for name in names)
        marker: Trace = {
            "color": means,
            "colorscale": _SCALE,
            "colorbar": bar,
            "line": {"width": 0.5, "color": BLUE},
        }
        marker["size"] = 14 if len(positions) <= MOST_LABELLED else 7
        trace = {"x": [x[at] for at in positions], "y": [y[at] for at in positions]}
        trace |= {"mode": "markers", "marker": marker, "showlegend": False}
        trace |= hover(entry, labels, positions, output)
    traces = [trace]
    chosen = sorted({*entry["selected"]} & {*positions})
    for own, group in by_verdict(entry, chosen) if len(chosen) < len(designs) else ():
        points = [(x[at], y[at]) for at in own]
        traces.append(_marks(points, group["name"], is_grid, written))
    tall = min(640, max(320, 170 + 36 * height)) if is_grid else 450
    return traces, {"xaxis": across, "yaxis": up, "height": tall}


def _marks(points: list[tuple[Any, Any]], name: str, is_grid: bool, large: bool) -> Trace:
    """A ring around each dot, a frame in each `large` cell, or an outline of the small ones."""
    mark = {"name": name, "showlegend": True, "hoverinfo": "skip"}
    is_open = name.startswith("undecided")
    if not is_grid:
        x, y = zip(*points, strict=True)
        ring = {"symbol": "diamond-open" if is_open else "circle-open", "size": 22, "color": ORANGE}
        return mark | {"x": x, "y": y, "mode": "markers", "marker": ring | {"line": {"width": 2}}}
    inside, corners = set(points), list[tuple[Any, Any]]()
    wide, high = (0.47, 0.4) if large else (0.5, 0.5)
    for i, j in points:
        for di, dj in (1, 0), (-1, 0), (0, 1), (0, -1):
            if large or (i + di, j + dj) not in inside:
                corners += [(i + (di + s * dj) * wide, j + (dj + s * di) * high) for s in (-1, 1)]
                corners.append((None, None))
    x, y = zip(*corners, strict=True)
    line = {"color": ORANGE, "width": 3, "dash": "dot" if is_open and large else "solid"}
    return mark | {"x": x, "y": y, "mode": "lines", "line": line}
