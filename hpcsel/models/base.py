"""The interface that every model has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path
from typing import Any, ClassVar

from hpcsel.models.designs import Parameter
from hpcsel.models.stream import Request, Stream
from hpcsel.settings import Output, Section, SectionT, validate
from hpcsel.tables.reader import Reading


class Use(Enum):
    """A way in which a question runs a model."""

    LISTED = auto()  # independent runs of designs that are listed
    RANGES = auto()  # independent runs of any values within ranges
    STREAM = auto()  # one long run
    RESIZING = auto()  # one long run whose capacities change


@dataclass(frozen=True)
class About:
    """What a form shows of a built-in model, and the values that it may give it."""

    description: str
    settings: dict[str, Parameter] = field(default_factory=dict)  # of [model]
    parameters: dict[str, Parameter] = field(default_factory=dict)  # of [designs]
    goal: dict[str, Any] = field(default_factory=dict)  # a goal to suggest


@dataclass(frozen=True)
class Declaration:
    """What a study says of its model."""

    table: dict[str, Any]  # [model]
    designs: Any  # for a simulator, a list of each design's parameters
    folder: Path  # where its paths start
    reading: Reading  # how to read the tables that it names

    def checked(self, section: type[SectionT], **more: Any) -> SectionT:
        """The keys of `[model]`, and `more`, as a section. A fault is a StudyError."""
        return validate(section, self.table | more, "model")


class Model(ABC):
    """Something that can be simulated. `catalogue.py` lists the classes that a study may name."""

    uses: ClassVar[tuple[Use, ...]]
    # The message for a model without Use.LISTED. {name} stands for a built-in model's name.
    unlisted: ClassVar[str] = "it does not run listed designs. Choose another goal.find."
    keys: ClassVar[type[Section]] = Section  # those of [model], where any is no text
    about: ClassVar[About]  # only a built-in model has one
    takes_designs: ClassVar[bool] = False  # though it is no simulator
    is_simulator: ClassVar[bool] = False  # its runs are the user's code
    is_program: ClassVar[bool] = False  # and that code runs outside Python
    is_recorded: ClassVar[bool] = False  # it has one run, which cannot be made again
    outputs: tuple[str, ...] = ()  # if they are known before any run

    @classmethod
    def build(cls, given: Declaration) -> "Model":
        """Check a study's declaration, and make its model."""
        raise NotImplementedError

    @classmethod
    def relocated(cls, table: dict[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
        """The `[model]` table, with `move` applied to each file name that `build` needs."""
        return table

    @classmethod
    def ranges(cls, table: dict[str, Any], designs: Any) -> tuple[Any, list[str], list[int] | None]:
        """For Use.RANGES: the ranges to search, constraints on them, and a point to start at."""
        return designs, [], None

    @classmethod
    def searched(cls) -> "type[Model] | None":
        """The class that runs it at the values that a search chooses, if one does."""
        return cls if Use.RANGES in cls.uses else None

    @property
    def declared(self) -> dict[str, Output]:
        """What the model itself says of its outputs, as [outputs] would."""
        return {}

    @abstractmethod
    def fingerprint(self) -> str:
        """A hash that is equal for models that give the same runs. Saved runs are found by it."""

    def true_means(self, design: Mapping[str, Any]) -> dict[str, float] | None:
        """The exact means at some values or capacities, or None if they are not known."""
        return None

    def resources(self) -> dict[str, dict[str, Any]]:
        """For Use.RESIZING: the tables that the study's `[resources]` are merged over."""
        return {}

    def warnings(self) -> list[str]:
        """Warnings about how the study declares the model, to show in the result."""
        return []


class StreamModel(Model):
    """A model that makes one long run by itself, without the user's code."""

    uses: ClassVar[tuple[Use, ...]] = (Use.STREAM,)

    @abstractmethod
    def stream(self, request: Request, seed: int, macrorep: int) -> Stream:
        """Start the run of a macro-replication."""
