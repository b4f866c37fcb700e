"""The user's Python function as a model."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Declaration, Model, Use
from hpcsel.models.designs import Parameters
from hpcsel.models.forward.dependencies import Sources
from hpcsel.models.forward.model import ForwardModel, RunSettings
from hpcsel.models.function.simulator import Function, NamedFunction, PickledFunction, is_jitted


class _Function(RunSettings):
    python: str | Callable[..., Any] = Field(
        description='"model.py:simulate" or "package.module:function"'
    )


class FunctionModel(ForwardModel):
    """A function `simulate(design, rng)`, with its designs."""

    keys = _Function
    uses = tuple(Use)
    short_run_keys = (*ForwardModel.short_run_keys, "timeout")

    def __init__(self, function: Function, designs: list[Any], running: RunSettings) -> None:
        super().__init__(designs, running)
        self.function = function

    @classmethod
    def build(cls, given: Declaration) -> Self:
        checked = given.checked(_Function)
        running = RunSettings.model_validate(checked.model_dump(exclude={"python"}))
        return cls(locate(checked.python, given.folder, "model.python"), given.designs, running)

    @classmethod
    def relocated(cls, table: dict[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
        return table | {"python": relocated_function(table["python"], move)}

    def is_edit_of(self, other: Model) -> bool:
        return isinstance(other, FunctionModel) and other.function.name == self.function.name

    def as_seen(self, designs: list[Parameters]) -> list[Parameters]:
        """An @njit function gets one type for each parameter, so that 2 beside 2.5 is 2.0."""
        types = {(name, type(value)) for own in designs for name, value in own.items()}
        names = {name for name, _ in types}
        mixed = len(types) > len(names) or any(kind is list for _, kind in types)
        if not (mixed and is_jitted(self.function.load())):  # a login node may not load it
            return designs
        from hpcsel.models.function.jitted import layout_of, records_of

        records = records_of(designs, layout_of(designs))
        return [{name: record[name].tolist() for name in names} for record in records]

    def simulator(self) -> Function:
        return self.function

    def is_slow_to_start(self) -> bool:
        return is_jitted(self.function.load())

    def sources(self) -> Sources:
        return self.function.sources()

    def shared_files(self) -> dict[str, str | None]:
        # A module may be at another path there, and a pickled function may need none.
        by_file = isinstance(self.function, NamedFunction) and self.function.file()
        return self._required(self.sources()) if by_file else {}

    def fingerprint(self) -> str:
        return self.function.fingerprint(self.designs)


def relocated_function(name: Any, move: Callable[[str], str]) -> Any:
    """A setting such as "model.py:simulate", with `move` applied to its file's name."""
    place, _, function = name.rpartition(":") if isinstance(name, str) else ("", "", "")
    return f"{move(place)}:{function}" if place.endswith(".py") else name


def locate(function: Any, folder: Path, key: str) -> Function:
    """The function that the setting `key` names or holds."""
    if not isinstance(function, str):
        return PickledFunction(function)
    place, _, name = function.rpartition(":")
    if not place or not name.isidentifier():
        raise StudyError(
            f'{key}: {function!r} names no function. Give "model.py:simulate" or '
            '"package.module:function".'
        )
    named = NamedFunction(str(folder), place, name, key)
    named.file()  # refuses a missing one now
    return named
