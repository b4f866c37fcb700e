"""What a report says and plots, on results whose figures are chosen here."""

import re
import shutil
from decimal import Decimal
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcsel
from goals import GOALS, put
from hpcsel.driver import results_so_far
from hpcsel.questions.rounding import rounded
from hpcsel.report import html, plots, text

LIMITS = [
    {"output": "wait", "at_most": True, "value": 1.0},
    {"output": "use", "at_most": False, "value": 0.5},
]
CLEAR = 0.8, 0.7, 0.9


def result(rows, parameters=None, **fields):
    """Each row has the mean, the low end and the high end of `wait`, and then those of `use`."""
    designs = [
        {
            "parameters": own,
            "n": 30,
            "mean": {"wait": row[0], "use": row[3]},
            "interval": {"wait": list(row[1:3]), "use": list(row[4:])},
        }
        for row, own in zip(rows, parameters or [{"x": x} for x in range(len(rows))], strict=True)
    ]
    entry = {"case": {}, "goal": "feasible", "procedure": "betting", "confidence": 0.95}
    entry |= {"guarantee": "With probability", "assumption": "", "warnings": [], "seconds": 0}
    entry |= {"stopped": "decided", "observations": 30 * len(rows), "designs": designs}
    entry |= {"selected": [], "undecided": [], "asked": {"limits": LIMITS}} | fields
    return entry | {f"{key}_count": len(entry[key]) for key in ("selected", "undecided")}


@pytest.mark.parametrize(
    ("figures", "thresholds", "shown"),
    [
        ((5.2345, 4.3812, 6.0811), [], ("5.2", "4.3 to 6.1")),
        ((0.52345, 0.3149, 0.7301), [], ("0.52", "0.31 to 0.74")),
        ((123456.7, 119000.1, 127999.9), [], ("123,000", "119,000 to 128,000")),
        ((1.5, 1.004, 1.996), [1], ("1.500", "1.004 to 1.996")),
        ((1.23456e-9, 1.1e-9, 1.4e-9), [], ("1.23e-9", "1.10e-9 to 1.40e-9")),
        ((12.3, -300, 300), [], ("12", "-300 to 300")),
        ((-0.001, -0.9, 0.9), [], ("0.0", "-0.9 to 0.9")),
        ((7.777, 6.91, None), [], ("7.8", "at least 6.9")),
        ((7.777, None, 8.61), [], ("7.8", "at most 8.7")),
        ((7.777, None, None), [], ("7.78", "")),
        ((12345.5, 12345.5, 12345.5), [], ("12,345.5", "constant")),
        ((None, None, None), [], ("", "")),
    ],
)
def test_figures_are_rounded_to_their_intervals(figures, thresholds, shown):
    assert rounded(figures[0], figures[1:], thresholds) == shown


@given(st.lists(st.floats(-1e300, 1e300), min_size=3, max_size=3))
def test_a_rounded_interval_holds_the_exact_one(figures):
    low, mean, high = sorted(Decimal(f"{own:.15g}") for own in figures)
    shown, interval = rounded(float(mean), (float(low), float(high)), [0])
    if low < high and all(own == 0 or abs(own) > 1e-300 for own in figures):
        least, most = (Decimal(own.replace(",", "")) for own in interval.split(" to "))
        assert least <= low and least <= Decimal(shown.replace(",", "")) <= most and high <= most


@pytest.mark.parametrize(
    ("row", "fields", "said"),
    [
        ((2, 1.5, 2.5, *CLEAR), {}, "no: breaks wait <= 1"),
        ((2, 1.5, None, 0.2, None, 0.3), {}, "no: breaks wait <= 1 and use >= 0.5"),
        ((2, 1.5, 3, 0.4, 0.2, 0.6), {}, "no: breaks wait <= 1; seems to break use >= 0.5"),
        # The verdict proves some breach, and the intervals leave only one that it can be.
        ((2, 0.5, 3, *CLEAR), {}, "no: breaks wait <= 1"),
        ((2, 0.5, 3, 0.6, 0.4, 0.8), {}, "no: seems to break wait <= 1"),
        ((2, 0.5, 3, *CLEAR), {"guarantee": "None."}, "no: seems to break wait <= 1"),
        (
            (2, 0.5, 3, *CLEAR),
            {"asked": {"limits": LIMITS, "tolerance": 0.1}},
            "no: seems to break wait <= 1",
        ),
        ((2, 1.5, 3, *CLEAR), {"undecided": [1]}, "undecided: seems to break wait <= 1"),
        ((2, 0.5, 3, *CLEAR), {"goal": "best-feasible"}, "no: seems to break wait <= 1"),
    ],
)
def test_a_breach_is_stated_only_where_it_is_proved(row, fields, said):
    entry = result([(0.5, 0.4, 0.6, *CLEAR), row], selected=[0], **fields)
    assert re.search(rf"^ +1 +1  {re.escape(said)} +30 ", text.render([entry]), re.M)


@pytest.mark.parametrize("goal", GOALS)
def test_every_goal_states_its_question_and_hedges_an_unproved_answer(goal):
    answer = put(goal, name="certified")
    question, first, *_ = repr(answer).splitlines()
    assert question.startswith("Question: ") and re.search("6 designs .*mean [yz]", question)
    assert first.startswith("Answer: ") and "appear" not in first
    assert "Decided, with 95% confidence." in answer._repr_html_() and answer.plot().data
    for doubt in {"stopped": "interrupted", "undecided": answer.selected}, {"guarantee": "None."}:
        first, *_, last = text.answer(answer.to_dict() | doubt)
        assert re.search("appears? to be|None .* proved", first) and last.startswith("Not proved")


def test_the_plots_hold_the_estimates_the_thresholds_and_the_grid():
    grid = [{"a": a, "b": b} for a in (20, 10) for b in ("<p>", "q")]
    rows = [(wait, wait - 0.25, wait + 0.5, *CLEAR) for wait in (0.25, 2, 3)]
    entry = result([*rows, (4, 3.5, None, *CLEAR)], grid, selected=[0])
    waits, _, heat = plots.figures([entry])  # `use` does not vary, so it has no map
    others, chosen, ray = waits.data
    assert (chosen.x, chosen.error_x.arrayminus, chosen.error_x.array) == ((0.25,), (0.25,), (0.5,))
    assert waits.layout.yaxis.ticktext[chosen.y[0]] == "a = 20, b = &lt;p&gt;"
    assert others.x == (2, 3, 4) and ray.x[:2] == (4, waits.layout.xaxis.range[1])
    assert [line.x0 for line in waits.layout.shapes] == [1]
    assert heat.layout.xaxis.ticktext == ("10", "20") and heat.data[0].z == ([3, 0.25], [4, 2])
    assert "<p>," not in html.fragment([entry]) and "&lt;p&gt;" in html.fragment([entry])
    # In one figure, no two plots share any height.
    layout = plots.one_figure([entry]).layout
    ends = [end for name in ("yaxis3", "yaxis2", "yaxis") for end in layout[name].domain]
    assert ends == sorted(ends) and layout.shapes[1].xref == "x2"


def test_a_line_plot_shows_that_an_interval_is_open():
    line = plots.figures([result([(0.5, 0.4, 0.6, *CLEAR), (4, 3.5, None, *CLEAR)])])[-1]
    assert (line.data[-1].x[:2], line.data[-1].y[:2]) == ((1, 1), (4, line.layout.yaxis.range[1]))


def test_a_single_dot_is_not_plotted():
    entry = result([(2, 1, 3, *CLEAR)], goal="best", selected=[0], asked={"minimize": ["wait"]})
    assert plots.figures([entry]) == [] and not plots.one_figure([entry]).data


def test_designs_in_a_file_are_named_and_plotted_by_their_values():
    def simulate(design, rng):
        return abs(design["n"] - 77) + abs(design["selected"] - 3)

    designs = {"n": range(101), "selected": range(100)}
    settings = {"procedure": "equal", "n0": 2, "budget": 20_200, "workers": 1}
    answer = hpcsel.best(simulate, designs, minimize="y", **settings)
    assert answer.designs is None and "n = 77, selected = 3 (design 7703)" in repr(answer)
    assert next(own for own in answer.plot().data if own.type == "heatmap").z[3][70] == 7
    Path(answer.designs_file).unlink()
    assert "design 7703" in repr(answer)


@pytest.mark.parametrize("name", ["normal", "selection", "function", "long-run", "search"])
def test_an_earlier_releases_results_print_and_their_folder_gives_the_question(name):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "format-1" / name, "out")
    for entries in results_so_far(Path("out")):
        assert all(entry["asked"] for entry in entries)
        assert re.match(r"Question: .*(mean|to within)", text.render(entries))
        bare = [{key: own[key] for key in own if key != "asked"} for own in entries]
        assert text.render(bare).startswith("Question: ") and plots.one_figure(bare)
