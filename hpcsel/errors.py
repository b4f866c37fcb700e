"""What can go wrong, by whose fault it is."""

import difflib
import os
import signal
import traceback
from collections.abc import Iterable


class StudyError(ValueError):
    """A fault in the study or the call. The message names the cause and the cure."""


class RunError(RuntimeError):
    """A failure while running, such as an exception in the simulator."""


class Signalled(KeyboardInterrupt):
    """A batch system's warning or a closed terminal, handled as Ctrl-C is. It holds the signal."""


def exit_status(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return 128 + (error.args[0] if isinstance(error, Signalled) else signal.SIGINT)
    return 2 if isinstance(error, StudyError) else 1


def describe(error: BaseException) -> str:
    """What to tell the user. Only a fault of ours needs its traceback."""
    if isinstance(error, StudyError | RunError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return "".join(traceback.format_exception(error))


def suggestion(name: object, known: Iterable[str]) -> str:
    """The cure for a name that is not among those known."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    if close := difflib.get_close_matches(str(name).lower(), lowered, n=1):
        return f"Did you mean {lowered[close[0]]!r}?"
    return f"Use one of: {', '.join(names[:20])}{', ...' * (len(names) > 20)}."


def path_hint(path: object) -> str:
    """In TOML's double quotes, a backslash starts an escape: "runs\\table.csv" holds a tab."""
    text = str(path)
    if text.isprintable() and (
        (os.sep == "\\" and isinstance(path, os.PathLike)) or "\\" not in text
    ):
        return ""
    return ' Write a Windows path with forward slashes, not backslashes, as in "C:/runs/table.csv".'
