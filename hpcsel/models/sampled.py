"""Compiled systems as a simulator, for a study that needs their single runs."""

import math
from functools import partial
from typing import Any

import numpy as np

from hpcsel.errors import StudyError
from hpcsel.models.designs import MOST_LISTED
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.function.simulator import PickledFunction
from hpcsel.models.systems import CompiledModel

POSITION = "system"


class SampledSystems(ForwardModel):
    """Systems whose runs NumPy draws, one by one. A design has its position and its labels."""

    trusts_seed = True

    def __init__(self, systems: CompiledModel) -> None:
        if (k := len(systems)) > MOST_LISTED:
            raise StudyError(
                f"model: has {k:,} systems, and percentiles, probabilities and derived outputs "
                f"allow {MOST_LISTED:,}. Use fewer."
            )
        labels = systems.parameters(0, k)
        self._systems, self.outputs, self._key = systems, systems.outputs, POSITION
        while self._key in labels:
            self._key += "_"
        columns = {self._key: range(k)} | labels
        super().__init__([{name: own[i] for name, own in columns.items()} for i in range(k)])

    def fingerprint(self) -> str:
        return self._systems.fingerprint()  # so that one folder takes both kinds of goal

    def simulator(self) -> PickledFunction:
        return PickledFunction(partial(_draw, self._systems, self._key))


def _draw(
    systems: CompiledModel, key: str, design: dict[str, Any], rng: np.random.Generator
) -> dict[str, float]:
    (means,), (sds,) = systems.systems(design[key], design[key] + 1)
    match systems.distribution:
        case "bernoulli":
            values = 1.0 * (rng.random(len(means)) < means)
        case "exponential":
            values = means + sds * (rng.exponential(size=len(means)) - 1)
        case "lognormal":
            noise = rng.lognormal(size=len(means)) - math.sqrt(math.e)
            values = means + sds * noise / math.sqrt((math.e - 1) * math.e)
        case _:
            values = rng.normal(means, sds)
    return dict(zip(systems.outputs, values.tolist(), strict=True))
