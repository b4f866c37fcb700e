"""How the feasible set is shown."""

from hpcsel.questions.display import Entry, position_list
from hpcsel.questions.listed.display import ListedDisplay


class FeasibilityDisplay(ListedDisplay):
    """A yes or a no for each design."""

    column = "feasible"

    def verdicts(self, entry: Entry) -> dict[int, str]:
        selected = set(entry["selected"])
        return {own: "yes" if own in selected else "no" for own in range(len(entry["designs"]))}

    def statement(self, entry: Entry) -> list[str] | None:
        if "designs" not in entry:
            return None
        selected, undecided = set(entry["selected"]), set(entry["undecided"])
        lines = [f"Feasible: {position_list(sorted(selected - undecided))}"]
        if undecided:
            listed, leaning = map(position_list, (entry["undecided"], sorted(selected & undecided)))
            lines.append(f"Undecided: {listed}. Of those, look feasible: {leaning}")
        return lines
