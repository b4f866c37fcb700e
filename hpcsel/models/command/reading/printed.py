"""What a program prints, kept in bounded memory."""

import re
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

LONGEST_LINE = 1 << 20
# A pattern may span lines, and so much text.
_OVERLAP = 1 << 14
_COLOURS = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


def decoded(data: bytes | bytearray) -> str:
    text = data.decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n")
    return _COLOURS.sub("", text).lstrip("\ufeff")


class Match(NamedTuple):
    """What a pattern's group matched, and the line around that."""

    text: str
    line: str


class PrintedText:
    """The end of what a program prints, and each pattern's last match in all of it."""

    def __init__(self, patterns: Mapping[str, str]) -> None:
        self._patterns = {name: re.compile(own, re.MULTILINE) for name, own in patterns.items()}
        self._found: dict[str, Match] = {}
        self.tail = bytearray()
        self.is_whole = True  # nothing has been dropped from its start

    def add(self, data: bytes) -> None:
        self.tail += data
        if len(self.tail) > 2 * LONGEST_LINE:
            # Whole lines only, or a pattern could match half a number.
            self._search(self.tail.rfind(b"\n") + 1)
            self.is_whole = False
            cut = len(self.tail) - LONGEST_LINE - _OVERLAP
            if (line_end := self.tail.find(b"\n", cut, cut + _OVERLAP)) >= 0:
                del self.tail[: line_end + 1]
            else:
                self.tail[:cut] = b"..."

    def _search(self, stop: int) -> None:
        text = decoded(self.tail[:stop]) if self._patterns else ""
        for name, pattern in self._patterns.items():
            for match in deque(pattern.finditer(text), 1):
                start, end = match.span(1) if match[1] else match.span()
                before, after = text[max(0, start - 60) : start], text[end : end + 30]
                line = before.rpartition("\n")[2] + text[start:end] + after.partition("\n")[0]
                self._found[name] = Match(match[1] or "", line.strip())

    def matches(self) -> dict[str, Match]:
        self._search(len(self.tail))
        return self._found

    def last_value(self) -> str:
        """The last line, or the indented JSON object that it closes."""
        text = self.tail.rstrip()
        if text.endswith(b"\n}"):
            return decoded(text[text.rfind(b"\n{") + 1 :])
        return decoded(text[max(text.rfind(b"\n"), text.rfind(b"\r")) + 1 :]).strip()

    def ending(self) -> str:
        """The last few lines, made safe to show on a terminal."""
        lines = decoded(self.tail[-4000:]).rstrip().split("\n")[-15:]
        lines = ["".join(c if c.isprintable() else " " for c in line[-300:]) for line in lines]
        return "\n".join(f"  | {line}" for line in lines) if any(lines) else ""
