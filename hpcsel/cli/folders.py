"""The commands that read a folder of results: report and answer."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from hpcsel.cli.arguments import Json, option
from hpcsel.cli.console import formatted, stdout_to_stderr
from hpcsel.errors import StudyError
from hpcsel.system import garbage

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out has written.")]


def report(
    out: Folder,
    html: Annotated[
        Path | None, option("FILE", "Write the page here, not to DIR/report.html.")
    ] = None,
    runs: Annotated[Path | None, option("FILE", "Also write every run to this CSV file.")] = None,
    as_json: Json = False,
) -> None:
    """Show a folder's results so far, as a table and an HTML page."""
    with garbage.permanent():
        from hpcsel import driver
        from hpcsel.report.html import page
        from hpcsel.report.runs import write_runs
        from hpcsel.system import files

    questions = driver.results_so_far(out)
    groups = [[entry for entries in questions for entry in entries]] if as_json else questions
    print("\n\n".join(formatted(entries, as_json) for entries in groups))
    if runs:
        print(f"Wrote {write_runs(out, runs):,} runs to {runs}", file=sys.stderr)
    html = html or out / "report.html"
    with files.explaining_write_errors(html):
        files.write_bytes(html, page(out.resolve().name, questions).encode(errors="replace"))
    print(f"Wrote {html}", file=sys.stderr)


def answer(
    out: Folder,
    reply: Annotated[
        str | None,
        typer.Argument(help="a, b, tie, undo, stop or stop-b. Without one, it shows the question."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Answer the question at which a compromise study waits. It makes no runs."""
    with garbage.permanent():
        from hpcsel.questions.comparison import checked_reply
        from hpcsel.replication.progress import Progress
        from hpcsel.report.progress import for_stderr
        from hpcsel.store.folder import saved_studies
        from hpcsel.study import replies

    checked = None if reply is None else checked_reply(reply)
    if not (studies := saved_studies(out)):
        raise StudyError(f"{out} holds no study yet. Run one with --out first.")
    with stdout_to_stderr() as show:
        entry = replies.tell(studies[-1], checked, Progress() if checked else for_stderr())
        if not entry["question"]:
            log = logging.getLogger("hpcsel")
            log.info("To make the next runs, run or submit the study again.")
        show(formatted([entry], as_json))
