"""The words that reports share: for quantities, constraints, designs and lists."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hpcsel.models.statistics import is_statistic
from hpcsel.questions.asked import asked_in

Entry = Mapping[str, Any]
UNSEEDED = "None, because "  # begins the guarantee of a result whose runs repeat


def is_unseeded(guarantee: str) -> bool:
    return guarantee.startswith(UNSEEDED)


def printable(value: Any) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    shown = f"{value:.6g}" if isinstance(value, float) else str(value)
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown)


def as_given(value: Any) -> str:
    """A user's value. A number that looks typed keeps every digit, and 1/3 gets six."""
    typed = isinstance(value, float) and float(text := f"{value:.12g}") == value
    return text if typed else printable(value)


def quantity(output: str) -> str:
    """What is estimated under an output's name, such as "mean wait" or "p95(wait)"."""
    return "mean " * (not is_statistic(output)) + printable(output)


def assignments(values: Entry | None) -> str:
    pairs = (f"{printable(name)} = {as_given(value)}" for name, value in (values or {}).items())
    return ", ".join(pairs) or "none"


def position_list(positions: Sequence[int]) -> str:
    return ", ".join(map(str, positions[:40])) + ", ..." * (len(positions) > 40) or "none"


def joined(phrases: Iterable[str]) -> str:
    """The phrases as "a, b and c"."""
    *first, last = list(phrases) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def bound(limit: Entry) -> str:
    """The end of a constraint, such as "<= 3"."""
    return f"{'<=' if limit['at_most'] else '>='} {as_given(float(limit['value']))}"


def constraints(entry: Entry) -> str:
    """A result's constraints on outputs, as one phrase."""
    bounds: dict[str, list[Entry]] = {}
    for limit in asked_in(entry)["limits"]:
        bounds.setdefault(limit["output"], []).append(limit)
    phrases = []
    for output, own in bounds.items():
        if len(own) == 2 and own[0]["at_most"] != own[1]["at_most"]:
            low, high = (as_given(value) for value in sorted(one["value"] for one in own))
            phrases.append(f"{low} <= {quantity(output)} <= {high}")
        else:
            phrases += [f"{quantity(output)} {bound(one)}" for one in own]
    return joined(phrases)


def objectives(entry: Entry, least: str = "the least", greatest: str = "the greatest") -> str:
    """A result's objectives as one phrase, such as "the least mean wait"."""
    asked = asked_in(entry)
    ways = (least, asked["minimize"]), (greatest, asked["maximize"])
    return joined(f"{way} {quantity(name)}" for way, names in ways for name in names)
