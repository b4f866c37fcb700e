"""Telling the user of a near tie, which betting would otherwise run to the cap."""

import math
from collections.abc import Sequence

import numpy as np

from hpcsel.questions.display import position_list
from hpcsel.questions.selection.selector import Selector
from hpcsel_kernels.selection.state import THRESHOLD

# A tie is evident when so many runs of each side leave the gap within two standard errors,
# or within a small share of one difference's standard deviation.
EVIDENT, SMALL = 100, 0.1
_OVERHEAD = 1.5  # the log wealth that goes on learning the stake


def near_tie(selector: Selector, positions: Sequence[int]) -> list[str]:
    """A note on the longest near tie among the open bets, if there is one."""
    state, procedure = selector.state, selector.procedure
    bets = state.bets[: state.progress["bets"]]
    bets = bets[bets["variance"] > 0]
    counts = np.append(state.designs["n"], np.iinfo(np.int64).max)  # the threshold comes last
    n = np.minimum(counts[bets["lesser"]], counts[bets["greater"]])
    tied = (n >= EVIDENT) & (np.abs(bets["z"]) < np.maximum(2, SMALL * np.sqrt(n)))
    if not tied.any():
        return []
    longest = bets[np.argmax(n * tied)]
    sides = [own for own in longest[["lesser", "greater"]].tolist() if own != THRESHOLD]
    tied &= bets["column"] == longest["column"]
    if len(sides) == 2:
        tied &= np.isin(bets["lesser"], sides) | np.isin(bets["greater"], sides)
    designs = np.setdiff1d([*bets["lesser"][tied], *bets["greater"][tied]], [THRESHOLD])

    criterion = procedure.criteria[longest["column"]]
    ends = procedure.intervals(state, state.designs["n"])[1]
    ends = ends[designs, selector.outputs.index(criterion.output)]
    listed = position_list([positions[own] for own in designs])
    names = f"designs {listed} are" if len(designs) > 1 else f"design {listed} is"
    if len(sides) == 2:
        within, other = ends.max() - ends.min(), "each other"
    else:
        within, other = np.abs(ends - criterion.threshold).max(), f"{criterion.threshold:g}"
    if not 0 < within < math.inf:
        return []

    # What each bet would need with a tolerance, if half of the gap that it shows is real.
    error = math.sqrt(longest["variance"] / n[tied].max())
    tolerance = max(longest["shift"], _rounded(2 * error, 1))
    gap = tolerance + abs(longest["gap"] - longest["shift"]) / 2
    wealth = _OVERHEAD - math.log(procedure.alpha)
    needed = 2 * wealth * bets["variance"][tied].mean() / gap**2
    more = np.maximum(needed - counts[designs], counts[designs] / 4).sum()
    return [
        f"Near tie: {names} proved to be within {_rounded_up(within):g} of {other} in "
        f"{criterion.output}. A tolerance of {tolerance:.3g} would take roughly "
        f"{_rounded(more, 1):,.0f} more runs."
    ]


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _rounded_up(value: float) -> float:
    """To two digits, and so that a bound stays one."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return _rounded(math.ceil(value / unit) * unit, 3)
