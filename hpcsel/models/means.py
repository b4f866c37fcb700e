"""`model.means`: systems whose means and variances are listed in the study."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.base import Declaration
from hpcsel.models.systems import SystemTable
from hpcsel.settings import Number, Section, Spread


class _Lists(Section):
    means: list[Number] | dict[str, list[Number]] = Field(
        description="a list of finite numbers within 1e100, or a table of such lists by output"
    )
    variances: Spread | list[Spread] | dict[str, Spread | list[Spread]] = Field(
        description="a variance from 0 to 1e100, a list of them, or a table of either by output"
    )
    distribution: Literal["normal", "exponential", "lognormal", "bernoulli"] = Field(
        "normal", description='"normal", "exponential", "lognormal" or "bernoulli"'
    )


class Means(SystemTable):
    """Systems from lists of means and variances."""

    keys = _Lists

    @classmethod
    def build(cls, given: Declaration) -> Self:
        binary = given.table.get("distribution") == "bernoulli"
        if binary and "variances" in given.table:
            raise StudyError(
                "model.variances: a Bernoulli output's follows from its mean. Remove it."
            )
        lists = given.checked(_Lists, **{"variances": 0} if binary else {})
        means = lists.means if isinstance(lists.means, dict) else {"y": lists.means}
        sds = np.sqrt(_variances(lists, means))
        columns = np.column_stack(list(means.values()))
        if binary:
            if columns.min() < 0 or columns.max() > 1:
                raise StudyError(
                    "model.means: a Bernoulli mean is a probability. Give one from 0 to 1."
                )
            sds = np.sqrt(columns * (1 - columns))
        return cls(columns, sds, tuple(means), distribution=lists.distribution)


def _variances(lists: _Lists, means: dict[str, list[float]]) -> np.ndarray:
    """The variances by system and output, once all the lists are known to be equally long."""
    variances = lists.variances
    by_output = variances if isinstance(variances, dict) else dict.fromkeys(means, variances)
    count = len(next(iter(means.values()), []))
    if count == 0:
        raise StudyError("model.means: is empty. Give a mean for each system.")
    if set(by_output) != set(means):
        raise StudyError(
            f"model.variances: has the outputs {sorted(by_output)}. Give those of model.means, "
            f"{sorted(means)}."
        )
    for name in means:
        for key, values in (("means", means[name]), ("variances", by_output[name])):
            if isinstance(values, list) and len(values) != count:
                named = isinstance(lists.means, dict) and isinstance(getattr(lists, key), dict)
                raise StudyError(
                    f"model.{key}{f'.{name}' * named}: has {len(values)} values, but model.means "
                    f"lists {count} systems. Give lists of equal length, with one value for each "
                    "system."
                )
    return np.column_stack([np.broadcast_to(by_output[name], count) for name in means])
