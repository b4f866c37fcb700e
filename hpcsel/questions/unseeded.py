"""Signs that a simulator ignores its seed, and what a result then has in place of a guarantee."""

import itertools
from collections.abc import Iterable, Sequence
from enum import Enum
from operator import itemgetter
from typing import Any

import numpy as np

from hpcsel.questions import repeats
from hpcsel.questions.case import Case
from hpcsel.questions.wording import UNSEEDED
from hpcsel.settings import Output

WATCHED = 8  # designs, in which a cycle is sought
LOOKS = 8, 12, 16, 20, 24, 32, 48, 64  # their runs at which it is
_LEAST_REPEATS = 3
WARNING = "If the simulator ignores its seed, no guarantee holds. hpcsel check tests that."

Rows = Sequence[tuple[float, ...]]


class Sign(Enum):
    """What the runs show."""

    CONSTANT = "every run of a design gave the same outputs"
    CYCLE = "a design's runs repeat the same few outputs"
    RARE = "no design's outputs have varied"  # and they are such as a rare event gives


def random_outputs(case: Case) -> list[str]:
    """The simulator's outputs that the goal takes to be random, unless its seed is trusted."""
    names = (*case.outputs, *case.instead.values()) if not case.model.trusts_seed else ()
    return [name for name in names if not case.declared.get(name, Output()).deterministic]


def random_columns(case: Case, outputs: Sequence[str]) -> list[int]:
    """The places of those among some outputs."""
    names = random_outputs(case)
    return [place for place, name in enumerate(outputs) if name in names]


def constant_sign(
    case: Case, outputs: Sequence[str], own: np.ndarray, n: np.ndarray
) -> Sign | None:
    """The sign in the kernels' moments, by design and output, if the goal's have never varied."""
    own, columns = own[n > 0], random_columns(case, outputs)
    if not columns or own["m2"][:, columns].any() or n.sum() - len(own) < _LEAST_REPEATS:
        return None
    values = own["origin"][:, columns]
    digits = repeats.most_digits(values.tolist())
    if own["m2"].any():  # so it has some randomness, unless that output is a timing
        return Sign.CONSTANT if digits >= repeats.DRAWN else None
    ranged = all(case.declared.get(outputs[place], Output()).range for place in columns)
    rare = np.isin(values, (0, 1)).all() or (ranged and digits < repeats.UNROUND)
    return Sign.RARE if rare else Sign.CONSTANT


def cycles(rows: Rows, columns: Sequence[int], ordered: bool = True) -> bool:
    """Whether a design's runs repeat as they do with few seeds. `columns` are the goal's."""
    goal = list(map(itemgetter(*columns), rows))
    if not 1 < len(set(goal)) < len(goal):
        return False
    return repeats.are_few_draws(rows, ordered) or (ordered and repeats.are_periodic(goal))


def cycle_sign(
    case: Case, outputs: Sequence[str], samples: Iterable[Any], ordered: bool = True
) -> Sign | None:
    """The sign in the first runs of some designs, if one of them cycles."""
    columns = random_columns(case, outputs)
    for runs in itertools.islice(samples, WATCHED if columns else 0):
        rows = list(map(tuple, runs[: LOOKS[-1]]))
        repeated = len({row[columns[0]] for row in rows}) < len(rows)
        if repeated and any(cycles(rows[:n], columns, ordered) for n in LOOKS):
            return Sign.CYCLE
    return None


def doubts(case: Case, sign: Sign | None, warnings: Sequence[str]) -> dict[str, Any]:
    """A result's warnings, and its guarantee where a sign changes that."""
    if sign is None:
        return {"warnings": [*warnings]}
    cure, trust = case.model.seed_advice, "set model.trust_seed = true."
    guarantee = f"{UNSEEDED}{sign.value}, so the simulator probably ignores its seed. "
    if sign is Sign.RARE and case.model.is_given_its_seed:
        guarantee = (
            f"{case.guarantee} But {sign.value}. Either they vary only rarely, or the simulator "
            f"ignores its seed and there is no guarantee. {cure}"
        )
    elif sign is Sign.CYCLE:
        guarantee += (
            f"A seed from the clock does that, as does one with few values. {cure} If the outputs "
            f"really have so few values, {trust}"
        )
    else:
        guarantee += (
            f"{cure} If it has no randomness, the answer is right: declare its outputs "
            f"deterministic. If they vary only rarely, {trust}"
        )
    # A program cannot use our generator, so it is the likelier to have this fault.
    notes = [WARNING, *warnings] if case.model.is_program else [*warnings, WARNING]
    doubted = case.model.is_program or sign is not Sign.RARE
    return {"guarantee": guarantee, "warnings": notes if doubted else [*warnings]}
