"""A number, a JSON object or a Python dict, from the text that a program gives for it."""

import ast
import json
import re
import threading
from typing import Any

from hpcsel.models.returned import entries
from hpcsel.tables.numbers import DECIMAL, MINUSES, fortran_number

# As C, Java, C# and Python print them.
_SPECIAL = r"[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞)"
_BARE = re.compile(rf'"(?:\\.|[^"\\])*"|(?<![\w"])({_SPECIAL})(?![\w"])', re.IGNORECASE)
QUOTED = r""""(?:\\.|[^"\\\n])*+"|'(?:\\.|[^'\\\n])*+'"""
# What is in the way of Python's parser: an object's <repr>, and Fortran's numbers and stars.
_FOREIGN = re.compile(
    rf"{QUOTED}|(<[^<>\n]*(?:<[^<>\n]*>[^<>\n]*)*>|\*\*+)|(?<![\w.])(\.?\d[\w.+-]*)"
)
_WORDS = {"true": 1.0, "false": 0.0, "True_": 1.0, "False_": 0.0}
_WRAPPERS = re.compile(r"(?:float|u?int|bool)(?:\d*|_)|longdouble|[aA]rray|tensor|Decimal|mpf")
_LONGEST_NUMBER = 2000  # characters. Matching more digits would be slow.
_DICTS = "OrderedDict", "defaultdict", "Counter"
_parsing = threading.Lock()  # Python 3.11 can fail when two threads parse at once

LARGEST_FILE = 1 << 24  # that is read whole
OVERFLOW = (
    "Fortran writes those stars for an overflow: the number is too wide for its field. Widen the "
    "format, as with ES23.15E3."
)


def shown(text: str) -> str:
    return repr(text if len(text) < 120 else f"{text[:100]}...")


def read_number(text: str) -> float | None:
    text = text.strip().translate(MINUSES)
    if len(text) > _LONGEST_NUMBER:
        return None
    if DECIMAL.fullmatch(text):
        return float(text)
    return non_finite(text) or fortran_number(text)


def non_finite(text: str) -> float | None:
    """The value of NaN or of an infinity, however it is spelt."""
    if re.fullmatch(_SPECIAL, text := text.translate(MINUSES), re.IGNORECASE):
        return float("nan" if "nan" in text.lower() else "-inf" if text[0] == "-" else "inf")
    return None


class _Pairs(dict[Any, Any]):
    """A dict whose items show both values of a key that is given twice."""

    def __init__(self, pairs: list[tuple[Any, Any]]) -> None:
        self._pairs = pairs

    def items(self) -> Any:
        return self._pairs


def load_json(text: str, hook: Any = None) -> Any:
    """A JSON value, which may have NaN as any language spells it. None if the text is none."""
    for attempt in range(2):
        if attempt:
            text = _BARE.sub(lambda m: json.dumps(read_number(m[1])) if m[1] else m[0], text)
        try:
            return json.loads(text, parse_int=float, object_pairs_hook=hook)
        except (ValueError, RecursionError):
            pass
    return None


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """A JSON object's numbers, by dotted path. Text and lists are no outputs."""
    flat: dict[str, float] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif isinstance(value, float | bool):
            flat[prefix + name] = float(value)
    return flat


def parse(text: str) -> dict[str, float] | None:
    """The outputs in a number or a JSON object, or None if the text is neither."""
    if not text.lstrip().startswith("{"):
        return None if (number := read_number(text)) is None else {"y": number}
    return None if (table := load_json(text)) is None else _flat(table)


def parse_record(text: str) -> list[tuple[str, float | None]] | None:
    """The entries of a JSON object or a printed Python dict. It is parsed, and never evaluated."""
    try:
        if (table := load_json(text, _Pairs)) is None:
            with _parsing:
                tree = ast.parse(_FOREIGN.sub(_as_python, text), mode="eval")
            table = _literal(tree.body)
        return list(entries(table)) if isinstance(table, dict) else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _as_python(match: re.Match[str]) -> str:
    if match[2] and len(match[2]) < 40 and (number := fortran_number(match[2])) is not None:
        return repr(number)
    return "None" if match[1] else match[0]


def _literal(node: ast.expr | None) -> Any:
    """The value that a node spells out, or None where it would have to be computed."""
    match node:
        case ast.Constant(value):
            return value
        case ast.Dict(keys, values):
            return _Pairs(list(zip(map(_key, keys), map(_literal, values), strict=True)))
        case ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy" | "math"), name):
            return _WORDS[name] if name in _WORDS else read_number(name)
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            if isinstance(number := _literal(operand), int | float):
                return -number if isinstance(sign, ast.USub) else number
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name), [*_, last]) if name in _DICTS:
            return _literal(last)
        case ast.Call(ast.Name(name) | ast.Attribute(attr=name), [only]):
            while isinstance(only, ast.List) and len(only.elts) == 1:
                only = only.elts[0]
            inner = _literal(only)
            if _WRAPPERS.fullmatch(name):
                return read_number(inner) if isinstance(inner, str) else inner
            return inner if name == "str_" else None
        case ast.Call(_, [], keywords):  # a named tuple or a dataclass
            return {own.arg: _literal(own.value) for own in keywords}
    return None


def _key(node: ast.expr | None) -> Any:
    key = tuple(map(_key, node.elts)) if isinstance(node, ast.Tuple) else _literal(node)
    return None if isinstance(key, dict) else key
