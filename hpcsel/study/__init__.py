"""A study as the user states it, and the cases that its sweep makes."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.questions.case import Case
from hpcsel.settings import UnknownKey
from hpcsel.study import registry
from hpcsel.study.catalogue import case_of, explained
from hpcsel.study.tidy import tidy_labels, tidy_study
from hpcsel.tables.text import parse_toml, read_toml

MOST_CASES = 10_000
MOST_SWEPT_DESIGNS = 10**8


class Study:
    """A model, a goal and a procedure, for `run`. A fault raises `StudyError` when it is made.

    Parameters
    ----------
    **table
        The keys of a study file (docs/study-file.md): `model` and `goal`, and optionally
        `procedure`, `designs`, `outputs`, `resources`, `seed`, `macroreps`, `sweep` and others.
        A function may stand for its "file.py:name". Paths start at the working directory.

    Examples
    --------
    >>> goal = {"find": "feasible", "subject_to": "y <= 0"}
    >>> hpcsel.Study(model={"builtin": "eighteen"}, goal=goal, sweep={"seed": [1, 2, 3]})
    <Study made in Python, 3 case(s)>
    """

    _name = ""  # its file's path
    _file: bytes | None = None  # that file's content, which a folder keeps

    def __init__(self, **table: Any) -> None:
        if isinstance(designs := table.get("designs"), Mapping):
            table["designs"] = {name: _range_as_table(own) for name, own in designs.items()}
        self._cases = _cases(_plain(table), {}, Path.cwd())

    @classmethod
    def load(cls, path: str | os.PathLike[str], set: Mapping[str, Any] | None = None) -> Study:
        """Read a study file, and return its `Study`.

        Parameters
        ----------
        path : path
            A TOML file. Paths in it start at its folder.
        set : dict, optional
            Values that override the file's, by dotted path, as in ``{"procedure.n0": 30}``. One
            also replaces a sweep over its key.
        """
        study, text = cls.__new__(cls), read_toml(Path(path))
        study._name, study._file = str(path), text.encode()
        with study._naming_faults():
            table = parse_toml(text)
            study._cases = _cases(table, _plain(set or {}), Path(path).absolute().parent)
        return study

    @classmethod
    def _of(cls, table: dict[str, Any], folder: Path, text: str | None = None) -> Study:
        """The study of a table whose paths start at `folder`. `text` is its file, if it has one."""
        study = cls.__new__(cls)
        study._file = None if text is None else text.encode()
        study._cases = _cases(table, {}, folder)
        return study

    @contextmanager
    def _naming_faults(self) -> Iterator[None]:
        """Put the file's name before the message of a fault in the study."""
        try:
            yield
        except StudyError as error:
            if self._name:
                error.args = (f"{self._name}: {error}",)
            raise

    def __repr__(self) -> str:
        return f"<Study {self._name or 'made in Python'}, {len(self._cases)} case(s)>"


def _cases(table: dict[str, Any], overrides: dict[str, Any], folder: Path) -> list[Case]:
    """The checked cases of a study's table, one for each combination in its sweep."""
    swept, cases = list(_sweep(table, overrides)), list[Case]()
    for labels, typed in swept:
        values = tidy_labels(labels, typed, own := tidy_study(typed))
        try:
            cases.append(case := case_of(values, *registry.resolved(own, folder)))
        except UnknownKey as error:
            raise StudyError(explained(error, own)) from None
        # From this case alone, so that a refusal need not wait for the others.
        listed = len(case.model) * len(swept) if case.model.is_simulator else 0
        if listed > MOST_SWEPT_DESIGNS:
            raise StudyError(
                f"sweep: its cases have about {listed:,} designs together, and the limit is "
                f"{MOST_SWEPT_DESIGNS:,}. Split it."
            )
    return cases


def _range_as_table(values: Any) -> Any:
    """A `range` as a study file states one, so that it need not be listed."""
    if isinstance(values, range) and values:
        return {"from": values[0], "to": values[-1], "step": values.step}
    return values


def _plain(value: Any) -> Any:
    """A copy in the types that TOML has, from those that Python users bring."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return _plain(value.to_dict("records"))
    return value.tolist() if hasattr(value, "tolist") else value


def _with(table: dict[str, Any], path: str, value: Any) -> dict[str, Any]:
    """A copy with a value set at a dotted path. A table is merged over the one there."""
    key, _, rest = path.partition(".")
    old = table.get(key, {})
    if rest:
        if not isinstance(old, dict):
            raise StudyError(f"{path}: {key} is not a table here. Set {key} as a whole.")
        value = _with(old, rest, value)
    elif isinstance(old, dict) and isinstance(value, dict):
        value = old | value
    return table | {key: value}


def _axes(sweep: Any, prefix: str = "") -> dict[str, list[Any]]:
    """A sweep's lists of values by dotted path. TOML nests a dotted key that has no quotes."""
    if not isinstance(sweep, dict) or (prefix and not sweep):
        raise StudyError(
            f"sweep{'.' * bool(prefix)}{prefix[:-1]}: give a list of at least one value for each "
            'swept key, as in "procedure.n0" = [10, 20].'
        )
    axes = {}
    for key, values in sweep.items():
        if isinstance(values, list) and values:
            axes[prefix + key] = values
        else:
            axes.update(_axes(values, f"{prefix}{key}."))
    return axes


def _sweep(
    table: dict[str, Any], overrides: dict[str, Any]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each case's swept values and its whole table, first key slowest."""
    axes = _axes(table.get("sweep", {}))
    fixed = {}
    for path, value in overrides.items():
        if path == "sweep" or path.startswith("sweep."):
            axes |= _axes(value if path == "sweep" else {path.removeprefix("sweep."): value})
        else:
            axes.pop(path, None)
            fixed[path] = value
    if (count := math.prod(map(len, axes.values()))) > MOST_CASES:
        raise StudyError(
            f"sweep: makes {count:,} cases, and the limit is {MOST_CASES:,}. Split it."
        )
    for values in itertools.product(*axes.values()):
        swept = dict(zip(axes, values, strict=True))
        own = {key: value for key, value in table.items() if key != "sweep"}
        for path, value in [*swept.items(), *fixed.items()]:
            own = _with(own, path, value)
        for path, value in fixed.items():
            # A case is labelled with what ran, also where an override lands in a swept table.
            parent, _, key = path.rpartition(".")
            if isinstance(swept.get(parent), dict) and key in swept[parent]:
                swept[parent] = swept[parent] | {key: value}
        yield swept, own
