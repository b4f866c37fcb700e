"""How a selection is shown."""

from hpcsel.questions.display import MOST_ROWS, Entry, parameter_cells, position_list
from hpcsel.questions.listed.display import ListedDisplay
from hpcsel.questions.listed.goals import SINGLE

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
    "pareto-feasible": ["Feasible Pareto set"],
}


def titled(entry: Entry) -> list[tuple[str, list[int]]]:
    """The answer, in parts with a title each."""
    titles, tiers = _TITLES.get(entry["goal"]), entry.get("tiers", [])
    if titles and len(titles) == 1:
        return [(titles[0], entry["selected"])]
    return [(titles[i] if titles else f"Tier {i + 1}", tier) for i, tier in enumerate(tiers)]


class SelectionDisplay(ListedDisplay):
    """The answer's designs first, each with its tier or its rank."""

    column = "selected"

    def verdicts(self, entry: Entry) -> dict[int, str]:
        selected, everyone = set(entry["selected"]), range(len(entry["designs"]))
        named = {
            position: str(rank) if entry["goal"] in ("ranking", "top-ranking") else title.lower()
            for title, part in titled(entry)
            for rank, position in enumerate(part, 1)
        }
        others = [position for position in everyone if position not in selected]
        if len(everyone) > MOST_ROWS:  # those that were run most are the close rivals
            others.sort(key=lambda position: -entry["designs"][position]["n"])
        return named | dict.fromkeys(others, "no")

    def statement(self, entry: Entry) -> list[str] | None:
        if "selected" not in entry:
            return None
        if not entry["observations"]:
            return ["There is no answer yet."]
        lines = []
        for title, part in titled(entry)[:MOST_ROWS]:
            own = parameter_cells(entry["designs"][part[0]]) if "designs" in entry and part else {}
            values = ",".join(f"{name} = {value}" for name, value in own.items()).strip()
            shown = f" ({values})" if own and len(part) == 1 else ""
            lines.append(f"{title}: {position_list(part)}{shown}")
        if count := entry["undecided_count"]:
            listed = "undecided" in entry
            which = position_list(entry["undecided"]) if listed else f"{count:,} designs"
            title = "Undecided, so that the answer is not proved"
            if entry["procedure"] == "betting" and entry["goal"] in SINGLE:
                title = f"Not proved. May still be best, with confidence {entry['confidence']:.12g}"
            lines.append(f"{title}: {which}")
        return lines
