"""The values that a text gives for each name, and whether they leave one reading."""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from hpcsel.models.command.reading.values import OVERFLOW, shown
from hpcsel.models.outputs import Outputs
from hpcsel.tables.names import folded
from hpcsel.tables.numbers import is_overflow

_KEPT = 4  # different candidates for one name, which is enough to refuse it


def key_of(name: str) -> str:
    """A name without its case and spacing. In one letter the case may matter, as in (s, S)."""
    return folded(name) if len(name) > 1 else name


class Read(NamedTuple):
    """A run's outputs, unchecked, and where each was found."""

    outputs: Outputs
    places: dict[str, str]

    @classmethod
    def at(cls, place: str, outputs: Outputs) -> "Read":
        return cls(outputs, dict.fromkeys(outputs, place))


class Unreadable(Exception):
    """A text has no reading, or several. The message is a clause, and then the cure."""


class Candidate(NamedTuple):
    """One place in a text that may give an output."""

    name: str
    value: float | None
    line: int
    text: str  # to show
    doubt: str = ""  # why it cannot be taken, though it may still contradict another
    in_record: bool = False  # a JSON object, a dict or an XML document

    def __str__(self) -> str:
        return f"{shown(self.text)} on line {self.line:,}"

    def agrees_with(self, other: "Candidate") -> bool:
        one, two = self.value, other.value
        if one is None or two is None:
            return one is two
        return one == two or (math.isnan(one) and math.isnan(two))


class Candidates:
    """Those of a whole text. Case and spacing do not tell the study's names apart."""

    def __init__(self, wanted: Collection[str]) -> None:
        self.wanted = wanted
        self._spellings = {key_of(name): name for name in sorted(wanted)}
        self._by_name: dict[str, list[Candidate]] = {}

    def spelt(self, name: str) -> str:
        return name if name in self.wanted else self._spellings.get(key_of(name), name)

    def wants(self, name: str) -> bool:
        return self.spelt(name) in self.wanted

    def add(self, new: Candidate) -> None:
        name = self.spelt(new.name)
        if name not in self.wanted:
            if not new.doubt and len(known := self._by_name.setdefault(name, [])) < 2:
                known.append(new)
            return
        known = self._by_name.setdefault(name, [])
        if not any(new.agrees_with(own) and new.doubt == own.doubt for own in known):
            known[_KEPT - 1 :] = [new]

    def _chosen(self, cure: str) -> Iterator[tuple[str, Candidate]]:
        for name, known in self._by_name.items():
            if name not in self.wanted:
                # What is given again and again is progress, and no result.
                if len(known) == 1:
                    yield name, known[0]
                continue
            for own in known:
                if is_overflow(own.doubt):
                    raise Unreadable(f"{name} is not a number, in {own}. {OVERFLOW}")
            first = next((own for own in known if not own.doubt), known[0])
            if rivals := [own for own in known if not own.agrees_with(first)]:
                one, two = sorted((first, rivals[-1]), key=lambda own: own.line)
                raise Unreadable(f"{name} has two readings, {one} and {two}. {cure}")
            if first.doubt:
                raise Unreadable(f"{name} is not taken from {first}, as {first.doubt}. {cure}")
            yield name, first

    def one_reading(self, cure: str) -> dict[str, Candidate]:
        """The candidate for each output. A record that has all the study's stands alone."""
        chosen = dict(self._chosen(cure))
        recorded = {name: own for name, own in chosen.items() if own.in_record}
        enough = recorded and all(name in recorded for name in self.wanted if name in chosen)
        return recorded if enough else chosen
