"""`kn`: Kim and Nelson's (2001) fully sequential procedure."""

from typing import Any

from hpcsel.questions.selection.procedures.base import IndifferenceZone
from hpcsel_kernels.selection import kn


class Kn(IndifferenceZone):
    """One run of each survivor a round. A design leaves when another leads it by enough."""

    title = "Kim and Nelson's sequential screening"
    promise = "the answer is right if the best leads by the tolerance or more"
    advice = "The usual one in the literature, for normal outputs and up to about 10,000 designs."
    takes_crn = paired = True

    def kernels(self) -> dict[str, Any]:
        return {"advance": kn.advance}

    def scratch(self, k: int) -> dict[str, tuple[int, ...]]:
        return {"nearest": (k, min(kn.LISTED, self.group - 1)), "pairs": (1, kn.LANES + 1, k)}
