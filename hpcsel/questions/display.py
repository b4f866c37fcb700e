"""How a question shows an answer, and the cells and figures that it builds that from."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from rich.cells import cell_len

from hpcsel.questions.asked import asked_in, criteria_of, thresholds_of
from hpcsel.questions.rounding import rounded
from hpcsel.questions.wording import UNSEEDED, as_given, is_unseeded, joined, percent, quantity
from hpcsel.questions.wording import position_list as position_list
from hpcsel.questions.wording import printable as printable

Entry = Mapping[str, Any]
Rows = list[dict[str, str]]

# A heading, a table and a summary.
Part = tuple[str, Rows, str]
# A title, with Plotly's traces and layout.
Figure = tuple[str, list[dict[str, Any]], dict[str, Any]]

MOST_ROWS = 200


class Display(ABC):
    """Shows a question's results. It works from their JSON entries, so saved ones print too."""

    unit = "runs"

    @abstractmethod
    def question(self, entry: Entry) -> str:
        """What was asked, in a sentence."""

    @abstractmethod
    def rows(self, entry: Entry) -> Rows:
        """An answer's main table."""

    @abstractmethod
    def summary(self, entry: Entry) -> list[str]:
        """The lines that state an answer. The items of a list are indented."""

    def certainty(self, entry: Entry) -> str:
        """A sentence on whether the answer is proved."""
        level = percent(entry["confidence"])
        if is_unseeded(guarantee := entry["guarantee"]):
            return f"Not proved: {guarantee.removeprefix(UNSEEDED).partition('. ')[0]}."
        if not has_guarantee(entry):
            return f"Not proved: {printable(entry['procedure'])} gives no guarantee."
        if entry["stopped"] == "decided":
            return f"Decided, with {level} confidence{_within_tolerance(entry)}."
        why = "is unfinished" if entry["stopped"] == "interrupted" else "ended undecided"
        why = "needs more runs" if entry.get("next_runs") else why
        return f"Not proved at {level} confidence: the study {why}."

    def cost(self, entry: Entry) -> str:
        took = f"{entry['observations']:,} {self.unit}"
        took += f" in {entry['seconds']:.2f} s" * bool(entry["seconds"])
        stopped = f" Stopped: {entry['stopped']}." * (not is_unseeded(entry["guarantee"]))
        return f"{entry['procedure']} took {took}.{stopped}"

    def parts(self, entry: Entry, label: str) -> list[Part]:
        """What follows the question and its answer. `label` names its case in a sweep."""
        return [(label, self.rows(entry), self.cost(entry))]

    def appendix(self, entry: Entry, label: str) -> list[Part]:
        """Further parts, which only the HTML page has."""
        return []

    def figures(self, entry: Entry) -> list[Figure]:
        """The plots of an answer."""
        return []

    def verdicts(self, entry: Entry) -> dict[int, str]:
        """A word for each listed design's place in the answer, in the order of the rows."""
        return {}

    def reasons(self, entry: Entry) -> dict[int, str]:
        """For each design that was left out and misses a constraint, a phrase that says which."""
        return {}

    def measures(self, entry: Entry) -> dict[str, str]:
        """Its own columns in a measurement's row."""
        return {}


def has_guarantee(entry: Entry) -> bool:
    return not entry["guarantee"].startswith("None")


def is_proved(entry: Entry) -> bool:
    return entry["stopped"] == "decided" and has_guarantee(entry)


def _within_tolerance(entry: Entry) -> str:
    if not (given := asked_in(entry)["tolerance"]):
        return ""
    if isinstance(given, dict):
        given = joined(f"{as_given(own)} in {printable(name)}" for name, own in given.items())
    return f", to within a tolerance of {as_given(given)}"


def number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def parameter_cells(design: Entry) -> dict[str, str]:
    # The space keeps a parameter apart from a column of ours with the same name.
    return {f" {printable(name)}": as_given(value) for name, value in design["parameters"].items()}


def estimate_cells(entry: Entry, design: Entry, name: str) -> tuple[str, str]:
    """An output's estimate and its interval, as text."""
    return rounded(design["mean"][name], design["interval"][name], thresholds_of(entry, name))


def estimate_phrase(entry: Entry, design: Entry, name: str) -> str:
    """The same as "2.1 (1.7 to 2.5)"."""
    shown, interval = estimate_cells(entry, design, name)
    return f"{shown} ({interval or 'no interval'})" if shown else "unknown"


def estimate_lines(entry: Entry, design: Entry, names: Iterable[str]) -> list[str]:
    """An indented line for each of these outputs that the design has an estimate of."""
    known = (name for name in names if name in design["mean"])
    return [f"  {quantity(name)}: {estimate_phrase(entry, design, name)}" for name in known]


def estimate_columns(entry: Entry, design: Entry) -> dict[str, str]:
    cells: dict[str, str] = {}
    asked = [name for name in criteria_of(entry) if name in design["mean"]]
    for name in dict.fromkeys([*asked, *design["mean"]]):
        keys = quantity(name), f"interval\t{printable(name)}"
        cells.update(zip(keys, estimate_cells(entry, design, name), strict=True))
    return cells


def heading(column: str) -> str:
    """A column's heading. What follows a tab only tells it from others with the same."""
    return column.partition("\t")[0].strip()


def is_prose(rows: Rows, column: str) -> bool:
    """Whether a column holds words, and so is aligned to the left."""
    cells = (row.get(column, "") for row in rows)
    return heading(column) != "interval" and any(cell[:1].isalpha() for cell in cells)


def columns(rows: Rows) -> list[str]:
    """The columns that hold something, each kept after the one before it in its row."""
    order: list[str] = []
    for row in rows:
        place = 0
        for name in row:
            if name not in order:
                order.insert(place, name)
            place = order.index(name) + 1
    return [name for name in order if any(row.get(name) for row in rows)]


def aligned(rows: Rows) -> str:
    padded = []
    for name in columns(rows):
        cells = [heading(name), *(row.get(name, "") for row in rows)]
        width, left = max(map(cell_len, cells)), is_prose(rows, name)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        padded.append([c + gap if left else gap + c for c, gap in zip(cells, gaps, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def plot_text(text: str) -> str:
    """Text that stays text in Plotly, which reads tags in its labels, and in a notebook LaTeX."""
    return escape(text, quote=False).replace("$", "&#36;")
