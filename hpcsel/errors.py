"""The errors that users see, their exit statuses, and hints for their messages."""

import difflib
import os
import signal
import traceback
from collections.abc import Iterable


class StudyError(ValueError):
    """A fault in the study or the call. The message names the cause and the cure.

    Examples
    --------
    >>> hpcsel.Study(model={"builtin": "eigteen"}, goal={"find": "best", "minimize": "y"})
    Traceback (most recent call last):
    hpcsel.errors.StudyError: model.builtin: there is no model 'eigteen'. Did you mean 'eighteen'?
    """


class RunError(RuntimeError):
    """A failure while running, such as an exception in the simulator.

    Examples
    --------
    >>> hpcsel.best(lambda design, rng: 1 / design["x"], {"x": [0, 1]}, minimize="y", workers=1)
    Traceback (most recent call last):
    hpcsel.errors.RunError: run 0 of design 0 ...ZeroDivisionError...
    """


class Signalled(KeyboardInterrupt):
    """A signal that is handled as Ctrl-C is, such as a batch system's. It holds the number."""


def exit_status(error: BaseException) -> int:
    """The status that a command exits with after this error."""
    if isinstance(error, KeyboardInterrupt):
        return 128 + (error.args[0] if isinstance(error, Signalled) else signal.SIGINT)
    return 2 if isinstance(error, StudyError) else 1


def is_explained(error: BaseException) -> bool:
    """Whether the error's message is all that the user needs."""
    # The kernels refuse an untested Numba, and cannot import our errors to do so.
    return isinstance(error, StudyError | RunError) or (
        isinstance(error, ImportError) and error.name == "numba"
    )


def describe(error: BaseException) -> str:
    """The message for the user. Only a bug in hpcsel needs its traceback."""
    if is_explained(error):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    return "".join(traceback.format_exception(error))


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    lowered = {candidate.lower(): candidate for candidate in names}
    if close := difflib.get_close_matches(str(name).lower(), lowered, n=1):
        return f"Did you mean {lowered[close[0]]!r}?"
    return f"Use one of: {', '.join(names[:20])}{', ...' * (len(names) > 20)}."


def path_hint(path: object) -> str:
    """A sentence on backslashes, if they may have spoilt this path, or else "".

    In TOML's double quotes, a backslash starts an escape: "runs\\table.csv" holds a tab.
    """
    text = str(path)
    if text.isprintable() and (
        (os.sep == "\\" and isinstance(path, os.PathLike)) or "\\" not in text
    ):
        return ""
    return ' Write a Windows path with forward slashes, not backslashes, as in "C:/runs/table.csv".'
