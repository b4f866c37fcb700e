"""The figures of a report, from its results' JSON entries."""

import importlib.util
import textwrap
from collections.abc import Sequence
from typing import Any

from plotly import graph_objects

from hpcsel.questions.display import Entry, Figure, plot_text
from hpcsel.report import measurement_plots
from hpcsel.report.notebook import display, in_notebook
from hpcsel.report.stacking import stacked
from hpcsel.report.text import case_label, display_of

MOST_FIGURES = 40  # of a sweep's cases, in a page
MOST_STACKED = 12


class _Shown(graph_objects.Figure):
    """A figure that a notebook displays even without nbformat, on which Plotly's insists."""

    def show(self, *args: Any, **options: Any) -> None:
        if in_notebook() and not (args or options or importlib.util.find_spec("nbformat")):
            display(self._repr_mimebundle_(), raw=True)
        else:
            super().show(*args, **options)

    def _ipython_display_(self) -> None:
        if in_notebook():
            self.show()
        else:
            super()._ipython_display_()


def figures(entries: Sequence[Entry]) -> list[graph_objects.Figure]:
    """A study's figures, for a page."""
    return [_drawn([own]) for own in _described(entries, MOST_FIGURES)]


def one_figure(entries: Sequence[Entry]) -> graph_objects.Figure:
    """A study's first figures, one above the other."""
    nothing = {"visible": False}
    empty: Figure = (
        "There is nothing to plot",
        [],
        {"xaxis": nothing, "yaxis": nothing, "height": 150},
    )
    return _drawn(_described(entries, MOST_STACKED) or [empty])


def _drawn(described: Sequence[Figure]) -> graph_objects.Figure:
    traces, layout = stacked(described)
    return _Shown(traces, layout | {"template": "plotly_white"})


def _described(entries: Sequence[Entry], most: int) -> list[Figure]:
    """Each answer's own figures, and then those that compare a sweep's cases."""
    across = measurement_plots.across_cases(_labelled(entries)) if len(entries) > 1 else []
    own: list[Figure] = []
    for entry in entries:
        if "macroreps" in entry:
            found = measurement_plots.alone(entry, display_of(entry).unit) if not across else []
        else:
            found = display_of(entry).figures(entry) if len(own) < most else []
        # In a sweep, every case gets its first figures before any gets them all.
        for title, traces, layout in found[: max(1, most // len(entries))]:
            label = plot_text(textwrap.shorten(case_label(entry), 110))
            own.append((title + f"<br><sup>{label}</sup>" * bool(label), traces, layout))
    return own[: most - len(across)] + across


def _labelled(entries: Sequence[Entry]) -> dict[str, Entry]:
    # The number keeps equal labels apart.
    labels = (f"{n}. {case_label(own) or own['procedure']}" for n, own in enumerate(entries, 1))
    return dict(zip(labels, entries, strict=True))
