"""A market stall that stocks four goods each morning, and throws away what is left."""

import math

import numpy as np

# Each good's cost, and its mean demand if it were sold at that cost.
GOODS = {"bread": (1.0, 300), "fruit": (2.0, 200), "fish": (6.0, 80), "flowers": (4.0, 60)}
DAYS = 5


def _demand(design: dict, usual: float) -> float:
    return usual * math.exp(-(design["markup"] - 1) / 1.5)


def simulate(design: dict, rng: np.random.Generator) -> dict[str, float]:
    """The mean profit of a week's days, on which demand is exponential."""
    profit = 0.0
    for good, (cost, usual) in GOODS.items():
        sold = np.minimum(rng.exponential(_demand(design, usual), DAYS), design[good]).mean()
        profit += cost * (design["markup"] * sold - design[good])
    return {"profit": profit}


def means(design: dict) -> dict[str, float]:
    """The exact mean, by which macro-replications are judged."""
    profit = 0.0
    for good, (cost, usual) in GOODS.items():
        sold = (demand := _demand(design, usual)) * (1 - math.exp(-design[good] / demand))
        profit += cost * (design["markup"] * sold - design[good])
    return {"profit": profit}
