"""Ask and tell: a procedure for users who make the runs themselves."""

import time
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from hpcsel.api import one_question
from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.runner import Failure
from hpcsel.models.forward.seeds import UNLISTED, Streams, seed_of
from hpcsel.models.outputs import Failed, Outputs, as_outputs
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.job import answer_from_designs
from hpcsel.questions.listed.outcome import outcome_of
from hpcsel.questions.search import outcome
from hpcsel.questions.search.settings import SearchCase
from hpcsel.results import Answer, answer_of


@dataclass(frozen=True)
class Run:
    """One run that `AskTell.ask` asks for.

    Attributes
    ----------
    design : int
        The design's position, from 0. In a search, a number that comes from its values.
    parameters : dict
        The design's values by name.
    index, replicate : int
        The run's position in a stream of the design's runs, from 0, and which stream that is:
        0 as a rule, 1 for RFDP's second or a search's finalists, and 2 for common random numbers.

    Examples
    --------
    >>> run = hpcsel.AskTell({"servers": [2, 4]}, minimize="y").ask()[0]
    >>> run
    Run(design=0, parameters={'servers': 2}, index=0, replicate=0)
    >>> run.rng().random() == run.rng().random()
    True
    """

    design: int
    parameters: dict[str, Any] = field(compare=False)
    index: int
    replicate: int
    _seed: int = field(repr=False)

    def rng(self) -> np.random.Generator:
        """Return a new NumPy generator, in the state that `hpcsel.select` would give this run."""
        return Streams(self._seed).at(0, self.design, self.replicate, self.index)


class AskTell:
    """Ask for runs, make them anywhere, and tell their outputs in any order.

    Tell every run: leaving out slow or odd ones biases the means.

    Parameters
    ----------
    designs, **question
        As in `select`, for a goal on listed designs or for a search.

    Examples
    --------
    >>> loop = hpcsel.AskTell({"servers": [2, 4, 8]}, subject_to="y <= 3")
    >>> while not loop.done:
    ...     for run in loop.ask():
    ...         loop.tell(run, run.rng().normal(10 / run.parameters["servers"]))
    >>> loop.result().selected
    [1, 2]
    """

    def __init__(self, designs: Any = None, **question: Any) -> None:
        study = one_question(self.ask, designs, **question)
        (case,) = study._cases
        if case.one_run:
            raise StudyError("find: one long run has no runs to ask for. Use hpcsel.select.")
        if not isinstance(case, ListedCase | SearchCase):
            raise StudyError("find: a compromise asks for preferences. Use hpcsel.Dialogue.")
        self._case, self._live = case, cast(Any, case.start())
        if isinstance(case, SearchCase):
            self._live.begin()
            self._parameters = self._live.parameters
            self._sets_aside = case.model.running.on_failure == "set-aside"
        else:
            self._parameters, self._sets_aside = case.first_designs().__getitem__, False
        # A trial is one stream of a design's runs. A run that is told early waits for its turn.
        self._asked = Counter[int]()  # by trial
        self._told: dict[tuple[int, int], Outputs | Failure] = {}  # by trial and index
        self._began = time.perf_counter()

    @property
    def done(self) -> bool:
        """Whether the procedure has stopped, and wants no more runs."""
        return not self._live.wants

    def ask(self) -> list[Run]:
        """List the runs that are wanted now and have not been told.

        Returns
        -------
        list of Run
            Empty only when `done`. For feasibility with `batch`, it looks ahead to list about so
            many, which does not change the answer.
        """
        live, runs = self._live, []
        each = (self._case.settings.procedure.batch or 0) // max(1, len(live.wants))
        ahead = self._case.goal == "feasible" and not live.procedure.posterior
        for trial, wanted in live.wants.items():
            room = live.room(trial) if ahead else wanted
            n, (place, replicate) = live.counts[trial], live.address(trial)
            parameters = self._parameters(design := live.positions[place])
            stop = n + min(room, max(each, live.needed(trial) - n))
            self._asked[trial] = max(self._asked[trial], stop)
            runs += [
                Run(design, dict(parameters), index, replicate, self._case.settings.seed)
                for index in range(n, stop)
                if (trial, index) not in self._told
            ]
        return runs

    def tell(self, run: Run, outputs: Any) -> None:
        """Give a run's outputs. After a `RunError` for bad ones, the run is asked for again.

        Parameters
        ----------
        run : Run
            One that `ask` has listed, and that has not been told.
        outputs : float, dict or record
            The outputs by name, or one number, which is named "y": whatever a simulator's
            function may return, such as a named tuple or a dataclass. In a search with
            ``on_failure="set-aside"``, None tells that the run failed.
        """
        if not isinstance(run, Run) or run._seed != self._case.settings.seed:
            raise RunError(f"{run!r} was not asked for. Tell only the runs that ask() gives.")
        live, trial = self._live, self._live.trial(run.design, run.replicate)
        searches = isinstance(self._case, SearchCase)
        name = f"run {run.index} of design {run.parameters if searches else run.design}"
        if not 0 <= run.index < self._asked[trial]:
            raise RunError(f"{name} was not asked for. Tell only the runs that ask() gives.")
        if run.index < live.counts[trial] or (trial, run.index) in self._told:
            raise RunError(f"{name} has been told already. Tell each run once.")
        try:
            self._told[trial, run.index] = as_outputs(outputs)
        except Failed as error:
            if not self._sets_aside:
                cure = ' To search on without it, pass on_failure="set-aside".' * searches
                raise RunError(f"{name} {error}{cure}") from None
            reason = "failed." if outputs is None else error.reason
            seed = seed_of(run._seed, 0, UNLISTED, run.design, run.replicate, run.index)
            self._told[trial, run.index] = Failure(
                run.design, run.replicate, run.index, seed, reason
            )
        # Pass on the runs whose turn has come. A new round may want those of other trials too.
        trials = [trial]
        while trials:
            trial, wants = trials.pop(), live.wants
            while trial in wants and (key := (trial, live.counts[trial])) in self._told:
                if isinstance(told := self._told.pop(key), Failure):
                    live.set_aside({trial: told})
                else:
                    live.tell(trial, [told])
            if live.wants is not wants:
                trials = list(live.wants)

    def result(self) -> Answer:
        """Return the `Answer` as it stands. Once `done`, it is the one that `select` gives."""
        seconds = time.perf_counter() - self._began
        if isinstance(self._case, SearchCase):
            if self._live.finished:
                self._live.require_survivors()
            return answer_of(outcome.answer(self._case, self._live, seconds))
        found, fields = outcome_of(self._case, self._live)
        fields |= {"show_all": True, "seconds": seconds}
        return answer_of(answer_from_designs(self._case, found, self.done, **fields))
