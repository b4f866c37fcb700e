"""Raising `questions` goes on from the answers given, and repeats no run."""

import csv
from pathlib import Path

import pytest

import hpcsel
from hpcsel import driver
from hpcsel.report.runs import write_runs
from support import command, json_of, timeless

MODEL = """
import os

def simulate(design, rng):
    noise = rng.normal()
    with open(os.path.dirname(__file__) + "/calls", "a") as file:
        print(design, noise, file=file)
    return {"cost": 3 * design["n"] + design["m"], "delay": 900 / design["n"] - design["m"] + noise}

def utility(outputs):
    return -outputs["cost"] - 2 * outputs["delay"]
"""
STUDY = """
model.python = "model.py:simulate"
designs = { n = { from = 5, to = 60 }, m = { from = 0, to = 12 } }
goal = { find = "compromise", minimize = ["cost", "delay"] }
"""


@pytest.fixture(autouse=True)
def _study():
    Path("model.py").write_text(MODEL)
    Path("study.toml").write_text(STUDY)


def study(questions, **more):
    return hpcsel.Study.load("study.toml", {"procedure.questions": questions} | more)


def by_utility(questions, out="out", **more):
    own = study(questions, **more | {"goal.utility": "model.py:utility"})
    return hpcsel.run(own, out=out, workers=1)


def answered(dialogue, most=99):
    """Answer as a person would, and return the numbers of the questions."""
    numbers = []
    while len(numbers) < most and (question := dialogue.ask()):
        numbers.append(question.number)
        better = question.difference["cost"] + 2 * question.difference["delay"] < 0
        dialogue.tell("b" if better else "a")
    return numbers


def assert_each_run_was_made_and_is_listed_once():
    calls = Path("calls").read_text().splitlines()
    assert len(set(calls)) == len(calls) == write_runs(Path("out"), Path("runs.csv"))
    rows = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert len({row["seed"] for row in rows}) == len(rows)


@pytest.mark.parametrize("name", ["pooled", "mpcscp"])
def test_a_person_is_asked_only_the_further_questions(name):
    results = []
    for questions in 2, 4, 7:
        dialogue = hpcsel.Dialogue(
            study(questions, **{"procedure.name": name}), out="out", workers=1
        )
        before = results[-1].comparisons if results else []
        numbers = answered(dialogue)
        results.append(result := dialogue.result())
        assert numbers and numbers == list(range(len(before) + 1, result.questions + 1))
        assert result.comparisons[: len(before)] == before and result.questions <= questions
    pairs = {frozenset((own["a"]["design"], own["b"]["design"])) for own in result.comparisons}
    assert len(pairs) == result.questions
    assert_each_run_was_made_and_is_listed_once()
    for file in Path("out").glob("questions/*/results.json"):
        file.unlink()
    replayed = [entries[0] for entries in driver.results_so_far(Path("out"))]
    assert timeless(replayed) == timeless([own.to_dict() for own in results])


def test_a_utility_goes_on_too_but_not_within_a_sweep():
    (first,) = by_utility(3, **{"procedure.budget": 200})
    (second,) = by_utility(6, **{"procedure.budget": 300, "procedure.rounds": 30})
    assert second.comparisons[: first.questions] == first.comparisons != second.comparisons
    assert_each_run_was_made_and_is_listed_once()
    paper = {"procedure.name": "mpcscp"}  # whose steps do not depend on the limit
    by_utility(2, "paper", **paper)
    assert by_utility(None, "paper", **paper) == by_utility(None, None, **paper)
    sweep = hpcsel.Study.load(
        "study.toml", {"goal.utility": "model.py:utility", "sweep.procedure.questions": [2, 5]}
    )
    whole = hpcsel.run(sweep, out="swept", workers=1)
    (log,) = Path("swept/journal").iterdir()
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:12]))
    assert hpcsel.run(sweep, out="swept", workers=1) == whole


def test_the_latest_answers_count_and_another_search_takes_none():
    def dialogue(questions, **more):
        return hpcsel.Dialogue(study(questions, **more), out="out", workers=1)

    assert dialogue(9).ask().number == 1
    answered(dialogue(4), most=2)
    dialogue(6).tell("undo")
    assert dialogue(9).ask().number == 2
    assert dialogue(12, **{"procedure.n0": 5}).ask().number == 1
    dialogue(9).tell("stop")
    assert dialogue(10).result().reason == "You were satisfied."


@pytest.mark.slow
def test_on_the_command_line_without_a_folder():
    Path("study.toml").write_text(STUDY + "procedure.questions = 2")
    json_of("run", "study.toml", "--workers=1")
    (out,) = Path("hpcsel-runs").iterdir()
    assert command("answer", out, "b").returncode == 0
    (raised,) = json_of("run", "study.toml", "--workers=1", "--set=procedure.questions=5")
    assert [own["reply"] for own in raised["comparisons"]] == ["b"]
    assert (raised["question"]["number"], raised["question"]["most"]) == (2, 5)
