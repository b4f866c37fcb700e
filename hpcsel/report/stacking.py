"""Laying figures out one above the other, as a single figure of Plotly's."""

import re
from collections.abc import Sequence
from typing import Any

from hpcsel.questions.display import Figure

# In pixels: a figure's usual height, and the room for its title and legend, and for its axis.
_HEIGHT, _ABOVE, _BELOW = 430, 100, 60
_AXIS = re.compile(r"([xy])(axis)?(\d*)( domain)?")


def stacked(figures: Sequence[Figure]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The traces and the layout. Each figure keeps its own axes, title, legend and colour bar."""
    heights = [own.get("height", _HEIGHT) for _, _, own in figures]
    inner = max(1, sum(heights) - _ABOVE - _BELOW)
    layout: dict[str, Any] = {"height": sum(heights), "shapes": [], "annotations": []}
    layout["margin"] = {"t": _ABOVE, "b": _BELOW, "l": 70, "r": 30}
    all_traces, above, used = [], 0, 0
    for number, ((title, traces, own), height) in enumerate(zip(figures, heights, strict=True)):
        top = 1 - above / inner
        band = _Band(max(0, top - max(1, height - _ABOVE - _BELOW) / inner), top, used)
        axes: dict[str, Any] = {"xaxis": {}, "yaxis": {}}
        axes |= {k: v for k, v in own.items() if _AXIS.fullmatch(k)}
        layout |= {band.renamed(key): band.axis(key, axis) for key, axis in axes.items()}
        layout["shapes"] += map(band.shape, own.get("shapes", ()))
        legend = f"legend{number + 1}" if number else "legend"
        corner = {"x": 0, "xanchor": "left", "yanchor": "bottom"}
        layout[legend] = corner | {
            "orientation": "h",
            "y": top + 18 / inner,
            "traceorder": "normal",
        }
        all_traces += [band.trace(trace) | {"legend": legend} for trace in traces]
        if len(figures) == 1:
            at_top = {"y": 1, "yanchor": "top", "pad": {"t": 18}, "x": 0.01}
            layout["title"] = at_top | {"text": title, "font": {"size": 17}}
        else:
            paper = {"xref": "paper", "yref": "paper", "y": top, "yshift": 48, "showarrow": False}
            text = {"text": title, "font": {"size": 17}, "align": "left"}
            layout["annotations"].append(corner | paper | text)
        above += height
        used += max(int(re.sub(r"\D", "", key) or 1) for key in axes)
    return all_traces, layout


class _Band:
    """One figure's share of the height, below others that have `used` so many axes."""

    def __init__(self, bottom: float, top: float, used: int) -> None:
        self._bottom, self._top, self._used = bottom, top, used

    def _height(self, share: float) -> float:
        return min(1, self._bottom + share * (self._top - self._bottom))

    def renamed(self, name: str) -> str:
        """An axis's new name, from one such as "xaxis2", "y" or "x domain"."""
        if not (match := _AXIS.fullmatch(name)):
            return name
        number = int(match[3] or 1) + self._used
        return f"{match[1]}{match[2] or ''}{number if number > 1 else ''}{match[4] or ''}"

    def axis(self, key: str, axis: dict[str, Any]) -> dict[str, Any]:
        anchor = self.renamed(axis.get("anchor", "y" if key[0] == "x" else "x"))
        if key[0] == "y":
            axis = axis | {"domain": list(map(self._height, axis.get("domain", (0, 1))))}
        return axis | {"anchor": anchor, "automargin": True}

    def shape(self, shape: dict[str, Any]) -> dict[str, Any]:
        if shape.get("yref") == "paper":
            shape = shape | {end: self._height(shape[end]) for end in ("y0", "y1")}
        return shape | {f"{own}ref": self.renamed(shape.get(f"{own}ref", own)) for own in "xy"}

    def trace(self, trace: dict[str, Any]) -> dict[str, Any]:
        trace = trace | {f"{own}axis": self.renamed(trace.get(f"{own}axis", own)) for own in "xy"}
        place = {"y": self._top, "yanchor": "top", "len": self._top - self._bottom, "ypad": 0}
        if "colorbar" in trace:
            trace["colorbar"] = trace["colorbar"] | place
        if "colorbar" in (marker := trace.get("marker", {})):
            trace["marker"] = marker | {"colorbar": marker["colorbar"] | place}
        return trace
