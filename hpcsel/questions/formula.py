"""Formulas such as "5*servers + 2*wait". They are parsed here, and never run as code."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

from hpcsel.errors import StudyError, suggestion
from hpcsel.questions.constraints import SIGNS, read_number
from hpcsel.tables.reader import MINUSES

Value = Callable[[Mapping[str, float]], float]

MOST_TOKENS = 200  # which also bounds the depth of the recursion

_WORD = r"(?!(?:and|or|not)\b)[^\W\d][\w.]*"
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?%?)"
    rf"|`(?P<quoted>[^`]+)`|(?P<name>{_WORD}(?: {_WORD})*)"
    r"|(?P<symbol>\*\*|[<>=!]=|and|or|not|\S))"
)
_COMPARISONS: dict[str, Any] = {
    symbol: operator.le if sign > 0 else operator.ge for symbol, sign in SIGNS.items()
} | {"<": operator.lt, ">": operator.gt, "=": operator.eq, "==": operator.eq, "!=": operator.ne}
_NOT, _COMPARISON, _SIGN, _POWER = 3, 4, 7, 8
# Each operator's precedence and function.
_OPERATORS: dict[str, tuple[int, Any]] = {
    "or": (1, lambda a, b: bool(a or b)),
    "and": (2, lambda a, b: bool(a and b)),
    **{symbol: (_COMPARISON, own) for symbol, own in _COMPARISONS.items()},
    "+": (5, operator.add),
    "-": (5, operator.sub),
    **dict.fromkeys("*×·", (6, operator.mul)),
    "/": (6, operator.truediv),
    **dict.fromkeys(("^", "**"), (_POWER, math.pow)),
}
_FUNCTIONS: dict[str, Any] = {"abs": abs, "sqrt": math.sqrt, "log": math.log, "exp": math.exp}
_EXTREMES = {"min": min, "max": max}


class Formula(NamedTuple):
    """A parsed formula. Its `value` may raise ArithmeticError or ValueError."""

    names: tuple[str, ...]
    value: Value
    is_condition: bool  # its value is true or false


@lru_cache(maxsize=1024)
def parse_formula(text: str, key: str) -> Formula:
    """The formula in a text. `key` is the setting that holds it."""
    parser = _Parser(text, key)
    value, precedence = parser.expression(0)
    parser.expect("")
    return Formula(tuple(dict.fromkeys(parser.names)), value, precedence <= _COMPARISON)


def _applied(function: Any, *arguments: Value) -> Value:
    if len(arguments) == 2:
        left, right = arguments
        return lambda values: function(left(values), right(values))
    return lambda values: function(*[own(values) for own in arguments])


def _constant(number: Any, values: Mapping[str, float]) -> float:
    return number


class _Parser:
    """Reads a formula from left to right, by precedence climbing."""

    def __init__(self, text: str, key: str) -> None:
        self._text, self._key, self.names = text, key, list[str]()
        matches = _TOKEN.finditer(text.translate(MINUSES).strip())
        tokens = [(kind, own[kind]) for own in matches if (kind := own.lastgroup)]
        if len(tokens) > MOST_TOKENS:
            raise self._fault("It is too long. Split it into several outputs.")
        self._tokens = [("symbol", ""), *reversed(tokens)]

    def _fault(self, cure: str) -> StudyError:
        return StudyError(f"{self._key}: cannot read {self._text[:200]!r}. {cure}")

    def _unexpected(self, token: str) -> StudyError:
        return self._fault(
            (f"{token!r} is out of place." if token else "It ends too soon.")
            + ' Join names and numbers by + - * / ^, as in "5*servers + 2*wait". Put an unusual '
            "name between backticks."
        )

    @property
    def _symbol(self) -> str | None:
        kind, token = self._tokens[-1]
        return token if kind == "symbol" else None

    def expect(self, symbol: str) -> None:
        if self._symbol != symbol:
            raise self._unexpected(self._tokens[-1][1])
        self._tokens.pop()

    def expression(self, above: int) -> tuple[Value, int]:
        """Read operators of a precedence `above` this. Returns the value, and its last one's."""
        value, last = self._operand()
        compared: Value | None = None
        while (found := _OPERATORS.get(self._symbol or "")) and found[0] > above:
            self._tokens.pop()
            last, function = found
            right, _ = self.expression(last - (last == _POWER))  # powers group to the right
            if last == _COMPARISON and compared:  # as in 2 < wait < 10
                value = _applied(_OPERATORS["and"][1], value, _applied(function, compared, right))
            else:
                value = _applied(function, value, right)
            compared = right if last == _COMPARISON else None
        return value, last

    def _operand(self) -> tuple[Value, int]:
        kind, token = self._tokens.pop()
        if kind == "number":
            return partial(_constant, read_number(token)), _POWER
        if kind == "name" and self._symbol == "(":
            return self._call(token), _POWER
        if kind != "symbol":
            self.names.append(token)
            return operator.itemgetter(token), _POWER
        if token == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        if token == "not":
            return _applied(operator.not_, self.expression(_NOT)[0]), _NOT
        if token in ("+", "-"):
            signed = operator.neg if token == "-" else operator.pos
            return _applied(signed, self.expression(_SIGN)[0]), _SIGN
        raise self._unexpected(token)

    def _call(self, name: str) -> Value:
        if re.fullmatch(r"(?i)p[\d.]*|mean|median", name):
            raise self._fault(f"A formula is about one run, so {name}(...) belongs in [goal].")
        if name not in (known := _FUNCTIONS | _EXTREMES):
            raise self._fault(f"There is no function {name!r}. {suggestion(name, known)}")
        arguments: list[Value] = []
        while not arguments or self._symbol == ",":
            self._tokens.pop()
            arguments.append(self.expression(0)[0])
        self.expect(")")
        if (len(arguments) > 1) != (name in _EXTREMES):
            wanted = "two values or more" if name in _EXTREMES else "one value"
            raise self._fault(f"Give {name} {wanted}.")
        return _applied(known[name], *arguments)
