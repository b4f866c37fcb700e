"""A compromise's questions and result as text, from their JSON."""

import math

from hpcsel.cells import Entry, Rows, aligned, assignments, estimate_cells, printable

_REPLIES = {"a": "A", "b": "B", "tie": "can't tell", "stop": "A, and stop", "stop-b": "B, and stop"}
_MOST_ANSWERS = 30


def with_error(value: float, error: float, sign: str = "") -> str:
    """To two digits of the error, and at most six of the value."""
    if not 1e-4 < (size := max(abs(value), error)) < 1e12:
        return f"{value:{sign}.4g}" + f" ± {error:.2g}" * bool(error)
    if error < 1e-5 * size:
        return f"{value:{sign},.{max(6, len(str(int(size))))}g}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:{sign},.{places}f} ± {error:,.{places}f}"


def question_rows(question: Entry) -> Rows:
    a, b = question["a"], question["b"]
    rows = [
        {
            " ": printable(name),
            "A": f"{value:,}",
            "B": f"{b['parameters'][name]:,}",
            "B - A": f"{b['parameters'][name] - value:+,.10g}",
        }
        for name, value in a["parameters"].items()
    ]
    for name, direction in question["directions"].items():
        difference, error = question["difference"][name], question["difference_error"][name]
        more = direction == "maximize"
        better = "B" if (difference > 0) == more else "A"
        rows.append(
            {
                " ": f"{printable(name)} ({'more' if more else 'less'} is better)",
                "A": with_error(a["mean"][name], a["error"][name]),
                "B": with_error(b["mean"][name], b["error"][name]),
                "B - A": with_error(difference, error, "+"),
                "better": better if abs(difference) > 2 * error else "too close to call",
            }
        )
    return rows


def question_title(question: Entry) -> str:
    most = f" of at most {question['most']}" if question["most"] else ""
    return f"Question {question['number']}{most}: which do you prefer?"


def question_text(question: Entry) -> str:
    table = aligned(question_rows(question))
    return f"{question_title(question)}\n{table}\n± is one standard error."


def _rates(weights: dict[str, float]) -> str:
    """Weights in different units are hard to read, so say them as rates of exchange."""
    base = next(name for name, weight in weights.items() if weight > 0)
    rates = [
        f"1 of {printable(name)} is worth {weight / weights[base]:.3g} of {printable(base)}"
        for name, weight in weights.items()
        if name != base
    ]
    return f"By the answers, {', and '.join(rates)}."


def sections(entry: Entry, heading: str, cost: str) -> list[tuple[str, Rows, str]]:
    parts = []
    answers = [
        {"question": str(number)}
        | {side.upper(): assignments(own[side]["parameters"]) for side in "ab"}
        | {"answer": _REPLIES[own["reply"]]}
        for number, own in enumerate(entry["comparisons"], 1)
    ]
    if answers:
        parts.append(("Answers", answers[-_MOST_ANSWERS:], ""))
    lines, rows = [], []
    if entry["answer"]:
        chosen = entry["designs"][entry["selected"][0]]
        lines.append(f"Answer: {assignments(entry['answer'])}")
        for name in chosen["mean"]:
            mean, interval = estimate_cells(chosen, name)
            weight = f"{entry['weights'][name]:.3g}" if entry["weights"] else ""
            own = {"mean": mean, "interval": interval or "none", "weight": weight}
            rows.append({"output": printable(name)} | own)
        lines += [_rates(entry["weights"])] if entry["weights"] else []
    elif entry["undecided"]:
        favourite = entry["designs"][entry["undecided"][0]]["parameters"]
        own = {name: favourite[name] for name in entry["search"]["ranges"]}
        lines.append(f"Preferred so far: {assignments(own)}")
    if question := entry["question"]:
        parts.append(
            (question_title(question), question_rows(question), "± is one standard error.")
        )
    parts.append(
        ("The chosen design" * bool(rows), rows, "\n".join([*lines, f"{cost} {entry['reason']}"]))
    )
    return [(heading, [], "")] * bool(heading) + parts
