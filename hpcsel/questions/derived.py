"""Outputs that are worked out from a run's others: formulas, and the events of probabilities.

They are added on the way from the journal to the procedure, so a new formula reuses old runs.
"""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import Field

from hpcsel.errors import StudyError
from hpcsel.models.designs import is_number
from hpcsel.models.outputs import Failed, Outputs, require_outputs
from hpcsel.models.statistics import condition_of, is_statistic, percentile_of
from hpcsel.questions.constraints import Constraint, keys_of
from hpcsel.questions.formula import Formula, parse_formula
from hpcsel.questions.settings import declaration
from hpcsel.settings import LARGEST, Output

Declared = Mapping[str, Output]


class Derived(Output):
    """An output with its formula."""

    formula: str = Field(description='a formula, such as "5*servers + 2*wait"')
    key: str = Field(description="the setting that states it")
    inputs: list[str] = Field(description="the names in it that are not parameters")

    @property
    def parsed(self) -> Formula:
        return parse_formula(self.formula, self.key)


class Resolved(NamedTuple):
    """A study's `[outputs]`, and what its goal needs of the model."""

    declared: dict[str, Output]  # each derived output comes after those that it uses
    needed: dict[str, str]  # the model's outputs, with the keys that name them
    instead: dict[str, str]  # for some of those, a statistic that the model may give in its place


def is_formula(entry: Any) -> bool:
    """Whether an entry of `[outputs]` is a formula, or a table with one."""
    return isinstance(entry.get("formula") if isinstance(entry, dict) else entry, str)


def resolve(
    table: Mapping[str, Any],
    criteria: Sequence[Constraint],
    designs: Sequence[Mapping[str, Any]],
    percentiles: bool = False,
) -> Resolved:
    """Check `[outputs]` and the goal's statistics. Only with `percentiles` are those read."""
    declared, formulas, named = {}, {}, keys_of(criteria)
    for name, own in table.items():
        if is_formula(own):
            if is_statistic(name):
                raise StudyError(f"outputs.{name}: that is the name of a statistic. Rename it.")
            own = {"formula": own} if isinstance(own, str) else dict(own)
            formulas[name] = own.pop("formula"), f"outputs.{name}"
        declared[name] = declaration(name, own)
    for name, key in named.items():
        if (condition := condition_of(name)) and name not in declared:
            formulas[name], declared[name] = (condition, key), Output()
    for name in _in_order(formulas):
        given = declared.pop(name)
        declared[name] = _derived(name, *formulas[name], given, declared, designs, formulas)

    needed, instead = dict[str, str](), dict[str, str]()
    for name, key in (named | {name: key for name, (_, key) in formulas.items()}).items():
        inputs = [name]
        if isinstance(own := declared.get(name), Derived):
            inputs = own.inputs
        elif percentiles and not own and (percentile := percentile_of(name)):
            if not 0 < percentile.level < 1:
                raise StudyError(f"{key}: {name} is no percentile. Give one above 0, below 100.")
            inputs = [percentile.output]
        for output in (own for own in inputs if own not in formulas):
            if output == name or not is_statistic(name):
                instead.pop(output, None)
            elif output not in needed:
                instead[output] = name
            needed.setdefault(output, key)
    return Resolved(declared, needed, instead)


def _in_order(formulas: Mapping[str, tuple[str, str]]) -> list[str]:
    uses = {
        name: [own for own in parse_formula(*stated).names if own in formulas]
        for name, stated in formulas.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise StudyError(
            f"outputs.{circle[0]}: it is derived from itself ({' to '.join(circle)}). Give a "
            "derived output a new name, and only other outputs in its formula."
        ) from None


def _derived(
    name: str,
    text: str,
    key: str,
    given: Output,
    declared: Declared,
    designs: Sequence[Mapping[str, Any]],
    formulas: Collection[str],
) -> Derived:
    """A derived output, with what follows from its formula where the study declares nothing."""
    formula, fields, inputs = parse_formula(text, key), given.model_dump(), []
    if is_statistic(name) and not formula.is_condition:
        raise StudyError(f"{key}: {name} holds no condition. Write one as in P(wait > 10).")
    for own in formula.names:
        if own in formulas or not any(own in design for design in designs):
            inputs.append(own)
            continue
        for design in designs:
            if not (is_number(value := design.get(own)) or isinstance(value, bool)):
                raise StudyError(
                    f"{key}: {own} is {value!r} in a design. Use only parameters that are numbers."
                )
    if given == Output():
        exact = all(declared.get(own, Output()).deterministic for own in inputs)
        if exact and not is_statistic(name):
            fields["deterministic"] = True
        elif formula.is_condition:
            fields["range"] = [0, 1]
    return Derived(**fields, formula=text, key=key, inputs=inputs)


def underived(declared: Declared) -> dict[str, Output]:
    """The same declarations, for runs to which the derived outputs have been added already."""
    return {
        name: Output(**own.model_dump(include=set(Output.model_fields)))
        for name, own in declared.items()
    }


class Derivation:
    """Adds the derived outputs to the runs of a model that gives these `outputs`."""

    def __init__(self, declared: Declared, outputs: Collection[str]) -> None:
        self.formulas: dict[str, Formula] = {}
        for name, own in declared.items():
            # A model may itself give an output that is named as a statistic is.
            if not isinstance(own, Derived) or (name in outputs and is_statistic(name)):
                continue
            if name in outputs:
                raise StudyError(f"{own.key}: the model gives an output of that name. Rename it.")
            require_outputs(((used, own.key) for used in own.inputs), [*outputs, *self.formulas])
            self.formulas[name] = own.parsed
        names = {name for own in self.formulas.values() for name in own.names}
        self._parameters = names - {*outputs, *self.formulas}

    def __call__(self, run: Outputs, design: Mapping[str, Any]) -> Outputs:
        """A run of the design with its derived outputs. It raises Failed if one has no value."""
        values = {name: float(design[name]) for name in self._parameters} | run
        for name, formula in self.formulas.items():
            try:
                values[name] = value = float(formula.value(values))
            except (ArithmeticError, ValueError):
                value = float("nan")
            if not abs(value) <= LARGEST:
                used = ", ".join(f"{own} = {values[own]:g}" for own in formula.names)
                raise Failed(
                    f"gave {used}, for which {name} has no finite value. Guard its formula with "
                    "min or max."
                )
        for name in self._parameters:
            del values[name]
        return values
