"""Every result of the first release, bit for bit. `record.py --dump` shows what has changed."""

import re
import tempfile

import pytest

from hpcsel.questions.listed.case import ListedCase
from release import cases, observe

SLOW = re.compile(
    "^(check|dialogue|select)/|^run/(jitted|slippage|persistent|compromise|halves/many)"
    "|^run/function/many|^run/(function|registered|unused)/.*macroreps"
)
EVERYDAY = {
    *("run/jitted/best", "check/command/best", "check/steady/generator", "run/slippage/gsp"),
    *("run/halves/many", "run/persistent/best", "run/compromise/pooled", "run/compromise/mpcscp"),
    *("dialogue/mpcscp", "select/function/declared", "run/function/best/ocba/macroreps"),
    *("run/function/feasible/rfdp/macroreps", "run/function/pareto/certified/macroreps"),
}


def marked(name):
    slow = name not in EVERYDAY and bool(SLOW.search(name))
    return pytest.param(name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize("name", [*map(marked, observe.NAMES)])
def test_the_result_is_the_recorded_one(name, tmp_path, monkeypatch):
    monkeypatch.setattr(ListedCase, "default_procedure", "certified")  # as it was then
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))  # a failed run's folder is kept
    kept = observe.recorded("results")[name]
    observe.assert_same(observe.observe(name), kept, observe.leeway(name))


def test_no_recorded_case_is_left_out():
    assert [*observe.recorded("results")] == observe.NAMES


def test_each_procedure_is_recorded_on_every_goal_that_it_fits():
    (advice,) = observe.entries_of("procedures")
    listed = {own["name"]: set(own["goals"]) for own in advice["procedures"]}
    for name, (goals, _) in cases.PROCEDURES.items():
        assert listed.get(name, set(cases.GOALS)) == set(goals), name
