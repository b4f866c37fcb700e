"""Regions, and searches in them, against listing every design."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest

import hpcsel
from hpcsel.models.builtin import tradeoff
from hpcsel.questions.compromise import outcome, ranges
from hpcsel.questions.compromise.history import PairQuestion
from hpcsel.questions.compromise.lattice import Lattice
from hpcsel.questions.compromise.preferences import Preferences
from hpcsel.questions.compromise.search import Search
from support import timeless

BOX = {"a": {"from": -3, "to": 9}, "b": {"from": 20, "to": 0, "step": -2}, "c": [1, 2, 3], "k": 4}


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("0.7*a + 0.1*b >= 4", lambda a, b, c: 7 * a + b >= 40),
        ("a + b < 10", lambda a, b, c: a + b < 10),
        ("2 a − b/4 ≤ c·3 - 1", lambda a, b, c: 8 * a - b <= 12 * c - 4),
        ("5 <= a + b + c <= 2*k", lambda a, b, c: 5 <= a + b + c <= 8),
        ("3*a + b + 5*c == 30", lambda a, b, c: 3 * a + b + 5 * c == 30),
        ("-a > 1e0 - b + a", lambda a, b, c: b - 2 * a > 1),
    ],
)
def test_a_region_holds_just_the_designs_that_meet_it(text, holds):
    region, _ = ranges.build(BOX, [text])
    grid = itertools.product(range(-3, 10), range(0, 21, 2), (1, 2, 3))
    found = [tuple(region.values(own).values()) for own in Lattice(region).listed]
    assert sorted(found) == [own for own in grid if holds(*own)]


def stock(design, rng):
    a, b = design["a"], design["b"]
    return {"cost": 1e4 * (a + b), "fill": rng.normal(1 - 5 / (5 + a) - 2 / (5 + b), 0.01)}


def utility(outputs):
    return outputs["fill"] - outputs["cost"] / 1e6


def search(designs=None, **question):
    question = {"minimize": "cost", "maximize": "fill", "utility": utility, "workers": 1} | question
    designs = designs or {"a": range(101), "b": range(101)}
    return hpcsel.select(stock, designs, find="compromise", **question)


def worth(a, b):
    return 1 - 5 / (5 + a) - 2 / (5 + b) - (a + b) / 100


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a >= 0", lambda a, b: True),
        ("a + 2*b <= 20", lambda a, b: a + 2 * b <= 20),
        ("2*a - 3*b == 40", lambda a, b: 2 * a - 3 * b == 40),
    ],
)
def test_it_ends_near_the_best_design(text, holds):
    answer = search(subject_to=text)
    worths = [worth(*own) for own in itertools.product(range(101), repeat=2) if holds(*own)]
    assert all(holds(**own.parameters) for own in answer.designs)
    assert max(worths) - worth(**answer.answer) < 0.02 * np.ptp(worths)
    assert answer.designs[answer.selected[0]].parameters == answer.answer
    assert answer.observations == sum(own.n for own in answer.designs)
    assert answer.questions == len(answer.comparisons) <= 12
    assert answer.stopped == "decided"


def test_vast_ranges_are_not_listed():
    def sites(design, rng):
        x = np.array(list(design.values())) / 1e9
        return {name: rng.normal(((x - at) ** 2).sum(), 0.01) for name, at in (("p", 0), ("q", 1))}

    designs = dict.fromkeys("abcd", range(10**9))
    question = {"minimize": ["p", "q"], "utility": lambda y: -y["p"] - 3 * y["q"], "workers": 1}
    answer = hpcsel.select(sites, designs, find="compromise", **question)
    assert list(answer.answer.values()) == pytest.approx([0.75e9] * 4, abs=0.06e9)
    assert answer.weights["q"] == pytest.approx(0.75, abs=0.06)


@pytest.mark.slow
def test_the_intervals_hold_although_the_design_was_chosen_for_looking_good():
    def flat(design, rng):
        return {"p": rng.normal(), "q": rng.normal()}

    question = {"maximize": ["p", "q"], "utility": lambda y: y["p"] + y["q"], "confidence": 0.9}
    question |= {"procedure": "mpcscp", "rounds": 1, "n0": 4, "workers": 1}
    held = []
    for seed in range(100):
        answer = hpcsel.select(flat, {"a": range(9)}, find="compromise", seed=seed, **question)
        intervals = answer.designs[answer.selected[0]].interval.values()
        held.append(all(low <= 0 <= high for low, high in intervals))
    assert np.mean(held) == pytest.approx(0.95**2, abs=3 * 0.03)


def test_limits():
    short = search(budget=70, n0=6, questions=4)
    assert (short.observations <= 70, short.questions <= 4) == (True, True)
    assert (short.stopped, short.reason) == ("budget", "It reached procedure.budget = 70.")
    assert search(procedure="mpcscp", questions=2).questions == 2


def test_one_design_needs_no_question():
    answer = search(subject_to="a + b >= 200")
    assert (answer.answer, answer.questions, answer.weights) == ({"a": 100, "b": 100}, 0, None)


def test_too_few_points_for_a_cut_still_give_the_preferred_design():
    diamond = ["-5 <= 3*a + 4*b <= 5", "-5 <= 3*a - 4*b <= 5"]  # of five designs
    designs = dict.fromkeys("ab", range(-2, 3))
    answer = search(designs, subject_to=diamond, procedure="mpcscp", utility=lambda y: -y["cost"])
    assert "too few points to fit" in answer.reason
    assert (len(answer.designs), sum(answer.answer.values())) == (5, -1)


def test_answers_in_a_circle_leave_weights_that_fit_the_rest():
    front = np.array([[0.0, 4], [2, 3], [3, 2], [4, 0]])

    def prefers(i, j):
        return PairQuestion([(i,), (j,)], front[[i, j]].tolist(), [], [], reply="a")

    answers = [prefers(1, 0), prefers(2, 1), prefers(0, 2), prefers(3, 2), prefers(3, 1)]
    slopes = Preferences(front, answers, np.random.default_rng(1)).slopes(front[2])
    assert slopes[0] > 2 * slopes[1] > 0


@pytest.mark.parametrize("procedure", ["pooled", "mpcscp"])
def test_a_circle_is_pointed_out_and_the_search_ends(procedure):
    goal = {"find": "compromise", "maximize": ["y1", "y2"]}
    table = {"model": {"builtin": "tradeoff"}, "goal": goal, "procedure": {"name": procedure}}
    (case,) = hpcsel.Study(**table)._cases
    rng, own = np.random.default_rng(1), Search(case.procedure, 1)

    def simulate(run_ranges):
        runs = [one.parameters for one in run_ranges for _ in range(one.start, one.stop)]
        return [tradeoff.simulate(design, rng) for design in runs]

    asked = own.advance(simulate)
    x, y, z = own.history.experiments[-1].points[:3]
    own.history.steps[-1:] = [replace(asked, points=pair, reply="a") for pair in ([x, y], [y, z])]
    assert not outcome.answer(case, own, 0)["warnings"]
    own.history.steps.append(replace(asked, points=[z, x], reply="a"))
    while own.advance(simulate):
        own.reply("b")
    answer = outcome.answer(case, own, 0)
    assert any("go in a circle" in warning for warning in answer["warnings"])
    assert answer["answer"] is not None
    assert sum(answer["weights"].values()) == pytest.approx(1)


START = {"a": {"from": 0, "to": 9, "start": 9}, "b": {"from": 0, "to": 9, "start": 9}}


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (
            {"subject_to": ["a >= 1", "a + b <= 5", "b >= 6"]},
            "region is empty. No design within the ranges meets 'a + b <= 5' and 'b >= 6'",
        ),
        ({"subject_to": "2*a - 2*b == 1"}, "region is empty"),
        ({"designs": {"a": {"from": 5, "to": 1}}}, "region is empty"),
        (
            {"designs": START, "subject_to": "a + b <= 9"},
            "infeasible, since it breaks 'a + b <= 9'",
        ),
        ({"designs": {"a": {"from": 0, "to": 9, "start": 10}}}, "a.start: 10 is infeasible"),
        ({"designs": START | {"b": range(5)}}, "designs.b.start: missing"),
        ({"budget": 30}, "too few points to fit"),
        ({"procedure": "mpcscp", "subject_to": "a == b"}, "too few points to fit"),
        ({"subject_to": "a*b <= 5"}, "cannot read 'a*b <= 5'"),
        ({"subject_to": "2*-a <= 5"}, "cannot read"),
        ({"subject_to": "a <= "}, "cannot read"),
        ({"subject_to": "fill >= 0.5"}, "not on outputs"),
        ({"designs": {"a": [1, 2, 5]}}, "evenly spaced"),
        ({"maximize": "fil"}, "Did you mean 'fill'"),
        ({"maximize": "cost"}, "listed twice"),
        ({"maximize": None}, "this has 1"),
        ({"utility": lambda y: y["delay"]}, "goal.utility: it failed with KeyError"),
        ({"utility": lambda y: None}, "goal.utility: it gave None"),
        ({"procedure": "kn"}, "does not fit"),
    ],
)
def test_faults(question, message):
    with pytest.raises(hpcsel.StudyError, match=re.escape(message)):
        search(**question)


@pytest.mark.parametrize("backend", ["local", pytest.param("dask", marks=pytest.mark.slow)])
def test_workers_do_not_change_the_answer(backend):
    def simulate(design, rng):
        return {"p": rng.normal(design["a"]), "q": rng.normal(50 / (1 + design["a"]))}

    question = {"minimize": ["p", "q"], "utility": lambda y: -y["p"] - y["q"], "questions": 4}
    question |= {"find": "compromise"}
    alone, spread = (
        hpcsel.select(simulate, {"a": range(30)}, **question, **where).to_dict()
        for where in ({"workers": 1}, {"workers": 3, "backend": backend})
    )
    assert timeless([alone]) == timeless([spread])
