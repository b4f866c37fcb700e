"""A function of the outputs that answers in place of a person."""

import math
import reprlib
from dataclasses import dataclass

from hpcsel.errors import StudyError
from hpcsel.models.function.simulator import Function
from hpcsel.questions.comparison import Reply
from hpcsel.questions.compromise.history import PairQuestion


@dataclass(frozen=True)
class Utility:
    """The user's `goal.utility`, with checks of what it returns."""

    function: Function
    signs: dict[str, int]

    def __call__(self, outputs: dict[str, float]) -> float:
        function = self.function.load()
        try:
            value = function(dict(outputs))
        except Exception as error:
            raise StudyError(
                f"goal.utility: it failed with {type(error).__name__}: {error}, on {outputs}. It "
                "gets one dict, of the outputs in minimize and maximize."
            ) from error
        try:
            if not isinstance(value, str | complex) and not math.isnan(float(value)):
                return float(value)
        except (TypeError, ValueError):
            pass
        raise StudyError(
            f"goal.utility: it gave {reprlib.repr(value)} for {outputs}. Return a number, larger "
            "for better."
        )

    def reply(self, question: PairQuestion) -> Reply:
        signs = self.signs.items()
        a, b = (
            self({name: sign * own for (name, sign), own in zip(signs, means, strict=True)})
            for means in question.means
        )
        return "a" if a > b else "b" if b > a else "tie"
