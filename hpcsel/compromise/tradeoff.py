"""The worked example of Shin and Kim (1996), as a built-in model."""

import math
from typing import Any

import numpy as np

DESIGNS = {name: {"from": 0, "to": 100} for name in ("x1", "x2")}
START = {"x1": 20, "x2": 20}
CONSTRAINTS = ["0.7*x1 + 0.1*x2 >= 4", "0.3*x1 + 0.1*x2 >= 3"]
OUTPUTS = "y1", "y2"


def means(design: dict[str, Any]) -> dict[str, float]:
    return {"y1": -0.1 * design["x1"], "y2": -0.1 * design["x2"]}


def simulate(design: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
    sd = math.sqrt(design["variances"])
    return {name: rng.normal(mean, sd) for name, mean in means(design).items()}
