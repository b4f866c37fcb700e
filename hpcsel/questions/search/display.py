"""How a search is shown: its finalists, and the path that led to them."""

from hpcsel.questions.asked import asked_in, criteria_of
from hpcsel.questions.display import (
    Entry,
    Figure,
    Part,
    Rows,
    is_proved,
    number,
    parameter_cells,
    plot_text,
)
from hpcsel.questions.plots import BLUE, ORANGE, error_bars, limit_lines
from hpcsel.questions.rounding import rounded
from hpcsel.questions.selection.display import SelectionDisplay
from hpcsel.questions.wording import assignments, joined, printable, quantity

_PATH_ROWS = 12


class SearchDisplay(SelectionDisplay):
    """The finalists as a selection's designs, with what is proved of their feasibility."""

    noun = "finalist"

    def question(self, entry: Entry) -> str:
        linear = joined(map(printable, asked_in(entry)["linear"]))
        return super().question(entry) + f" The search keeps to {linear}." * bool(linear)

    def among(self, entry: Entry) -> str:
        return "designs in the ranges"

    def rows(self, entry: Entry) -> Rows:
        rows = []
        for row in super().rows(entry):
            position, own = int(row["finalist"]), {}
            for name, cell in row.items():
                if name == "runs" and entry["search"]["limits"]:
                    own["constraints"] = entry["verdicts"][position]
                own[name] = cell
            rows.append(own)
        return rows

    def statement(self, entry: Entry) -> list[str]:
        search = entry["search"]
        lines = [_stages(entry)]
        if not any(own["n"] for own in entry["designs"]):
            leaders = [assignments(own["parameters"]) for own in search["path"][-1:]]
            leading = [f"Leading so far, with nothing proved: {own}" for own in leaders]
            return (leading or ["There is no answer yet."]) + lines
        selected = entry["selected"]
        proved = all(entry["verdicts"][own] == "feasible" for own in selected)
        stated = super().statement(entry)
        if not proved:
            stated[0] = f"Best guess, not proved feasible. {stated[0]}"
        elif search["limits"] and selected:
            chosen = "chosen designs are" if selected[1:] else "chosen design is"
            stated.append(f"The {chosen} proved to meet the constraints.")
        return stated + lines

    def certainty(self, entry: Entry) -> str:
        caveat = " That is among the finalists: the search may have missed a better design."
        return super().certainty(entry) + caveat * is_proved(entry)

    def is_infeasible(self, entry: Entry, position: int) -> bool:
        return entry["verdicts"][position] == "infeasible"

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
            | {quantity(name): rounded(mean, (None, None))[0] for name, mean in own["mean"].items()}
            | {"its runs": f"{own['n']:,}"}
            for own in path[:: -(len(path) // _PATH_ROWS + 1)][::-1]
        ]
        caution = "These means chose the leader, so luck flatters them. The finalists' are fresh."
        return [(f"The search's leader {label}".strip(), rows, caution)] if rows else []

    def figures(self, entry: Entry) -> list[Figure]:
        paths = [_path(entry, name) for name in criteria_of(entry) if entry["search"]["path"][1:]]
        return self.answer_figures(entry) + paths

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


def _labels(designs: list[Entry]) -> list[str]:
    return [plot_text(assignments(own["parameters"])) for own in designs]


def _path(entry: Entry, name: str) -> Figure:
    """The leader's mean against the runs, and then the answer's on fresh runs."""
    path, chosen = entry["search"]["path"], [entry["designs"][own] for own in entry["selected"]]
    traces = [
        {"name": "leader, flattered by luck", "mode": "lines+markers", "hovertext": _labels(path)}
        | {"x": [own["runs"] for own in path], "y": [own["mean"][name] for own in path]}
        | {"line": {"shape": "hv", "color": BLUE}, "marker": {"size": 4}}
    ]
    if chosen:
        traces.append(
            {"name": "answer, on fresh runs", "mode": "markers", "hovertext": _labels(chosen)}
            | {"x": [entry["observations"]] * len(chosen), "y": [c["mean"][name] for c in chosen]}
            | {
                "error_y": error_bars(chosen, name),
                "marker": {"size": 11, "color": ORANGE},
            }
        )
    axes = {"xaxis": {"title": "runs"}, "yaxis": {"title": plot_text(quantity(name))}}
    return (
        f"The path of the search: {plot_text(name)}",
        traces,
        axes | {"shapes": limit_lines(entry, name, "y")},
    )
