"""A table or a study that was pasted from Markdown: in a fence, or as a table of pipes."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from hpcsel.errors import StudyError
from hpcsel.tables.numbers import readings

_FENCE = re.compile(r"\s*(`{3,}|~{3,}) *[\w.+-]*\s*")
_RULE = re.compile(r"(?=.*\|)\|?( *:?-+:? *\|)*( *:?-+:? *)?")
_PIPE = re.compile(r"(?<!\\)\|")
_STYLED = re.compile(r"\*\*([^*]+)\*\*|`([^`]+)`")


def is_row(line: str) -> bool:
    """Whether a line may be a table's row, and not prose."""
    return any(readings(cell.strip(' "\n')) for cell in re.split(r"[,;\t|]", line))


def fence_place(lines: Sequence[str]) -> int | None:
    """The position of the line that opens a fence with two lines or more in it."""
    fences = (place for place, line in enumerate(lines) if _FENCE.fullmatch(line))
    if (start := next(fences, None)) is None or "".join(lines[:start]).count('"') % 2:
        return None
    inside = lines[start + 1 : (end := next(fences, None))]
    if end is None and lines[start].strip().endswith("~"):  # it may underline a title
        return None
    return start if sum(bool(line.strip()) for line in inside) >= 2 else None


def unfenced(
    lines: Iterable[str], start: int, is_data: Callable[[str], object], where: str
) -> Iterator[str]:
    """The lines, with all but those in the fence made empty. Data outside it is refused."""
    fences = 0
    for place, line in enumerate(lines):
        is_fence = place >= start and _FENCE.fullmatch(line) is not None
        fences += is_fence
        if fences == 1 and not is_fence:
            yield line
        elif fences > 2 or is_data(line):
            raise StudyError(
                f"{where} {place + 1}: there is more outside the Markdown fence. Remove the "
                "fences, and any text around them."
            )
        else:
            yield "\n"


def pipes_place(lines: Sequence[str]) -> int | None:
    """The position of the header of a table of pipes, which has a rule below it."""
    for place, (line, below) in enumerate(itertools.pairwise(lines)):
        if "|" in line and "-" in below and _RULE.fullmatch(below.strip()):
            return place
    return None


def pipe_rows(lines: Iterable[str], start: int, where: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of a table of pipes that are not empty, each with its line's number."""
    for place, line in enumerate(lines):
        if place >= start and "|" in line:
            parts = _PIPE.split(re.sub(r"^\||(?<!\\)\|$", "", line.strip()))
            if place != start + 1 and any(cells := list(map(_unstyled, parts))):
                yield place + 1, cells
        elif is_row(line):
            raise StudyError(
                f"{where}, row {place + 1}: it is outside the Markdown table. Put it there, with "
                "| between its cells, or remove it."
            )


def _unstyled(cell: str) -> str:
    cell = cell.strip().replace("\\|", "|")
    return styled[1] or styled[2] if (styled := _STYLED.fullmatch(cell)) else cell
