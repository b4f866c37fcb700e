"""The checks that every procedure and every question must pass.

They are drawn from PROCEDURES and QUESTIONS. A new procedure needs no edit here, and a new goal
needs a line in PROBLEMS. Most checks take every procedure on every goal. Those that start processes
or write folders take fewer pairings, which `some_pairings` names.
"""

import csv
import importlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pytest

import hpcsel
from folders import replayed
from goals import GOALS, MEANS
from hpcsel.questions.procedure import OWN_FUNCTION
from hpcsel.replication.scheduler import Scheduler
from hpcsel.report import advice, check, html, plots, text
from hpcsel.results import results_of
from hpcsel.study.catalogue import PROCEDURES, QUESTIONS, job_of, question_of
from support import timeless

CODE = """
import os

def begin():
    assert "NO_RUNS" not in os.environ, "a run was made"

def listed(design, rng):
    begin()
    return {name: rng.normal(mean, 0.01) for name, mean in design.items()}

def waits(design, rng):
    begin()
    while True:
        yield {"wait": rng.exponential()}

class Station:
    def __init__(self, design, rng):
        begin()
        self.servers, self.rng = design["servers"], rng

    def resize(self, capacities):
        self.servers = capacities["servers"]

    def __iter__(self):
        while True:
            wait = 3.3 * (self.servers == 1) + self.rng.random() / 100
            facts = {"queue": wait, "arrival": 1, "idle": 0, "waiting": 0}  # for lee-park
            yield {"wait": wait, **facts}

def tradeoff(design, rng):
    begin()
    return {"y1": rng.normal(-design["x1"], 0.1), "y2": rng.normal(-design["x2"], 0.1)}

def utility(outputs):
    return 2 * outputs["y1"] + outputs["y2"]

def rule(state):
    return state.variances[:, 0] / state.n
"""


@pytest.fixture(autouse=True)
def _code(_own_folder):
    Path("mine.py").write_text(CODE)


@dataclass(frozen=True)
class Problem:
    """An easy problem for a goal. `builtin` and `function` are two models with one answer."""

    goal: dict
    builtin: dict
    function: dict
    is_right: Callable
    hard: dict  # keys in place of `builtin`'s, with which no procedure ends within `budget`
    budget: int


def listed(goal, tiers):
    return Problem(
        goal,
        {"model": {"means": MEANS, "variances": 1e-4}},
        {
            "model": {"python": "mine.py:listed"},
            "designs": [{"y": y, "z": z} for y, z in zip(*MEANS.values(), strict=True)],
        },
        lambda entry: [sorted(own) for own in entry.get("tiers") or [entry["selected"]]] == tiers,
        hard={"model": {"means": MEANS, "variances": 1e4}},
        budget=400,
    )


GRID = {"x1": range(10, 13), "x2": range(3)}  # on a larger one, mpcscp stops short of a corner
PROBLEMS = {name: listed(*own) for name, own in GOALS.items()} | {
    "steady-state": Problem(
        {"find": "steady-state", "measures": "wait"},
        {"model": {"builtin": "mg1", "load": 0.5}},
        {"model": {"python": "mine.py:waits"}},
        lambda entry: entry["designs"][0]["mean"]["wait"] == pytest.approx(1, abs=0.1),
        hard={"model": {"builtin": "mg1", "load": 0.99}},
        budget=50_000,
    ),
    # The queue starts at its answer, since from anywhere else lee-park is often wrong.
    "capacity": Problem(
        {"find": "capacity", "subject_to": "wait <= 3"},
        {"model": {"builtin": "mms", "interarrival": 1, "service": 1, "servers": 2}},
        {"model": {"python": "mine.py:Station"}, "resources": {"servers": {"to": 9}}},
        lambda entry: entry["answer"] == {"servers": 2},
        hard={"model": {"builtin": "mms", "interarrival": 1, "service": 2000, "servers": 6}},
        budget=300,
    ),
    "compromise": Problem(
        {"find": "compromise", "maximize": ["y1", "y2"], "utility": "mine.py:utility"},
        {"model": {"builtin": "tradeoff", "variances": 1e-4}, "designs": GRID},
        {"model": {"python": "mine.py:tradeoff"}, "designs": GRID},
        lambda entry: entry["answer"] == {"x1": 10, "x2": 0},
        hard={"model": {"builtin": "tradeoff", "variances": 1}},
        budget=45,
    ),
}
OWN_RULE = "mine.py:rule"
# For a procedure that `needs` one.
NEEDED = {"tolerance": 0.3, "budget": 180}
# Values that would change a result if they were read. Any other key is given its default.
UNUSUAL = {"n0": 100, "batch": 7, "c": 2, "shrink": 0.5, "kappa": 3, "group": 2, "rounds": 2}
UNUSUAL |= {"explore": 0.5, "rho": 2, "warmup": 500, "batches": 10, "eta": 0.5, "tolerance": 0.2}
UNUSUAL |= {"detector": False, "watch": "wait", "rules": [{"then": "met"}]}


@dataclass(frozen=True)
class Pairing:
    """A line of PROCEDURES, on one of its goals."""

    name: str
    kind: type
    goal: str

    def __str__(self):
        return f"{self.name}-{self.goal}"

    @property
    def problem(self):
        return PROBLEMS[self.goal]

    def study(self, model="builtin", procedure=None, **top):
        """With the settings that `hpcsel procedures` suggests, and then those given."""
        table = {"seed": 1, "goal": self.problem.goal} | getattr(self.problem, model) | top
        needs = getattr(self.kind, "needs", "")
        given = {needs: NEEDED[needs]} if needs else {}
        given |= procedure or {}
        plain = hpcsel.Study(**table, procedure={"budget": given.get("budget")})
        suggested = self.kind.suggested(plain._cases[0])
        return hpcsel.Study(**table, procedure={"name": self.name} | suggested | given)


def pairings():
    for name in *PROCEDURES.names(), OWN_FUNCTION:
        for kind in PROCEDURES.named(name):
            for goal in kind.goals:
                yield Pairing(OWN_RULE if name == OWN_FUNCTION else name, kind, goal)


PAIRINGS = list(pairings())
every_pairing = pytest.mark.parametrize("pairing", PAIRINGS, ids=str)
every_line = [own for own in PAIRINGS if own.goal == own.kind.goals[0]]
defaults = [own for own in PAIRINGS if own.name == question_of(own.goal).case.default_procedure]
every_question = list({question_of(own.goal).case: own for own in defaults}.values())


def some_pairings(everyday, slow):
    """For a check that takes too long to make on all of them every day."""
    others = [
        pytest.param(own, marks=pytest.mark.slow)
        for own in dict.fromkeys(slow)
        if own not in everyday
    ]
    return pytest.mark.parametrize("pairing", everyday + others, ids=str)


both_models = pytest.mark.parametrize("model", ["builtin", "function"])


def solve(study, workers=1, out=None):
    (entry,) = timeless(hpcsel.run(study, workers=workers, out=out).to_dict()["results"])
    return entry


@pytest.mark.parametrize("name", PROCEDURES.names())
def test_a_procedure_declares_what_is_listed_of_it(name):
    listing = advice.advise(None)
    (entry,) = (own for own in listing["procedures"] if own["name"] == name)
    assert entry["title"] and entry["advice"].endswith(".")
    assert len(set(entry["goals"])) == len(entry["goals"]) > 0
    assert not set(entry["goals"]) - set(PROBLEMS), "Add a problem for its goal to PROBLEMS."
    for kind in PROCEDURES.named(name):
        assert ".procedures." in kind.__module__
        assert set(kind.reads) <= set(kind.keys.optional)
        assert {*kind.defaults, *entry["settings"]} <= set(kind.keys.model_fields)
    assert f"\n{name}: {entry['title']}\n" in "\n" + advice.render([listing])


@every_pairing
def test_it_is_right_on_an_easy_problem_and_says_what_it_promises(pairing):
    entry = solve(pairing.study())
    assert entry["goal"] == pairing.goal
    assert entry["procedure"] == pairing.name.replace("mine.py", "rule")
    assert pairing.problem.is_right(entry)
    assert entry["warnings"] == []
    if pairing.kind.promise:
        assert (entry["stopped"], entry["undecided"]) == ("decided", [])
    assert entry["guarantee"].startswith("None") == (not pairing.kind.promise)


@every_pairing
def test_it_keeps_a_budget(pairing):
    budget = pairing.problem.budget
    entry = solve(pairing.study("hard", {"budget": budget}))
    assert 0 < entry["observations"] <= budget
    if entry["stopped"] != "budget":  # then it must have no use for more
        assert solve(pairing.study("hard", {"budget": 100 * budget})) == entry


@every_pairing
def test_a_key_that_it_does_not_read_is_pointed_out_and_changes_nothing(pairing):
    budget, keys = {"budget": pairing.problem.budget}, pairing.kind.keys
    plain = pairing.study("hard", budget)
    unread = [key for key in keys.optional if key not in plain._cases[0].read_keys]
    given = {key: UNUSUAL.get(key, keys.model_fields[key].default) for key in unread}
    expected = solve(plain)
    assert not any("has no effect" in warning for warning in expected["warnings"])
    name = expected["procedure"]
    expected["warnings"] += [f"procedure.{key} has no effect on {name}." for key in unread]
    assert solve(pairing.study("hard", budget | given)) == expected


# A rule of the user's is Python, for which two workers start processes.
@some_pairings(every_line, [own for own in PAIRINGS if own.name != OWN_RULE])
def test_the_seed_decides_its_result_and_the_workers_do_not(pairing):
    entry = solve(study := pairing.study())
    assert solve(study, workers=2) == entry
    assert solve(pairing.study(seed=2))["designs"] != entry["designs"]


@some_pairings(every_line, PAIRINGS)
def test_it_is_right_on_a_python_function_too(pairing):
    assert pairing.problem.is_right(solve(pairing.study("function")))


@some_pairings([], every_line)
def test_a_function_gives_the_same_result_on_two_workers(pairing):
    study = pairing.study("function")
    assert solve(study, workers=2) == solve(study)


@some_pairings(every_line, PAIRINGS)
def test_macroreps_measure_it(pairing):
    measured = solve(pairing.study(macroreps=2))
    assert measured["macroreps"] == 2 and measured["coverage"] == 1
    # The first macro-replication is the answer, which is right.
    first, answer = solve(pairing.study(macroreps=1)), solve(pairing.study())
    assert (first["coverage"], first["mean_observations"]) == (1, answer["observations"])


@some_pairings(every_question, every_line + defaults)
@both_models
def test_its_folder_replays_and_resumes_with_no_new_run(pairing, model, monkeypatch):
    def journal():
        return {path: path.read_bytes() for path in Path("out/journal").iterdir()}

    entry = solve(pairing.study(model), out="out")
    kept = journal()
    assert kept
    monkeypatch.setenv("NO_RUNS", "")
    assert replayed("out") == [entry]
    assert solve(pairing.study(model), out="out") == entry
    assert journal() == kept


@some_pairings(every_question, every_line + defaults)
@pytest.mark.parametrize("macroreps", [None, 1])
def test_its_result_prints_and_makes_plots_and_csv(pairing, macroreps):
    (result,) = hpcsel.run(pairing.study(macroreps=macroreps), workers=1, out="out")
    assert result.guarantee in " ".join(str(result).split())
    entries = json.loads(Path("out/results.json").read_text())["results"]
    assert text.render(entries) == str(result)
    figures = plots.figures(entries)
    assert figures and all(figure.data for figure in figures)
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    if macroreps:
        assert [float(row["mean_observations"]) for row in rows] == [result.mean_observations]
    else:
        assert [int(row["n"]) for row in rows] == [design.n for design in result.designs]
        chosen = [int(row["design"]) for row in rows if row["selected"] == "True"]
        assert chosen == sorted(result.selected)


every_find = pytest.mark.parametrize("find", QUESTIONS)


def by_default(find):
    """A goal with its default procedure."""
    assert find in PROBLEMS, f"Add a problem for {find} to PROBLEMS."
    name = question_of(find).case.default_procedure
    return Pairing(name, PROCEDURES.find(name, find), find)


@every_find
def test_a_questions_folder_has_the_common_files(find):
    package = importlib.import_module(f"hpcsel.questions.{QUESTIONS[find]}")
    question, folder = question_of(find), Path(package.__file__).parent
    assert question is package.QUESTION
    assert question.case.__module__ == f"{package.__name__}.settings"
    assert type(question.display).__module__ == f"{package.__name__}.display"
    assert question.job.__module__ == f"{package.__name__}.job"
    assert (folder / "procedures/base.py").is_file()
    places = {kind.__module__.rpartition(".")[0] for kind in PROCEDURES.fitting(find).values()}
    assert f"{package.__name__}.procedures" in places


@every_find
def test_its_case_is_known_by_what_decides_its_answer(find):
    def case(**changes):
        return by_default(find).study(**changes)._cases[0]

    plain = case()
    assert isinstance(plain, question_of(find).case) and plain.use in plain.model.uses
    assert plain.assumption.endswith(".")
    assert plain.recommendation[0] in PROCEDURES.fitting(find)
    assert case().answer_key == case(macroreps=5).answer_key == plain.answer_key
    assert case(seed=2).runs_key != plain.runs_key
    limited = case(procedure={"budget": 10**5})
    assert limited.runs_key == plain.runs_key and limited.answer_key != plain.answer_key


@every_find
def test_its_default_procedure_fits_with_its_safe_keys(find):
    kind, problem = question_of(find).case, by_default(find).problem
    study = hpcsel.Study(**problem.builtin, goal=problem.goal, procedure=kind.safe_keys)
    assert study._cases[0].procedure.name == kind.default_procedure
    (entry,) = advice.for_study(study)
    assert [own["name"] for own in entry["procedures"]] == list(PROCEDURES.fitting(find))


@every_find
@both_models
@pytest.mark.parametrize("macroreps", [None, 2])
def test_its_job_has_a_result_to_show_before_any_run(find, model, macroreps, monkeypatch):
    """`hpcsel report` and Ctrl-C may come at any time."""
    monkeypatch.setenv("NO_RUNS", "")
    (case,) = by_default(find).study(model, macroreps=macroreps)._cases
    entry = job_of(case, Scheduler()).replay()
    assert entry["stopped"] == "interrupted"
    assert entry["macroreps" if macroreps else "observations"] == 0
    assert set(case.measurement_fields if macroreps else case.answer_fields) <= set(entry)
    assert results_of([entry])[0].to_dict() == json.loads(json.dumps(entry, allow_nan=False))
    assert ("0 so far" if macroreps else "Stopped: interrupted") in text.render([entry])


@every_find
def test_its_display_shows_an_answer(find):
    (answer,) = hpcsel.run(by_default(find).study(), workers=1)
    entry, display = answer.to_dict(), question_of(find).display
    printed, page = str(answer), html.page("A title", [[entry]])
    rows, summary = display.rows(entry), display.summary(entry)
    assert rows and all(cell in printed for row in rows for cell in row.values())
    assert summary and all(line in printed for line in summary)
    assert f"{answer.observations:,} {display.unit}" in printed
    assert display.cost(entry) in page
    assert printed.startswith(f"Question: {display.question(entry)}\nAnswer: {summary[0]}")
    assert display.figures(entry)


@some_pairings([], every_question)
def test_its_pilot_tries_a_simulator(pairing):
    study = pairing.study("function")
    (entry,) = check.check(study, workers=2)
    assert entry["seed"] == "honoured"
    assert entry["runs"][0]["parameters"] == study._cases[0].first_designs()[0]
    observations = solve(study)["observations"]
    assert 0 < entry["first_stage"]["runs"] <= observations
    assert check.estimate(study, [entry], 2, seconds=600)["runs"] == observations
    assert "The seed is honoured" in check.render([entry])
