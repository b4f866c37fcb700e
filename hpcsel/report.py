"""Results as one HTML page that needs no other file and no network."""

from collections.abc import Sequence
from html import escape
from typing import Any

from plotly import graph_objects, offline

from hpcsel import display
from hpcsel.display import Entry

_PAGE = """\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none';
  script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: auto; padding: 1rem }}
.table {{ overflow: auto; max-height: 42rem }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }}
th, td {{ padding: 0.15rem 0.6rem; text-align: right; white-space: nowrap }}
tr {{ border-bottom: 1px solid #ddd }}
p {{ white-space: pre-line }}
</style>
<script>{plotly}</script>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""


def page(title: str, questions: Sequence[Sequence[Entry]]) -> str:
    body = []
    for number, entries in enumerate(questions, 1):
        if len(questions) > 1:
            body.append(f"<h2>Question {number}</h2>")
        for heading, rows, summary in display.sections(entries):
            body += [_tag("h3", heading), _table(rows), _tag("p", summary)]
        body += [_tag("p", note) for note in display.notes(entries)]
        body += [
            figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False})
            for figure in _figures(entries)
        ]
    return _PAGE.format(title=escape(title), plotly=offline.get_plotlyjs(), body="\n".join(body))


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>" if text or name == "td" else ""


def _table(rows: display.Rows) -> str:
    names = display.columns(rows)
    lines = ["".join(_tag("th", name) for name in names)]
    lines += ["".join(_tag("td", row.get(name, "")) for name in names) for row in rows]
    return f'<div class="table"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def _figure(title: str, traces: list[dict[str, Any]], **layout: Any) -> graph_objects.Figure:
    layout = {"title": title, "template": "plotly_white", "height": 450} | layout
    return graph_objects.Figure(traces, layout)


def _figures(entries: Sequence[Entry]) -> list[graph_objects.Figure]:
    # Plotly reads tags in its labels. The number keeps equal labels apart.
    labelled = {
        escape(f"{number}. {display.case_label(entry) or entry['procedure']}", quote=False): entry
        for number, entry in enumerate(entries, 1)
    }
    by_case = {
        "height": 220 + 24 * len(entries),
        "yaxis": {"autorange": "reversed", "type": "category"},
    }
    figures = []
    if known := {label: e for label, e in labelled.items() if e.get("coverage") is not None}:
        figures.append(_figure("Coverage, with its 95% interval", _coverage(known), **by_case))
    costs = [entry.get("mean_observations", entry.get("observations")) for entry in entries]
    errors = [1.96 * (entry.get("observations_se") or 0) for entry in entries]
    dots = {"x": costs, "y": list(labelled), "mode": "markers", "error_x": {"array": errors}}
    observations = {"type": "log", "title": "observations"}
    figures.append(_figure("Cost by case", [dots], xaxis=observations, **by_case))
    lines = [
        {"y": [own.get("mean_observations", own.get("n")) for own in systems], "name": label}
        for label, entry in labelled.items()
        if (systems := entry.get("systems") or entry.get("designs"))
    ]
    if lines:
        figures.append(
            _figure("Cost by system", lines, xaxis={"title": "system"}, yaxis=observations)
        )
    return figures


def _coverage(entries: dict[str, Entry]) -> list[dict[str, Any]]:
    def column(key: str) -> list[Any]:
        return [entry[key] for entry in entries.values()]

    spans = list(zip(column("coverage"), column("coverage_interval"), strict=True))
    bars = {
        "array": [high - x for x, (_, high) in spans],
        "arrayminus": [x - low for x, (low, _) in spans],
    }
    nominal = {"symbol": "line-ns-open", "size": 24, "color": "black"}
    shared = {"y": list(entries), "mode": "markers"}
    return [
        shared | {"name": "exactly right", "x": column("coverage"), "error_x": bars},
        shared
        | {
            "name": "within tolerance",
            "x": column("coverage_within_tolerance"),
            "marker": {"symbol": "diamond-open"},
        },
        shared | {"name": "nominal level", "x": column("confidence"), "marker": nominal},
    ]
