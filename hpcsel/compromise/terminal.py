"""Putting a question to the person at the terminal."""

import os
import re
import sys

from hpcsel.cells import Entry
from hpcsel.compromise.display import question_text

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


def _plain(text: str) -> str:
    return re.sub(r"[\s'\N{RIGHT SINGLE QUOTATION MARK}_-]", "", text.lower())


def understood(text: str) -> str | None:
    return next((reply for reply, words in _WORDS.items() if _plain(text) in words), None)


def is_attended() -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()  # or reading would halt the job
    except (OSError, AttributeError):
        return True


def ask(question: Entry, label: str) -> str | None:
    """None if the person leaves."""
    first = question["number"] == 1
    print(f"\n{label}{question_text(question)}", file=sys.stderr)
    while True:
        menu = _MENU.format(undo="" if first else ", U to take the last answer back")
        print(f"{menu}\n> ", end="", file=sys.stderr, flush=True)
        line = sys.stdin.readline()
        if not line or _plain(line) in _LEAVE:
            return None
        if (reply := understood(line)) and not (first and reply == "undo"):
            return reply
        fault = "There is no answer to take back." if reply else "That is none of the choices."
        print(fault, file=sys.stderr)
