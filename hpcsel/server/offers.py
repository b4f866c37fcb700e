"""The models that clients may choose, and the values that they may give them."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

from hpcsel import models, registry
from hpcsel.compromise import tradeoff
from hpcsel.digest import digest
from hpcsel.errors import StudyError
from hpcsel.longrun import builtin as long_runs
from hpcsel.models import case_studies
from hpcsel.models.forward import ForwardModel, Running
from hpcsel.parameters import Parameter
from hpcsel.registry import Registered
from hpcsel.settings import Find

# The most runs of one study, or observations of long runs.
BUILTIN_BUDGET, SIMULATOR_BUDGET, LONG_RUN_BUDGET = 10**9, 10**6, 10**8
LISTED = list(get_args(Find))


@dataclass(frozen=True)
class Offer:
    name: str
    description: str
    goals: list[str]
    outputs: list[str]
    parameters: dict[str, Parameter] = field(default_factory=dict)  # of [designs]
    settings: dict[str, Parameter] = field(default_factory=dict)  # of [model]
    resources: dict[str, dict[str, Any]] = field(default_factory=dict)
    budget: int = BUILTIN_BUDGET
    entry: Registered | None = None  # None for a built-in model
    suggested: dict[str, Any] = field(default_factory=dict)  # a goal to start from

    @property
    def version(self) -> str | None:
        """Only a model on another machine has one."""
        return self.entry.model.get("version") if self.entry else None

    def public(self) -> dict[str, Any]:
        """Nothing here names a command or a file."""
        shown = {key: value for key, value in asdict(self).items() if key != "entry"}
        source = "builtin" if self.entry is None else "registered"
        return shown | {"model": {source: self.name}, "remote": self.version is not None}


def of_entry(entry: Registered) -> Offer:
    goals = [*LISTED, "compromise"]
    if entry.long_run:
        goals = ["steady-state", *["capacity"] * bool(entry.resources)]
    elif len(entry.outputs) < 2:
        goals = [goal for goal in LISTED if goal != "pareto"]
    budget = entry.budget or (LONG_RUN_BUDGET if entry.long_run else SIMULATOR_BUDGET)
    shared = entry.name, entry.description, goals, list(entry.outputs), entry.parameters
    return Offer(*shared, resources=entry.resources, budget=budget, entry=entry)


def _tried(entry: Registered) -> ForwardModel:
    """On one design, so that the operator hears of a fault, and not a client."""
    design = {
        name: own.choices[0] if own.choices else own.least for name, own in entry.parameters.items()
    }
    design |= {name: own.get("from", 1) for name, own in entry.resources.items()}
    model = models.build(entry.model, [design], entry.folder)
    assert isinstance(model, ForwardModel)
    model.sources()
    return model


def read(path: Path) -> dict[str, Registered]:
    entries = registry.read(path)
    for name, entry in entries.items():
        try:
            if name in BUILTINS:
                raise StudyError("a built-in model has that name. Choose another.")
            _tried(entry)
        except StudyError as error:
            raise StudyError(f"{path}: models.{name}: {error}") from None
    return entries


def announcement(entry: Registered) -> dict[str, Any]:
    """What a worker tells a server of a model, in JSON's types."""
    model = _tried(entry)
    files = {name: own.content() for name, own in model.sources().items() if own.certain}
    table = {"remote": entry.name, "version": digest(entry.model, files)}
    table |= {
        key: entry.model[key] for key in (*Running.model_fields, "keep") if key in entry.model
    }
    return saved(replace(entry, model=table))


def saved(entry: Registered) -> dict[str, Any]:
    return asdict(entry) | {"folder": ""}


def of_announcement(told: dict[str, Any]) -> Offer:
    parameters = {name: Parameter(**own) for name, own in told["parameters"].items()}
    return of_entry(replace(Registered(**told), folder=Path(), parameters=parameters))


def _with_defaults(allowed: dict[str, Parameter], grid: dict[str, Any]) -> dict[str, Parameter]:
    return {name: replace(own, default=grid[name]) for name, own in allowed.items()}


def _long(name: str, description: str, settings: dict[str, Parameter]) -> Offer:
    model = long_runs.BUILTINS[name]({key: own.default for key, own in settings.items()})
    resources = {key: {"from": 1, "to": 1000} for key in model.resources()}
    goals = ["steady-state", *["capacity"] * bool(resources)]
    return Offer(name, description, goals, list(model.measures), {}, settings, resources)


def _number(least: float, most: float, default: Any, about: str, whole: bool = False) -> Parameter:
    return Parameter(least, most, whole, None, about, default)


def _choice(about: str, *choices: str) -> Parameter:
    return Parameter(choices=list(choices), about=about, default=choices[0])


_SINGLE = [goal for goal in LISTED if goal != "pareto"]
_SYSTEMS = {
    "k": _number(2, 10_000, 100, "The number of systems", whole=True),
    "gap": _number(-1000, 1000, 0.25, "How far their means are from 0"),
    "variances": _number(0, 1e6, 1, "The variance of one run"),
}
_ARRIVALS = _number(0.001, 1000, 1, "The mean time between arrivals")
_OFFERS = [
    Offer(
        "warship",
        "A warship's defence against four missiles. Which gives the best chance of survival?",
        _SINGLE,
        ["survival"],
        _with_defaults(case_studies.WARSHIP, case_studies.WARSHIP_GRID),
        suggested={"find": "best", "maximize": "survival"},
    ),
    Offer(
        "network",
        "Designs of a wireless network, with their delay and the share of packets delivered.",
        LISTED,
        ["delay", "pdr"],
        _with_defaults(case_studies.NETWORK, case_studies.NETWORK_GRID),
        suggested={"find": "best", "minimize": "delay", "subject_to": ["pdr >= 0.85"]},
    ),
    Offer(
        "tradeoff",
        "Two outputs that pull against each other, for trying a compromise.",
        ["compromise"],
        list(tradeoff.OUTPUTS),
        {name: _number(0, 100, own, "", whole=True) for name, own in tradeoff.DESIGNS.items()},
        {"variances": _number(0, 100, 0.1, "The variance of one run")},
        budget=SIMULATOR_BUDGET,
        suggested={"find": "compromise", "maximize": list(tradeoff.OUTPUTS)},
    ),
    _long(
        "mg1",
        "A queue with one server.",
        {
            "load": _number(0.01, 2, 0.8, "The share of the time that the server is needed"),
            "service": _choice("How service times vary", "exponential", "erlang", "uniform"),
        },
    ),
    _long(
        "mms",
        "A queue with several servers.",
        {
            "interarrival": _ARRIVALS,
            "service": _number(0.001, 1000, 8, "The mean time of a service"),
            "servers": _number(1, 1000, 15, "The servers to start with", whole=True),
        },
    ),
    _long(
        "tandem",
        "Three stations in line, each with its own servers.",
        {
            "interarrival": _ARRIVALS,
            "service": _number(0.001, 1000, [2.4, 3.3, 1.5], "Each station's mean service time"),
            "servers": _number(1, 1000, [4, 5, 3], "Each station's servers", whole=True),
        },
    ),
    _long(
        "inventory",
        "A stock that is reordered once a month, with its costs.",
        {
            "s": _number(0, 1000, 20, "The level below which to order", whole=True),
            "S": _number(1, 1000, 60, "The level to order up to", whole=True),
        },
    ),
    Offer(
        "eighteen",
        "A test problem: 18 systems whose means are near 0.",
        _SINGLE,
        ["y"],
        settings={"variances": _choice("Their pattern", "constant", "decreasing", "increasing")},
        suggested={"find": "feasible", "subject_to": ["y <= 0"]},
    ),
    Offer(
        "halves",
        "A test problem: half the systems are below 0, and half above.",
        _SINGLE,
        ["y"],
        settings=_SYSTEMS,
        suggested={"find": "feasible", "subject_to": ["y <= 0"]},
    ),
    Offer(
        "slippage",
        "A test problem: one system's mean is 0, and the others' are equal.",
        _SINGLE,
        ["y"],
        settings=_SYSTEMS,
        suggested={"find": "best", "minimize": "y"},
    ),
]
BUILTINS = {offer.name: offer for offer in _OFFERS}
