"""How a search is shown: its finalists, and the path that led to them."""

from typing import Any

from hpcsel.questions.display import (
    Entry,
    Figure,
    Part,
    Rows,
    assignments,
    number,
    parameter_cells,
    plot_text,
    position_list,
    printable,
)
from hpcsel.questions.selection.display import SelectionDisplay, titled

_PATH_ROWS = 12
_COLOURS = {"selected": "#e67e00", "others": "#1f5fa8"}


class SearchDisplay(SelectionDisplay):
    """The finalists as a selection's designs, with what is proved of their feasibility."""

    def rows(self, entry: Entry) -> Rows:
        rows = []
        for row in super().rows(entry):
            position, own = int(row.pop("design")), {}
            for name, cell in row.items():
                if name == "runs" and entry["search"]["limits"]:
                    own["constraints"] = entry["verdicts"][position]
                own[name] = cell
            rows.append({"finalist": str(position)} | own)
        return rows

    def statement(self, entry: Entry) -> list[str]:
        search = entry["search"]
        lines = [_stages(entry)]
        if not any(own["n"] for own in entry["designs"]):
            leaders = [assignments(own["parameters"]) for own in search["path"][-1:]]
            leading = [f"Leading so far, with nothing proved: {own}" for own in leaders]
            return (leading or ["There is no answer yet."]) + lines
        ((title, selected),) = titled(entry)
        proved = all(entry["verdicts"][own] == "feasible" for own in selected)
        if not proved:
            title = "Best guess, not proved feasible"
        values = f" ({assignments(entry['answer'])})" if entry["answer"] else ""
        stated = [f"{title}: {position_list(selected)}{values}"]
        if search["limits"] and selected and proved:
            stated.append(
                f"{'They are' if selected[1:] else 'It is'} proved to meet the constraints."
            )
        if entry["undecided"]:
            which = position_list(entry["undecided"])
            stated.append(f"Finalists whose places are not proved: {which}")
        return stated + lines

    def summary(self, entry: Entry) -> list[str]:
        lines = super().summary(entry)
        for own in entry["search"]["failures"][:1]:
            design = assignments(own["parameters"])
            lines.append(f"The first design to fail was {design}. It {printable(own['reason'])}")
        return lines

    def cost(self, entry: Entry) -> str:
        return super().cost({**entry, "procedure": "The search"})

    def appendix(self, entry: Entry, label: str) -> list[Part]:
        path = entry["search"].get("path", [])
        rows = [
            {"after runs": f"{own['runs']:,}"}
            | parameter_cells(own)
            | {f"mean {printable(name)}": f"{mean:.6g}" for name, mean in own["mean"].items()}
            | {"its runs": f"{own['n']:,}"}
            for own in path[:: -(len(path) // _PATH_ROWS + 1)][::-1]
        ]
        caution = "These means chose the leader, so luck flatters them. The finalists' are fresh."
        return [(f"The search's leader {label}".strip(), rows, caution)] if rows else []

    def figures(self, entry: Entry, label: str, alone: bool) -> list[Figure]:
        search = entry["search"]
        if "macroreps" in entry:
            return []
        names = [*search["directions"], *(own["output"] for own in search["limits"])]
        own = []
        if search["path"]:
            own += [_path(entry, name) for name in dict.fromkeys(names)]
        if any(design["n"] for design in entry["designs"]):
            own += [_finalists(entry, names[0], name) for name in dict.fromkeys(names[1:] or [""])]
        return [
            (title + f" ({label})" * (not alone), traces, layout) for title, traces, layout in own
        ]

    def measures(self, entry: Entry) -> dict[str, str]:
        search, constrained = entry["search"], entry["goal"].endswith("feasible")
        low, median, high = search["true_quartiles"] or (None, None, None)
        return {
            "search": search["method"],
            "true value of the pick": number(median, ".6g"),
            "its quartiles": "" if low is None else f"{low:.6g} to {high:.6g}",
            "proved feasible": number(search["proved_feasible_share"], ".4f") * constrained,
            "truly feasible": number(search["feasible_share"], ".4f") * constrained,
        }


def _stages(entry: Entry) -> str:
    search = entry["search"]
    if not search["search_runs"] and entry["designs"]:
        return "The designs are so few that all of them are finalists."
    visited = f"visited {search['visited']:,} designs in {search['search_runs']:,} runs"
    line = f"{printable(search['method'])} {visited}."
    if not entry["designs"]:
        return line
    return f"{line} The table has only the finalists' {search['final_runs']:,} fresh runs."


def _limits(entry: Entry, name: str) -> list[dict[str, Any]]:
    """A line across the plot at each of an output's thresholds."""
    line = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"dash": "dash", "width": 1}}
    values = (own["value"] for own in entry["search"]["limits"] if own["output"] == name)
    return [line | {"y0": value, "y1": value} for value in values]


def _bars(designs: list[Entry], name: str) -> dict[str, Any]:
    def reach(own: Entry, side: int) -> float | None:
        end, mean = own["interval"][name][side], own["mean"][name]
        return None if end is None or mean is None else abs(end - mean)

    sides = {"arrayminus": 0, "array": 1}
    return {key: [reach(own, side) for own in designs] for key, side in sides.items()}


def _labels(designs: list[Entry]) -> list[str]:
    return [plot_text(assignments(own["parameters"])) for own in designs]


def _path(entry: Entry, name: str) -> Figure:
    """The leader's mean against the runs, and then the answer's on fresh runs."""
    path, chosen = entry["search"]["path"], [entry["designs"][own] for own in entry["selected"]]
    traces = [
        {"name": "leader, flattered by luck", "mode": "lines+markers", "hovertext": _labels(path)}
        | {"x": [own["runs"] for own in path], "y": [own["mean"][name] for own in path]}
        | {"line": {"shape": "hv", "color": _COLOURS["others"]}, "marker": {"size": 4}}
    ]
    if chosen:
        traces.append(
            {"name": "answer, on fresh runs", "mode": "markers", "hovertext": _labels(chosen)}
            | {"x": [entry["observations"]] * len(chosen), "y": [c["mean"][name] for c in chosen]}
            | {
                "error_y": _bars(chosen, name),
                "marker": {"size": 11, "color": _COLOURS["selected"]},
            }
        )
    axes = {"xaxis": {"title": "runs"}, "yaxis": {"title": f"mean {plot_text(name)}"}}
    return (
        f"The path of the search: {plot_text(name)}",
        traces,
        axes | {"shapes": _limits(entry, name)},
    )


def _finalists(entry: Entry, first: str, second: str) -> Figure:
    """The finalists' means and intervals in two outputs, or in the first alone."""
    designs, traces, y = entry["designs"], [], second or first
    others = [own for own in range(len(designs)) if own not in entry["selected"]]
    for kind, positions in ("selected", entry["selected"]), ("others", others):
        own = [designs[position] for position in positions]
        trace = {
            "name": kind,
            "mode": "markers+text",
            "text": positions,
            "textposition": "top right",
        }
        trace |= {"x": positions, "y": [one["mean"][y] for one in own], "error_y": _bars(own, y)}
        if second:
            trace |= {"x": [one["mean"][first] for one in own], "error_x": _bars(own, first)}
        style = {"marker": {"size": 10, "color": _COLOURS[kind]}, "hovertext": _labels(own)}
        traces += [trace | style] * bool(own)
    across = {"title": f"mean {plot_text(first)}"} if second else {"title": "finalist", "dtick": 1}
    layout = {
        "xaxis": across,
        "yaxis": {"title": f"mean {plot_text(y)}"},
        "shapes": _limits(entry, y),
    }
    return f"The finalists' intervals: {plot_text(y)}", traces, layout
