"""A table that is passed from Python, as the cells that a file would have."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.tables.reader import Table, table_of


def _cell(value: Any) -> str:
    value = value.item() if hasattr(value, "item") and hasattr(value, "dtype") else value
    text = str(value).strip()
    missing = value is None or (not isinstance(value, str) and text in ("nan", "<NA>", "NaT"))
    return "" if missing else text


def _columns(data: Any) -> list[tuple[Any, Any]] | None:
    if hasattr(data, "reset_index") and hasattr(data, "columns"):
        names = [name for name in data.index.names if name is not None and name not in data.columns]
        return list((data.reset_index(names) if names else data).items())
    if hasattr(data, "columns") and not isinstance(data, Mapping):
        return [(name, data[name]) for name in data.columns]
    if isinstance(data, Mapping):
        return list(data.items())
    if isinstance(data, Sequence) and all(isinstance(row, Mapping) for row in data):
        names = list(dict.fromkeys(name for row in data for name in row))
        return [(name, [row.get(name) for row in data]) for name in names]
    return None


def frame_table(data: Any, key: str) -> Table:
    """The table in a DataFrame, a dict of lists or a list of dicts. Its rows count from 0."""
    found = _columns(data)
    if found is None or any(
        isinstance(own, str) or not hasattr(own, "__len__") for _, own in found
    ):
        raise StudyError(
            f"{key}: give a file's path, a DataFrame, a dict of lists or a list of dicts."
        )
    columns = {str(name).strip(): list(map(_cell, own)) for name, own in found}
    if len(columns) < len(found):
        raise StudyError(f"{key}: two columns have the same name. Rename or remove one.")
    if not (rows := max(map(len, columns.values()), default=0)):
        raise StudyError(f"{key}: no data. Give at least one row.")
    return table_of(key, {name: own + [""] * (rows - len(own)) for name, own in columns.items()})
