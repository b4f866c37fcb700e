"""What every procedure declares about itself, and how one is found by its name."""

import pkgutil
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, Self

from hpcsel.errors import StudyError, suggestion
from hpcsel.questions.settings import ProcedureKeys

NO_LIMIT = 2**62
# Stands in the catalogue for every name that is a function of the user's.
OWN_FUNCTION = "FILE.py:FUNCTION"


@dataclass(frozen=True)
class Procedure:
    """A way to spend runs. The class describes it, and an instance has a case's settings.

    Saved work is found by `identity`, so the names of the fields are part of the folder's format.
    """

    title: ClassVar[str]
    goals: ClassVar[tuple[str, ...]]
    promise: ClassVar[str] = ""  # what holds with the stated confidence; empty if nothing does
    advice: ClassVar[str]  # when to choose it
    keys: ClassVar[type[ProcedureKeys]]
    reads: ClassVar[tuple[str, ...]]  # those of the optional keys that have an effect on it
    defaults: ClassVar[dict[str, Any]] = {}  # where they are not the keys' own

    name: str

    @classmethod
    def values(cls, given: ProcedureKeys) -> dict[str, Any]:
        """The value of every key, with its own default where the study gives none."""
        chosen = {key for key in given.model_fields_set if getattr(given, key) is not None}
        return vars(given) | {key: own for key, own in cls.defaults.items() if key not in chosen}

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Self:
        """An instance with those of the values that are its fields."""
        return cls(**{own.name: values[own.name] for own in fields(cls)})

    @classmethod
    def suggested(cls, case: Any) -> dict[str, Any]:
        """Settings to start from, for a case or for None. None marks one for the user to give."""
        values = cls.values(cls.keys())
        return {key: values[key] for key in cls.reads if values[key]}

    def identity(self) -> dict[str, Any]:
        """Data that is equal for procedures that do the same."""
        return asdict(self)

    def guarantee(self, confidence: float) -> str:
        """The sentence that a result gives as its guarantee."""
        return (
            with_probability(confidence, self.promise) if self.promise else f"None. {self.advice}"
        )


def with_probability(confidence: float, promise: str) -> str:
    return f"With probability at least {confidence:.12g}, {promise}."


class Catalogue:
    """Procedures by name. A name may have a class for each of several questions."""

    def __init__(self, *lines: tuple[str, str]) -> None:
        """Each line has a name, and its class's place in `hpcsel.questions`."""
        self._lines = lines

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self._lines if name != OWN_FUNCTION))

    def named(self, name: str) -> Iterator[type[Procedure]]:
        """The classes of a name. Each is imported only when it is reached."""
        places = (place for own, place in self._lines if own == name)
        return (pkgutil.resolve_name(f"hpcsel.questions.{place}") for place in places)

    def fitting(self, goal: str) -> dict[str, type[Procedure]]:
        """The procedures that can answer a goal."""
        kinds = ((name, kind) for name in self.names() for kind in self.named(name))
        return {name: kind for name, kind in kinds if goal in kind.goals}

    def find(self, name: Any, goal: str) -> Any:
        """The class that `procedure.name` means for a goal."""
        key = name if isinstance(name, str) and ":" not in name else OWN_FUNCTION
        for kind in self.named(key):
            if goal in kind.goals:
                return kind
        fits = self.fitting(goal)
        if key not in (OWN_FUNCTION, *self.names()):
            raise StudyError(f"procedure.name: {name!r} is not allowed. {suggestion(name, fits)}")
        raise StudyError(
            f"procedure.name: {name} does not fit the goal {goal}. Use one of: {', '.join(fits)}."
        )
