"""How a selection is shown."""

from collections.abc import Mapping

from hpcsel.questions.asked import asked_in, criteria_of
from hpcsel.questions.display import (
    MOST_ROWS,
    Entry,
    estimate_lines,
    has_guarantee,
    is_proved,
)
from hpcsel.questions.listed.display import MOST_NAMED, ListedDisplay
from hpcsel.questions.listed.goals import SINGLE
from hpcsel.questions.wording import constraints, counted, joined, objectives, percent

# By goal: the question, and what the answer is called, or its two tiers.
_GOALS = {
    "best": ("Which of the {among} has {best}", ["best"]),
    "best-and-worst": ("Which of the {among} has {best}, and which {worst}", ["best", "worst"]),
    "top": ("Which {m} of the {among} have {best}", ["top"]),
    "top-and-bottom": (
        "Which {m} of the {among} have {best}, and which {n} {worst}",
        ["top", "bottom"],
    ),
    "top-ranking": ("Which {m} of the {among} have {best}, and in what order", ["ranking"]),
    "ranking": ("How do the {among} rank, starting with {best}", ["ranking"]),
    "subset-ranking": ("Which of the {among} make up tiers of {sizes}, starting with {best}", []),
    "pareto": ("Which of the {among} make up the Pareto set for {aims}", ["Pareto set"]),
}


def _kind(entry: Entry) -> str:
    return entry["goal"].removesuffix("-feasible")


def _titled(entry: Entry) -> list[tuple[str, list[int]]]:
    """The answer, in parts with a title each."""
    titles, tiers = _GOALS[_kind(entry)][1], entry.get("tiers", [])
    if len(titles) == 1:
        return [(titles[0], entry["selected"])]
    return [(titles[i] if titles else f"tier {i + 1}", tier) for i, tier in enumerate(tiers)]


class SelectionDisplay(ListedDisplay):
    """The answer's designs first, each with its tier or its rank."""

    column = "selected"

    def question(self, entry: Entry) -> str:
        sizes = [f"{size:,}" for size in asked_in(entry)["sizes"]] or ["few"]
        text = _GOALS[_kind(entry)][0].format(
            among=self.among(entry),
            best=objectives(entry) or "the best mean",
            worst="the greatest" if asked_in(entry)["minimize"] else "the least",
            aims=objectives(entry, "a low", "a high") or "all the objectives",
            m=sizes[0],
            n=sizes[-1],
            sizes=joined(sizes),
        )
        needs = constraints(entry)
        return text + f", of those with {needs}" * bool(needs) + "?"

    def verdicts(self, entry: Entry) -> dict[int, str]:
        selected, everyone = set(entry["selected"]), range(len(entry["designs"]))
        named = {
            position: str(rank) if title == "ranking" else title
            for title, part in _titled(entry)
            for rank, position in enumerate(part, 1)
        }
        others = [position for position in everyone if position not in selected]
        if len(everyone) > MOST_ROWS:  # those that were run most are the close rivals
            others.sort(key=lambda position: -entry["designs"][position]["n"])
        return named | dict.fromkeys(others, "no")

    def is_infeasible(self, entry: Entry, position: int) -> bool:
        # Otherwise it may only have been beaten.
        asked = asked_in(entry)
        short = entry["selected_count"] < (asked["sizes"] or [1])[0]
        return short and is_proved(entry) and not asked["tolerance"]

    def outruns_intervals(self, entry: Entry) -> bool:
        if not (is_proved(entry) and entry["selected"] and (names := criteria_of(entry))):
            return False
        ends = [own["interval"].get(names[0], (None, None)) for own in entry["designs"]]
        low, high = ends[first := entry["selected"][0]]
        broken = {at for at, own in self._breaches(entry).items() if any(sure for _, sure in own)}
        return any(
            None not in (low, high, least, most) and least <= high and low <= most
            for at, (least, most) in enumerate(ends)
            if at != first and at not in broken
        )

    def statement(self, entry: Entry) -> list[str]:
        if not entry["observations"]:
            return ["There is no answer yet."]
        designs, lines = self.known_designs(entry), []
        if "selected" not in entry:
            lines = [f"The answer has {counted(entry['selected_count'], 'design')}."]
        elif not entry["selected"]:
            verb = "meets" if is_proved(entry) else "appears to meet"
            return [f"No {self.noun} {verb} the constraints."]
        else:
            for title, part in _titled(entry)[:MOST_ROWS]:
                lines += self._part(entry, designs, title, part)
        if not (count := entry["undecided_count"]):
            return lines
        title = "Undecided, so that the answer is not proved"
        if entry["procedure"] == "betting" and entry["goal"] in SINGLE and has_guarantee(entry):
            title = f"May still be best, with {percent(entry['confidence'])} confidence"
        if "undecided" not in entry or count > MOST_NAMED:
            return [*lines, f"{title}: {counted(count, self.noun)}."]
        return [*lines, f"{title}:", *self.listing(designs, entry["undecided"])]

    def _part(
        self, entry: Entry, designs: Mapping[int, Entry], title: str, part: list[int]
    ) -> list[str]:
        """The lines that name one tier, with the estimates of a design that has it alone."""
        feasible = " feasible" * entry["goal"].endswith("-feasible")
        several = title in ("top", "bottom") and len(part) > 1
        if title in ("best", "worst", "top", "bottom"):
            subject = (
                f"The {title}{f' {len(part):,}' * several}{feasible} {self.noun}{'s' * several}"
            )
        elif title == "ranking":
            subject = "The order, best first,"
        else:
            subject = f"The{feasible} {title}" if title == "Pareto set" else title.capitalize()
        verb = (("appears to be", "appear to be"), ("is", "are"))[is_proved(entry)][several]
        if len(part) > 1:
            return [f"{subject} {verb}:", *self.listing(designs, part)]
        design = designs.get(part[0], {"mean": {}})
        estimates = estimate_lines(entry, design, criteria_of(entry))
        return [f"{subject} {verb} {self.name(designs, part[0])}.", *estimates]
