"""The shipped studies: one folder each, with a study file of the folder's name."""

import os
import re
import shutil
from pathlib import Path

from hpcsel.errors import StudyError, suggestion

# A wheel has them inside the package, and a checkout beside it.
_PACKAGE = Path(__file__).parents[1]
_FOLDER = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"


def names() -> list[str]:
    return sorted(path.parent.name for path in _FOLDER.glob("*/*.toml"))


def study_file(name: str) -> Path:
    if name not in names():
        raise StudyError(f"there is no example {name!r}. {suggestion(name, names())}")
    return _FOLDER / name / f"{name}.toml"


def build_steps(name: str) -> list[str]:
    """The shell lines that compile an example's simulator, if it needs any."""
    return re.findall(r"^# Build: (.+)", study_file(name).read_text("utf-8"), re.MULTILINE)


def copy_here(name: str) -> list[str]:
    """Copy an example's files to the working directory, unless that would replace one."""
    files = sorted(path for path in study_file(name).parent.iterdir() if path.is_file())
    for path in files:
        if os.path.lexists(path.name):
            raise StudyError(f"{path.name} is here already. Move it, or use another folder.")
    try:
        return [shutil.copyfile(path, path.name) for path in files]
    except OSError as error:
        raise StudyError(f"cannot write here: {error.strerror}. Use another folder.") from None
