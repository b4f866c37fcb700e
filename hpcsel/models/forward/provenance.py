"""Noticing that a simulator's files have changed, between two commands or during one."""

import logging
import time

from hpcsel.errors import RunError, StudyError
from hpcsel.models.forward.model import ForwardModel
from hpcsel.store.journal import Journal

_TRUST = "If the change alters no run, add --set model.trust_changes=true."


class Provenance:
    """Hashes of a model's files, to compare with those that were saved with its first runs."""

    def __init__(self, model: ForwardModel, runs_key: str, journal: Journal) -> None:
        self._journal, self._key = journal, f"{runs_key}/sources"
        self._trusted, self._sources = model.running.trust_changes, model.sources()
        self._stamps = {name: source.stamp() for name, source in self._sources.items()}
        self._contents = {name: source.content() for name, source in self._sources.items()}
        records = journal.records(self._key)
        self._version = records[-1].stop if records else 0
        self._saved = records[-1].read() if records and records[-1].read else {}
        self._settled, self._due = False, 0.0

    def check(self, where: object) -> None:
        """Raise a StudyError if a file has changed since the journal's runs were made."""
        changed = [own for own, now in self._contents.items() if self._saved.get(own, now) != now]
        if changed and not self._trusted:
            raise StudyError(
                f"{where} holds the runs of another model: {_listed(changed)} changed since they "
                f"were made. Choose another --out. {_TRUST}"
            )

    def watch(self) -> None:
        """Raise a RunError if a file has changed. Call it before keeping a finished run."""
        if (began := time.monotonic()) < self._due:
            return
        stamps = {name: source.stamp() for name, source in self._sources.items()}
        self._due = began + 20 * (time.monotonic() - began)
        touched = [name for name, stamp in stamps.items() if stamp != self._stamps[name]]
        self._stamps = stamps
        if not self._settled:
            self._settle(touched)
        changed = [
            name
            for name in touched
            if name in self._sources and self._sources[name].content() != self._contents[name]
        ]
        if changed and not self._trusted:
            self._stamps, self._due = dict.fromkeys(stamps), 0.0  # later runs are refused too
            raise RunError(
                f"{_listed(changed)} changed while the study ran, so it stops before it mixes two "
                f"models. Undo the change, and it can go on from what is saved. {_TRUST} If the "
                "runs write that file, delete it, and each will have its own."
            )

    def _settle(self, touched: list[str]) -> None:
        """After the first runs, drop the files that seem to be logs, and save the rest."""
        self._settled = True
        for name in touched:
            if not self._sources[name].certain:
                del self._sources[name], self._contents[name]
                logging.getLogger("hpcsel").warning(
                    "%s changed during the first runs. It is taken for a log that they share, and "
                    "is not watched. If they read it, start again with another --out.",
                    name,
                )
        # The file of a design that was removed still counts, should that come back.
        contents = {n: own for n, own in self._saved.items() if n not in touched} | self._contents
        if contents != self._saved:
            self._journal.preface((self._key, self._version, self._version + 1, contents))


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
