"""The files that NetLogo's BehaviorSpace writes."""

from collections.abc import Sequence

from hpcsel.errors import StudyError

RUN, STEP = "[run number]", "[step]"


def header_place(rows: Sequence[Sequence[str]]) -> int | None:
    """The position of the row below the world's size, if these are BehaviorSpace's first rows."""
    for place in range(2, min(len(rows), 8)):
        if rows[place - 2][0] == "min-pxcor" and (
            rows[0][0].startswith("BehaviorSpace results") or rows[place][0] == RUN
        ):
            return place
    return None


def check_is_table(header: Sequence[str], where: str) -> None:
    """Refuse the other formats, which have no row for each run."""
    if header[0] != RUN:
        kind = "lists" if header[0] == "[reporter]" else "stats"
    elif all(cell.isdigit() for cell in header[1:] if cell):
        kind = "spreadsheet"
    else:
        return
    raise StudyError(
        f'{where}: it is in BehaviorSpace\'s "{kind}" format, which has no row for each run. '
        'Have NetLogo write its "table" output, as with --table FILE.'
    )
