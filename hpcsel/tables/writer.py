"""Results as CSV."""

import re
from collections.abc import Iterable, Sequence
from typing import Any


def csv_cell(value: Any) -> str:
    """Text stays text: a spreadsheet will not take it for a formula."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if re.search('[",;\t\r\n]', value) else value


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    return "".join(",".join(map(csv_cell, row)) + "\n" for row in rows)
