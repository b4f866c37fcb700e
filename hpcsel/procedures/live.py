"""A feasibility procedure that is told its observations, one design's in order."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcsel.compilation import call
from hpcsel.constraints import require_outputs
from hpcsel.errors import RunError, StudyError, suggestion
from hpcsel.findings import Findings
from hpcsel.procedures.feasibility import Feasibility
from hpcsel.sampling import Outputs
from hpcsel.settings import Output
from hpcsel_kernels import live, moments, records


def assumption(procedure: Feasibility) -> str:
    if procedure.name != "certified":
        return "Runs are independent, and the outputs are normal or as declared."
    return (
        "Runs are independent, and the outputs are normal or as declared. Moderate skew is "
        "guarded against, but not proved safe."
    )


class LiveFeasibility:
    """Runs come by trial, which is a design's position times the replicates, plus the replicate.

    `wants` gives each trial that needs a run now, and the most that it may take in this stage.
    Each stage has a new dict.
    """

    def __init__(self, procedure: Feasibility, declared: Mapping[str, Output], k: int) -> None:
        self.procedure, self._declared, self._k = procedure, declared, k
        self._plan = procedure.plan()
        self.counts = [0] * (k * procedure.replicates)
        self.wants = dict.fromkeys(range(len(self.counts)), procedure.n0)
        exact = any(declared[name].deterministic for name in procedure.outputs if name in declared)
        # Every trial takes at least so many runs.
        self.certain = 2 if exact else procedure.n0
        self._use(list(procedure.outputs))
        self._told = False

    def _use(self, outputs: list[str]) -> None:
        self._outputs = outputs
        kinds = [_kind(self._declared.get(name, Output())) for name in outputs]
        self._checked = [(i, *kind) for i, kind in enumerate(kinds) if kind[0] >= moments.BOUNDED]
        self._state = live.new_state(
            self._plan,
            self.procedure.constraint_records(outputs),
            np.array(kinds, moments.OUTPUT),
            self._k,
        )

    @classmethod
    def warm_up(cls, procedure: Feasibility) -> None:
        """Compile the kernels now."""
        blank = cls(procedure, {}, 1)
        call(live.consume, blank._plan, blank._state, 0, np.empty((0, 1)))
        call(live.next_wants, blank._plan, blank._state, np.empty(0, np.int64))
        blank.findings()

    def tell(self, trial: int, runs: Sequence[Outputs]) -> int:
        """Offer a wanting trial its next runs. Returns how many it took."""
        if not self._told:
            self._learn_outputs(list(runs[0]))
        rows: list[list[float]] = []
        for run in runs:
            if fault := self._fault(trial, run, rows):
                if rows:
                    break  # it is a fault only if the trial goes on to want this run
                design = trial // self.procedure.replicates
                raise RunError(f"run {self.counts[trial]} of design {design} {fault}")
            rows.append([run[name] for name in self._outputs])
        used, room = call(live.consume, self._plan, self._state, trial, np.array(rows))
        self.counts[trial] += used
        if room > 0:
            self.wants[trial] = room
        else:
            del self.wants[trial]
            self._next_stage()
        return used

    def _next_stage(self) -> None:
        while not self.wants:
            rooms = np.empty(len(self.counts), np.int64)
            if not call(live.next_wants, self._plan, self._state, rooms):
                return
            trials = np.flatnonzero(rooms > 0)
            self.wants = dict(zip(trials.tolist(), rooms[trials].tolist(), strict=True))

    def _learn_outputs(self, outputs: list[str]) -> None:
        require_outputs(self.procedure.constraints, outputs)
        for name in self._declared:
            if name not in outputs:
                raise StudyError(
                    f"outputs.{name}: the model has no such output. {suggestion(name, outputs)}"
                )
        # Sorted, so that their order does not depend on which run came first.
        self._use(sorted(outputs))
        self._names, self._told = set(outputs), True

    def _fault(self, trial: int, run: Outputs, earlier: list[list[float]]) -> str | None:
        if run.keys() != self._names:
            return f"gave the outputs {sorted(run)}, not {self._outputs}. Give the same every run."
        for position, kind, low, high in self._checked:
            name = self._outputs[position]
            if kind == moments.BOUNDED:
                if not low <= run[name] <= high:
                    return f"gave {name} = {run[name]}. Widen outputs.{name}.range to hold it."
                continue
            first = earlier[0][position] if earlier else run[name]
            if self.counts[trial]:
                first = self._state.moments[trial, position]["origin"]
            if run[name] != first:
                return (
                    f"gave {name} = {run[name]} after {first}. Remove outputs.{name}.deterministic."
                )
        return None

    def findings(self) -> Findings:
        """The answer as it stands."""
        state, shape = self._state, (self._k, self.procedure.replicates, len(self._outputs))
        counts = state.trials["n"].copy()
        ends = np.empty((*state.moments.shape, 2))
        beta, kappa = self.procedure.interval_settings()
        call(moments.intervals, state.outputs, state.moments, counts.ravel(), beta, kappa, ends)
        means = (state.moments["origin"] + state.moments["mean"]).reshape(shape)
        verdicts = state.trials["verdict"]
        undecided = (verdicts[:, 0] != verdicts[:, -1]) | (verdicts[:, 0] == records.OPEN)
        if self.procedure.replicates == 2 and self.wants:
            undecided[:] = True  # RFDP decides nothing before its last round
        findings = Findings.pooled(
            0, self._outputs, counts, means, ends.reshape(*shape, 2), verdicts[:, 0] > 0, undecided
        )
        excess = state.constraints["sign"] * (
            findings.means[:, state.constraints["output"]] - state.constraints["threshold"]
        )
        findings.selected[undecided] = (excess <= 0).all(axis=1)[undecided]
        return findings

    def warnings(self) -> list[str]:
        """What the answer rests on beyond the stated assumption."""
        counts = np.array(self.counts)
        warnings = []
        for name in self.procedure.outputs:
            position = self._outputs.index(name)
            own, kind = self._state.moments[:, position], self._state.outputs[position]["kind"]
            tested = (counts >= self.procedure.n0) & (kind != moments.DETERMINISTIC)
            if self.procedure.name != "certified":
                if (tested & (own["first_variance"] == 0)).any():
                    warnings.append(
                        f"{name} had zero variance in a first stage, so the guarantee does not "
                        "hold, unless it is truly constant. Use the certified procedure."
                    )
                elif (tested & (own["others"] == 0)).any():
                    warnings.append(
                        f"{name} showed only 0 and 1, so it is not normal and the guarantee does "
                        "not hold. Use the certified procedure."
                    )
            elif kind != moments.BOUNDED and (tested & (own["m2"] == 0)).any():
                warnings.append(
                    f"{name} had zero variance in all the runs of a design. The answer rests on "
                    "its having no rare, different value. If you know, declare its range, or that "
                    "it is deterministic, in [outputs]."
                )
            elif kind == moments.UNKNOWN and (tested & (own["others"] == 0)).any():
                warnings.append(
                    f"{name} showed only 0 and 1 for a design. The answer rests on its having no "
                    "rare, other value. If so, declare its range in [outputs], which saves runs."
                )
        return warnings


def _kind(output: Output) -> tuple[int, float, float]:
    if output.deterministic:
        return moments.DETERMINISTIC, 0.0, 0.0
    if output.range is not None:
        return moments.BOUNDED, output.range[0], output.range[1]
    return moments.NORMAL if output.normal else moments.UNKNOWN, 0.0, 0.0
