"""`evi-01`: the expected value of information, for a 0-1 loss."""

from typing import Any

from hpcsel.questions.selection.procedures.evi import Evi
from hpcsel_kernels.selection import evi


class EviZeroOne(Evi):
    """Chick and Inoue's rule for a 0-1 loss."""

    title = "Expected value of information, with their 0-1 loss"
    advice = "It neglects near ties, and loses to equal on rankings and constraints."

    def weights(self) -> Any:
        return evi.zero_one
