"""What a result takes for granted about the outputs, and the signs that it should not."""

from array import array
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from hpcsel.errors import StudyError, suggestion
from hpcsel.models.outputs import Failed, Outputs, require_outputs
from hpcsel.models.systems import CompiledModel
from hpcsel.questions.constraints import Constraint, keys_of
from hpcsel.questions.derived import Derivation
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.settings import Output
from hpcsel_kernels import moments

# The guard is measured up to the lognormal's skewness of 6, which samples understate.
MOST_GUARDED_SKEW = 5.0
_BATCHES = "let each run return the mean of a batch"


def kinds(outputs: Sequence[str], declared: Mapping[str, Output] | None) -> np.ndarray:
    """The kernels' records of the outputs. With no `declared`, all are generated normals."""

    def kind(output: Output) -> tuple[int, float, float]:
        if output.deterministic:
            return moments.DETERMINISTIC, 0.0, 0.0
        if output.range is not None:
            return moments.BOUNDED, output.range[0], output.range[1]
        return moments.NORMAL if output.normal else moments.UNKNOWN, 0.0, 0.0

    if declared is None:
        return np.array([(moments.GENERATED, 0.0, 0.0)] * len(outputs), moments.OUTPUT)
    return np.array([kind(declared.get(name, Output())) for name in outputs], moments.OUTPUT)


def require_declared(declared: Mapping[str, Output], outputs: Sequence[str]) -> None:
    for name in declared:
        if name not in outputs:
            raise StudyError(
                f"outputs.{name}: the model has no such output. {suggestion(name, outputs)}"
            )


class RunChecks:
    """Holds a simulator's runs to the outputs of its first, and to what is declared of them."""

    def __init__(
        self, outputs: Sequence[str], criteria: Sequence[Constraint], declared: Mapping[str, Output]
    ) -> None:
        derivation = Derivation(declared, outputs)
        self.derive = derivation if derivation.formulas else None
        # Sorted, so that their order does not depend on which run came first.
        self.outputs, self._names = sorted([*outputs, *derivation.formulas]), set(outputs)
        require_outputs(keys_of(criteria).items(), self.outputs)
        require_declared(declared, self.outputs)
        records = list(enumerate(kinds(self.outputs, declared).tolist()))
        self._ranges = [(i, *ends) for i, (kind, *ends) in records if kind == moments.BOUNDED]
        self.exact = [i for i, (kind, *_) in records if kind == moments.DETERMINISTIC]

    @property
    def plain(self) -> bool:
        """Whether a run can be read without knowing its design."""
        return not (self.exact or self.derive)

    def values(self, runs: Sequence[Outputs]) -> Any:
        """An array of the values of any designs' runs, up to a bad one. It must be `plain`."""
        names = self.outputs
        if not self._ranges and sum(map(len, runs)) == len(runs) * len(names):
            try:  # suppress would cost more than all the rest
                return array("d", [run[name] for run in runs for name in names])
            except KeyError:
                pass
        return array("d", chain.from_iterable(self.rows(runs, None, {})[0]))

    def rows(
        self, runs: Sequence[Outputs], first: Any, design: Mapping[str, Any]
    ) -> tuple[list[list[float]], str | None]:
        """The values of one design's runs up to any bad one, and what is wrong with that.

        `first` has those of the design's first run, if that came earlier and any are `exact`.
        """
        rows: list[list[float]] = []
        for run in runs:
            if run.keys() != self._names:
                cure = "Give the same every run, or choose a program's with model.keep."
                return rows, f"gave the outputs {sorted(run)}, not {sorted(self._names)}. {cure}"
            if self.derive:
                try:
                    run = self.derive(run, design)
                except Failed as failed:
                    return rows, failed.reason
            row = [run[name] for name in self.outputs]
            for place, low, high in self._ranges:
                if not low <= row[place] <= high:
                    name = self.outputs[place]
                    return (
                        rows,
                        f"gave {name} = {run[name]}. Widen outputs.{name}.range to hold it.",
                    )
            first = row if first is None else first
            for place in self.exact:
                if row[place] != first[place]:
                    name = self.outputs[place]
                    cure = f"Remove outputs.{name}.deterministic."
                    if self.derive and name in self.derive.formulas:
                        cure += " If an output has a parameter's name, rename one of them."
                    return rows, f"gave {name} = {run[name]} after {first[place]}. {cure}"
            rows.append(row)
        return rows, None


def check_declared(declared: Mapping[str, Output], model: CompiledModel) -> None:
    """Refuse a false declaration, since the kernels do not check their own runs against it."""
    require_declared(declared, model.outputs)
    for name, output in declared.items():
        low, high = output.range or (0, 1)
        holds = low <= 0 and high >= 1 and (model.distribution == "bernoulli" or not output.range)
        if output.deterministic or not holds:
            raise StudyError(
                f"outputs.{name}: that is not so of a {model.distribution} output. Remove it."
            )


def about_differences(name: str, kind: int, first: np.ndarray) -> list[str]:
    """Warnings for pair tests on common random numbers. `first` is by run and design."""
    if kind in (moments.GENERATED, moments.DETERMINISTIC) or first.shape[1] == 1:
        return []
    centred = first - first.mean(axis=0)
    ordered = centred[:, np.argsort(np.sqrt(np.arange(len(first))) @ centred)]
    if (np.abs(np.diff(ordered)).max(axis=0) <= 1e-13 * np.abs(first).max()).any():
        return [
            f"Two designs' difference in {name} had zero variance in the first stage, so the "
            "guarantee does not hold, unless it is truly constant. Raise procedure.n0, or use the "
            "certified procedure."
        ]
    if kind == moments.NORMAL:
        return []
    # A first stage that misses the rare large differences shows no sign of them.
    return [
        f"Under common random numbers the guarantee needs the designs' differences in {name} to be "
        "normal. They are often skewed, even where the outputs are not. Use the certified "
        f"procedure, or {_BATCHES}. If you know that they are normal, declare so in [outputs]."
    ]


def warnings(
    procedure: ListedProcedure, outputs: Sequence[str], state: Any, counts: np.ndarray
) -> list[str]:
    """What an answer rests on beyond the stated assumption, from a kernel's state."""
    return [
        warning
        for name, kind, own in zip(outputs, state.outputs["kind"], state.moments.T, strict=True)
        if name in procedure.outputs
        for warning in _warnings(name, kind, own, counts, procedure.n0, procedure.needs)
    ]


def _warnings(
    name: str, kind: int, own: np.ndarray, counts: np.ndarray, n0: int, needs: str
) -> list[str]:
    tested = counts >= n0
    own, counts = own[tested], counts[tested]
    if kind in (moments.DETERMINISTIC, moments.GENERATED) or not len(own):
        return []
    constant, binary = own["m2"] == 0, own["others"] == 0
    varied = ~(constant | binary)
    counts, m2 = counts[varied], own["m2"][varied]
    with np.errstate(all="ignore"):
        skews = np.abs(own["m3"][varied] / m2 * np.sqrt(counts / m2))
    if needs == "tolerance":
        if (own["first_variance"] == 0).any():
            return [
                f"{name} had zero variance in a first stage, so the guarantee does not hold, "
                "unless it is truly constant. Use the certified procedure."
            ]
        if binary.any():
            return [
                f"{name} showed only 0 and 1, so it is not normal and the guarantee does not hold. "
                "Use the certified procedure."
            ]
        if not (skews > 1).any():
            return []
        # A normal sample's skewness has a standard error below the root of 6 / n.
        scores = skews * np.sqrt(counts / 6)
        typical = len(skews) > 4 and np.median(skews) > 1 and np.median(scores) > 2
        if typical or ((skews > 1) & (scores > 6)).any():
            return [
                f"{name} is skewed, so the guarantee may not hold. Use the certified procedure, "
                f"or {_BATCHES}."
            ]
        return []
    found = []
    if kind != moments.BOUNDED and constant.any():
        found.append(
            f"{name} had zero variance in all the runs of a design. The answer rests on its "
            "having no rare, different value. If you know, declare its range, or that it is "
            "deterministic, in [outputs]."
        )
    elif kind == moments.UNKNOWN and binary.any():
        found.append(
            f"{name} showed only 0 and 1 for a design. The answer rests on its having no rare, "
            "other value. If so, declare its range in [outputs], which saves runs."
        )
    if kind != moments.BOUNDED and (skews > MOST_GUARDED_SKEW).any():
        lost = "estimate and the intervals" if needs == "budget" else "guarantee"
        found.append(
            f"{name} is too skewed (sample skewness above {MOST_GUARDED_SKEW:g}) for the {lost} "
            f"to be trusted. Declare its range in [outputs], or {_BATCHES}."
        )
    return found
