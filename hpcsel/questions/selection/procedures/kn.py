"""`kn`: Kim and Nelson's (2001) fully sequential procedure."""

from typing import Any

from hpcsel.questions.listed.compiled import Setup
from hpcsel.questions.selection.procedures.base import IndifferenceZone
from hpcsel_kernels.random.chunks import CHUNK
from hpcsel_kernels.selection import kn


class Kn(IndifferenceZone):
    """One run of each survivor a round. A design leaves when another leads it by enough."""

    title = "Kim and Nelson's sequential screening"
    promise = "the answer is right if the best leads by the tolerance or more"
    advice = "The usual one in the literature, for normal outputs and up to about 10,000 designs."
    takes_crn = paired = singly = True

    def kernels(self) -> dict[str, Any]:
        return {"advance": kn.advance}

    def shortcut(self, setup: Setup) -> tuple[Any, Any] | None:
        from hpcsel_kernels.selection.vectorised import heights, kn

        if setup.model.distribution != "normal" or self.n0 > CHUNK or self.k > kn.MOST_DESIGNS:
            return None
        return kn.run, heights.new_field(len(setup.model), self.n0, replays=not setup.measured)

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        return {"nearest": (k, min(kn.LISTED, self.group - 1)), "pairs": (1, kn.LANES + 1, k)}
