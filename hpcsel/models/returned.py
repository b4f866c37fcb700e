"""The numbers in a Python value, named as those of a JSON object are."""

import dataclasses
import numbers
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum
from types import SimpleNamespace
from typing import Any

Fields = Iterable[tuple[Any, Any]]


def number_in(value: Any) -> float | None:
    """The value of a number, or of an array of one number. None for anything else."""
    if isinstance(value, (str, bytes, complex, list, tuple)) or value is None:
        return None
    try:
        if (shape := getattr(value, "shape", None)) and set(shape) == {1}:
            return number_in(next(iter(getattr(value, "flat", value))))
        return float(value)
    except OverflowError:
        return float("inf")
    except (TypeError, ValueError, RuntimeError):
        return None


def fields_of(value: Any) -> Fields | None:
    """The names and values in a dict or another kind of record. None if it is no record."""
    if isinstance(value, (dict, Mapping)):
        return value.items()
    kind = type(value)  # which is asked, since a Series takes its labels for attributes
    if isinstance(value, tuple):
        return zip(kind._fields, value, strict=True) if hasattr(kind, "_fields") else None
    if hasattr(kind, "columns") and hasattr(kind, "shape"):
        if len(value) != 1 or not _are_names(value.columns):
            return None
        columns = (
            value.items() if hasattr(kind, "items") else ((n, value[n]) for n in value.columns)
        )
        return [(name, next(iter(column))) for name, column in columns]
    if hasattr(kind, "index") and hasattr(kind, "items"):
        return value.items() if _are_names(value.index) else None
    if hasattr(kind, "dtype") and (names := getattr(value.dtype, "names", None)):
        return [(name, value.flat[0][name]) for name in names] if value.size == 1 else None
    if hasattr(kind, "__float__"):
        return None
    if dataclasses.is_dataclass(kind):
        return [(own.name, getattr(value, own.name, None)) for own in dataclasses.fields(kind)]
    if hasattr(kind, "__attrs_attrs__"):
        return [(own.name, getattr(value, own.name, None)) for own in kind.__attrs_attrs__]
    if isinstance(value, SimpleNamespace) or hasattr(kind, "model_dump"):
        return vars(value).items()
    return None


def _are_names(labels: Iterable[Any]) -> bool:
    """Whether a frame's labels are names, and not positions or times."""
    return any(isinstance(label, (str, tuple)) for label in labels)


def _name_of(key: Any) -> str | None:
    if isinstance(key, str):
        return key
    if isinstance(key, tuple):
        parts = [_name_of(part) for part in key]
        return None if None in parts else ".".join(filter(None, parts))
    if isinstance(key, Enum):
        return key.name
    return str(key) if isinstance(key, numbers.Real) else None


def entries(
    record: Any, prefix: str = "", within: tuple[Any, ...] = ()
) -> Iterator[tuple[str, float | None]]:
    """Yield a record's values by dotted path, with None for each that is no number."""
    for key, value in fields_of(record) or ():
        if (name := key if type(key) is str else _name_of(key)) is None:
            continue
        if isinstance(value, float):
            yield prefix + name, float(value)
        elif fields_of(value) is None:
            yield prefix + name, number_in(value)
        elif not any(value is outer for outer in (*within, record)):  # a part may refer back
            yield from entries(value, f"{prefix}{name}.", (*within, record))
