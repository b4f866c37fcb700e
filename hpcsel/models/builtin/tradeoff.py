"""The worked example of Shin and Kim (1996), as a built-in model."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import About
from hpcsel.models.builtin.formula import Formula
from hpcsel.models.designs import number_range
from hpcsel.settings import Section, Spread, validate

DESIGNS = {name: {"from": 0, "to": 100} for name in ("x1", "x2")}
START = {"x1": 20, "x2": 20}
CONSTRAINTS = ["0.7*x1 + 0.1*x2 >= 4", "0.3*x1 + 0.1*x2 >= 3"]


def means(design: Mapping[str, Any]) -> dict[str, float]:
    return {"y1": -0.1 * design["x1"], "y2": -0.1 * design["x2"]}


def simulate(design: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    sd = math.sqrt(design["variances"])
    return {name: rng.normal(mean, sd) for name, mean in means(design).items()}


class _Settings(Section):
    variances: Spread = Field(0.1, description="one variance, from 0 to 1e100")


class Tradeoff(Formula):
    """Two outputs that each fall with one variable, under two linear constraints."""

    keys = _Settings
    unlisted = '{name} lists no designs. Use find = "compromise", or add [search].'
    outputs = "y1", "y2"
    simulate, true_means = staticmethod(simulate), staticmethod(means)
    about = About(
        "Two outputs that pull against each other, for trying a compromise.",
        {"variances": number_range(0, 100, 0.1, "The variance of one run")},
        {name: number_range(0, 100, own, "", whole=True) for name, own in DESIGNS.items()},
        {"find": "compromise", "maximize": list(outputs)},
    )

    @classmethod
    def ranges(cls, table: dict[str, Any], designs: Any) -> tuple[Any, list[str], list[int] | None]:
        given = {} if designs is None else designs
        if not (isinstance(given, dict) and given.keys() <= DESIGNS.keys()):
            raise StudyError(
                "designs: tradeoff has the variables x1 and x2. Give only their ranges."
            )
        whole: dict[str, Any] = dict(DESIGNS)
        for name, value in given.items():
            whole[name] = whole[name] | value if isinstance(value, dict) else value
        settings = {key: value for key, value in table.items() if key != "builtin"}
        whole["variances"] = validate(_Settings, settings, "model").variances
        return whole, CONSTRAINTS, None if given else list(START.values())
