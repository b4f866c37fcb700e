"""The base of the procedures that are told their runs, each design's in order."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcsel.errors import RunError
from hpcsel.models.outputs import Outputs
from hpcsel.questions.listed import assumptions
from hpcsel.questions.listed.design_results import DesignResults, Variances, sample_variances
from hpcsel.questions.listed.procedure import ListedProcedure
from hpcsel.questions.listed.seed_watch import SeedWatch
from hpcsel.replication.prefetch import Exchange, RunConsumer
from hpcsel.settings import Output
from hpcsel.system.compilation import call
from hpcsel_kernels.mailbox import Mailbox

MAILBOX_RUNS = 4096
_SURE_RUNS = 4  # of each design, from which a study whose runs cycle is answered
# From designs, their replicates and their indices to a row of outputs for each such run.
Draw = Callable[[np.ndarray, Any, np.ndarray], np.ndarray]


class Played(NamedTuple):
    """The runs that a procedure has just taken."""

    designs: np.ndarray
    replicates: Any
    counts: np.ndarray  # that they have now
    depth: int  # the rounds in which it asked for them
    room: float  # the most further runs that one of them could be asked for


class LiveProcedure(RunConsumer):
    """A procedure under way that is told its runs. A trial is one replicate of one design."""

    # The kernels' records, which a compiled loop may take over.
    plan: Any
    state: Any
    # If it is to stop on a sign of an ignored seed: from the outputs to those that are random.
    random_columns: Callable[[Sequence[str]], list[int]] | None = None
    watch: SeedWatch | None = None
    designs: Sequence[Mapping[str, Any]] = ()  # all the study's, if outputs are derived from them

    def __init__(self, procedure: ListedProcedure, declared: Mapping[str, Output], k: int) -> None:
        self.procedure, self._declared, self._k = procedure, declared, k
        self.counts = [0] * (k * procedure.replicates)
        self.positions = range(k)
        self._checks: assumptions.RunChecks | None = None
        self._use(list(procedure.outputs))

    @abstractmethod
    def _begin(self, kinds: np.ndarray) -> None:
        """Set up `plan` and `state` for `outputs`, which are of these kinds."""

    @abstractmethod
    def _consume(self, trial: int, runs: list[list[float]]) -> tuple[int, int]:
        """Offer a trial runs. Returns how many it took, and how many more this stage allows."""

    @abstractmethod
    def _next_stage(self) -> None:
        """Set `wants` anew, unless the procedure is over."""

    def _exchange_kernel(self) -> Any:
        """If it is `in_kernels`: the one that takes runs from a Mailbox, and lists the next."""
        raise NotImplementedError

    def _catch_up(self) -> None:
        """Set `counts` and `wants` from the state, which that kernel has moved on."""
        raise NotImplementedError

    def compiled_loop(self, fill: Any) -> Any:
        """If it is `in_kernels`: one that runs it to its end, on the runs that `fill` makes."""
        raise NotImplementedError

    @abstractmethod
    def portion(self, k: int) -> LiveProcedure:
        """A procedure on k of the designs, whose runs this one will ask for too, or nearly."""

    @abstractmethod
    def play(self, draw: Draw) -> Iterator[Played]:
        """Go from the start to the end on unchecked runs, once it has learnt their outputs."""

    @abstractmethod
    def warm_up(self) -> None:
        """Compile the kernels now."""

    @abstractmethod
    def design_results(self) -> DesignResults:
        """The answer as it stands."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """What the answer rests on beyond the stated assumption."""

    def remarks(self) -> list[str]:
        """What the user should know of the answer so far, such as a near tie."""
        return []

    def pace(self) -> None:
        """From the start, go in rounds even where the procedure needs none. The answer stays."""

    def counts_by_design(self) -> np.ndarray:
        """The runs taken so far, by design and replicate."""
        return np.reshape(self.counts, (self._k, -1))

    def variances(self) -> Variances:
        return sample_variances(self.outputs, self.state.moments, self.counts_by_design())

    def address(self, trial: int) -> tuple[int, int]:
        return self.procedure.address(trial)

    def trial(self, design: int, replicate: int) -> int:
        return design * self.procedure.replicates + replicate % self.procedure.replicates

    def _use(self, outputs: list[str]) -> None:
        self.outputs = outputs
        self._begin(assumptions.kinds(outputs, self._declared))
        runs = np.empty((MAILBOX_RUNS, len(outputs)))
        self.mailbox = Mailbox(self.plan, np.empty(MAILBOX_RUNS, np.int64), runs)

    def exchange(self) -> Exchange | None:
        if not (self._checks and self._checks.plain and self.procedure.needs_no_python):
            return None
        return _Exchange(self, self._checks)

    def tell(self, trial: int, runs: Sequence[Outputs]) -> int:
        checks, wants = self._checks or self.learn_outputs(list(runs[0])), self.wants
        first = self.state.moments[trial]["origin"] if checks.exact and self.counts[trial] else None
        design = self.positions[trial // self.procedure.replicates]
        parameters = self.designs[design] if checks.derive else {}
        rows, fault = checks.rows(runs[: self.wants[trial]], first, parameters)
        if not rows:  # a later one is a fault only if the trial goes on to want that run
            raise RunError(f"run {self.counts[trial]} of design {design} {fault}")
        used = self._take(trial, rows)
        if self.watch and trial in self.watch.open:
            self.watch.add(trial, rows[:used])
            self._heed_watch(wants)
        return used

    def _heed_watch(self, stage: dict[int, int]) -> None:
        """End the procedure if the watch says so. Callers may still hold the `stage`'s wants."""
        if self.watch and self.watch.halt:
            stage.clear()
            self.wants = {}

    def _take(self, trial: int, rows: Any) -> int:
        used, room = self._consume(trial, rows)
        self.counts[trial] += used
        if room > 0:
            self.wants[trial] = room
        else:
            del self.wants[trial]
            if not self.wants:
                self._next_stage()
        return used

    def learn_outputs(self, outputs: list[str]) -> assumptions.RunChecks:
        """Start afresh for the outputs that the simulator gives, once they are checked."""
        checks = assumptions.RunChecks(outputs, self.procedure.criteria_on(outputs), self._declared)
        if checks.outputs != self.outputs:
            self._use(checks.outputs)
        self._checks = checks
        if self.random_columns and (columns := self.random_columns(checks.outputs)):
            trials = range(0, len(self.counts), self.procedure.replicates)
            first_stage = (self.needed(trial) if trial in self.wants else 1 for trial in trials)
            self.watch = SeedWatch(columns, trials, min(_SURE_RUNS, *first_stage))
        return checks


class _Exchange(Exchange):
    """Hands a live procedure's kernel whole rounds. It stops short of a run that fails a check."""

    def __init__(self, live: LiveProcedure, checks: assumptions.RunChecks) -> None:
        self._live, self._state, self._values = live, live.state, checks.values
        self._kernel, self._mailbox = live._exchange_kernel(), live.mailbox
        self._trials, self._width = self._mailbox.trials.data, len(checks.outputs)
        self._runs = self._mailbox.runs.reshape(-1).data

    def tell(self, runs: Sequence[Outputs]) -> list[int]:
        values = self._values(runs)
        self._runs[: len(values)] = values
        told, watch = len(values) // self._width, self._live.watch
        if watch and watch.open and self._watched(watch, told):
            return []
        count = call(self._kernel, self._state, self._mailbox, told, told == len(runs))
        return self._trials[:count].tolist()

    def _watched(self, watch: SeedWatch, told: int) -> bool:
        """Show the watch the runs in the mailbox. Returns whether it ends the procedure."""
        if not watch.open.isdisjoint(trials := self._trials[:told].tolist()):
            for trial, row in zip(trials, self._mailbox.runs[:told].tolist(), strict=True):
                if trial in watch.open:
                    watch.add(trial, [row])
        return watch.halt is not None

    def close(self) -> None:
        self._live._catch_up()
        self._live._heed_watch({})
