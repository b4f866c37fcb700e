"""Results as readable text. It works from their JSON entries, so saved ones print too."""

import textwrap
from collections.abc import Sequence

from hpcsel.questions.display import (
    MOST_ROWS,
    Display,
    Entry,
    Part,
    aligned,
    assignments,
    number,
    parameter_cells,
    position_list,
    printable,
)
from hpcsel.study.catalogue import question_behind
from hpcsel.tables.writer import flat_case


def display_of(entry: Entry) -> Display:
    return question_behind(entry).display


def render(entries: Sequence[Entry]) -> str:
    """Results as text: their tables, and then what they promise."""
    blocks = []
    for heading, rows, summary in sections(entries):
        shown = aligned(rows[:MOST_ROWS])
        if len(rows) > MOST_ROWS:
            shown += f"\n... and {len(rows) - MOST_ROWS:,} more rows, which --json gives."
        blocks.append("\n".join(filter(None, (heading, shown, summary))))
    wrapped = [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes(entries)]
    return "\n\n".join([*blocks, "\n".join(wrapped)])


def sections(entries: Sequence[Entry]) -> list[Part]:
    """The results' tables, each with a heading and a summary. Measurements share one."""
    measured = [entry for entry in entries if "macroreps" in entry]
    parts = [("", [_performance(entry) for entry in measured], "")] if measured else []
    if len(measured) == 1:
        parts += _details(measured[0])
    for entry in entries:
        if "macroreps" not in entry:
            parts += display_of(entry).parts(entry, case_label(entry))
    return parts


def notes(entries: Sequence[Entry]) -> list[str]:
    """What the results promise, each thing said once."""
    lines = [f"Guarantee of {entry['procedure']}: {entry['guarantee']}" for entry in entries]
    lines += [f"Assumption: {entry['assumption']}" for entry in entries]
    lines += [f"Warning: {printable(text)}" for entry in entries for text in entry["warnings"]]
    return list(dict.fromkeys(lines))


def case_label(entry: Entry) -> str:
    """The swept values that tell a result from the others of its study."""
    return ", ".join(f"{key} = {value}" for key, value in _swept(entry).items())


def _swept(entry: Entry) -> dict[str, str]:
    return {
        printable(key).removeprefix("procedure.").removeprefix("model."): printable(value)
        for key, value in flat_case(entry["case"]).items()
    }


def _performance(entry: Entry) -> dict[str, str]:
    row = {key: value for key, value in _swept(entry).items() if key not in ("name", "kernel")}
    low, high = entry["coverage_interval"] or (None, None)
    return (
        {"procedure": entry["procedure"]}
        | row
        | {
            "macroreps": f"{entry['macroreps']:,}"
            + " so far" * (entry["stopped"] == "interrupted"),
            "coverage": number(entry["coverage"], ".4f"),
            "95% interval": "" if low is None else f"{low:.4f}-{high:.4f}",
            "in tolerance": number(entry["coverage_within_tolerance"], ".4f"),
            "posterior estimate": number(entry.get("estimated_pcs"), ".4f"),
            "undecided": number(entry["undecided_share"] or None, ".4f"),
            "observations": number(entry["mean_observations"], ",.1f"),
            "s.e.": number(entry["observations_se"], ",.1f"),
            **display_of(entry).measures(entry),
            "kernel": entry["kernel"] or "",
            "seconds": number(entry["seconds"] or None, ".2f"),
        }
    )


def _details(entry: Entry) -> list[Part]:
    quantiles = {f"{float(q):.0%}": f"{n:,}" for q, n in entry["observation_quantiles"].items()}
    systems = [
        {"system": str(position)}
        | parameter_cells(system)
        | {
            "error rate": number(system["error_rate"], ".4f"),
            "selected": f"{system['selected_share']:.4f}",
            "observations": f"{system['mean_observations']:,.1f}",
        }
        for position, system in enumerate(entry["systems"] or [])
    ]
    answers = [
        {"share": f"{answer['share']:.4f}"}
        | (
            {"selected": position_list(answer["selected"])}
            if "selected" in answer
            else {"answer": assignments(answer["answer"])}
        )
        | {"utility": number(answer.get("utility"), ".6g")}
        for answer in (entry["answers"] or [])[:10]
    ]
    parts = [
        ("Quantiles of the observations", [quantiles] if quantiles else []),
        ("By system", systems),
        ("The commonest answers", answers),
    ]
    return [(heading, rows, "") for heading, rows in parts if rows]
