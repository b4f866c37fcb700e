"""Built-in models that take any values of their variables, and whose means have a formula."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from hpcsel.models.base import Declaration, Use
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.forward.runner import Simulator
from hpcsel.models.function.simulator import PickledFunction
from hpcsel.system.hashing import digest


class Formula(ForwardModel):
    """A model whose runs are a function of ours. Its class's name is part of its fingerprint."""

    uses = (Use.RANGES,)
    trusts_seed = True

    @staticmethod
    @abstractmethod
    def simulate(design: dict[str, Any], rng: np.random.Generator) -> dict[str, float]: ...

    @staticmethod
    @abstractmethod
    def true_means(design: Mapping[str, Any]) -> dict[str, float]: ...

    @classmethod
    def build(cls, given: Declaration) -> Self:
        return cls(given.designs)

    def simulator(self) -> Simulator:
        return PickledFunction(self.simulate)

    def fingerprint(self) -> str:
        return digest(type(self).__name__.lower(), self.designs)
