"""The command that answers from a table of runs: analyze."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hpcsel.cli.arguments import Json, option
from hpcsel.cli.console import formatted
from hpcsel.errors import StudyError
from hpcsel.system import garbage

Texts = list[str] | None


def analyze(
    runs: Annotated[
        Path, typer.Argument(metavar="RUNS", help="A CSV file or a workbook, with a row a run.")
    ],
    by: Annotated[Texts, option("COLUMN,...", "The columns that tell designs apart.")] = None,
    minimize: Annotated[Texts, option("OUTPUT", "Such as wait, or 'p95(wait)'.")] = None,
    maximize: Annotated[Texts, option("OUTPUT", "The same, where more is better.")] = None,
    subject_to: Annotated[Texts, option("CONSTRAINT", "Such as 'wait <= 5'.")] = None,
    find: Annotated[
        str | None, option("GOAL", "Such as top, ranking or pareto. By default best or feasible.")
    ] = None,
    m: Annotated[int | None, option("N", "How many at the top.", "--m", "-m")] = None,
    n: Annotated[int | None, option("N", "How many at the bottom.", "--n", "-n")] = None,
    sizes: Annotated[str | None, option("N,...", "The tiers of subset-ranking.")] = None,
    confidence: Annotated[str | None, option("P", "By default 0.95.")] = None,
    tolerance: Annotated[Texts, option("[OUTPUT=]X", "The least difference that matters.")] = None,
    crn: Annotated[
        bool, typer.Option("--crn", help="Runs with one seed or number share random numbers.")
    ] = False,
    pair_by: Annotated[str | None, option("COLUMN", "The column that pairs such runs.")] = None,
    wide: Annotated[bool, typer.Option("--wide", help="Each column is a design.")] = False,
    derive: Annotated[Texts, option("OUTPUT=FORMULA", "As in 'cost=5*servers + wait'.")] = None,
    deterministic: Annotated[Texts, option("OUTPUT", "One that cannot vary.")] = None,
    normal: Annotated[Texts, option("OUTPUT", "One that is known to be normal.")] = None,
    ranges: Annotated[
        Texts, option("OUTPUT=LOW,HIGH", "The least and greatest possible values.", "--range")
    ] = None,
    encoding: Annotated[str | None, option("NAME", "That of the file, such as cp1252.")] = None,
    sheet: Annotated[str | None, option("NAME", "The workbook's sheet.")] = None,
    next_runs: Annotated[
        Path | None, option("FILE", "Write the runs to make next to this CSV file.", "--next")
    ] = None,
    html: Annotated[Path | None, option("FILE", "Write a report with plots here.")] = None,
    as_json: Json = False,
) -> None:
    """Answer a question from runs that you already have, and say which to make next."""
    with garbage.permanent():
        from hpcsel import analysis
        from hpcsel.system import files
        from hpcsel.tables.writer import next_runs_csv

    for flag, path in ("--next", next_runs), ("--html", html):
        if path and path.exists() and runs.exists() and path.samefile(runs):
            raise StudyError(f"{flag} {path}: that would overwrite the runs. Name another file.")
    goal: dict[str, Any] = {"minimize": minimize or None, "maximize": maximize or None}
    goal |= {"subject_to": subject_to or None, "find": find, "m": m, "n": n}
    goal |= {"sizes": sizes and _numbers("--sizes", sizes)}
    goal |= {"confidence": confidence}
    entry = analysis.analyze(
        runs,
        by or None,
        crn=crn,
        pair_by=pair_by,
        wide=wide or None,
        tolerance=_tolerance(tolerance or []),
        outputs=_outputs(derive or [], deterministic or [], normal or [], ranges or []),
        encoding=encoding,
        sheet=sheet,
        **goal,
    ).to_dict()
    print(formatted([entry], as_json))
    written = {next_runs: next_runs_csv(entry)} if next_runs else {}
    if html:
        from hpcsel.report.html import page

        written[html] = page(runs.name, [[entry]])
    for path, text in written.items():
        with files.explaining_write_errors(path):
            files.write_bytes(path, text.encode(errors="replace"))
        print(f"Wrote {path}", file=sys.stderr)


def _number(flag: str, text: str) -> float:
    from hpcsel.questions.constraints import read_number

    if (number := read_number(text.strip())) is None:
        raise StudyError(f"{flag}: {text!r} is not allowed. Give a number.")
    return number


def _numbers(flag: str, text: str) -> list[float]:
    return [_number(flag, part) for part in text.split(",")]


def _tolerance(texts: list[str]) -> Any:
    parts = [text.rpartition("=") for text in texts]
    table = {name.strip(): _number("--tolerance", value) for name, _, value in parts}
    if "" in table and len(parts) > 1:
        raise StudyError("--tolerance: give one number, or else name each one's output: wait=0.5.")
    return table.get("", table or None)


def _outputs(derive: list[str], exact: list[str], normal: list[str], ranges: list[str]) -> Any:
    """The table that a study would have as `[outputs]`."""
    outputs: dict[str, dict[str, Any]] = {}
    for key, names in ("deterministic", exact), ("normal", normal):
        for name in names:
            outputs.setdefault(name, {})[key] = True
    for flag, texts, example in (
        ("--derive", derive, "cost=2*wait"),
        ("--range", ranges, "late=0,1"),
    ):
        for text in texts:
            name, _, value = (part.strip() for part in text.partition("="))
            if not (name and value):
                raise StudyError(f"{flag} {text}: name an output first, as in {example}.")
            own = {"formula": value} if flag == "--derive" else {"range": _numbers(flag, value)}
            outputs.setdefault(name, {}).update(own)
    return outputs
