"""One case of a study: its settings checked, its model built and its procedure chosen."""

import copy
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from hpcsel.errors import StudyError
from hpcsel.models import catalogue as models
from hpcsel.models.base import Model, Use
from hpcsel.questions.constraints import Constraint
from hpcsel.questions.procedure import Catalogue, Procedure
from hpcsel.questions.settings import StudySettings
from hpcsel.settings import validate
from hpcsel.system.hashing import digest
from hpcsel.tables.reader import READING_KEYS, Reading
from hpcsel.tables.text import check_encoding


@dataclass(frozen=True)
class Edit:
    """How a case stands in a folder that was begun with another list of designs."""

    model: str  # the fingerprint with that first list
    k: int  # its length
    streams: list[int] | None  # by design. None if the case makes no runs that are kept.


class Case(ABC):
    """What the driver, a folder and the reports know of a case. A question fills in the rest."""

    Settings: ClassVar[type[StudySettings]]
    use: ClassVar[Use]  # how it runs its model
    default_procedure: str
    former_default: ClassVar[str | None] = None  # that of a saved case that does not record its own
    # Keys of [procedure] with which the default fits any such study.
    safe_keys: ClassVar[dict[str, Any]] = {}
    # The values of `find` that need two outputs or more.
    several_outputs: ClassVar[tuple[str, ...]] = ()
    # The JSON fields that only its answers, and only its measurements, have.
    answer_fields: ClassVar[tuple[str, ...]] = ()
    measurement_fields: ClassVar[tuple[str, ...]] = ()
    has_rounds: ClassVar[bool] = False  # an answer can be watched round by round
    one_run: ClassVar[bool] = False  # an answer is one long run

    # `resolve` sets these.
    model: Any
    procedure: Procedure
    assumption: str
    recommendation: tuple[str, str]  # a procedure's name, and the reason for it
    declared: Mapping[str, Any] = {}  # [outputs]
    outputs: Mapping[str, str] = {}  # those that every run must give, with the keys that name them
    instead: Mapping[str, str] = {}  # for some of those, another that will do in its place
    constraints: Sequence[Constraint] = ()  # on outputs
    linear: Sequence[str] = ()  # the constraints on a search's variables, as the study has them
    k: int | None = None  # the designs, if they are listed
    least_runs = 1  # of an answer
    replicate = 0  # that of its first runs
    asks_a_person = False

    # A folder sets these, in a copy of the case.
    edit: Edit | None = None
    has_added = False  # the folder has given streams to designs beyond its first list
    forerunners: Sequence[str] = ()  # from `forerunners_among`

    def __init__(
        self, swept: dict[str, Any], table: dict[str, Any], folder: Path, catalogue: Catalogue
    ) -> None:
        """`swept` are the values that its sweep has put in `table`. Paths start at `folder`."""
        self.table, self.folder, self.catalogue = table, folder, catalogue
        self.swept = json.loads(json.dumps(swept, default=function_name))
        self.settings = validate(self.Settings, table)
        self.goal = self.settings.goal.find  # as results name it
        self.resolve()

    @abstractmethod
    def resolve(self) -> None:
        """Check the settings against each other, and build the model and the procedure."""

    @abstractmethod
    def why_unfit(self, kind: type[Model] | None) -> str:
        """The message for a model that lacks its `use`, or for none."""

    @abstractmethod
    def identity(self) -> tuple[Any, ...]:
        """All that decides an answer, beside the model and the seed."""

    @abstractmethod
    def first_designs(self) -> list[dict[str, Any]]:
        """The designs that a simulator is first asked to run."""

    @abstractmethod
    def first_runs(self, outputs: list[str]) -> int:
        """The size of the first stage, on a simulator that gives these outputs."""

    def model_class(self) -> type[Model]:
        """The class that `[model]` names, if it serves this question."""
        kind = models.find(self.settings.model)
        if kind is None or self.use not in kind.uses:
            raise StudyError(self.why_unfit(kind))
        return kind

    def build_model(self, designs: Any) -> Any:
        """The model that `[model]` names. How to read its tables may stand there or at the top."""
        self.model_class()
        table = self.settings.model
        encoding, sheet = (table.get(key, self.table.get(key)) for key in READING_KEYS)
        if encoding is not None and "builtin" not in table:
            check_encoding(encoding)
        reading = Reading(encoding, None if sheet is None else str(sheet))
        return models.build(table, designs, self.folder, reading)

    def procedure_class(self) -> tuple[Any, dict[str, Any]]:
        """The class that `procedure.name` means, and the values of its keys, with its name."""
        given = self.settings.procedure
        name = self.default_procedure if given.name is None else given.name
        kind = self.catalogue.find(name, self.goal)
        return kind, kind.values(given) | {"name": name}

    def with_default(self, name: str) -> Self:
        """The same case, as it would be with another default procedure."""
        other = copy.copy(self)
        other.default_procedure = name
        other.resolve()
        other.adopt(self.fingerprint)
        return other

    def edited(self, edit: Edit) -> Self:
        """The same case, as it stands in a folder that was begun with other designs."""
        other = copy.copy(self)
        other.edit = edit
        other.adopt(self.fingerprint)
        return other

    @property
    def keeps_listed_runs(self) -> bool:
        """Whether a folder keeps its single runs by design, for other cases to reuse."""
        return self.use is Use.LISTED and self.model.is_simulator and not self.settings.macroreps

    @property
    def streams(self) -> list[int] | None:
        """Each design's stream, where that is not its position."""
        return self.edit.streams if self.edit else None

    def forerunners_among(self, saved: Iterable["Case"]) -> list[str]:
        """The answer keys of the saved cases whose replies it may take up, the nearest last."""
        return []

    @property
    def cpus(self) -> int:
        """The cores of one run, on each of its hosts."""
        return self.model.running.cpus if self.model.is_simulator else 1

    @property
    def span(self) -> int:
        """The hosts of one run, each with `cpus` cores. It is 0 if a run stays with its worker."""
        return self.model.span if self.model.is_simulator else 0

    @property
    def cores(self) -> int:
        """Those of one run, on all its hosts."""
        return self.cpus * max(1, self.span)

    @property
    def answer_width(self) -> float:
        """About how many workers one answer keeps busy with runs that it needs."""
        return math.inf

    def width(self) -> float:
        """The same for the whole case. It is infinite if no other may share its workers."""
        if self.asks_a_person or (self.model.is_simulator and self.model.is_slow_to_start()):
            return math.inf
        return self.settings.macroreps or self.answer_width

    @property
    def reuses(self) -> str:
        """A hash that is equal for cases of which the later reuse the work of the earlier."""
        single = self.model.is_simulator and not (self.one_run or self.settings.macroreps)
        return self.runs_key if single else self.answer_key

    @property
    def most_designs(self) -> int:
        """No two runs of so many designs share a seed."""
        return self.edit.k if self.edit and self.streams else len(self.model)

    @property
    def kernel(self) -> str | None:
        """The kernel that draws a compiled model's runs."""
        return None if self.model.is_simulator else "step"

    @property
    def guarantee(self) -> str:
        return self.procedure.guarantee(self.settings.goal.confidence)

    def procedures(self) -> list[str]:
        """The names of those that fit it."""
        return list(self.catalogue.fitting(self.goal))

    @property
    def read_keys(self) -> tuple[str, ...]:
        """The optional keys of `[procedure]` that have an effect."""
        return self.procedure.reads

    def ending(self, finished: bool, undecided: int, observations: float) -> tuple[str, list[str]]:
        """Why its procedure stopped, and any warning about that."""
        return "interrupted" if not finished else "budget" if undecided else "decided", []

    @cached_property
    def fingerprint(self) -> str:
        """Its model's fingerprint, unless it has adopted another."""
        return self.model.fingerprint()

    def adopt(self, fingerprint: str) -> None:
        """Take the runs of another fingerprint for its own."""
        self.fingerprint = fingerprint
        for derived in "runs_key", "answer_key":
            vars(self).pop(derived, None)

    @cached_property
    def runs_key(self) -> str:
        """A hash that is equal for cases whose runs are the same."""
        model = self.edit.model if self.edit and self.streams else self.fingerprint
        return digest(model, self.settings.seed)

    @cached_property
    def answer_key(self) -> str:
        """A hash that is equal for cases whose macro-replications are the same."""
        designs = [self.fingerprint, self.streams] if self.streams else []
        return digest(self.runs_key, *self.identity(), *designs)


def function_name(function: Any) -> str:
    """What stands for a function where only text can."""
    return f"python:{getattr(function, '__name__', 'function').strip('<>')}"
