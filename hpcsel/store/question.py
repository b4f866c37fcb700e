"""One study's own part of a folder: what was asked, and what it gave."""

from __future__ import annotations

import json
import platform
import time
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from hpcsel.case import BaseCase, function_name
from hpcsel.cases import case_of
from hpcsel.digest import digest
from hpcsel.errors import RunError
from hpcsel.files import explaining_write_errors, write_bytes, write_json
from hpcsel.results import results_csv
from hpcsel.study import Study


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise RunError(
            f"{path} is damaged or unreadable ({error}). Restore it from a copy."
        ) from None


class Question:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def saved(self) -> dict[str, Any]:
        return read_json(self.path / "study.json")

    @classmethod
    def of(cls, folder: Path, study: Study) -> Question:
        """Studies that differ only in their macroreps are one question."""
        name = digest([(c.answer_key, c.swept, bool(c.settings.macroreps)) for c in study._cases])
        return cls(folder / "questions" / name[:12])

    @classmethod
    def ask(cls, folder: Path, study: Study) -> Question:
        """Keep the study."""
        question = cls.of(folder, study)
        question.path.mkdir(parents=True, exist_ok=True)
        if study._file is not None:
            write_bytes(question.path / "study.toml", study._file)
        cases = [question._keep(case) for case in study._cases]
        question.reopen()
        write_json(question.path / "study.json", {"asked": time.time(), "cases": cases})
        versions = {name: metadata.version(name) for name in ("hpcsel", "numpy", "numba", "scipy")}
        write_json(
            question.path / "versions.json", versions | {"python": platform.python_version()}
        )
        return question

    def reopen(self) -> None:
        (self.path / "results.json").unlink(missing_ok=True)
        (self.path / "results.csv").unlink(missing_ok=True)

    def _keep(self, case: BaseCase) -> dict[str, Any]:
        """The case, with the files that it names copied here."""

        def copied(name: str) -> str:
            data = (case.folder / name).read_bytes()
            copy = self.path / f"{digest(data)[:8]}-{Path(name).name}"
            if not copy.exists():
                write_bytes(copy, data)
            return copy.name

        table = json.loads(json.dumps(case.table, default=function_name))
        model = table["model"]
        if isinstance(table.get("designs"), str):
            table["designs"] = copied(table["designs"])
        if "file" in model:
            model["file"] = copied(model["file"])
        if "inputs" in model:
            model["inputs"] = {name: copied(own) for name, own in model["inputs"].items()}
        named = (model, "python"), (table.get("procedure", {}), "name"), (table["goal"], "utility")
        for section, key in named:
            place, _, function = (section.get(key) or "").rpartition(":")
            if place.endswith(".py"):
                section[key] = f"{copied(place)}:{function}"
        runs = {"model": case.fingerprint, "seed": case.settings.seed}
        return {"case": case.swept, "study": table, "runs": runs, "answer": case.answer_key}

    def cases(self) -> list[BaseCase]:
        """Rebuilt from the folder alone. They can be replayed, but not run."""
        cases = [case_of(saved["case"], saved["study"], self.path) for saved in self.saved["cases"]]
        for case, saved in zip(cases, self.saved["cases"], strict=True):
            case.fingerprint = saved["runs"]["model"]
            case.answer_key = saved.get("answer") or case.answer_key
        return cases

    def finish(self, entries: list[dict[str, Any]]) -> None:
        """Save the results here, and at the top of the folder as its latest."""
        table = results_csv(entries)
        for place in self.path, self.path.parent.parent:
            with explaining_write_errors(place):
                write_bytes(place / "results.csv", table.encode())
                write_json(place / "results.json", {"results": entries})

    def results(self) -> list[dict[str, Any]] | None:
        """None until it has finished."""
        if not (self.path / "results.json").exists():
            return None
        entries = read_json(self.path / "results.json")["results"]
        for entry in entries:
            if entry.get("designs_file"):  # the folder may have moved
                entry["designs_file"] = str(self.path.absolute() / Path(entry["designs_file"]).name)
        return entries
