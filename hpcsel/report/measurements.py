"""A measurement by macro-replications, in words and as tables."""

import math
from collections.abc import Sequence

from hpcsel.questions.display import Entry, Part, number, parameter_cells
from hpcsel.questions.rounding import rounded, with_error
from hpcsel.questions.wording import assignments, counted, position_list, printable

MOST_ANSWERS = 10


def finding(entries: Sequence[Entry], unit: str) -> str:
    """What the measurements of one question found, in a sentence or two."""
    if not (done := [entry for entry in entries if entry["macroreps"]]):
        return "There is no answer yet."
    judged = [entry for entry in done if entry["coverage"] is not None]
    if len(entries) > 1:
        costs = _span([_cost(e)[0] for e in sorted(done, key=lambda e: e["mean_observations"])])
        shares = _span([_coverage(e)[0] for e in sorted(judged, key=lambda e: e["coverage"])])
        right = f"was exactly right in {shares}% of the repetitions, and " * bool(judged)
        cases = counted(len(done), "case")
        text = f"Over the table's {cases}, the answer {right}took {costs} {unit} on average."
        return text + _within_tolerance(judged)
    (entry,) = done
    repeated = counted(entry["macroreps"], "repetition") + " so far" * _is_partial(entry)
    start, cost = f"In {repeated}, {printable(entry['procedure'])}", _cost(entry)[0]
    if judged:
        share, interval = _coverage(entry)
        right = f"was exactly right in {share}% (95% interval: {interval}%)"
        text = f"{start} {right}, and took {cost} {unit} on average."
        return text + _within_tolerance(judged)
    text = f"{start} took {cost} {unit} on average. The true answer is unknown."
    for first in (entry["answers"] or [])[:1]:
        share = _share(100 * first["share"], entry, 100)
        text += f" The commonest, in {share}%, was: {answer_label(entry, first)}."
    return text


def _within_tolerance(entries: Sequence[Entry]) -> str:
    shares = {
        100 * share: _share(100 * share, entry, 100)
        for entry in entries
        if (share := entry["coverage_within_tolerance"]) is not None
    }
    span = _span([shares[key] for key in sorted(shares)])
    return f" To within the tolerance, it was right in {span}%." * bool(shares)


def cells(entry: Entry, own: dict[str, str]) -> dict[str, str]:
    """A measurement's row, with its question's `own` columns."""
    coverage, interval = rounded(
        entry["coverage"], entry["coverage_interval"] or (None, None), [entry["confidence"], 1]
    )
    observations, error = _cost(entry)
    return {
        "macroreps": f"{entry['macroreps']:,}" + " so far" * _is_partial(entry),
        "coverage": coverage,
        "95% interval": interval,
        "in tolerance": _share(entry["coverage_within_tolerance"], entry),
        "posterior estimate": number(entry.get("estimated_pcs"), ".3f"),
        "undecided": _share(entry["undecided_share"] or None, entry),
        "observations": observations,
        "s.e.": error,
        **own,
        "kernel": entry["kernel"] or "",
        "seconds": number(entry["seconds"] or None, ".2f"),
    }


def details(entry: Entry) -> list[Part]:
    """The further tables of a measurement that stands alone."""
    quantiles = {f"{float(q):.0%}": f"{n:,}" for q, n in entry["observation_quantiles"].items()}
    systems = [
        {"design": str(position)}
        | parameter_cells(system)
        | {
            "error rate": _share(system["error_rate"], entry),
            "selected": _share(system["selected_share"], entry),
            "observations": rounded(system["mean_observations"], (None, None))[0],
        }
        for position, system in enumerate(entry["systems"] or [])
    ]
    answers = [
        {"share": _share(answer["share"], entry), "answer": answer_label(entry, answer)}
        | {"utility": number(answer.get("utility"), ".6g")}
        for answer in (entry["answers"] or [])[:MOST_ANSWERS]
    ]
    parts = [
        ("Quantiles of the observations", [quantiles] if quantiles else []),
        ("By design", systems),
        ("The commonest answers", answers),
    ]
    return [(heading, rows, "") for heading, rows in parts if rows]


def answer_label(entry: Entry, answer: Entry) -> str:
    """One of a measurement's answers: by its values, unless it has many designs."""
    if "selected" not in answer:
        return assignments(answer["answer"])
    systems, selected = entry["systems"], answer["selected"]
    if systems and systems[0]["parameters"] and 0 < len(selected) <= 3:
        return "; ".join(assignments(systems[own]["parameters"]) for own in selected)
    return f"design{'s' * (len(selected) > 1)} {position_list(selected)}" if selected else "none"


def _is_partial(entry: Entry) -> bool:
    return entry["stopped"] == "interrupted"


def _cost(entry: Entry) -> tuple[str, str]:
    return with_error(entry["mean_observations"], entry["observations_se"])


def _coverage(entry: Entry) -> tuple[str, str]:
    """The coverage and its interval, in percent."""
    ends = [100 * end for end in entry["coverage_interval"]]
    return rounded(100 * entry["coverage"], ends, [100 * entry["confidence"], 100])


def _share(share: float | None, entry: Entry, whole: int = 1) -> str:
    """A share of the macro-replications, to the digit of one of them."""
    places = math.ceil(math.log10(max(10, entry["macroreps"]))) - 2 * (whole > 1)
    return number(share, f".{max(0, places)}f")


def _span(ordered: Sequence[str]) -> str:
    return " to ".join(dict.fromkeys([*ordered[:1], *ordered[-1:]]))
