"""How the feasible set is shown."""

from hpcsel.questions.asked import asked_in
from hpcsel.questions.display import MOST_ROWS, Entry, has_guarantee
from hpcsel.questions.listed.breaches import is_unclear
from hpcsel.questions.listed.display import ListedDisplay
from hpcsel.questions.wording import constraints


class FeasibilityDisplay(ListedDisplay):
    """A yes or a no for each design."""

    column = "feasible"

    def question(self, entry: Entry) -> str:
        needs = constraints(entry) or "outputs that meet the constraints"
        if asked_in(entry)["designs"] == 1:
            return f"Does the design have {needs}?"
        return f"Which of the {self.among(entry)} have {needs}?"

    def verdicts(self, entry: Entry) -> dict[int, str]:
        selected, order = set(entry["selected"]), list(range(len(entry["designs"])))
        if len(order) > MOST_ROWS:  # the text shows only the first
            order.sort(key=lambda position: position not in selected)
        return {own: "yes" if own in selected else "no" for own in order}

    def is_infeasible(self, entry: Entry, position: int) -> bool:
        # With a tolerance, a design that is just feasible may be rejected.
        return has_guarantee(entry) and not asked_in(entry)["tolerance"]

    def outruns_intervals(self, entry: Entry) -> bool:
        limits, undecided = asked_in(entry)["limits"], set(entry["undecided"])
        decided = (own for at, own in enumerate(entry["designs"]) if at not in undecided)
        return any(is_unclear(own, limits) for own in decided)

    def statement(self, entry: Entry) -> list[str]:
        if not entry["observations"]:
            return ["There is no answer yet."]
        designs, open_count = self.known_designs(entry), entry["undecided_count"]
        if "designs" not in entry:
            count = entry["selected_count"]
            head = self._head(entry, count, has_guarantee(entry) and not open_count)
            head += f", with {open_count:,} undecided" * bool(open_count)
            return [head + ".:"[bool(designs)], *self.listing(designs, list(designs), count)]
        selected, undecided = set(entry["selected"]), set(entry["undecided"])
        if len(designs) == 1 and not entry.get("set_aside"):
            verb = "is" if has_guarantee(entry) and not undecided else "appears to be"
            verdict = "feasible" if selected else "infeasible"
            name = self.name(designs, 0) if designs[0]["parameters"] else "It"
            return [f"{name} {verb} {verdict}."]
        firm = sorted(selected - undecided if has_guarantee(entry) else selected)
        head = self._head(entry, len(firm), has_guarantee(entry))
        if undecided and has_guarantee(entry):
            head = head.replace(" feasible", " proved feasible")
        lines = [head + ".:"[bool(firm)], *self.listing(designs, firm)]
        leanings = {"feasible": selected & undecided, "infeasible": undecided - selected}
        for leaning, own in leanings.items() if has_guarantee(entry) else ():
            if ran := sorted(position for position in own if designs[position]["n"]):
                lines += [f"Undecided, and so far looking {leaning}:", *self.listing(designs, ran)]
        return lines

    def _head(self, entry: Entry, count: int, proved: bool) -> str:
        verbs = ("is", "are") if proved else ("appears to be", "appear to be")
        how_many = f"{count:,}" if count else "None"
        return f"{how_many} of the {self.among(entry)} {verbs[count > 1]} feasible"
