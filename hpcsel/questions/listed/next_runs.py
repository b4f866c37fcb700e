"""How a report shows the runs that an analysis asks for."""

import itertools
from collections.abc import Sequence
from typing import Any

from hpcsel.questions.display import Entry, Part, parameter_cells
from hpcsel.questions.wording import counted, printable

_MOST_SPANS = 4


def next_runs_parts(entry: Entry) -> list[Part]:
    """Their table, if there are any."""
    rows = []
    for own in (wanted := entry.get("next_runs") or []):
        row = {"design": str(own["design"])} | parameter_cells(own)
        row["more runs"] = f"{own['runs']:,}"
        if "replications" in own:
            row[f"with {printable(own['pair_by'])}"] = _spans(own["replications"])
        rows.append(row)
    total = counted(sum(own["runs"] for own in wanted), "new run")
    advice = f"Add {total} to the table, and ask again. It may take several rounds."
    return [("Runs to make next", rows, advice)] if rows else []


def _spans(labels: Sequence[Any]) -> str:
    """The labels, with consecutive numbers as "11 to 30"."""

    def offset(item: tuple[int, Any]) -> Any:
        return item[1] - item[0] if isinstance(item[1], int) else item

    groups = [
        [own for _, own in group] for _, group in itertools.groupby(enumerate(labels), offset)
    ]
    spans = [printable(own[0]) + f" to {own[-1]}" * (len(own) > 1) for own in groups]
    return ", ".join(spans[:_MOST_SPANS]) + ", ..." * (len(spans) > _MOST_SPANS)
