"""Which constraints a design breaks, and whether that is proved."""

from collections.abc import Sequence

from hpcsel.questions.display import Entry
from hpcsel.questions.wording import bound, joined, printable

# A constraint as text, and whether its breach is proved.
Breach = tuple[str, bool]


def breaches(design: Entry, limits: Sequence[Entry], infeasible: bool) -> list[Breach]:
    """The constraints that a design's estimates miss.

    A breach is proved if the whole interval is beyond the threshold. It is proved too if the design
    is known to be `infeasible`, and the intervals clear every other constraint.
    """
    missed, doubtful = [], 0
    for limit in limits:
        estimate, best, worst = _excess(design, limit)
        doubtful += worst is None or worst > 0
        proved = best is not None and best > 0
        if proved or (estimate is not None and estimate > 0):
            missed.append((f"{printable(limit['output'])} {bound(limit)}", proved))
    return [(text, proved or (infeasible and doubtful == 1)) for text, proved in missed]


def is_unclear(design: Entry, limits: Sequence[Entry]) -> bool:
    """Whether a design that has run has intervals that alone would not decide its feasibility."""
    ends = [_excess(design, limit)[1:] for limit in limits]
    broken = any(best is not None and best > 0 for best, _ in ends)
    met = all(worst is not None and worst <= 0 for _, worst in ends)
    return bool(design["n"]) and not (broken or met)


def _excess(design: Entry, limit: Entry) -> list[float | None]:
    """How far beyond a threshold the estimate is, and its interval's better and worse ends."""
    name, sign = limit["output"], 1 if limit["at_most"] else -1
    figures = design["mean"].get(name), *design["interval"].get(name, (None, None))[::sign]
    return [None if own is None else sign * (own - limit["value"]) for own in figures]


def worded(found: Sequence[Breach]) -> str:
    """A design's breaches, as in "breaks wait <= 1"."""
    verbs = {True: "breaks", False: "seems to break"}
    groups = {
        verb: [text for text, own in found if own == proved] for proved, verb in verbs.items()
    }
    return "; ".join(f"{verb} {joined(texts)}" for verb, texts in groups.items() if texts)
