"""How a question shows an answer, and the cells and figures that it builds that from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from rich.cells import cell_len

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
    def rows(self, entry: Entry) -> Rows:
        """An answer's main table."""

    @abstractmethod
    def summary(self, entry: Entry) -> list[str]:
        """The lines that state an answer."""

    def cost(self, entry: Entry) -> str:
        took = f"{entry['observations']:,} {self.unit}"
        took += f" in {entry['seconds']:.2f} s" * bool(entry["seconds"])
        return f"{entry['procedure']} took {took}. Stopped: {entry['stopped']}."

    def parts(self, entry: Entry, label: str) -> list[Part]:
        """All that the text shows of an answer. `label` names its case in a sweep."""
        return [(label, self.rows(entry), "\n".join([*self.summary(entry), self.cost(entry)]))]

    def appendix(self, entry: Entry, label: str) -> list[Part]:
        """Further parts, which only the HTML page has."""
        return []

    def figures(self, entry: Entry, label: str, alone: bool) -> list[Figure]:
        """Its own plots of a result. Unless it is `alone`, their titles need the label."""
        return []

    def runs_by_design(self, entry: Entry) -> list[float]:
        """Each design's runs, for the plot of cost by system."""
        return []

    def verdicts(self, entry: Entry) -> dict[int, str]:
        """A word for each listed design's place in the answer, in the order of the rows."""
        return {}

    def measures(self, entry: Entry) -> dict[str, str]:
        """Its own columns in a measurement's row."""
        return {}


def printable(value: Any) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    shown = f"{value:.6g}" if isinstance(value, float) else str(value)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown)


def number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def parameter_cells(design: Entry) -> dict[str, str]:
    # The space keeps a parameter apart from a column of ours with the same name.
    return {f" {printable(name)}": printable(value) for name, value in design["parameters"].items()}


def estimate_cells(design: Entry, name: str) -> tuple[str, str]:
    """An output's mean and its interval, as text."""
    mean, (low, high) = design["mean"][name], design["interval"][name]
    bounded = mean is not None and low is not None and high is not None
    form = f".{_digits(mean, high - low) if bounded else 6}g"
    return number(mean, form), f"{low:{form}} to {high:{form}}" if bounded else ""


def _digits(mean: float, width: float) -> int:
    """The significant digits that tell an interval's ends apart."""
    return min(15, 3 + len(str(int(abs(mean) / width)))) if width > 0 else 12


def estimate_columns(design: Entry) -> dict[str, str]:
    cells = {}
    for name in design["mean"]:
        own = printable(name)
        cells[f"mean {own}"], cells[f"interval of {own}"] = estimate_cells(design, name)
    return cells


def position_list(positions: Sequence[int]) -> str:
    return ", ".join(map(str, positions[:40])) + ", ..." * (len(positions) > 40) or "none"


def assignments(answer: Entry | None) -> str:
    pairs = (f"{printable(name)} = {printable(value)}" for name, value in (answer or {}).items())
    return ", ".join(pairs) or "none"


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
    names = columns(rows)
    table = [names, *([row.get(name, "") for name in names] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(
            " " * (width - cell_len(cell)) + cell for cell, width in zip(line, widths, strict=True)
        ).rstrip()
        for line in table
    )


def plot_text(text: str) -> str:
    """Text that stays text in Plotly, which reads tags in its labels."""
    return escape(text, quote=False)
