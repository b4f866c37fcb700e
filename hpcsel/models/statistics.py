"""The names by which a goal asks for a percentile or a probability, in place of a mean."""

import re
from typing import NamedTuple

_PERCENTILE = re.compile(r"(?is)(?:p([0-9]{1,9}(?:\.[0-9]{1,9})?)|median) ?\(\s*(\S.*)\)")
PROBABILITY = re.compile(r"(?is)\bp(?:r|rob)? ?\((.*[<>=≤≥≦≧⩽⩾].*)\)")


class Percentile(NamedTuple):
    """The least value that an output is at or below, in a share `level` of its runs."""

    output: str
    level: float


def percentile_of(name: str) -> Percentile | None:
    """What a name such as "p95(wait)" or "median(wait)" stands for."""
    if match := _PERCENTILE.fullmatch(name.strip()):
        return Percentile(match[2].strip().strip("`"), float(f"{match[1] or 50}e-2"))
    return None


def condition_of(name: str) -> str | None:
    """The condition in a name such as "P(wait > 10)"."""
    match = PROBABILITY.fullmatch(name.strip())
    return match[1] if match else None


def is_statistic(name: str) -> bool:
    """Whether a name says by itself what is estimated, so that "mean" does not go before it."""
    return bool(percentile_of(name) or condition_of(name))
