"""How steady-state estimates are shown."""

from collections.abc import Callable
from typing import Any

from hpcsel.questions.asked import asked_in
from hpcsel.questions.display import (
    Entry,
    Rows,
    estimate_cells,
    estimate_phrase,
    has_guarantee,
    is_proved,
)
from hpcsel.questions.longrun.display import LongDisplay, Panel
from hpcsel.questions.steady_state.procedures.base import PRECISION
from hpcsel.questions.wording import as_given, assignments, joined, percent, printable


class SteadyDisplay(LongDisplay):
    """A row for each measure, with its interval and the precision that it has."""

    title = "Each series, its warm-up and its interval"

    def question(self, entry: Entry) -> str:
        design = (entry.get("designs") or [{"mean": {}, "parameters": {}}])[0]
        names = [printable(name) for name in design["mean"]]
        values = "is the long-run value" if len(names) == 1 else "are the long-run values"
        of = f" of {joined(names)}" * bool(names)
        at = f" at {assignments(design['parameters'])}" * bool(design["parameters"])
        return f"What {values}{of}{at}{_precision(entry)}?"

    def rows(self, entry: Entry) -> Rows:
        rows = []
        for design in entry["designs"]:
            for name, mean in design["mean"].items():
                low, high = design["interval"][name]
                shown, interval = estimate_cells(entry, design, name)
                row = {"measure": printable(name), "estimate": shown}
                row["interval"] = interval or "none"
                if mean and low is not None and high is not None:
                    row["precision"] = f"{max(high - mean, mean - low) / abs(mean):.1%}"
                rows.append(row)
        return rows

    def summary(self, entry: Entry) -> list[str]:
        estimates = [
            f"  {printable(name)}: {estimate_phrase(entry, design, name)}"
            for design in entry["designs"]
            for name in design["mean"]
        ]
        if not estimates:
            return ["There is no answer yet."]
        which = "The estimates" if entry["stopped"] == "decided" else "The estimates so far"
        return [f"{which}, after a warm-up of {entry['warmup']:,} observations:", *estimates]

    def certainty(self, entry: Entry) -> str:
        if is_proved(entry):
            return f"The intervals hold together, with {percent(entry['confidence'])} confidence."
        if has_guarantee(entry) and entry["stopped"] == "budget":
            return "Not decided: the run ended before its intervals were precise and settled."
        return super().certainty(entry)

    def annotated(self, entry: Entry, panels: list[Panel]) -> tuple[list[Panel], list[Any]]:
        warm_up = {"type": "rect", "x0": 0, "x1": entry["warmup"], "name": "warm-up"}
        warm_up |= {"fillcolor": "#ddd", "line": {"width": 0}, "showlegend": True}
        return [(name, traces + _interval(entry, name)) for name, traces in panels], [warm_up]


def _precision(entry: Entry) -> str:
    """The precision that was asked for, as the end of the question."""

    def worded(given: Any, form: Callable[[float], str]) -> str:
        if isinstance(given, dict):
            return joined(f"{form(own)} for {printable(name)}" for name, own in given.items())
        return form(given) if given else ""

    if not entry.get("asked"):
        return ""
    asked = asked_in(entry)
    kinds = worded(asked["precision"], percent), worded(asked["absolute_precision"], as_given)
    return f", to within {' or '.join(filter(None, kinds)) or percent(PRECISION)}"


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
