"""The procedures for a compromise."""

import pkgutil
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from hpcsel.compromise.plan import Procedure


class Entry(NamedTuple):
    title: str
    home: str
    settings: dict[str, Any]  # those that it reads beside budget, with their defaults
    advice: str

    def load(self) -> "type[Procedure]":
        return pkgutil.resolve_name(self.home)


PROCEDURES = {
    "pooled": Entry(
        "Pools all runs in one surface, and all answers in one estimate of your preferences",
        "hpcsel.compromise.pooled:Pooled",
        {"questions": 12, "rounds": 20, "batch": None, "n0": 20, "width": 1.0, "relaxation": 0.9},
        "It ends far nearer the best design than mpcscp, and bears with a wrong answer.",
    ),
    "mpcscp": Entry(
        "Shin and Kim's cutting planes",
        "hpcsel.compromise.mpcscp:Mpcscp",
        {"questions": None, "rounds": 20, "n0": 20, "width": 1.0, "relaxation": 1.0},
        "Only to reproduce its paper: it may ask hundreds of questions, and can cut the best off.",
    ),
}
DEFAULT = "pooled"

GUARANTEE = (
    "None that the choice is the best: the search is a heuristic. With probability at least "
    "{:.12g}, the chosen design's intervals all hold, since they come from fresh runs."
)
ASSUMPTION = (
    "The outputs' means vary smoothly with the variables, and your preferences stay the same. The "
    "intervals take the mean of the last runs to be about normal."
)
