"""The files of an --out folder: its marker, and each study that was run there."""

import os
import platform
import time
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError
from hpcsel.system.files import explaining_write_errors, read_json, write_bytes, write_json
from hpcsel.system.hashing import digest
from hpcsel.tables.writer import results_csv

FORMAT = 1
MARKER = "hpcsel.json"


def read_marker(folder: Path) -> dict[str, Any]:
    """The content of the file that marks a folder as ours, and names its format and its runs."""
    if not (folder / MARKER).is_file():
        raise StudyError(f"{folder} holds no study. Give a folder that --out has written.")
    marker = read_json(folder / MARKER)
    if not isinstance(marker, dict) or marker.get("format") != FORMAT:
        raise StudyError(
            f"{folder} is not in format {FORMAT}, which this version reads. Upgrade hpcsel."
        )
    return marker


def held_runs(folder: Path) -> list[dict[str, Any]] | None:
    """The models and seeds whose runs the folder holds. None if it is free for any study."""
    if folder.exists() and not folder.is_dir():
        raise StudyError(f"{folder} is a file. Give --out a folder.")
    ours = "journal", "questions", "results.json", "results.csv", "report.html"
    taken = [name for name in ours if os.path.lexists(folder / name)]
    if not (folder / MARKER).exists():
        if taken:
            raise StudyError(
                f"{folder} holds {taken[0]}, but no {MARKER}. Choose a new or an empty folder."
            )
        return None
    held = read_marker(folder)["runs"]
    return held if any(path.stat().st_size for path in folder.glob("journal/*.log")) else None


class SavedStudy:
    """One study's subfolder of `questions/`: what was asked, and what it gave."""

    def __init__(self, path: Path) -> None:
        self.path, self.out = path, path.parents[1]

    @cached_property
    def record(self) -> dict[str, Any]:
        """When the study was asked, and its cases."""
        return read_json(self.path / "study.json")

    def copy(self, file: Path) -> str:
        """Keep a copy of a file that the study names, and return the copy's name."""
        data = file.read_bytes()
        copy = self.path / f"{digest(data)[:8]}-{file.name}"
        if not copy.exists():
            write_bytes(copy, data)
        return copy.name

    def begin(self, file: bytes | None, cases: list[dict[str, Any]]) -> None:
        """Save the study file and its cases, as a study without results."""
        if file is not None:
            write_bytes(self.path / "study.toml", file)
        self.reopen()
        write_json(self.path / "study.json", {"asked": time.time(), "cases": cases})
        versions = {name: metadata.version(name) for name in ("hpcsel", "numpy", "numba", "scipy")}
        write_json(self.path / "versions.json", versions | {"python": platform.python_version()})

    def reopen(self) -> None:
        """Remove the study's results, since it is to go on."""
        (self.path / "results.json").unlink(missing_ok=True)
        (self.path / "results.csv").unlink(missing_ok=True)

    def finish(self, entries: list[dict[str, Any]]) -> None:
        """Save the results here, and at the top of the folder as its latest."""
        table = results_csv(entries)
        for place in self.path, self.out:
            with explaining_write_errors(place):
                write_bytes(place / "results.csv", table.encode())
                write_json(place / "results.json", {"results": entries})

    def results(self) -> list[dict[str, Any]] | None:
        """The results' JSON entries, or None until the study has finished."""
        if not (self.path / "results.json").exists():
            return None
        entries = read_json(self.path / "results.json")["results"]
        for entry in entries:
            if entry.get("designs_file"):  # the folder may have moved
                entry["designs_file"] = str(self.path.absolute() / Path(entry["designs_file"]).name)
        return entries


def _held_as(case: dict[str, Any]) -> dict[str, Any]:
    """A saved case's pair in the marker. Releases without `edit` find none, and skip it."""
    return case["runs"] | {"model": case.get("edit", case["runs"])["model"]}


def saved_studies(folder: Path) -> list[SavedStudy]:
    """The studies of the folder's runs, in the order in which they were asked."""
    held = read_marker(folder)["runs"]
    asked = [SavedStudy(path.parent) for path in folder.glob("questions/*/study.json")]
    own = [one for one in asked if all(_held_as(case) in held for case in one.record["cases"])]
    return sorted(own, key=lambda one: one.record["asked"])
