"""What the procedures on one long run share: their keys, and their control of the run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.base import Model
from hpcsel.models.stream import Stream
from hpcsel.questions.longrun.record import finite_or_none
from hpcsel.questions.procedure import Procedure
from hpcsel.questions.settings import ProcedureKeys
from hpcsel.settings import MOST_RUNS, Spread, Whole

Share = Annotated[float, Field(gt=0, lt=1)]
# The fields of a result that a procedure finds, in JSON's types.
Outcome = dict[str, Any]


class LongKeys(ProcedureKeys):
    """The `[procedure]` table of a question on one long run."""

    optional = "batch", "batches", "detector", "eta", "n0", "rules", "tolerance", "warmup", "watch"

    name: str | None = Field(None, description="a name that `hpcsel procedures` lists")
    n0: Whole | None = Field(
        None, ge=64, le=MOST_RUNS, description="a whole number of observations, 64 or more"
    )
    budget: Whole | None = Field(
        None, ge=1, le=2**62, description="the most observations, a whole number up to 2^62"
    )
    cap: Whole | None = Field(
        None, ge=1, le=MOST_RUNS, description="the most observations, a whole number up to 2^40"
    )
    tolerance: Spread | dict[str, Spread] = Field(
        0.0, description="a positive number, or a table of them by output"
    )
    warmup: Whole | None = Field(
        None, ge=0, le=MOST_RUNS, description="a whole number of observations from 0"
    )
    batch: Whole = Field(50, ge=1, le=10**6, description="a whole number from 1 to 1,000,000")
    batches: Whole = Field(50, ge=10, le=10**4, description="a whole number from 10 to 10,000")
    eta: Share = Field(0.15, description="a probability between 0 and 1, such as 0.15")
    detector: bool = Field(True, description="true or false")
    watch: str = Field("queue", description="an output's name")
    rules: list[Any] | None = Field(None, min_length=1, description="a list of tables")


class RunControl(ABC):
    """A procedure at work on one run: it reads the rows, and decides when to stop."""

    def __init__(self, procedure: Any, stream: Stream, plotted: bool) -> None:
        """Unless `plotted`, the outcome need only have what macro-replications are scored on."""
        self.procedure, self.stream, self.plotted = procedure, stream, plotted
        self.observations, self.finished = 0, False
        self.on_progress: Callable[[], None] = lambda: None
        # It is called where `run` could go on from a copy of the control's attributes.
        self.at_rest: Callable[[], None] = lambda: None

    def count(self, rows: int) -> None:
        self.observations += rows
        self.on_progress()

    @abstractmethod
    def run(self) -> None:
        """Read the stream until the procedure stops, and set `finished`."""

    @abstractmethod
    def outcome(self) -> Outcome:
        """The answer as it stands, which before the end is that of an interrupted run."""


@dataclass(frozen=True)
class LongProcedure(Procedure):
    """A procedure on one long run, with its goal and its settings resolved."""

    keys = LongKeys

    confidence: float
    budget: int
    cap: int

    @classmethod
    def resolve(cls, values: dict[str, Any], model: Model) -> Self:
        """The procedure for a model, from the values of its keys and its goal's."""
        return cls.from_values(values)

    @abstractmethod
    def start(self, stream: Stream, plotted: bool) -> RunControl:
        """Begin an answer on a stream."""

    @property
    def limit(self) -> int:
        return min(self.budget, self.cap)


def design_entry(n: int, means: Mapping[str, Any], bounds: Mapping[str, Any]) -> dict[str, Any]:
    """A design's estimates in an outcome. A mean without bounds gets no interval."""
    intervals = {name: finite_or_none(bounds.get(name, (-math.inf, math.inf))) for name in means}
    return {"n": n, "mean": means, "interval": intervals}


def by_output(setting: float | Mapping[str, float] | None, *names: str) -> float | None:
    """A setting's one value, or from its table the value of the first name that has one."""
    if isinstance(setting, Mapping):
        return next((setting[name] for name in names if name in setting), None)
    return setting


def check_names(key: str, setting: Any, known: Collection[str]) -> None:
    """Refuse a setting whose table or list names an output that is not measured."""
    for name in setting if isinstance(setting, Mapping | list | tuple) else ():
        if name not in known:
            raise StudyError(f"{key}: {name!r} is not measured. {suggestion(name, known)}")
