"""Values as the cells of a table, and those as aligned text."""

from collections.abc import Mapping
from typing import Any

from rich.cells import cell_len

Entry = Mapping[str, Any]
Rows = list[dict[str, str]]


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
    mean, (low, high) = design["mean"][name], design["interval"][name]
    bounded = mean is not None and low is not None and high is not None
    form = f".{_digits(mean, high - low) if bounded else 6}g"
    return number(mean, form), f"{low:{form}} to {high:{form}}" if bounded else ""


def assignments(answer: Entry | None) -> str:
    pairs = (f"{printable(name)} = {printable(value)}" for name, value in (answer or {}).items())
    return ", ".join(pairs) or "none"


def _digits(mean: float, width: float) -> int:
    """Enough to tell an interval's ends apart."""
    return min(15, 3 + len(str(int(abs(mean) / width)))) if width > 0 else 12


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
