"""Fitting a study whose designs were edited into a folder that has the same model's runs.

A design keeps the stream that a saved study gave it, and a new one takes a stream that none had.
So the saved studies are the only record, and they are written before any of their runs.
"""

import copy
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from hpcsel.errors import StudyError
from hpcsel.models.base import Use
from hpcsel.models.designs import Parameters
from hpcsel.models.forward.model import ForwardModel
from hpcsel.models.forward.seeds import ADDED, is_unique
from hpcsel.questions.case import Case, Edit
from hpcsel.replication.prefetch import saved_streams
from hpcsel.store.journal import Journal


def takes_other_designs(case: Case) -> bool:
    """Whether its designs are a list apart from its model."""
    return case.use is Use.LISTED and (case.model.is_simulator or case.model.takes_designs)


def _values(model: ForwardModel, designs: list[Parameters]) -> Iterator[str]:
    """A text for each design, which tells 2 from 2.0 and "2", whatever its parameters' order."""
    return map(json.JSONEncoder(sort_keys=True).encode, model.as_seen(designs))


@dataclass(eq=False)
class _Family:
    """A first list of designs, and the edits of it that share its runs."""

    model: str
    k: int
    cases: dict[tuple[str, bool], Case] = field(default_factory=dict)  # one for each list

    def add(self, case: Case) -> None:
        self.cases.setdefault((case.fingerprint, bool(case.streams)), case)

    def is_of(self, case: Case) -> bool:
        """Whether it has the case's model, but for the designs."""
        model, saved = case.model, self.cases.values()
        if not model.is_simulator:
            return any(old.settings.model == case.settings.model for old in saved)
        return any(
            old.fingerprint == case.fingerprint
            or (
                old.model.is_simulator
                and old.fingerprint == model.fingerprint_with(old.model.designs)
            )
            for old in saved
        )

    def streams(self, model: ForwardModel) -> dict[str, list[int]]:
        """Each design's streams, in order. It has several if a list has had it several times."""
        owners: dict[int, str] = {}
        for old in self.cases.values():
            if streams := old.streams if old.edit else range(self.k):
                owners = dict(zip(streams, _values(model, old.model.designs), strict=True)) | owners
        found: dict[str, list[int]] = {}
        for stream in sorted(owners):
            found.setdefault(owners[stream], []).append(stream)
        return found


class Edits:
    """The lists of designs that a folder has had, by seed."""

    def __init__(self, saved: Sequence[Case], journal: Journal) -> None:
        self._journal = journal
        self._families: dict[int, dict[str, _Family]] = {}
        self._known: dict[tuple[str, int, bool], Edit] = {}
        self._grown: set[str] = set()  # runs keys
        self._next: dict[_Family, int] = {}  # the first stream that none has had
        for case in filter(takes_other_designs, saved):
            self._add(case)

    def _add(self, case: Case) -> None:
        edit, seed = case.edit, case.settings.seed
        model, k = (edit.model, edit.k) if edit else (case.fingerprint, len(case.model))
        family = self._families.setdefault(seed, {}).setdefault(model, _Family(model, k))
        family.add(case)
        if edit:
            self._known.setdefault((case.fingerprint, seed, bool(edit.streams)), edit)
        if (last := max(case.streams or [0])) >= ADDED:
            self._grown.add(case.runs_key)
            self._next[family] = max(last + 1, self._next.get(family, 0))

    def place(self, case: Case) -> Case | None:
        """The case with its designs' streams, or None if the folder has not its model and seed."""
        if not takes_other_designs(case):
            return None
        edit = self._known.get((case.fingerprint, case.settings.seed, case.keeps_listed_runs))
        if not (edit := edit or self._new_edit(case)):
            return None
        self._add(case := case.edited(edit))
        return case

    def _new_edit(self, case: Case) -> Edit | None:
        model, families = case.model, self._families.get(case.settings.seed, {}).values()
        kin = [family for family in families if family.is_of(case)]
        if trusted := not kin and model.is_simulator and model.running.trust_changes:
            kin = [f for f in families if any(model.is_edit_of(c.model) for c in f.cases.values())]
        if not kin:
            return None
        if not case.keeps_listed_runs:
            return Edit(kin[0].model, kin[0].k, None)
        # A sweep over designs leaves several families. Their runs share seeds, so only one serves.
        values = list(_values(model, model.designs))
        tables = [family.streams(model) for family in kin]
        shared = [len(table.keys() & values) for table in tables]
        if trusted and shared.count(max(shared)) > 1:
            return None  # they may be different simulators
        family, table = kin[best := shared.index(max(shared))], tables[best]
        first = case.edited(Edit(family.model, family.k, [0]))
        free = max(self._first_free(first), *(self._next.get(own, 0) for own in kin))
        left, streams = {key: iter(own) for key, own in table.items()}, []
        for key in values:
            streams.append(next(left[key], free) if key in left else free)
            free += streams[-1] == free
        return Edit(family.model, family.k, streams)

    def _first_free(self, case: Case) -> int:
        """The first added stream that has no runs, even of a study whose files were deleted."""
        free = ADDED
        for stream, replicate, key in saved_streams(self._journal, case.runs_key):
            free = max(free, stream + 1)
            last = max(record.stop for record in self._journal.records(key)) - 1
            if case.model.is_program and not is_unique(
                case.most_designs, stream, replicate, last, has_added=True
            ):
                raise StudyError(
                    "designs: the folder's runs leave no seeds for others. Choose another --out."
                )
        return free

    def noting_growth(self, case: Case) -> Case:
        """The case, which knows whether it shares the seeds with added designs."""
        if case.runs_key in self._grown:
            case = copy.copy(case)
            case.has_added = True
        return case
