"""Results as HTML: a page that needs no other file and no network, or a notebook's output."""

import itertools
from collections.abc import Sequence
from html import escape

from hpcsel.questions.display import MOST_ROWS, Entry, Part, Rows, columns, heading, is_prose
from hpcsel.report import text

_MOST_UNSCROLLED = 40  # rows
# Without colours of its own for text, so that it suits a dark notebook too.
_STYLE = """\
.hpcsel p { margin: 0.3em 0; overflow-wrap: anywhere }
.hpcsel ul { margin: 0.2em 0; overflow-wrap: anywhere }
.hpcsel .opening { border-left: 5px solid #1f5fa8; padding: 0.2em 0.9em; margin: 0.8em 0 }
.hpcsel .lead { font-size: 1.1em; font-weight: 600 }
.hpcsel .note { opacity: 0.75 }
.hpcsel .warning { border-left: 5px solid #b3261e; padding: 0.2em 0.9em }
.hpcsel .table { overflow: auto; margin: 0.8em 0 }
.hpcsel .long { max-height: 42em; border: 1px solid #8884 }
.hpcsel table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 0 }
.hpcsel th, .hpcsel td { padding: 0.15em 0.5em; text-align: right; white-space: nowrap }
.hpcsel th { white-space: normal; vertical-align: bottom }
.hpcsel .prose { text-align: left; white-space: normal }
.hpcsel .sentences { min-width: 14em }
.hpcsel tr { border-bottom: 1px solid #8884 }
@media print { .hpcsel .table { overflow: visible; max-height: none } }
"""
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
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 76rem; margin: auto; padding: 1rem }}
h1 {{ overflow-wrap: anywhere }}
th {{ position: sticky; top: 0; background: white }}
.plotly-graph-div {{ margin-top: 1.5rem; break-inside: avoid }}
{style}</style>
<script>{plotly}</script>
</head>
<body class="hpcsel">
<h1>{title}</h1>
{body}
</body>
</html>
"""


def page(title: str, questions: Sequence[Sequence[Entry]]) -> str:
    """The HTML for the results of one or more studies."""
    from plotly import offline

    from hpcsel.report import plots

    body = []
    for number, entries in enumerate(questions, 1):
        if len(questions) > 1:
            body.append(f"<h2>Study {number}</h2>")
        body += _findings(entries, None)
        body += [
            figure.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False})
            for figure in plots.figures(entries)
        ]
        for entry in entries:
            body += _parts(text.display_of(entry).appendix(entry, text.case_label(entry)), None)
    own = {"title": escape(title), "style": _STYLE, "body": "\n".join(body)}
    return _PAGE.format(plotly=offline.get_plotlyjs(), **own)


def fragment(entries: Sequence[Entry]) -> str:
    """What the text shows, for a notebook."""
    # The classes keep MathJax from reading users' dollar signs.
    opened = '<div class="hpcsel tex2jax_ignore mathjax_ignore">'
    return "\n".join([f"{opened}<style>{_STYLE}</style>", *_findings(entries, MOST_ROWS), "</div>"])


def _findings(entries: Sequence[Entry], most_rows: int | None) -> list[str]:
    notes = [
        _tag("p", note, "warning" if note.startswith("Warning") else "note")
        for note in text.notes(entries)
    ]
    return [
        *map(_opening, text.openings(entries)),
        *_parts(text.sections(entries), most_rows),
        *notes,
    ]


def _opening(lines: list[str]) -> str:
    tags = []
    for indented, group in itertools.groupby(lines, lambda line: line.startswith("  ")):
        if indented:
            tags.append(f"<ul>{''.join(_tag('li', line.strip()) for line in group)}</ul>")
        else:
            tags += [
                _tag("p", own, "lead" * own.startswith(("Question", "Answer"))) for own in group
            ]
    return f'<div class="opening">{"".join(tags)}</div>'


def _parts(parts: Sequence[Part], most_rows: int | None) -> list[str]:
    tags = []
    for title, rows, summary in parts:
        tags += [_tag("h3", title), _table(shown := rows[:most_rows])]
        if len(shown) < len(rows):
            tags.append(_tag("p", f"... and {len(rows) - len(shown):,} more rows, in to_frame()."))
        elif len(rows) > _MOST_UNSCROLLED:
            tags.append(_tag("p", f"The table scrolls, and has {len(rows):,} rows.", "note"))
        tags += [_tag("p", line) for line in summary.splitlines()]
    return tags


def _tag(name: str, content: str, kind: str = "") -> str:
    opened = f'<{name} class="{kind}">' if kind else f"<{name}>"
    return f"{opened}{escape(content)}</{name}>" if content or name in ("td", "th") else ""


def _table(rows: Rows) -> str:
    kinds = {name: "prose" * is_prose(rows, name) for name in columns(rows)}
    for name, kind in kinds.items():
        # A wide table is to scroll, and not to leave these a word to a line.
        if kind and any(len(row.get(name, "")) > 30 for row in rows):
            kinds[name] += " sentences"
    head = "".join(_tag("th", heading(name), kind) for name, kind in kinds.items())
    lines = ("".join(_tag("td", row.get(n, ""), kind) for n, kind in kinds.items()) for row in rows)
    table = f"<thead><tr>{head}</tr></thead><tbody><tr>{'</tr><tr>'.join(lines)}</tr></tbody>"
    long = " long" * (len(rows) > _MOST_UNSCROLLED)
    return f'<div class="table{long}"><table>{table}</table></div>' if rows else ""
