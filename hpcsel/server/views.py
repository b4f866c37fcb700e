"""What clients see of a study, and what they may download."""

import json
import tempfile
from pathlib import Path
from typing import Any, Literal

from hpcsel.errors import StudyError
from hpcsel.questions.asked import asked_in
from hpcsel.questions.comparison import question_rows, question_title
from hpcsel.questions.display import Entry, Rows, columns, estimate_cells, heading, is_prose
from hpcsel.questions.plots import open_designs
from hpcsel.questions.wording import quantity
from hpcsel.report import advice, text
from hpcsel.report.runs import write_runs
from hpcsel.server.admission import AdmittedStudy
from hpcsel.server.engine import Engine
from hpcsel.server.hosted import Conflict, HostedStudy
from hpcsel.study.catalogue import question_in
from hpcsel.tables.writer import results_csv

Export = Literal["results.csv", "results.json", "report.html", "runs.csv", "study.toml"]
MEDIA = {"csv": "text/csv", "json": "application/json", "html": "text/html", "toml": "text/plain"}


def _table(rows: Rows) -> dict[str, Any]:
    names = columns(rows)
    head = {"columns": list(map(heading, names)), "prose": [is_prose(rows, own) for own in names]}
    return head | {"rows": [[row.get(name, "") for name in names] for row in rows]}


def _designs(entry: Entry) -> dict[str, Any]:
    """What the page's table of designs shows beside their numbers."""
    display, designs = text.display_of(entry), entry["designs"]
    outputs = list(designs[0]["mean"])
    return {
        "verdicts": [own for _, own in sorted(display.verdicts(entry).items())],
        "limits": asked_in(entry)["limits"],
        "reasons": display.reasons(entry),
        "open": sorted(open_designs(entry)),
        "quantities": {name: quantity(name) for name in outputs},
        "estimates": {
            name: [estimate_cells(entry, own, name) for own in designs] for name in outputs
        },
    }


def brief(engine: Engine, study: HostedStudy) -> dict[str, Any]:
    """A study as the list of studies shows it."""
    record = study.record
    remote = record["remote"] and record["remote"]["model"]
    away = remote and not (engine.hub and engine.hub.cores(remote["remote"], remote["version"]))
    return {
        "id": study.path.name,
        "name": record["name"],
        "created": record["created"],
        "state": study.state,
        "worker_away": bool(away and study.is_active),
    }


def whole(engine: Engine, study: HostedStudy) -> dict[str, Any]:
    """A study as its own page shows it."""
    # The state is read first, so that the snapshot is at least as new.
    shown: dict[str, Any] = brief(engine, study) | {"can": study.can()}
    shown |= {"result": None, "round": 0, "round_runs": [], "variances": {}}
    shown |= study.snapshot | {key: study.record[key] for key in ("study", "error", "pace")}
    shown |= {"log": study.log_lines(), "summary": [], "tables": [], "notes": [], "question": None}
    table = shown["study"]
    single = not (table.get("macroreps") or question_in(table).case.one_run)
    shown["has_runs"] = single and "registered" in table["model"]
    if not (entry := shown["result"]):
        return shown
    entry = study.with_question(entry)
    shown |= {"notes": text.notes([entry]), "asked": text.question(entry)}
    if entry.get("observations") or entry.get("macroreps"):
        shown["summary"] = text.answer(entry)
    if study.has_rounds:
        return shown | _designs(entry)
    if (question := entry.get("question")) and shown["state"] == "waiting":
        title, rows = question_title(question), question_rows(question)
        shown["question"] = {"title": title, "number": question["number"]} | _table(rows)
    if entry.get("answer") and entry.get("reason"):
        shown["summary"].append(entry["reason"])
    for title, rows, _ in text.sections([entry | {"question": None}]):
        if rows:
            shown["tables"].append({"title": title} | _table(rows))
    return shown


def figures(study: HostedStudy) -> list[Any]:
    from hpcsel.report import plots

    entry = study.with_question(study.result)
    return [json.loads(own.to_json()) for own in plots.figures([entry])] if entry else []


def exported(study: HostedStudy, name: Export) -> bytes:
    """The content of a file to download."""
    from hpcsel.report.html import page

    if name == "study.toml":
        return (study.path / name).read_bytes()
    if not (entry := study.result):
        raise Conflict("The study has no results yet.")
    if name == "runs.csv":
        with tempfile.TemporaryDirectory() as folder:
            write_runs(study.path, Path(folder, name))
            return Path(folder, name).read_bytes()
    if name == "report.html":
        return page(study.record["name"], [[study.with_question(entry)]]).encode(errors="replace")
    file = results_csv([entry]) if name == "results.csv" else json.dumps({"results": [entry]})
    return file.encode(errors="replace")


def preview(admitted: AdmittedStudy) -> dict[str, Any]:
    """The procedures that fit, even where the chosen one does not."""
    try:
        study, fault = admitted.checked(), None
    except StudyError as error:
        given = admitted.table.get("procedure", {})
        kept = {key: given[key] for key in ("budget", "tolerance") if key in given}
        try:
            study, fault = admitted.study(procedure=kept), str(error)
        except StudyError:
            study, fault = admitted.study(procedure={}), str(error)
    (case,) = study._cases
    return advice.advise(case) | {"default": case.default_procedure, "fault": fault}


def loaded(admitted: AdmittedStudy) -> dict[str, Any]:
    """A study's settings, with each bound on an output apart, as the page's form has them."""
    (case,) = admitted.checked()._cases
    bounds = [
        {"output": own.output, "at_most": own.sign > 0, "value": own.threshold}
        for own in case.constraints
    ]
    return {"study": admitted.table, "bounds": bounds, "linear": list(case.linear)}
