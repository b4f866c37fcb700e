"""Results as readable text. It works from their JSON entries, so saved ones print too."""

import itertools
import textwrap
from collections.abc import Sequence

from hpcsel.questions.display import MOST_ROWS, Display, Entry, Part, aligned
from hpcsel.questions.wording import printable
from hpcsel.report import measurements
from hpcsel.study.catalogue import question_behind
from hpcsel.tables.writer import flat_case


def display_of(entry: Entry) -> Display:
    return question_behind(entry).display


def render(entries: Sequence[Entry]) -> str:
    """Results as text: the question and its answer, the tables, and then what they promise."""
    blocks = ["\n".join(lines) for lines in openings(entries)]
    for heading, rows, summary in sections(entries):
        shown = aligned(rows[:MOST_ROWS])
        if len(rows) > MOST_ROWS:
            shown += f"\n... and {len(rows) - MOST_ROWS:,} more rows, which --json gives."
        blocks.append("\n".join(filter(None, (heading, shown, summary))))
    wrapped = [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes(entries)]
    return "\n\n".join([*blocks, "\n".join(wrapped)])


def openings(entries: Sequence[Entry]) -> list[list[str]]:
    """The lines that state each question and its answers. A sweep's cases may share a question."""
    by_question: dict[tuple[str, bool], list[Entry]] = {}
    for entry in entries:
        by_question.setdefault((question(entry), "macroreps" in entry), []).append(entry)
    blocks = []
    for (asked, measured), group in by_question.items():
        lines = [f"Question: {asked}"]
        if measured:
            lines.append(f"Answer: {measurements.finding(group, display_of(group[0]).unit)}")
        for entry in () if measured else group:
            first, *rest = answer(entry)
            label = case_label(entry)
            lines += [f"Answer{f' for {label}' * bool(label)}: {first}", *rest]
        blocks.append(lines)
    return blocks


def question(entry: Entry) -> str:
    asked = display_of(entry).question(entry)
    return (
        f"How reliably, and at what cost, is this answered? {asked}"
        if "macroreps" in entry
        else asked
    )


def answer(entry: Entry) -> list[str]:
    """The lines that state one result's answer, and last how sure that is."""
    display = display_of(entry)
    if "macroreps" in entry:
        return [measurements.finding([entry], display.unit)]
    return display.summary(entry) + [display.certainty(entry)] * bool(entry["observations"])


def headline(entry: Entry) -> str:
    """An answer in one line, for a log."""
    first, *rest = answer(entry)
    items = [line.strip() for line in itertools.takewhile(lambda line: line[:1] == " ", rest)]
    return f"{first} {'; '.join(items)}" if first.endswith(":") else first


def sections(entries: Sequence[Entry]) -> list[Part]:
    """The results' tables, each with a heading and a summary. Measurements share one."""
    measured = [entry for entry in entries if "macroreps" in entry]
    parts = [("", [_performance(entry) for entry in measured], "")] if measured else []
    if len(measured) == 1:
        parts += measurements.details(measured[0])
    for entry in entries:
        if "macroreps" not in entry:
            parts += display_of(entry).parts(entry, case_label(entry))
    return parts


def notes(entries: Sequence[Entry]) -> list[str]:
    """What the results promise, each thing said once."""
    lines = [f"Guarantee of {entry['procedure']}: {entry['guarantee']}" for entry in entries]
    lines += [f"Assumption: {entry['assumption']}" for entry in entries]
    lines += [f"Warning: {printable(text)}" for entry in entries for text in entry["warnings"]]
    return list(dict.fromkeys(lines))


def case_label(entry: Entry) -> str:
    """The swept values that tell a result from the others of its study."""
    return ", ".join(f"{key} = {value}" for key, value in _swept(entry).items())


def _swept(entry: Entry) -> dict[str, str]:
    return {
        printable(key).removeprefix("procedure.").removeprefix("model."): printable(value)
        for key, value in flat_case(entry["case"]).items()
    }


def _performance(entry: Entry) -> dict[str, str]:
    row = {key: value for key, value in _swept(entry).items() if key not in ("name", "kernel")}
    own = measurements.cells(entry, display_of(entry).measures(entry))
    return {"procedure": printable(entry["procedure"])} | row | own
