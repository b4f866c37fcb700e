"""What the tables of feasibility and selection share."""

from abc import abstractmethod

from hpcsel.questions.display import (
    MOST_ROWS,
    Display,
    Entry,
    Rows,
    estimate_columns,
    parameter_cells,
    printable,
)


class ListedDisplay(Display):
    """A row for each design, with its verdict, its runs and its estimates."""

    column: str  # the heading of the verdicts

    @abstractmethod
    def statement(self, entry: Entry) -> list[str] | None:
        """The lines that name the answer's designs, or None if they are too many."""

    def rows(self, entry: Entry) -> Rows:
        if "designs" not in entry:
            return []
        undecided, rows = set(entry["undecided"]), []
        aside = {failure["design"] for failure in entry.get("set_aside", [])}
        for position, verdict in self.verdicts(entry).items():
            design = entry["designs"][position]
            row = {"design": str(position)} | parameter_cells(design)
            row[self.column] = f"undecided ({verdict}?)" if position in undecided else verdict
            if position in aside:
                row[self.column] = "set aside"
            row["runs"] = f"{design['n']:,}"
            rows.append(row | estimate_columns(design))
        return rows

    def summary(self, entry: Entry) -> list[str]:
        if (lines := self.statement(entry)) is None:
            counts = entry["selected_count"], entry["undecided_count"]
            lines = ["Selected: {:,}. Undecided: {:,}.".format(*counts)]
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

    def runs_by_design(self, entry: Entry) -> list[float]:
        systems = entry.get("systems") or entry.get("designs") or []
        return [own.get("mean_observations", own.get("n")) for own in systems]
