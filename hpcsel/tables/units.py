"""Telling a row of units, below a header, from a row of data."""

import re
from collections.abc import Sequence

from hpcsel.tables.numbers import readings

_SYMBOL = (
    r"[pnuµμmckKMGT]?(s|m|g|l|L|Hz|W|Wh|V|A|J|N|Pa|B|b|bit|bps|t)|[KMGT]iB|dB[a-zA-Z]?|°[CF]?|K|h|d"
    r"|%|‰|#|[$€£¥₩₹]|[kM][$€]|USD|EUR|GBP|JPY|KRW|CHF|CNY|INR|ppm|rpm|mph|kph|psi|bar|ft|mi|lb"
)
_WORD = (
    r"(milli|micro|nano|kilo)?(sec|second|met(er|re)|gram|watt|lit(er|re)|byte|bit)|msec|min|minute"
    r"|hr|hour|day|week|month|yr|year|tick|step|cycle|percent|pct|fraction|ratio|count|unit|pc|piece"
    r"|item|job|part|packet|pkt|request|req|customer|patient|person|people|veh|vehicle|server|deg"
    r"|degree|rad|dollar|euro|mile|knot|ton|tonne|[kmg]bp"
)
_FACTOR = rf"({_SYMBOL}|(?i:({_WORD})s?))(\^?-?[123]|[²³]|⁻¹)?"
_UNIT = re.compile(rf"(1 ?/ ?|/|per |in )?{_FACTOR}(( ?[/·*] ?| per ){_FACTOR})*")
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")
_BLANK = re.compile(r"[-\N{EN DASH}\N{EM DASH}]*")
_CAPTION = re.compile(r"(?i)units?:?|text|string")


def is_units(row: Sequence[str], below: Sequence[Sequence[str]], may_be_words: bool) -> bool:
    """Whether a row has only units. If data `may_be_words`, a lone "min" or "L" is not enough."""
    if any(map(readings, row)):
        return False
    units, over_numbers = [], set()
    for place, cell in enumerate(row):
        column = [cells[place] for cells in below if place < len(cells) and cells[place]]
        is_numeric = bool(column) and all(map(readings, column))
        bracketed = _BRACKETED.fullmatch(cell)
        bare = (bracketed[1] or bracketed[2] or "").strip() if bracketed else cell
        if is_numeric and _UNIT.fullmatch(bare):
            units.append(cell)
        elif not (_BLANK.fullmatch(bare) or _CAPTION.fullmatch(bare) or (bracketed and is_numeric)):
            return False
        if is_numeric:
            over_numbers.add(cell)
    if may_be_words and all(re.fullmatch(r"(?i)[a-z]|min", cell) for cell in units):
        return bool(units) and len(over_numbers) > 1 and not "".join(units).isupper()
    return bool(units)
