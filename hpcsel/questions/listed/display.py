"""What the reports of feasibility and selection share."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence

from hpcsel.questions.asked import asked_in, criteria_of
from hpcsel.questions.display import (
    MOST_ROWS,
    Display,
    Entry,
    Figure,
    Part,
    Rows,
    estimate_columns,
    parameter_cells,
)
from hpcsel.questions.listed.breaches import Breach, breaches, worded
from hpcsel.questions.listed.designs_file import first_selected, with_designs
from hpcsel.questions.listed.next_runs import next_runs_parts
from hpcsel.questions.listed.response_plots import against_parameters
from hpcsel.questions.plots import against_limits, open_designs, trade_offs
from hpcsel.questions.wording import assignments, counted, position_list, printable

MOST_NAMED = 12  # designs in one list of an answer
_SHARPER = (
    "The verdicts come from tests of their own, which can decide what the intervals leave open."
)


class ListedDisplay(Display):
    """A row for each design, with its verdict, its runs and its estimates."""

    column: str  # the heading of the verdicts
    noun = "design"

    @abstractmethod
    def statement(self, entry: Entry) -> list[str]:
        """The lines that name the answer's designs."""

    @abstractmethod
    def is_infeasible(self, entry: Entry, position: int) -> bool:
        """Whether the verdict on a decided design that was left out proves it infeasible."""

    @abstractmethod
    def outruns_intervals(self, entry: Entry) -> bool:
        """Whether something is decided that the table's intervals would seem to put in doubt."""

    def among(self, entry: Entry) -> str:
        """What the question chooses from."""
        count = asked_in(entry)["designs"] or len(entry.get("designs") or ())
        return counted(count, "design") if count else "designs"

    def known_designs(self, entry: Entry) -> Mapping[int, Entry]:
        """The designs by position: all, or where they are in a file, the answer's first few."""
        if "designs" in entry:
            return dict(enumerate(entry["designs"]))
        return first_selected(entry, MOST_ROWS)

    def name(self, designs: Mapping[int, Entry], position: int) -> str:
        """A design by its values, with its position."""
        values, own = designs.get(position, {}).get("parameters"), f"{self.noun} {position}"
        return f"{assignments(values)} ({own})" if values else own

    def listing(
        self, designs: Mapping[int, Entry], positions: Sequence[int], count: int | None = None
    ) -> list[str]:
        """Indented lines that name the first of `count` designs."""
        if positions and not designs.get(positions[0], {}).get("parameters"):
            return [f"  {self.noun}{'s' * (len(positions) > 1)} {position_list(positions)}"]
        lines = [f"  {self.name(designs, own)}" for own in positions[:MOST_NAMED]]
        rest = (count or len(positions)) - len(lines)
        return lines + [f"  and {rest:,} more"] * bool(rest and lines)

    def _breaches(self, entry: Entry) -> dict[int, list[Breach]]:
        """Those of each design that is not in the answer."""
        if not (limits := asked_in(entry)["limits"]) or "designs" not in entry:
            return {}
        skipped = {*entry["selected"], *(own["design"] for own in entry.get("set_aside", []))}
        undecided, found = set(entry["undecided"]), {}
        for at, design in enumerate(entry["designs"]):
            if at not in skipped:
                own = breaches(design, limits, self.is_infeasible(entry, at))
                # The procedure's guards may doubt an interval, and then so must the report.
                found[at] = [(text, proved and at not in undecided) for text, proved in own]
        return found

    def reasons(self, entry: Entry) -> dict[int, str]:
        return {position: worded(own) for position, own in self._breaches(entry).items() if own}

    def rows(self, entry: Entry) -> Rows:
        if "designs" not in entry:
            return []
        undecided, reasons, rows = open_designs(entry), self.reasons(entry), []
        aside = {failure["design"] for failure in entry.get("set_aside", [])}
        for position, verdict in self.verdicts(entry).items():
            design, reason = entry["designs"][position], reasons.get(position)
            if position in aside or not design["n"]:
                verdict = "set aside" if position in aside else "not run"
            elif position in undecided:
                verdict = f"undecided: {reason}" if reason else f"undecided ({verdict}?)"
            elif reason:
                verdict = f"{verdict}: {reason}"
            row = {self.noun: str(position)} | parameter_cells(design)
            row |= {self.column: verdict, "runs": f"{design['n']:,}"}
            rows.append(row | estimate_columns(entry, design))
        return rows

    def summary(self, entry: Entry) -> list[str]:
        lines = self.statement(entry)
        tally = Counter(breach for own in self._breaches(entry).values() for breach in own)
        for (text, proved), count in sorted(tally.items(), key=lambda item: not item[0][1]):
            verb = ("break{}" if proved else "seem{} to break").format("s" * (count == 1))
            lines.append(f"{counted(count, self.noun)} {verb} {text}.")
        designs = dict(enumerate(entry.get("designs", ()))) if entry.get("set_aside") else {}
        for failure in entry.get("set_aside", [])[:MOST_ROWS]:
            run = f"run {failure['index']}, with seed {failure['seed']},"
            name = self.name(designs, failure["design"])
            lines.append(f"Set aside: {name}. Its {run} {printable(failure['reason'])}")
        if (estimate := entry.get("estimated_pcs")) is not None:
            shown = "above 0.999" if estimate > 0.999 else f"{estimate:.3f}"
            shown = "too low to estimate" if estimate < 0.001 else shown
            lines.append(f"Chance that it is right: {shown} (an estimate, and no guarantee)")
        if entry.get("designs_file"):
            lines.append(f"Each design's result: {printable(entry['designs_file'])}")
        return lines

    def parts(self, entry: Entry, label: str) -> list[Part]:
        ((title, rows, cost),) = super().parts(entry, label)
        if "next_runs" in entry:
            cost = f"The table has {counted(entry['observations'], 'run')}."
        if rows and self.outruns_intervals(entry):
            cost = f"{_SHARPER}\n{cost}"
        return [(title, rows, cost), *next_runs_parts(entry)]

    def answer_figures(self, entry: Entry) -> list[Figure]:
        """The estimates that the answer rests on."""
        return trade_offs(entry, self.noun) + against_limits(entry, self.noun)

    def figures(self, entry: Entry) -> list[Figure]:
        if "designs" not in (entry := entry if "designs" in entry else with_designs(entry)):
            return []
        outputs = dict.fromkeys([*criteria_of(entry), *entry["designs"][0]["mean"]])
        return self.answer_figures(entry) + against_parameters(entry, list(outputs))
