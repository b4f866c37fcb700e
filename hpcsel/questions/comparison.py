"""Asking a person which of two designs they prefer: the question's text, and their replies."""

import math
import os
import re
import sys
from abc import abstractmethod
from typing import Literal, cast, get_args

from hpcsel.errors import StudyError
from hpcsel.questions.display import Entry, Rows, aligned, printable
from hpcsel.questions.job import Job

Reply = Literal["a", "b", "tie", "undo", "stop", "stop-b"]
REPLIES: tuple[Reply, ...] = get_args(Reply)


_WORDS = {
    "a": ["a"],
    "b": ["b"],
    "tie": ["tie", "c", "t", "?", "=", "canttell", "cannottell"],
    "undo": ["undo", "u", "back"],
    "stop": ["stop", "s", "sa", "stopa", "satisfied"],
    "stop-b": ["stopb", "sb"],
}
_LEAVE = "q", "quit", "exit", "later"
_MENU = (
    "A or B, C for can't tell{undo}, S to stop satisfied with A (SB with B), Q to go on another "
    "time"
)


class DialogueJob(Job):
    """The job of a case that `asks_a_person`."""

    @property
    @abstractmethod
    def state(self) -> tuple[bool, bool, bool]:
        """Whether a question waits, whether any has been answered, and whether it is done."""

    @abstractmethod
    def keep_steps(self) -> None:
        """For the folder's owner: save the steps that a replay worked out, and later ones."""

    @abstractmethod
    def tell(self, reply: Reply) -> None:
        """Answer the question that waits, or take the last answer back."""


def with_error(value: float, error: float, sign: str = "") -> str:
    """A value ± its error, to two digits of the error and at most six of the value."""
    if not 1e-4 < (size := max(abs(value), error)) < 1e12:
        return f"{value:{sign}.4g}" + f" ± {error:.2g}" * bool(error)
    if error < 1e-5 * size:
        return f"{value:{sign},.{max(6, len(str(int(size))))}g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:{sign},.{places}f} ± {error:,.{places}f}"


def question_rows(question: Entry) -> Rows:
    """The table that sets a comparison's two designs side by side."""
    a, b = question["a"], question["b"]
    rows = [
        {
            " ": printable(name),
            "A": f"{value:,}",
            "B": f"{b['parameters'][name]:,}",
            "B - A": f"{b['parameters'][name] - value:+,.10g}",
        }
        for name, value in a["parameters"].items()
    ]
    for name, direction in question["directions"].items():
        difference, error = question["difference"][name], question["difference_error"][name]
        more = direction == "maximize"
        better = "B" if (difference > 0) == more else "A"
        rows.append(
            {
                " ": f"{printable(name)} ({'more' if more else 'less'} is better)",
                "A": with_error(a["mean"][name], a["error"][name]),
                "B": with_error(b["mean"][name], b["error"][name]),
                "B - A": with_error(difference, error, "+"),
                "better": better if abs(difference) > 2 * error else "too close to call",
            }
        )
    return rows


def question_title(question: Entry) -> str:
    most = f" of at most {question['most']}" if question["most"] else ""
    return f"Question {question['number']}{most}: which do you prefer?"


def question_text(question: Entry) -> str:
    table = aligned(question_rows(question))
    return f"{question_title(question)}\n{table}\n± is one standard error."


def _plain(text: str) -> str:
    return re.sub(r"[\s'\N{RIGHT SINGLE QUOTATION MARK}_-]", "", text.lower())


def _understood(text: str) -> str | None:
    return next((reply for reply, words in _WORDS.items() if _plain(text) in words), None)


def checked_reply(reply: object) -> Reply:
    """The reply that a person's word means, or else a StudyError."""
    if not (isinstance(reply, str) and (found := _understood(reply))):
        raise StudyError(f"{reply!r} is no answer. Give one of: {', '.join(REPLIES)}.")
    return cast(Reply, found)


def is_attended() -> bool:
    """Whether a person at the terminal can be asked."""
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()  # or reading would halt the job
    except (OSError, AttributeError):
        return True


def ask_at_terminal(question: Entry, label: str) -> str | None:
    """Ask until the reply is understood. Returns None if the person leaves."""
    first = question["number"] == 1
    print(f"\n{label}{question_text(question)}", file=sys.stderr)
    while True:
        menu = _MENU.format(undo="" if first else ", U to take the last answer back")
        print(f"{menu}\n> ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline()
        if not line or _plain(line) in _LEAVE:
            return None
        if (reply := _understood(line)) and not (first and reply == "undo"):
            return reply
        fault = "There is no answer to take back." if reply else "That is none of the choices."
        print(fault, file=sys.stderr)
