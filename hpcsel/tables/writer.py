"""Writing results as CSV, from their JSON entries."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def csv_cell(value: Any) -> str:
    """A value as a CSV cell, escaped so that a spreadsheet will not take text for a formula."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r")):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if re.search('[",;\t\r\n]', value) else value


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    return "".join(",".join(map(csv_cell, row)) + "\n" for row in rows)


def flat_case(case: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The swept values by dotted path."""
    flat = {}
    for key, value in case.items():
        if isinstance(value, dict):
            flat.update(flat_case(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return flat


def results_csv(entries: Sequence[Mapping[str, Any]]) -> str:
    rows = [row for entry in entries for row in flat_rows(entry)]
    names = list(dict.fromkeys(name for row in rows for name in row))
    return csv_text([names, *([row.get(name) for name in names] for row in rows)])


def flat_rows(entry: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A result's JSON entry as the rows of a table."""
    shared = {**flat_case(entry["case"]), "procedure": entry["procedure"]}
    if "designs" not in entry:
        row = shared | {k: v for k, v in entry.items() if not isinstance(v, list | dict)}
        for key in ("guarantee", "assumption", "systems", "answers", "coverage_interval"):
            row.pop(key, None)
        if "coverage" in entry:
            row["coverage_low"], row["coverage_high"] = entry["coverage_interval"] or (None, None)
        return [row]
    rows = []
    selected, undecided = set(entry["selected"]), set(entry["undecided"])
    aside = {failure["design"] for failure in entry.get("set_aside", [])}
    places = {position: place for place, position in enumerate(entry["selected"])}
    for position, design in enumerate(entry["designs"]):
        own = {
            "selected": position in selected,
            "undecided": position in undecided,
            "n": design["n"],
        }
        for name, mean in design["mean"].items():
            own[f"{name}_mean"] = mean
            own[f"{name}_low"], own[f"{name}_high"] = design["interval"][name]
        if aside:
            own["set_aside"] = position in aside
        if "tiers" in entry:
            own["place"] = places.get(position)
        row = shared | {"design": position}
        for name, value in flat_case(design["parameters"]).items():
            row[f"parameters.{name}" if name in own or name in row else name] = value
        rows.append(row | own)
    return rows


def next_runs_csv(entry: Mapping[str, Any]) -> str:
    """The runs to make next: a row for each design, or for each run if they are to be paired."""
    names = list(dict.fromkeys(name for own in entry["designs"] for name in own["parameters"]))
    header, rows = [*names, "runs" if "runs" not in names else "more_runs"], []
    for own in entry["next_runs"]:
        values = [own["parameters"].get(name) for name in names]
        if "replications" in own:
            header[len(names) + 1 :] = [own["pair_by"]]
            rows += [[*values, 1, label] for label in own["replications"]]
        else:
            rows.append([*values, own["runs"]])
    return csv_text([header, *rows])
