"""What the jobs on listed designs share: the file of designs, and the fields of their results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from hpcsel.questions.job import Job, Measurement
from hpcsel.questions.listed.case import ListedCase
from hpcsel.questions.listed.design_results import MOST_INLINE, DesignResults
from hpcsel.questions.result import Result, result
from hpcsel.questions.wording import is_unseeded
from hpcsel.system.files import explaining_write_errors, replacing


class ListedAnswer(Job):
    """One answer about listed designs."""

    case: ListedCase
    designs_file: str | None = None

    @contextmanager
    def writing_designs(self) -> Iterator[Callable[[str], object]]:
        """A function that adds text to the file of designs. A shard or a replay writes none."""
        if self.scheduler.shard or not self.scheduler.backend:
            yield lambda text: None
            return
        path = self.scheduler.home.absolute() / f"hpcsel-designs-{self.case.answer_key[:8]}.csv"
        with explaining_write_errors(path), replacing(path) as file:
            yield lambda text: file.write(text.encode())
        self.designs_file = str(path)

    def write_designs(self, found: DesignResults) -> None:
        """Write the file of designs, if there are too many to list."""
        if (k := len(found.n)) > MOST_INLINE:
            with self.writing_designs() as write:
                for start in range(0, k, MOST_INLINE):
                    stop = min(k, start + MOST_INLINE)
                    write(found.part(start, stop).csv(self.case.model.parameters(start, stop)))


class ListedMeasurement(Measurement):
    """Macro-replications on listed designs, which are judged if the systems are compiled."""

    case: ListedCase

    @property
    def knows_truth(self) -> bool:
        return not self.case.model.is_simulator

    @property
    def has_tolerance(self) -> bool:
        return any(self.case.procedure.tolerances)

    def details(self) -> dict[str, Any]:
        tally = self.tally
        share = tally.share
        systems = [
            {
                "parameters": parameters,
                "error_rate": share(tally.systems["wrong"][i]) if self.knows_truth else None,
                "selected_share": share(tally.systems["selected"][i]),
                "undecided_share": share(tally.systems["undecided"][i]),
                "mean_observations": share(tally.systems["observations"][i]),
            }
            for i, parameters in enumerate(self.case.first_designs() if tally.systems else ())
        ]
        estimated = self.case.procedure.posterior and tally.macroreps
        return {
            "estimated_pcs": tally.posterior / (1e6 * tally.macroreps) if estimated else None,
            "systems": systems or None,
            "answers": self.answers(lambda key: {"selected": list(map(int, key.split()))}),
        }


def answer_from_records(
    case: ListedCase,
    counts: Mapping[str, int],
    records: list[dict[str, Any]] | None,
    finished: bool,
    warnings: Sequence[str] = (),
    **fields: Any,
) -> Result:
    """An answer from the sums of DesignResults' `scores`, and its `records` if they are shown."""
    lists: dict[str, Any] = {}
    if records is not None:
        lists["designs"] = [
            {"parameters": parameters} | {key: record[key] for key in ("n", "mean", "interval")}
            for parameters, record in zip(case.first_designs(), records, strict=True)
        ]
        for key in "selected", "undecided":
            lists[key] = [position for position, record in enumerate(records) if record[key]]
    stopped, notes = case.ending(finished, counts["undecided"], counts["observations"])
    return result(
        case,
        [*warnings, *notes * (not is_unseeded(fields.get("guarantee", "")))],
        stopped=stopped,
        observations=counts["observations"],
        selected_count=counts["selected"],
        undecided_count=counts["undecided"],
        **lists | fields,
    )


def answer_from_designs(
    case: ListedCase, found: DesignResults, finished: bool, show_all: bool = False, **fields: Any
) -> Result:
    """An answer from the results of all the designs. Very many are shown only if asked."""
    shown = show_all or len(found.n) <= MOST_INLINE
    if case.goal != "feasible" and (shown or found.selected.sum() <= MOST_INLINE):
        fields["selected"] = order = found.order()
        if found.places is not None:
            fields["tiers"] = case.problem.tiers_of(order)
    counts = {name: int(column.sum()) for name, column in found.scores().items()}
    records = found.records() if shown else None
    return answer_from_records(
        case, counts, records, finished, estimated_pcs=found.posterior, **fields
    )
