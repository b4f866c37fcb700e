"""A quick function's runs go to the procedure by whole rounds, and nothing else changes."""

import json
import pickle
import random
from pathlib import Path

import numpy as np
import pytest

import hpcsel
from hpcsel.models.forward.seeds import Streams
from hpcsel.models.function import runner
from support import timeless

DESIGNS = {"x": [0.0, 0.05, 0.1]}
QUESTIONS = {
    "kn": {"minimize": "y", "procedure": "kn", "tolerance": 0.1},
    "rfdp": {"subject_to": "y <= 0.3", "procedure": "rfdp", "tolerance": 0.2},
}


@pytest.fixture(autouse=True)
def _always_quick(monkeypatch):
    monkeypatch.setattr(runner, "_QUICK_SECONDS", 60)


def test_a_generator_starts_each_run_as_a_new_one_would_and_can_be_copied():
    streams = Streams(5)
    used = streams.at(0, 1, 0, 7)
    used.integers(10, size=3, dtype=np.uint32)  # which leaves half a word, and part of a block
    used.bit_generator.state = np.random.Philox(9).state
    rng = streams.at(2, 3, 1, 4)
    fresh = np.random.Generator(np.random.Philox(5, counter=[0, 4, 2 << 32 | 3, 1]))
    copied = pickle.loads(pickle.dumps(rng))
    draws = [own.integers(2**32, size=9, dtype=np.uint32).tolist() for own in (rng, fresh, copied)]
    assert draws[0] == draws[1] == draws[2]


def late_global(design, rng):
    noise = rng.normal()
    return {"y": design["x"] + noise + (random.random() if noise > 2 else 0), "z": 1}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_answer_is_that_of_single_runs(name, monkeypatch):
    def answer():
        found = hpcsel.select(late_global, DESIGNS, workers=1, **QUESTIONS[name])
        return timeless([found.to_dict()])

    rounds, each = [], runner.FunctionRunner.each
    monkeypatch.setattr(runner.FunctionRunner, "each", lambda *a: rounds.append(1) or each(*a))
    by_rounds = answer()
    assert len(rounds) > 20
    monkeypatch.setattr(runner, "_QUICK_SECONDS", 0)
    assert answer() == by_rounds


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        (lambda: 1 / 0, hpcsel.RunError, "ZeroDivisionError"),
        (lambda: {"y": 1, "z": 1}, hpcsel.RunError, "Give the same every run"),
        (lambda: 99.0, hpcsel.RunError, "Widen outputs.y.range"),
        (lambda: (_ for _ in ()).throw(KeyboardInterrupt), KeyboardInterrupt, None),
    ],
)
def test_a_fault_in_mid_round_loses_and_repeats_no_run(name, fault, error, message):
    made = []

    def simulate(design, rng):
        value = fault() if len(made) == 70 else rng.normal(design["x"])
        made.append(value["y"] if isinstance(value, dict) else value)
        return value

    outputs = {"y": {"range": [-9, 9]}}
    with pytest.raises(error, match=message):
        hpcsel.select(simulate, DESIGNS, outputs=outputs, workers=1, out="out", **QUESTIONS[name])
    (log,) = Path("out/journal").iterdir()
    records = [line.split(" ", 4)[4] for line in log.read_text().splitlines() if "/runs/" in line]
    kept = [run["y"] for record in records for run in json.loads(record)]
    assert sorted(kept) == sorted(made) and len(set(made)) == len(made) >= 70
