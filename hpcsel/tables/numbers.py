"""Numbers as Fortran writes them."""

import re

# An exponent of three digits takes the letter's place. The point tells it from a range, 1-100.
_FORTRAN = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))[dDqQ]([-+]?\d+)|([-+]?\d?\.\d+)([-+][1-9]\d\d)", re.ASCII
)


def fortran_number(text: str) -> float | None:
    """The value of 0.137D+03, 1.37q2 or 0.137+103, or None for any other form."""
    if found := _FORTRAN.fullmatch(text.strip()):
        return float("e".join(filter(None, found.groups())))
    return None


def is_overflow(text: str) -> bool:
    """Whether the text is the stars that Fortran writes for a number too wide for its field."""
    return re.fullmatch(r"\*{2,}", text.strip()) is not None
