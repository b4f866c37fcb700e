"""A whole search that is told its runs: the generations, the shortlist and the final stage."""

import itertools
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hpcsel.errors import RunError
from hpcsel.models.forward.runner import Failure
from hpcsel.models.forward.seeds import COMMON
from hpcsel.models.outputs import Outputs
from hpcsel.questions.listed.assumptions import RunChecks
from hpcsel.questions.search import optimisers
from hpcsel.questions.search.archive import Archive
from hpcsel.questions.search.exploration import Exploration
from hpcsel.questions.search.final import Final, Told, final_procedure
from hpcsel.questions.search.plan import SearchPlan
from hpcsel.questions.search.shortlist import Estimates, shortlist, trials
from hpcsel.questions.unseeded import LOOKS
from hpcsel.replication.prefetch import RunConsumer
from hpcsel.system.threads import one_blas_thread

# The replicates, which are a design's separate streams of runs.
SEARCH, FRESH = 0, 1
GENERATION, SHORTLIST = "generation", "shortlist"


class LiveSearch(RunConsumer):
    """A search under way. A trial is one design in one replicate, numbered as it first comes."""

    positions: list[int]  # by trial, its design's number

    def __init__(self, plan: SearchPlan, seed: int, macrorep: int = 0) -> None:
        self.plan, self._seed = plan, (seed, macrorep)
        self._rng = np.random.default_rng([seed, macrorep])
        self.search = Exploration(plan, self._rng)
        self.final: Final | None = None
        self.finished = False
        self.failures: dict[int, Failure] = {}  # by design's number
        self.wants, self.counts, self.positions = {}, [], []
        self._replicates: list[int] = []
        self._trials: dict[tuple[int, int], int] = {}  # by number and replicate
        self._checks: RunChecks | None = None
        self._told: dict[int, list[Outputs]] = {}  # this round's runs, by row
        self._tellers: list[int] = []
        self._values: list[list[float]] = []
        self.first_runs: dict[int, list[list[float]]] = {}  # the finalists', by trial
        self._spent = 0
        self._rounds = self._stages()
        # It hears of each generation and each shortlist: which it is, and its designs.
        self.on_designs: Callable[[str, int, np.ndarray], None] | None = None
        self.search.on_generation = partial(self._announce, GENERATION, itertools.count())
        self._on_shortlist = partial(self._announce, SHORTLIST, itertools.count())

    def _announce(self, kind: str, places: Iterator[int], rows: np.ndarray) -> None:
        if self.on_designs:
            self.on_designs(kind, next(places), self.archive.designs[rows])

    def warm_up(self) -> None:
        """Load and compile what both stages will need."""
        plan = self.plan
        if plan.own:
            plan.own.load()
        else:
            optimisers.named(plan.method)
        Archive(plan.space, plan.criteria).add([], [])
        final_procedure(plan, max(2, plan.wanted), 0.05, plan.budget).start({}, 0).warm_up()

    def begin(self) -> None:
        """Ask for the first round."""
        self._advance(None)

    @property
    def archive(self) -> Archive:
        """That of the present stage."""
        return (self.final or self.search).archive

    def _stages(self) -> Generator[dict[int, int], Any, None]:
        plan = self.plan
        if (designs := plan.space.listed(plan.problem.k)) is not None:
            unknown = np.zeros((len(designs), len(plan.criteria)))
            finalists, noise = Estimates(designs, unknown, unknown + 1e50), unknown[0]
        else:
            # These take no runs back, so `yield from` could not be sent any.
            for wanted in self.search.rounds(int(plan.budget * (1 - plan.proof))):
                yield wanted
            if not len(self.search.archive.usable()):
                return
            for wanted in trials(self.search, self._rng, self._on_shortlist):
                yield wanted
            finalists, noise = shortlist(self.search, plan.budget - self.search.spent, self._rng)
        budget = plan.budget - self.search.spent
        self.final = Final(plan, finalists, noise, self.search.archive, budget, self._seed)
        self._on_shortlist(self.final.rows)
        yield from self.final.rounds()

    def _advance(self, told: Told | None) -> None:
        with one_blas_thread():
            try:
                while not (wanted := self._rounds.send(told)):
                    told = {}
            except StopIteration:
                self.wants, self.finished = {}, True
                return
        replicate = SEARCH if self.final is None else FRESH
        if self.final and self.final.is_comparing and self.plan.procedure.crn:
            replicate = COMMON
        numbers = self.archive.numbers
        self.wants = {self._open(numbers[row], replicate): runs for row, runs in wanted.items()}

    def trial(self, number: int, replicate: int) -> int:
        """A design's trial in one replicate, or -1 if it has none."""
        return self._trials.get((number, replicate), -1)

    def _open(self, number: int, replicate: int) -> int:
        trial = self._trials.setdefault((number, replicate), len(self.counts))
        if trial == len(self.counts):
            self.counts.append(0)
            self.positions.append(number)
            self._replicates.append(replicate)
        return trial

    def taken(self, number: int, replicate: int) -> int:
        """How many of a design's runs in one replicate have been used."""
        return 0 if (trial := self.trial(number, replicate)) < 0 else self.counts[trial]

    def address(self, trial: int) -> tuple[int, int]:
        return trial, self._replicates[trial]

    def parameters(self, number: int) -> dict[str, Any]:
        """Those of a design in the present stage."""
        return self.archive.parameters(self.archive.row_of(number))

    def tell(self, trial: int, runs: Sequence[Outputs]) -> int:
        archive = self.archive
        if self._checks is None:
            self._checks = RunChecks(list(runs[0]), self.plan.criteria, self.plan.declared)
            archive.use(self._checks.outputs)
        row, first = archive.row_of(self.positions[trial]), None
        if self._checks.exact and archive.n[row]:
            first = archive.moments[row]["origin"]
        elif self._checks.exact and row in self._told:
            first = self._values[self._tellers.index(row)]
        design = archive.parameters(row) if self._checks.derive else {}
        values, fault = self._checks.rows(runs[: self.wants[trial]], first, design)
        if not (used := len(values)):
            raise RunError(f"run {self.counts[trial]} of design {archive.parameters(row)} {fault}")
        if self.final and len(first_runs := self.first_runs.setdefault(trial, [])) < LOOKS[-1]:
            first_runs += values[: LOOKS[-1]]
        self._tellers += [row] * used
        self._values += values
        if self._checks.derive:
            runs = [dict(zip(self._checks.outputs, own, strict=True)) for own in values]
        self._told.setdefault(row, []).extend(runs[:used])
        self.counts[trial] += used
        self._spent += used
        self.wants[trial] -= used
        if not self.wants[trial]:
            self._close(trial)
        return used

    def set_aside(self, failures: Mapping[int, Failure]) -> None:
        """Go on without the designs of some trials, whose next runs have failed."""
        for trial, failure in sorted(failures.items()):
            self.archive.failed[self.archive.row_of(self.positions[trial])] = True
            self.failures[self.positions[trial]] = failure
            self._close(trial)

    def stopped_by(self, failure: Failure) -> str:
        """The message for a failure that is not to be set aside."""
        return (
            f"{failure.unlisted_message}\nIf the simulator fails in part of the space, set "
            'model.on_failure = "set-aside", and the search will keep away from there. Or keep '
            "such designs out with goal.subject_to."
        )

    def require_survivors(self) -> Final:
        """The final stage of a finished search, or a RunError if every design in it failed."""
        if self.final and not self.final.failed.all():
            return self.final
        last = next(reversed(self.failures.values()))
        which = f"{len(self.archive)} finalists" if self.final else f"{len(self.failures)} designs"
        raise RunError(
            f"all {which} of the search failed. Narrow the ranges to where the simulator works, "
            "or mend it. One failure: " + (last.unlisted_message or f"it {last.reason}")
        )

    def _close(self, trial: int) -> None:
        del self.wants[trial]
        if not self.wants:
            self.archive.add(self._tellers, self._values)
            told, self._told, self._tellers, self._values = self._told, {}, [], []
            self._advance(told)

    def needed(self, trial: int) -> int:
        return self.counts[trial] + self.wants[trial]

    def room(self, trial: int) -> int:
        """Only a comparison, whose rounds are small, is run ahead."""
        ahead = self.final is not None and self.final.is_comparing and self._replicates[trial]
        return self.plan.budget - self._spent if ahead else self.wants.get(trial, 0)

    def prospects(self) -> np.ndarray:
        prospects = np.zeros(len(self.counts))
        if (final := self.final) and final.live and final.is_comparing:
            replicate = COMMON if self.plan.procedure.crn else FRESH
            trials = [
                self._trials[final.archive.numbers[own], replicate] for own in final.contenders
            ]
            prospects[trials] = final.live.prospects()
        return prospects

    def progress(self) -> tuple[int, int, str]:
        return self._spent, self.plan.budget, "runs"
