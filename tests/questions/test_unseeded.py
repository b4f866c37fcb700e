"""Simulators that ignore their seeds, and honest ones that only look so."""

import itertools
import json
import math
import random
import sys
from pathlib import Path

import numpy as np
import pytest

import hpcsel
from folders import replayed
from hpcsel.questions.unseeded import LOOKS, cycles
from hpcsel.report import html
from support import command_here, timeless

DESIGNS = {"a": [0, 1, 2]}


def fixed(design, rng):
    return random.Random(7 + design["a"]).gauss(0.1 * design["a"], 1)


def five_seeds(design, rng):
    return random.Random(int(rng.integers(5))).gauss(0.1 * design["a"], 1)


def ask(simulate, designs=DESIGNS, workers=1, **question):
    goal = {} if "subject_to" in question else {"minimize": "y"}
    return hpcsel.select(simulate, designs, workers=workers, **goal | question)


def is_doubted(answer):
    return answer.guarantee.startswith("None, because") and "ignores its seed" in answer.guarantee


def counting(simulate):
    def counted(design, rng):
        counted.calls += 1
        return simulate(design, rng)

    counted.calls = 0
    return counted


QUESTIONS = [
    {},
    {"procedure": "certified"},
    {"procedure": "kn", "tolerance": 0.1},
    {"procedure": "ocba", "budget": 5000},
    {"outputs": {"y": {"normal": True}}},
    {"outputs": {"y": {"range": [-9, 9]}}},
    {"crn": True},
    {"find": "ranking"},
    {"minimize": "p90(y)"},
    {"minimize": "cost", "outputs": {"cost": "2*y"}},
    {"subject_to": "y <= 0.2"},
    {"subject_to": "y <= 0.2", "procedure": "certified"},
    {"subject_to": "y <= 0.2", "procedure": "rfdp", "tolerance": 0.1},
]


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
def test_a_fixed_seed_stops_the_study_with_the_answer_of_a_deterministic_model(question):
    answer = ask(simulate := counting(fixed), **question)
    assert is_doubted(answer) and "0.95" not in answer.guarantee
    assert "deterministic" in answer.guarantee and "from rng" in answer.guarantee
    assert answer.observations == 12 and simulate.calls <= 120  # at most a first stage
    values = [fixed({"a": a}, None) for a in DESIGNS["a"]]
    order = np.argsort(values).tolist()
    right = order if "find" in question else order[:1]
    right = [a for a in range(3) if values[a] <= 0.2] if "subject_to" in question else right
    assert (answer.selected, answer.undecided) == (right, [])


def test_every_report_gives_the_cause_and_the_cure():
    Path("model.py").write_text(
        "import random\ndef f(design, rng): return random.Random(7 + design['a']).gauss(0, 1)"
    )
    Path("study.toml").write_text(
        'model.python = "model.py:f"\ndesigns.a = [0, 1, 2]\ngoal = {find = "best", minimize = "y"}'
    )
    done = command_here("run", "study.toml", "--out=out", "--workers=1")
    (entry,) = json.loads(Path("out/results.json").read_text())["results"]
    assert done.returncode == 0 and replayed("out") == timeless([entry])
    for shown in " ".join(done.stdout.split()), html.page("", [[entry]]):
        assert "Not proved: every run of a design gave the same outputs" in shown
        assert "seed its own generator from rng" in shown
        assert "95% confidence" not in shown and "Stopped: decided" not in shown


@pytest.mark.parametrize(
    ("simulate", "most"),
    [
        (lambda design, rng: 137 + design["a"], 48),
        (lambda design, rng: {"y": fixed(design, rng), "seconds": rng.random()}, 12),
        (lambda design, rng: 10 * design["a"], 900),  # as a rare loss would look
    ],
    ids=["counts", "timed", "round"],
)
def test_other_constants(simulate, most):
    answer = ask(simulate)
    assert is_doubted(answer) and "rarely" in answer.guarantee and answer.observations == most


def test_a_declaration_or_trust_keeps_the_guarantee():
    declared = ask(fixed, outputs={"y": {"deterministic": True}})
    trusted = ask(fixed, trust_seed=True)
    assert (declared.observations, trusted.observations, declared.warnings) == (6, 900, [])
    assert (
        declared.guarantee
        == trusted.guarantee
        == ask(lambda d, rng: rng.normal(9 * d["a"])).guarantee
    )


def by_clock(runs_a_second):
    ticks = itertools.count(3)
    return lambda d, rng: random.Random(next(ticks) // runs_a_second).gauss(0.1 * d["a"], 1)


def by_turns(period):
    turns = {a: itertools.count() for a in DESIGNS["a"]}
    return lambda d, rng: random.Random(next(turns[d["a"]]) % period).randrange(9) + d["a"] / 9


CYCLING = {
    "five seeds": lambda: five_seeds,
    "rounded": lambda: lambda design, rng: round(five_seeds(design, rng), 4),
    "two seeds": lambda: lambda d, rng: random.Random(int(rng.integers(2))).gauss(d["a"] / 9, 1),
    **{f"{runs} runs a second": lambda runs=runs: by_clock(runs) for runs in (2, 5, 14)},
    **{f"counts, period {period}": lambda period=period: by_turns(period) for period in (3, 10)},
}


@pytest.mark.parametrize("make", CYCLING.values(), ids=CYCLING)
def test_runs_that_cycle_stop_the_study_undecided(make):
    answer = ask(simulate := counting(make()))
    assert is_doubted(answer) and "clock" in answer.guarantee
    assert answer.undecided == [0, 1, 2] and simulate.calls < 200


@pytest.mark.parametrize("simulate", [fixed, five_seeds])
@pytest.mark.parametrize("question", [{}, QUESTIONS[-2]], ids=str)
def test_the_order_of_the_runs_changes_nothing(simulate, question):
    loop = hpcsel.AskTell(DESIGNS, **question or {"minimize": "y"})
    while not loop.done:
        for run in loop.ask()[::-1]:
            loop.tell(run, simulate(run.parameters, run.rng()))
    assert is_doubted(answer := loop.result()) and answer == ask(simulate, **question)


@pytest.mark.slow
def test_workers_and_programs():
    def simulate(design, rng):  # workers cannot import this module
        return random.Random(int(rng.integers(5))).gauss(0.1 * design["a"], 1)

    assert ask(simulate, workers=2) == ask(five_seeds)
    script = "import random, sys; print(random.Random({}).gauss(9 * int(sys.argv[1]), 1))"
    for seed, words, cure in (
        ("7", [], "Put {seed} in"),
        ("7", ["{seed}"], "it is given"),
        ("", [], ""),
    ):
        model = {"command": [sys.executable, "-S", "-c", script.format(seed), "{a}", *words]}
        study = hpcsel.Study(model=model, designs=DESIGNS, goal={"find": "best", "minimize": "y"})
        (answer,) = hpcsel.run(study, workers=2)
        # One that seeds itself anew has independent runs.
        assert (is_doubted(answer), answer.selected) == (
            bool(seed),
            [0],
        ) and cure in answer.guarantee


def newsvendor(demand):
    return math.pi * np.minimum(demand, 8) - math.e * np.maximum(demand - 8, 0) / 2


HONEST = {
    "coin": lambda rng, n: rng.integers(2, size=n),
    "rare": lambda rng, n: 10 / 3 + 100 * (rng.random(n) < 0.05),
    "rare, of any size": lambda rng, n: math.pi + rng.exponential(size=n) * (rng.random(n) < 0.1),
    "capped": lambda rng, n: np.minimum(math.e, rng.exponential(3, n)),
    "clipped": lambda rng, n: np.clip(rng.normal(size=n), -1 / math.e, math.pi / 9),
    "count": lambda rng, n: rng.poisson(2, n),
    "share": lambda rng, n: rng.binomial(7, 0.5, n) / 7,
    "printed share": lambda rng, n: (rng.binomial(7, 0.5, n) / 7).round(6),
    "priced count": lambda rng, n: 1234.5678 + math.pi * rng.integers(6, size=n),
    "root": lambda rng, n: np.sqrt(rng.integers(2, 9, n)),
    "log": lambda rng, n: np.log(2 + rng.poisson(3, n)),
    "discounted": lambda rng, n: 100 * math.exp(-0.05) ** rng.integers(1, 6, n),
    "prices": lambda rng, n: rng.choice([12.99, 45.5, 7.25, 103.75], n),
    "scenarios": lambda rng, n: rng.choice([1204.17, 977.03, 3120.88], n),
    "newsvendor": lambda rng, n: newsvendor(rng.integers(5, 12, n)),
    "rounded": lambda rng, n: rng.normal(100, 0.05, n).round(2),
}


@pytest.mark.parametrize("draw", HONEST.values(), ids=HONEST)
def test_outputs_with_few_values_by_nature_are_hardly_ever_taken_for_a_cycle(draw):
    rng, flagged = np.random.default_rng(1), 0
    for _ in range(100):
        rows = [(own,) for own in draw(rng, LOOKS[-1]).astype(float).tolist()]
        flagged += any(cycles(rows[:n], [0]) for n in LOOKS)
    assert flagged <= 1


def test_a_rare_output_works_and_one_that_never_shows_says_both():
    def stockout(design, rng):
        return 50.0 * (rng.random() < design["p"])

    seen = ask(stockout, {"p": [0.03, 0.003]})
    assert (seen.selected, seen.stopped) == ([1], "decided") and "seed" not in seen.guarantee
    unseen = ask(stockout, {"p": [1e-9]}, subject_to="y <= 1", outputs={"y": {"range": [0, 50]}})
    assert (unseen.selected, unseen.stopped) == ([0], "decided")
    assert all(own in unseen.guarantee for own in ("0.95", "only rarely", "ignores its seed"))


@pytest.mark.parametrize("simulate", [fixed, five_seeds])
def test_a_search_goes_on_but_loses_its_guarantee(simulate):
    answer = ask(simulate, {"a": {"from": 0, "to": 50}}, search={"budget": 1500})
    assert is_doubted(answer) and answer.answer


def test_so_do_a_compromise_and_a_measurement():
    def simulate(design, rng):
        return {"y": fixed(design, rng), "z": -design["a"] / 7}

    keys = {"minimize": ["y", "z"], "utility": lambda own: -own["y"] - own["z"], "rounds": 2}
    assert is_doubted(ask(simulate, {"a": {"from": 0, "to": 20}}, find="compromise", **keys))
    goal = {"find": "best", "minimize": "y"}
    study = hpcsel.Study(model={"python": fixed}, designs=DESIGNS, goal=goal, macroreps=2)
    assert is_doubted(hpcsel.run(study, workers=1)[0])


@pytest.mark.parametrize("simulate", [fixed, five_seeds])
def test_and_a_table_of_such_runs(simulate):
    rng = np.random.default_rng(1)
    runs = {a: sorted(simulate({"a": a}, rng) for _ in range(300)) for a in DESIGNS["a"]}
    question = {"wide": True, "minimize": "y"}
    assert hpcsel.analyze(runs, **question).guarantee.startswith("None, because")
    assert "0.95" in hpcsel.analyze(runs, **question, trust_seed=True).guarantee
