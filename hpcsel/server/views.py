"""What clients see of a study, and what they may download."""

import json
import tempfile
from pathlib import Path
from typing import Any, Literal

from hpcsel import advice, cells, constraints, display, export
from hpcsel.case import Case
from hpcsel.compromise import display as compromises
from hpcsel.errors import StudyError
from hpcsel.results import results_csv
from hpcsel.server.admission import Admitted
from hpcsel.server.engine import Engine
from hpcsel.server.hosted import Conflict, Hosted
from hpcsel.settings import LONG_RUN_FINDS, ProcedureSettings

Export = Literal["results.csv", "results.json", "report.html", "runs.csv", "study.toml"]
MEDIA = {"csv": "text/csv", "json": "application/json", "html": "text/html", "toml": "text/plain"}


def _table(rows: cells.Rows) -> dict[str, Any]:
    names = cells.columns(rows)
    return {"columns": names, "rows": [[row.get(name, "") for name in names] for row in rows]}


def brief(engine: Engine, study: Hosted) -> dict[str, Any]:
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


def whole(engine: Engine, study: Hosted) -> dict[str, Any]:
    # The state is read first, so that the picture is at least as new.
    shown: dict[str, Any] = brief(engine, study) | {"can": study.can()}
    shown |= {"result": None, "round": 0, "round_runs": [], "variances": {}}
    shown |= study.picture | {key: study.record[key] for key in ("study", "error", "pace")}
    shown |= {"log": study.lines(), "summary": [], "tables": [], "notes": [], "question": None}
    table = shown["study"]
    single = not (table.get("macroreps") or table["goal"]["find"] in LONG_RUN_FINDS)
    shown["has_runs"] = single and "registered" in table["model"]
    if not (entry := shown["result"]):
        return shown
    shown["notes"] = display.notes([entry])
    if study.has_rounds:
        return shown | {
            "summary": display.answer_lines(entry),
            "verdicts": [own for _, own in sorted(display.verdicts(entry).items())],
        }
    if (question := entry.get("question")) and shown["state"] == "waiting":
        title, rows = compromises.question_title(question), compromises.question_rows(question)
        shown["question"] = {"title": title, "number": question["number"]} | _table(rows)
    for heading, rows, summary in display.sections([entry | {"question": None}]):
        shown["tables"] += [{"title": heading} | _table(rows)] * bool(rows)
        shown["summary"] += [own for own in summary.splitlines() if " took " not in own]
    return shown


def figures(study: Hosted) -> list[Any]:
    from hpcsel import plots

    entry = study.picture.get("result")
    return [json.loads(own.to_json()) for own in plots.figures([entry])] if entry else []


def exported(study: Hosted, name: Export) -> bytes:
    from hpcsel import report

    if name == "study.toml":
        return (study.path / name).read_bytes()
    if not (entry := study.picture.get("result")):
        raise Conflict("The study has no results yet.")
    if name == "runs.csv":
        with tempfile.TemporaryDirectory() as folder:
            export.write_runs(study.path, Path(folder, name))
            return Path(folder, name).read_bytes()
    if name == "report.html":
        return report.page(study.record["name"], [[entry]]).encode(errors="replace")
    text = results_csv([entry]) if name == "results.csv" else json.dumps({"results": [entry]})
    return text.encode(errors="replace")


def preview(admitted: Admitted) -> dict[str, Any]:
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
    entry = advice.advise(case := study._cases[0])
    default = ProcedureSettings().name if isinstance(case, Case) else entry["recommended"]
    return entry | {"default": default, "fault": fault}


def loaded(admitted: Admitted) -> dict[str, Any]:
    """With each bound on an output apart, as a form has them."""
    admitted.checked()
    goal = admitted.table["goal"]
    texts = [] if goal["find"] == "compromise" else goal.get("subject_to", [])
    bounds = [
        {"output": own.output, "at_most": own.sign > 0, "value": own.threshold}
        for own in constraints.parse(texts)
    ]
    return {"study": admitted.table, "bounds": bounds}
