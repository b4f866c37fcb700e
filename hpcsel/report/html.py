"""Results as one HTML page that needs no other file and no network."""

from collections.abc import Sequence
from html import escape

from plotly import offline

from hpcsel.questions.display import Entry, Rows, columns
from hpcsel.report import plots, text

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
    """The HTML for the results of one or more studies."""
    body = []
    for number, entries in enumerate(questions, 1):
        if len(questions) > 1:
            body.append(f"<h2>Question {number}</h2>")
        parts = text.sections(entries)
        for entry in entries:
            parts += text.display_of(entry).appendix(entry, text.case_label(entry))
        for heading, rows, summary in parts:
            body += [_tag("h3", heading), _table(rows), _tag("p", summary)]
        body += [_tag("p", note) for note in text.notes(entries)]
        body += [
            figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False})
            for figure in plots.figures(entries)
        ]
    return _PAGE.format(title=escape(title), plotly=offline.get_plotlyjs(), body="\n".join(body))


def _tag(name: str, content: str) -> str:
    return f"<{name}>{escape(content)}</{name}>" if content or name == "td" else ""


def _table(rows: Rows) -> str:
    names = columns(rows)
    lines = ["".join(_tag("th", name) for name in names)]
    lines += ["".join(_tag("td", row.get(name, "")) for name in names) for row in rows]
    return f'<div class="table"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'
