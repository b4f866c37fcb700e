"""What a function may return or yield."""

import collections
import dataclasses
import itertools
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest

import hpcsel
from hpcsel.models.outputs import Failed, as_outputs

Day = collections.namedtuple("Day", "y busy")
Week = collections.namedtuple("Week", "y day note")
BOTH = {"y": 1.5, "busy": 2}


@dataclasses.dataclass(slots=True)
class Record:
    y: float
    busy: object = None


def circular():
    whole = Record(1.5)
    whole.busy = {"share": 2, "whole": whole}
    return whole


@pytest.mark.parametrize(
    ("value", "outputs"),
    [
        (Day(1.5, 2), BOTH),
        (Record(1.5, np.int8(2)), BOTH),
        (SimpleNamespace(**BOTH, note="3"), BOTH),
        (pd.Series(BOTH | {"note": "a"}), BOTH),
        (pd.Series({"columns": 1, "index": 2, "shape": 3}), {"columns": 1, "index": 2, "shape": 3}),
        (pd.DataFrame([BOTH | {"day": pd.Timestamp(0), "gap": pd.NA}], index=["run"]), BOTH),
        (pd.DataFrame({("wait", "max"): [2]}), {"wait.max": 2}),
        (pd.DataFrame({"wait": [2]}), {"wait": 2}),
        (np.array([(1.5, 2)], [("y", "f8"), ("busy", "i4")]), BOTH),
        (np.array([(1.5, 2)], [("y", "f8"), ("busy", "i4")])[0], BOTH),
        *[(own, {"y": 1.5}) for own in (np.array([[1.5]]), [1.5], pd.Series([1.5], [7]))],
        ({"y": np.array([1.5]), "busy": Decimal(2), "ok": np.True_}, BOTH | {"ok": 1}),
        (BOTH | {"note": "3", "none": None, "list": [1], "waits": np.ones(2)}, BOTH),
        ({"a": {"b": Day(1.5, {0: True})}}, {"a.b.y": 1.5, "a.b.busy.0": 1}),
        (circular(), {"y": 1.5, "busy.share": 2}),
    ],
)
def test_a_value_is_read_as_json_is(value, outputs):
    found = as_outputs(value)
    assert found == outputs
    assert {type(own) for own in found.values()} == {float}


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ((1.0, 2.0), "Return a number"),
        (pd.Series([1.0, 2.0]), r"Series of shape \(2,\)"),
        (pd.DataFrame({"y": [1.0, 2.0]}), r"DataFrame of shape \(2, 1\).*one row"),
        (np.array(["3"]), "Return a number"),
        (np.array([1j]), "Return a number"),
        (Record, "Return a number"),
        (pd.Series([1.0, 2.0], ["y", "y"]), "y twice, as 1.0 and as 2.0"),
        ({"a.b": 1, "a": {"b": 2}}, "a.b twice"),
        ({"a": Day(1, np.nan)}, "a.busy = nan"),
        ({"y": 10**400}, "finite"),
    ],
)
def test_a_value_with_no_reading_or_two_is_refused(value, message):
    with pytest.raises(Failed, match=message):
        as_outputs(value)


def means(function, **keywords):
    keys = {"minimize": "y", "procedure": "equal", "n0": 5, "budget": 10, "workers": 1}
    answer = hpcsel.select(function, {"x": [0, 1]}, find="best", **keys | keywords)
    return [own.mean for own in answer.designs]


def test_a_value_that_does_not_pickle_is_read_in_a_child_and_without_pandas():
    Path("study.py").write_text("""
import dataclasses, sys, threading, hpcsel
def simulate(design, rng):
    kind = dataclasses.make_dataclass("Local", ["y", "lock", "pandas"])
    return kind(design["x"] + rng.random(), threading.Lock(), "pandas" in sys.modules)
study = hpcsel.Study(model={"python": simulate, "timeout": 60}, designs={"x": [0, 9]},
    goal={"find": "best", "minimize": "y"}, procedure={"name": "equal", "n0": 2, "budget": 4})
mean = hpcsel.run(study, workers=1)[0].designs[1].mean
print(sorted(mean), int(mean["y"]), mean["pandas"])
""")
    done = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True)
    assert done.stdout == "['pandas', 'y'] 9 0.0\n", done.stderr


@numba.njit
def nested(design, rng):
    return Week(rng.normal(design["x"], 1.0), Day(rng.random(), 1), "calm")


@pytest.mark.slow
def test_a_jitted_function_may_return_what_only_python_reads():
    assert means(nested) == means(nested.py_func)
    assert set(means(nested)[0]) == {"y", "day.y", "day.busy"}
    array = numba.njit(lambda design, rng: np.array([rng.normal(design["x"], 1.0)]))
    assert means(array) == means(lambda design, rng: rng.normal(design["x"], 1.0))


def test_tell_takes_a_record():
    loop = hpcsel.AskTell({"x": [0, 1]}, minimize="y", procedure="equal", n0=2, budget=4)
    for run in loop.ask():
        loop.tell(run, Day(run.design + run.index, {"share": 2}))
    assert loop.result().designs[1].mean == {"y": 1.5, "busy.share": 2}


def steady(row, **goal):
    def rows(design, rng):
        return (row(rng.normal(5)) for _ in itertools.count())

    answer = hpcsel.select(rows, find="steady-state", precision=0.05, **goal)
    return answer.designs[0].mean


def reusing(shared):
    def row(x):
        if isinstance(shared, Record):
            shared.y = x
        else:
            shared[0] = x
        return shared

    return row


@pytest.mark.parametrize(
    ("row", "name", "goal"),
    [
        (lambda x: Day(x, "text"), "y", {}),
        (reusing(Record(0)), "y", {}),
        (reusing(np.zeros(1)), "y", {}),
        (lambda x: pd.Series({"wait": x, "kind": "a"}), "wait", {}),
        (lambda x: {"wait": x, "all": np.ones(2)}, "wait", {}),
        (lambda x: {"queue": {"wait": x}}, "queue.wait", {}),
        (lambda x: {"a": 1, "queue": {"wait": x}}, "queue.wait", {"measures": ["queue.wait"]}),
        # These two were read so before records were.
        (lambda x: {"a": x, "queue": {"wait": 1}}, "a", {}),
        (collections.namedtuple("One", "wait"), "y", {}),
    ],
)
def test_a_long_run_may_yield_records(row, name, goal):
    assert steady(row, **goal) == {name: steady(float)["y"]}


@pytest.mark.slow
def test_a_searchs_truth_may_be_a_record():
    def coverage(truth):
        study = hpcsel.Study(
            model={"python": lambda design, rng: Day(rng.normal(design["x"], 0.1), 1)},
            designs={"x": {"from": 0, "to": 30}},
            goal={"find": "best", "minimize": "y"},
            search={"budget": 300, "truth": truth},
            macroreps=1,
        )
        return hpcsel.run(study, workers=1)[0].coverage

    assert coverage(lambda design: Record(design["x"], "text")) == 1
    assert coverage(lambda design: Record(design["x"] + 9, "text")) == 0
