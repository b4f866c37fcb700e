"""`knockout`: Zhong and Hong's (2022) tournament of KN matches."""

from typing import Any

from hpcsel.questions.selection.blocks import BlockProcedure
from hpcsel.questions.selection.procedures.kn import Kn

LARGEST_BRACKET = 2**14


class Knockout(Kn, BlockProcedure):
    """Groups of designs meet in KN matches, and each winner goes on to the next round."""

    title = "A tournament of KN matches, for very many designs"
    advice = "For very many designs: a fifth of gsp's runs, with a weaker guarantee."
    reads = "n0", "group"
    takes_crn = False

    def constants(self) -> dict[str, Any]:
        return {"halving": True}

    def shortcut(self, setup: Any) -> None:
        return None

    @property
    def rounds_apart(self) -> int:
        rounds = 1
        while self.group ** (rounds + 1) <= LARGEST_BRACKET:
            rounds += 1
        return rounds

    @property
    def largest_block(self) -> int:
        return self.group**self.rounds_apart
