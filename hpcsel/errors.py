"""What can go wrong, by whose fault it is."""

import difflib
from collections.abc import Iterable


class StudyError(ValueError):
    """A fault in the study or the call. The message names the cause and the cure."""


class RunError(RuntimeError):
    """A failure while running, such as an exception in the simulator."""


def suggestion(name: object, known: Iterable[str]) -> str:
    """The cure for a name that is not among those known."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    if close := difflib.get_close_matches(str(name).lower(), lowered, n=1):
        return f"Did you mean {lowered[close[0]]!r}?"
    return f"Use one of: {', '.join(names[:20])}{', ...' * (len(names) > 20)}."
