"""The commands on a folder of results."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hpcsel import collector, console
from hpcsel.cli.arguments import Json, formatted, option


def report(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out has written.")],
    html: Annotated[
        Path | None, option("FILE", "Write the page here, not to DIR/report.html.")
    ] = None,
    runs: Annotated[Path | None, option("FILE", "Also write every run to this CSV file.")] = None,
    as_json: Json = False,
) -> None:
    """Show a folder's results so far, as a table and an HTML page."""
    with console.command():
        with collector.for_good():
            from hpcsel import driver, export, files, report

        questions = driver.results_so_far(out)
        groups = [[entry for entries in questions for entry in entries]] if as_json else questions
        print("\n\n".join(formatted(entries, as_json) for entries in groups))
        if runs:
            print(f"Wrote {export.write_runs(out, runs):,} runs to {runs}", file=sys.stderr)
        html = html or out / "report.html"
        with files.explaining_write_errors(html):
            files.write_bytes(
                html, report.page(out.resolve().name, questions).encode(errors="replace")
            )
        print(f"Wrote {html}", file=sys.stderr)


def answer(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out has written.")],
    reply: Annotated[
        str | None,
        typer.Argument(help="a, b, tie, undo, stop or stop-b. Without one, it shows the question."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Answer the question at which a compromise study waits. It makes no runs."""
    with console.command():
        with collector.for_good():
            from hpcsel.compromise import answering

        print(formatted([answering.answer(out, reply)], as_json))
