"""The files that make up a simulator, found without running it."""

import ast
import contextlib
import functools
import hashlib
import os
import re
import sysconfig
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

_CODE = {".py", ".sh", ".jar", ".class", ".exe", ".dll", ".so", ".r", ".m", ".jl", ".js", ".tcl"}
_SYSTEM = [*map(Path, ("/bin", "/sbin", "/lib", "/etc", "/dev", "/proc", "/usr/bin", "/usr/lib"))]
_OURS = Path(__file__).parents[2]
_LARGEST_SCRIPT = 1 << 20
# A larger file is known by its size and its time.
_LARGEST_READ = 1 << 28
_parsing = threading.Lock()  # in Python 3.11, two threads that parse at once can fail


@dataclass(frozen=True)
class SourceFile:
    """A file or a folder that a simulator depends on."""

    path: Path
    certain: bool = True  # False if the command gives its absolute path: it may be a shared log

    def _files(self) -> list[Path]:
        return files_in(self.path) if self.path.is_dir() else [self.path]

    def stamp(self) -> list[tuple[int, int]] | None:
        """Sizes and times of change: quick to get, and different after any edit."""
        try:
            return [(own.st_size, own.st_mtime_ns) for own in map(Path.stat, self._files())]
        except OSError:
            return None

    def content(self) -> str | None:
        """A hash of the content, or None if it cannot be read."""
        hashed = hashlib.sha256()
        try:
            for path in self._files():
                own = path.stat()
                brief = b"%d %d" % (own.st_size, own.st_mtime)
                data = path.read_bytes() if own.st_size <= _LARGEST_READ else brief
                if path.suffix == ".py":
                    data = data.replace(b"\r\n", b"\n")
                hashed.update(b"%s %d " % (os.fsencode(path.relative_to(self.path)), len(data)))
                hashed.update(data)
        except OSError:
            return None
        return hashed.hexdigest()[:20]


# Each under the name that the user knows it by.
Sources = dict[str, SourceFile]


def files_in(folder: Path) -> list[Path]:
    found = []
    for parent, folders, files in os.walk(folder):
        if "hpcsel.json" in files:  # our own results
            folders[:], files = [], []
        folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
        found += [Path(parent, name) for name in files if not name.startswith(".")]
    return sorted(found)


def by_name(paths: Sequence[Path], folder: Path, certain: bool = True) -> Sources:
    """The files by name. A study's folder may move, so its own files have relative names."""
    home = os.path.abspath(folder)
    sources = {}
    for path in paths:
        name = Path(os.path.abspath(path))
        if name.is_relative_to(home):
            name = name.relative_to(home)
        sources[name.as_posix()] = SourceFile(path, certain)
    return sources


def is_code(path: Path) -> bool:
    if path.suffix.lower() in _CODE:
        return True
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe"))
    return False


@functools.lru_cache(maxsize=1024)
def is_installed(path: Path) -> bool:
    """Whether a file belongs to the system or a library, and is not the user's work."""
    homes = Path(sysconfig.get_path("stdlib")), _OURS, *_SYSTEM
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts) or any(
        map(path.is_relative_to, homes)
    )


def with_dependencies(paths: list[Path], roots: Sequence[Path] = ()) -> list[Path]:
    """These files, the programs that they name, and the modules that they import from `roots`.

    Without `roots` they are scripts, which import from their own folders.
    """
    found = dict.fromkeys(paths)
    todo = [(path, roots or [path.parent]) for path in paths]
    while todo:
        path, homes = todo.pop()
        with contextlib.suppress(OSError):
            if path.stat().st_size <= _LARGEST_SCRIPT and b"\0" not in (text := path.read_bytes()):
                programs, folders = mentioned(text.decode(errors="replace"), path.parent)
                homes = list(dict.fromkeys([*homes, *folders]))  # it may add them to sys.path
                modules = _imported(path, text, homes) if path.suffix == ".py" else ()
                imported = [own for own in modules if not own.is_relative_to(_OURS)]
                others = dict.fromkeys(imported, homes) | {own: [own.parent] for own in programs}
                todo += [(other, own) for other, own in others.items() if other not in found]
                found |= dict.fromkeys(others)
    return list(found)


def _imported(path: Path, text: bytes, roots: Sequence[Path]) -> Iterator[Path]:
    try:
        with _parsing, warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            homes, modules = roots, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            homes = path.parents[node.level - 1 : node.level] if node.level else roots
            modules = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for module in modules:
            yield from _modules(module, homes)


def _modules(name: str, homes: Sequence[Path]) -> Iterator[Path]:
    for place in homes:
        for part in name.strip(".").split("."):
            place = place / part
            yield from filter(Path.is_file, (place.with_suffix(".py"), place / "__init__.py"))


def mentioned(script: str, folder: Path) -> tuple[list[Path], list[Path]]:
    """The programs and the folders that a script names, as in "$(dirname $0)/build/sim".

    Data files are left out, since the runs may write them.
    """
    script = re.sub(r"(?m)^\s*#.*", "", script)
    words = {
        *re.findall(r"/?[\w.-]+(?:/[\w.-]+)*", script),
        *re.findall("[\"'](/.*?)[\"']", script),
    }
    tails = {own for w in words for own in (w, w.lstrip("/"), w.partition("/")[2]) if own}
    places = [Path(os.path.normpath(folder / tail)) for tail in sorted(tails)]
    places = [place for place in places if os.path.exists(place) and not is_installed(place)]
    folders = list(filter(Path.is_dir, places))
    programs = [place for place in places if place.is_file() and is_code(place)]
    for name in re.findall(r"(?<!\S)-m\s+(\w[\w.]*)", script):
        programs += _modules(f"{name}.__main__", [folder, *folders])
    return programs, folders
