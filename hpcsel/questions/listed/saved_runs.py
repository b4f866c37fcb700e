"""The runs that a folder already has of a case's designs."""

import itertools
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.forward.seeds import COMMON
from hpcsel.models.outputs import Outputs
from hpcsel.questions.listed.case import ListedCase
from hpcsel.replication.prefetch import RunBuffer
from hpcsel.store.journal import Journal


class SavedRuns:
    """Those of a simulator's runs that an answer can take from a journal."""

    def __init__(self, case: ListedCase, journal: Journal) -> None:
        self._case, model = case, cast(ForwardModel, case.model)
        self._buffer = RunBuffer(model, case.runs_key, journal, False, streams=case.streams)
        self._replicates = [case.procedure.address(i)[1] for i in range(case.procedure.replicates)]
        self.counts = np.zeros((case.k, COMMON + 1), np.int64)  # by design and replicate
        if case.keeps_listed_runs and not journal.is_empty:
            for address in itertools.product(range(case.k), range(COMMON + 1)):
                self.counts[address] = self._buffer.from_journal(*address).next_index
        self._usable = self.counts[:, self._replicates]  # by trial, once it is flattened
        self.total = int(self._usable.sum())

    def summary(self) -> str:
        designs = f"{self._usable.any(1).sum():,} of {self._case.k:,} designs"
        return f"{designs}, with {self.total:,} saved runs"

    def first_runs(self, most: int) -> Iterator[tuple[tuple[int, int, int], Outputs]]:
        """The addresses and outputs of each design's first runs, about so many in all."""
        trials = np.argwhere(self._usable)[: most // 2].tolist()
        for design, place in trials:
            queue = self._buffer.from_journal(design, self._replicates[place])
            for index, outputs in itertools.islice(queue.saved(), most // len(trials)):
                yield (design, queue.replicate, index), outputs

    def lacking(self, counts: Sequence[int]) -> int:
        """Of so many runs of each trial, how many are not saved."""
        return int(np.maximum(counts - self._usable.ravel(), 0).sum())

    def first_stage(self, outputs: list[str]) -> int:
        """The runs that one answer's first stage must make, on a simulator with these outputs."""
        live = self._case.start()
        live.learn_outputs(outputs)
        trials = range(len(live.counts))
        return self.lacking([live.needed(own) if own in live.wants else 0 for own in trials])
