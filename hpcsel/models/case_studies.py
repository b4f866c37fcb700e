"""Stand-ins, with an exact truth, for the two studies of Choi, Kim, Jin, Park and Shin (2020).

The paper's own simulators are not public.
"""

from typing import Any

import numpy as np

from hpcsel.designs import build
from hpcsel.errors import StudyError
from hpcsel.models.compiled import Listed
from hpcsel.parameters import Parameter, check_grid
from hpcsel.settings import Output

WARSHIP_GRID: dict[str, list[float]] = {
    "speed": [20, 30, 40],
    "response": [20, 25, 30],
    "kill": [0.3, 0.5, 0.7],
    "ecm": [0, 0.25, 0.5],
    "chaff": [0, 0.3, 0.6],
}
MISSILES, MISSILE_SPEED, GUN_KILL = 4, 10, 0.3
DETECTED, LEAST_RANGE = (6, 14), 3  # nautical miles


class Warship(Listed):
    @property
    def declared(self) -> dict[str, Output]:
        return {"survival": Output(range=[0, 1])}


def survival(speed: float, response: float, kill: float, ecm: float, chaff: float) -> float:
    """The chance that no missile hits. A run is 1 with exactly this probability."""
    near, far = DETECTED
    needed, past_all, past_those_so_far = float(LEAST_RANGE), 1.0, 1.0
    # One more interceptor has time for a missile that is detected at `needed` or beyond.
    while (needed := needed * (1 + MISSILE_SPEED / speed) + MISSILE_SPEED * response / 60) < far:
        past_all -= past_those_so_far * kill * min(1.0, (far - needed) / (far - near))
        past_those_so_far *= 1 - kill
    return (1 - past_all * (1 - ecm) * (1 - chaff) * (1 - GUN_KILL)) ** MISSILES


WARSHIP = {
    "speed": Parameter(10, 100, about="The interceptor's speed, in nautical miles a minute"),
    "response": Parameter(5, 60, about="Seconds to launch an interceptor"),
    "kill": Parameter(0, 1, about="The chance that an interceptor stops a missile"),
    "ecm": Parameter(0, 1, about="The chance that jamming diverts a missile"),
    "chaff": Parameter(0, 1, about="The chance that chaff diverts a missile"),
}
NETWORK = {"i": Parameter(1, 65, whole=True, about="The design's number")}
NETWORK_GRID = {"i": {"from": 1, "to": 65}}


def _columns(designs: Any, grid: dict[str, Any], allowed: dict[str, Parameter]) -> dict[str, Any]:
    """A parameter that the study leaves out keeps the paper's values."""
    if not isinstance(designs, dict | None):
        raise StudyError(f"designs: this model takes a grid of {', '.join(grid)}. Give one.")
    check_grid(grid := grid | (designs or {}), allowed)
    listed = build(grid)
    return {name: [own[name] for own in listed] for name in grid}


def warship(designs: Any) -> Listed:
    labels = _columns(designs, WARSHIP_GRID, WARSHIP)
    means = np.array([[survival(*design)] for design in zip(*labels.values(), strict=True)])
    sds = np.sqrt(means * (1 - means))
    return Warship(means, sds, ("survival",), labels, distribution="bernoulli")


def network(designs: Any) -> Listed:
    i = np.array((labels := _columns(designs, NETWORK_GRID, NETWORK))["i"])
    means = np.column_stack([i, 0.85 + 0.002 * (i - 10.5)])
    return Listed(means, np.tile([6.0, 0.01], (len(i), 1)), ("delay", "pdr"), labels)
