"""Results as readable text. It works from their JSON entries, so saved ones print too."""

import textwrap
from collections.abc import Sequence

from hpcsel.cells import (
    Entry,
    Rows,
    aligned,
    assignments,
    estimate_cells,
    number,
    parameter_cells,
    printable,
)
from hpcsel.compromise import display as compromises
from hpcsel.results import flat_case

MOST_ROWS = 200

# What the answer is called, or its two tiers.
_TITLES = {
    "best": ["Best"],
    "best-and-worst": ["Best", "Worst"],
    "top": ["Top"],
    "top-and-bottom": ["Top", "Bottom"],
    "top-ranking": ["Best first"],
    "ranking": ["Best first"],
    "pareto": ["Pareto set"],
    "best-feasible": ["Best feasible"],
    "top-feasible": ["Top feasible"],
}


def render(entries: Sequence[Entry]) -> str:
    blocks = []
    for heading, rows, summary in sections(entries):
        shown = aligned(rows[:MOST_ROWS])
        if len(rows) > MOST_ROWS:
            shown += f"\n... and {len(rows) - MOST_ROWS:,} more rows, which --json gives."
        blocks.append("\n".join(filter(None, (heading, shown, summary))))
    wrapped = [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes(entries)]
    return "\n\n".join([*blocks, "\n".join(wrapped)])


def sections(entries: Sequence[Entry]) -> list[tuple[str, Rows, str]]:
    """Tables, each with a heading and a summary."""
    measured = [entry for entry in entries if "macroreps" in entry]
    parts = [("", [_performance(entry) for entry in measured], "")] if measured else []
    if len(measured) == 1:
        parts += _details(measured[0])
    for entry in entries:
        if "macroreps" not in entry and _goal(entry) == "compromise":
            parts += compromises.sections(entry, case_label(entry), _cost(entry, "runs"))
        elif "macroreps" not in entry and _goal(entry) in _LONG_RUNS:
            rows, lines = _LONG_RUNS[_goal(entry)](entry)
            parts.append(
                (case_label(entry), rows, "\n".join([*lines, _cost(entry, "observations")]))
            )
        elif "macroreps" not in entry:
            summary = "\n".join([*answer_lines(entry), _cost(entry, "runs")])
            parts.append((case_label(entry), _designs(entry), summary))
    return parts


def notes(entries: Sequence[Entry]) -> list[str]:
    """What the results promise, each thing said once."""
    lines = [f"Guarantee of {entry['procedure']}: {entry['guarantee']}" for entry in entries]
    lines += [f"Assumption: {entry['assumption']}" for entry in entries]
    lines += [f"Warning: {printable(text)}" for entry in entries for text in entry["warnings"]]
    return list(dict.fromkeys(lines))


def case_label(entry: Entry) -> str:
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
            "median questions": number(entry.get("median_questions"), "g"),
            "median utility": number(entry.get("median_utility"), ".6g"),
            "kernel": entry["kernel"] or "",
            "seconds": number(entry["seconds"] or None, ".2f"),
        }
    )


def _details(entry: Entry) -> list[tuple[str, Rows, str]]:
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
            {"selected": _positions(answer["selected"])}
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


def _goal(entry: Entry) -> str:
    return entry.get("goal", "feasible")  # the results of format 1 may have none


def _parts(entry: Entry) -> list[tuple[str, list[int]]]:
    """The answer, in parts with a title each."""
    titles, tiers = _TITLES.get(_goal(entry)), entry.get("tiers", [])
    if titles and len(titles) == 1:
        return [(titles[0], entry["selected"])]
    return [(titles[i] if titles else f"Tier {i + 1}", tier) for i, tier in enumerate(tiers)]


def verdicts(entry: Entry) -> dict[int, str]:
    """By design, in the order of the rows: a selection's answer comes first."""
    selected, everyone = set(entry["selected"]), range(len(entry["designs"]))
    if _goal(entry) == "feasible":
        return {position: "yes" if position in selected else "no" for position in everyone}
    named = {
        position: str(rank) if _goal(entry) in ("ranking", "top-ranking") else title.lower()
        for title, part in _parts(entry)
        for rank, position in enumerate(part, 1)
    }
    others = [position for position in everyone if position not in selected]
    if len(everyone) > MOST_ROWS:  # those that were run most are the close rivals
        others.sort(key=lambda position: -entry["designs"][position]["n"])
    return named | dict.fromkeys(others, "no")


def _designs(entry: Entry) -> Rows:
    if "designs" not in entry:
        return []
    undecided, rows = set(entry["undecided"]), []
    aside = {failure["design"] for failure in entry.get("set_aside", [])}
    column = "feasible" if _goal(entry) == "feasible" else "selected"
    for position, verdict in verdicts(entry).items():
        design = entry["designs"][position]
        row = {"design": str(position)} | parameter_cells(design)
        row[column] = f"undecided ({verdict}?)" if position in undecided else verdict
        if position in aside:
            row[column] = "set aside"
        row["runs"] = f"{design['n']:,}"
        rows.append(row | _estimates(design))
    return rows


def _estimates(design: Entry) -> dict[str, str]:
    cells = {}
    for name in design["mean"]:
        own = printable(name)
        cells[f"mean {own}"], cells[f"interval of {own}"] = estimate_cells(design, name)
    return cells


def _steady_state(entry: Entry) -> tuple[Rows, list[str]]:
    rows = []
    for design in entry["designs"]:
        for name, mean in design["mean"].items():
            (low, high), (shown, interval) = design["interval"][name], estimate_cells(design, name)
            row = {"measure": printable(name), "estimate": shown, "interval": interval or "none"}
            if interval and mean:
                row["precision"] = f"{max(high - mean, mean - low) / abs(mean):.2%}"
            rows.append(row)
    dropped = [f"Warm-up: {entry['warmup']:,} observations."] if rows else []
    return rows, dropped


def _capacity(entry: Entry) -> tuple[Rows, list[str]]:
    rows = [
        parameter_cells(design)
        | {"observations": f"{design['n']:,}"}
        | _estimates(design)
        | {"verdict": printable(verdict)}
        for design, verdict in zip(entry["designs"], entry["verdicts"] or [], strict=True)
    ]
    proved = entry["stopped"] == "decided"
    return rows, [f"{'Answer' if proved else 'Best so far'}: {assignments(entry['answer'])}"]


_LONG_RUNS = {"steady-state": _steady_state, "capacity": _capacity}


def _positions(positions: Sequence[int]) -> str:
    return ", ".join(map(str, positions[:40])) + ", ..." * (len(positions) > 40) or "none"


def _selection(entry: Entry) -> list[str]:
    if not entry["observations"]:
        return ["There is no answer yet."]
    lines = []
    for title, part in _parts(entry)[:MOST_ROWS]:
        own = parameter_cells(entry["designs"][part[0]]) if "designs" in entry and part else {}
        values = ",".join(f"{name} = {value}" for name, value in own.items()).strip()
        lines.append(f"{title}: {_positions(part)}" + f" ({values})" * bool(own and len(part) == 1))
    if count := entry["undecided_count"]:
        which = _positions(entry["undecided"]) if "undecided" in entry else f"{count:,} designs"
        lines.append(f"Undecided, so that the answer is not proved: {which}")
    return lines


def answer_lines(entry: Entry) -> list[str]:
    """Of a question about listed designs."""
    if _goal(entry) != "feasible" and "selected" in entry:
        lines = _selection(entry)
    elif "designs" in entry:
        selected, undecided = set(entry["selected"]), set(entry["undecided"])
        lines = [f"Feasible: {_positions(sorted(selected - undecided))}"]
        if undecided:
            leaning = _positions(sorted(selected & undecided))
            lines.append(
                f"Undecided: {_positions(entry['undecided'])}. Of those, look feasible: {leaning}"
            )
    else:
        lines = [f"Selected: {entry['selected_count']:,}. Undecided: {entry['undecided_count']:,}."]
    for failure in entry.get("set_aside", [])[:MOST_ROWS]:
        run = f"run {failure['index']}, with seed {failure['seed']},"
        lines.append(
            f"Set aside: design {failure['design']}. Its {run} {printable(failure['reason'])}"
        )
    if (estimate := entry.get("estimated_pcs")) is not None:
        shown = "above 0.9999" if estimate > 0.9999 else f"{estimate:.4f}"
        shown = "too low to estimate" if estimate < 0.0001 else shown
        lines.append(f"Chance that it is right: {shown} (an estimate, and no guarantee)")
    if entry.get("designs_file"):
        lines.append(f"Each design's result: {printable(entry['designs_file'])}")
    return lines


def _cost(entry: Entry, unit: str) -> str:
    took = f"{entry['observations']:,} {unit}"
    took += f" in {entry['seconds']:.2f} s" * bool(entry["seconds"])
    return f"{entry['procedure']} took {took}. Stopped: {entry['stopped']}."
