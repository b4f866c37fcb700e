"""Stand-ins, with an exact truth, for the two studies of Choi, Kim, Jin, Park and Shin (2020).

The paper's own simulators are not public.
"""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.models.base import About, Declaration, Model
from hpcsel.models.builtin.formula import Formula
from hpcsel.models.designs import build, check_grid, number_range
from hpcsel.models.systems import SystemTable
from hpcsel.settings import Output

MISSILES, MISSILE_SPEED, GUN_KILL = 4, 10, 0.3
DETECTED, LEAST_RANGE = (6, 14), 3  # nautical miles
_NETWORK_SDS = {"delay": 6.0, "pdr": 0.01}


def survival(speed: float, response: float, kill: float, ecm: float, chaff: float) -> float:
    """The chance that no missile hits. A run is 1 with exactly this probability."""
    near, far = DETECTED
    needed, past_all, past_those_so_far = float(LEAST_RANGE), 1.0, 1.0
    # One more interceptor has time for a missile that is detected at `needed` or beyond.
    while (needed := needed * (1 + MISSILE_SPEED / speed) + MISSILE_SPEED * response / 60) < far:
        past_all -= past_those_so_far * kill * min(1.0, (far - needed) / (far - near))
        past_those_so_far *= 1 - kill
    return (1 - past_all * (1 - ecm) * (1 - chaff) * (1 - GUN_KILL)) ** MISSILES


def _grid(name: str, about: About, table: Mapping[str, Any], designs: Any) -> dict[str, Any]:
    """The checked `[designs]`. A parameter that the study leaves out keeps the paper's values."""
    for key in table.keys() - {"builtin"}:
        raise StudyError(f"model.{key}: {name} has no settings. Remove it.")
    grid = {key: own.default for key, own in about.parameters.items()}
    if not isinstance(designs, dict | None):
        raise StudyError(f"designs: this model takes a grid of {', '.join(grid)}. Give one.")
    grid |= designs or {}
    check_grid(grid, about.parameters)
    return grid


def _labels(name: str, about: About, given: Declaration) -> dict[str, Any]:
    """The designs, by column."""
    listed = build(grid := _grid(name, about, given.table, given.designs))
    return {key: [own[key] for own in listed] for key in grid}


class Warship(SystemTable):
    """A warship's defence. A run is 1 if it survives, and else 0."""

    takes_designs = True
    about = About(
        "A warship's defence against four missiles. Which gives the best chance of survival?",
        parameters={
            "speed": number_range(
                10, 100, [20, 30, 40], "The interceptor's speed, in nautical miles a minute"
            ),
            "response": number_range(5, 60, [20, 25, 30], "Seconds to launch an interceptor"),
            "kill": number_range(
                0, 1, [0.3, 0.5, 0.7], "The chance that an interceptor stops a missile"
            ),
            "ecm": number_range(0, 1, [0, 0.25, 0.5], "The chance that jamming diverts a missile"),
            "chaff": number_range(0, 1, [0, 0.3, 0.6], "The chance that chaff diverts a missile"),
        },
        goal={"find": "best", "maximize": "survival"},
    )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        labels = _labels("warship", cls.about, given)
        means = np.array([[survival(*design)] for design in zip(*labels.values(), strict=True)])
        sds = np.sqrt(means * (1 - means))
        return cls(means, sds, ("survival",), labels, distribution="bernoulli")

    @property
    def declared(self) -> dict[str, Output]:
        return SearchedWarship.declared

    @classmethod
    def searched(cls) -> type[Model]:
        return SearchedWarship


class SearchedWarship(Formula):
    """The warship, at any values of its parameters."""

    outputs = ("survival",)
    declared = {"survival": Output(range=[0, 1])}  # noqa: RUF012

    @classmethod
    def ranges(cls, table: dict[str, Any], designs: Any) -> tuple[Any, list[str], None]:
        return _grid("warship", Warship.about, table, designs), [], None

    @staticmethod
    def true_means(design: Mapping[str, Any]) -> dict[str, float]:
        return {"survival": survival(**design)}

    @staticmethod
    def simulate(design: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
        return {"survival": float(rng.random() < survival(**design))}


class Network(SystemTable):
    """Designs of a wireless network, in which delay and delivery rise together."""

    takes_designs = True
    about = About(
        "Designs of a wireless network, with their delay and the share of packets delivered.",
        parameters={"i": number_range(1, 65, {"from": 1, "to": 65}, "The design's number", True)},
        goal={"find": "best", "minimize": "delay", "subject_to": ["pdr >= 0.85"]},
    )

    @classmethod
    def build(cls, given: Declaration) -> Self:
        labels = _labels("network", cls.about, given)
        means = SearchedNetwork.true_means({"i": np.array(labels["i"])})
        sds = np.tile(list(_NETWORK_SDS.values()), (len(labels["i"]), 1))
        return cls(np.column_stack(list(means.values())), sds, tuple(means), labels)

    @classmethod
    def searched(cls) -> type[Model]:
        return SearchedNetwork


class SearchedNetwork(Formula):
    """The network, for a search."""

    outputs = tuple(_NETWORK_SDS)
    declared = dict.fromkeys(_NETWORK_SDS, Output(normal=True))

    @classmethod
    def ranges(cls, table: dict[str, Any], designs: Any) -> tuple[Any, list[str], None]:
        return _grid("network", Network.about, table, designs), [], None

    @staticmethod
    def true_means(design: Mapping[str, Any]) -> dict[str, Any]:
        return {"delay": design["i"], "pdr": 0.85 + 0.002 * (design["i"] - 10.5)}

    @staticmethod
    def simulate(design: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
        means = SearchedNetwork.true_means(design)
        return {name: rng.normal(means[name], sd) for name, sd in _NETWORK_SDS.items()}
