"""Linear constraints on the variables, parsed from text such as "0.7*x1 + 0.1*x2 >= 4"."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.designs import is_number

MOST_CONSTRAINTS = 200
# A limit by nodes, unlike one by time, gives the same answer on a busy machine.
MILP_OPTIONS = {"node_limit": 20_000, "mip_rel_gap": 1e-9}

_COMPARISON = re.compile("(<=|>=|==|[<>=≤≥])")
_NUMBER = r"(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?"
_ONE = ""  # stands for the constant term among the names

Terms = dict[str, Fraction]


class Inequality(NamedTuple):
    """The sum of coefficient * variable is at most `bound`, or below it if `strict`."""

    coefficients: Terms
    bound: Fraction
    strict: bool
    text: str


def is_about(text: str, parameters: Iterable[str]) -> bool:
    """Whether a constraint has one of these parameters for a term or a factor."""
    operators = r"-+*/<>=≤≥−·×^"
    known = "|".join(map(re.escape, parameters))
    words = re.sub(rf"(?<![\w.]){_NUMBER}", "*", text)
    term = rf"(^|[{operators}(])\s*({known})\s*($|[{operators})])"
    return any(re.search(term, own) for own in (words, text.partition(" ")[0]))


def parse_all(
    texts: Sequence[str], variables: Sequence[str], fixed: Mapping[str, Any], scope: str
) -> list[Inequality]:
    """The inequalities of `goal.subject_to`. `scope` tells the user what they may be about."""
    if len(texts) > MOST_CONSTRAINTS:
        raise StudyError(
            f"goal.subject_to: the limit is {MOST_CONSTRAINTS} constraints. Drop some."
        )
    numbers = {name: value for name, value in fixed.items() if is_number(value)}
    try:
        return [own for text in texts for own in parse(text, variables, numbers)]
    except StudyError as error:
        raise StudyError(f"{error} {scope}") from None


def empty_region(
    inequalities: Sequence[Inequality], is_empty: Callable[[list[Inequality]], bool]
) -> StudyError:
    """The error for inequalities that no design meets. It names only those that are to blame."""
    texts = list(dict.fromkeys(own.text for own in inequalities))
    for text in list(texts):
        if is_empty([own for own in inequalities if own.text in texts and own.text != text]):
            texts.remove(text)
    return StudyError(
        "goal.subject_to: the region is empty. No design within the ranges meets "
        f"{' and '.join(map(repr, texts))}. Loosen a constraint, or widen a range."
    )


def parse(text: str, variables: Iterable[str], fixed: Mapping[str, float]) -> list[Inequality]:
    """A text's inequalities, in fractions, so that a design on a boundary stays inside it."""
    names = [*variables, *fixed]
    parts = _COMPARISON.split(text.replace("−", "-").replace("·", "*").replace("×", "*"))
    if len(parts) == 1:
        raise _unreadable(text)
    sides = [_sum(part, names, fixed, text) for part in parts[::2]]
    found = []
    for (left, right), comparison in zip(itertools.pairwise(sides), parts[1::2], strict=True):
        signs = (1, -1) if comparison in "==" else (1,) if comparison[0] in "<≤" else (-1,)
        for sign in signs:
            terms = {name: sign * (left[name] - right[name]) for name in {*left, *right, _ONE}}
            bound = -terms.pop(_ONE)
            found.append(Inequality(terms, bound, comparison in ("<", ">"), text))
    return found


def _unreadable(text: str) -> StudyError:
    return StudyError(
        f"goal.subject_to: cannot read {text!r}. Compare sums of the variables, each times a "
        'number, as in "2*x1 + x2 <= 40".'
    )


def _sum(side: str, names: list[str], fixed: Mapping[str, float], text: str) -> Terms:
    """The coefficients of one side of a comparison, by variable."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    term = re.compile(
        rf"\s*(?P<sign>[-+]?)\s*(?:(?P<before>{_NUMBER})\s*(?:\*(?=\s*[^\s+-]))?)?\s*"
        rf"(?:(?P<name>{known})(?!\w)|(?P<other>[^\W\d]\w*))?"
        rf"\s*(?:(?P<operator>[*/])\s*(?P<after>{_NUMBER}))?\s*"
    )
    terms: Terms = defaultdict(Fraction)
    at = 0
    while at < len(side) or not at:
        match = term.match(side, at)
        assert match is not None  # every part is optional
        if match["other"]:
            raise StudyError(
                f"goal.subject_to: {match['other']!r} in {text!r} is not a number in [designs]. "
                + (suggestion(match["other"], names) if names else "None is.")
            )
        after = Fraction(match["after"] or 1)
        if not (match["before"] or match["name"]) or (at and not match["sign"]) or not after:
            raise _unreadable(text)
        factor = Fraction(match["sign"] + (match["before"] or "1"))
        factor *= 1 / after if match["operator"] == "/" else after
        if (name := match["name"] or _ONE) in fixed:
            name, factor = _ONE, factor * Fraction(str(fixed[name]))
        terms[name] += factor
        at = match.end()
    return terms
