"""The files that a command names. A run has a folder of its own, so their paths become absolute."""

import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from hpcsel.errors import StudyError, path_hint
from hpcsel.models.command.templates import Template
from hpcsel.models.forward import dependencies

_CLASS_PATHS = "-cp", "-classpath", "--class-path"


@dataclass
class ResolvedCommand:
    """A command's arguments with absolute paths, and the files that they name."""

    arguments: list[Template] = field(default_factory=list)
    program: Path | None = None  # unknown if only the workers' PATH has it
    paths: list[Path] = field(default_factory=list)  # those of the other arguments
    shared: list[Path] = field(default_factory=list)  # those that were absolute already


def locate(
    arguments: Sequence[Template], folder: Path, own: Sequence[str], key: str
) -> ResolvedCommand:
    """Resolve a command against the study's folder, but for the files that are each run's `own`."""

    def beside(word: str) -> Path | None:
        if any(fnmatchcase(os.path.normpath(word), os.path.normpath(name)) for name in own):
            return None
        return folder / word if os.path.isfile(folder / word) else None

    located, before = ResolvedCommand(), None
    for template in arguments:
        word = "" if template.fields else template.fill({})
        option, equals, value = word.partition("=")
        text = None
        if word and before is None:
            located.program, text = _program(word, folder, key)
        elif word and before in _CLASS_PATHS:
            places = [folder / part for part in word.split(os.pathsep)]
            text = os.pathsep.join(map(str, places))
            located.paths += [path for place in places for path in _classes(place)]
        elif path := beside(word) or (equals and beside(value)):
            text = str(path) if beside(word) else f"{option}={path}"
            absolute = os.path.isabs(word if beside(word) else value)
            (located.shared if absolute else located.paths).append(path)
        located.arguments.append(Template((text,)) if text else template)
        before = word
    return located


def _program(word: str, folder: Path, key: str) -> tuple[Path | None, str]:
    """The program's path, and the word that starts it. A bare name is left to the workers' PATH."""
    path = folder / word
    if not (os.path.dirname(word) or path_hint(word)):
        if found := shutil.which(word):
            return Path(found), word
        if not os.path.isfile(path):
            return None, word
    if not os.path.isfile(path):
        spaces = " Give each argument as a text of its own." * (" " in word)
        raise StudyError(
            f"{key}.command: there is no program {path}. Build it, or mend the path, which is "
            f"relative to the study file.{spaces}{path_hint(path)}"
        )
    return path, str(path)


def _classes(place: Path) -> list[Path]:
    place = place.parent if place.name == "*" else place
    within = dependencies.files_in(place) if place.is_dir() else [place]
    return [path for path in within if path.suffix in (".class", ".jar")]


def by_design(
    templates: Iterable[Template], folder: Path, designs: Sequence[dict[str, Any]]
) -> list[Path]:
    """The files that are named through placeholders, as in "{study}/{trace}"."""
    paths, constants = [], {"study": str(folder)}
    for template in templates:
        varying = {name for name, _ in template.fields} - constants.keys()
        if template.fields and varying <= designs[0].keys():
            words = {
                template.fill(constants | own) for own in (designs if varying else designs[:1])
            }
            words |= {word.partition("=")[2] for word in words}
            paths += [Path(w) for w in sorted(words) if os.path.isabs(w) and os.path.isfile(w)]
    return paths
