"""`hpcsel procedures`."""

from pathlib import Path

import pytest

import hpcsel
from goals import GOALS, MEANS, put, tiers
from hpcsel.report import advice
from support import command, json_of


def advised(goal, model, **procedure):
    (entry,) = advice.for_study(hpcsel.Study(model=model, goal=goal, procedure=procedure))
    return entry


@pytest.mark.parametrize("goal", GOALS)
def test_what_is_listed_runs_with_its_suggested_settings(goal):
    model = {"means": MEANS, "variances": 1}
    entry = advised(GOALS[goal][0], model, tolerance=0.3, budget=120)
    assert entry["recommended"] == "critical-pairs"
    for own in entry["procedures"]:
        answer = put(goal, MEANS, 1e-4, name=own["name"], **own["settings"])
        assert (tiers(answer), answer.warnings) == (GOALS[goal][1], [])
        assert (own["guarantee"] is None) == answer.guarantee.startswith("None")


@pytest.mark.parametrize(
    ("k", "procedure", "name"),
    [
        (10, {}, "betting"),
        (10, {"tolerance": 1}, "betting"),
        (10, {"budget": 500, "crn": True}, "betting"),
        (10**6, {}, "betting"),
        (10**6, {"tolerance": 1}, "gsp"),
        (10**6, {"budget": 10**8}, "ue"),
        (10**6, {"budget": 2 * 10**6, "n0": 2}, "efg"),
    ],
)
def test_the_recommendation_follows_the_study(k, procedure, name):
    model = {"builtin": "slippage", "k": k, "gap": 1}
    assert advised(GOALS["best"][0], model, **procedure)["recommended"] == name


def test_a_study_whose_procedure_does_not_fit_gets_advice():
    Path("study.toml").write_text("""
        model.builtin = "network"
        goal = { find = "pareto", minimize = "delay", maximize = "pdr" }
        procedure.name = "kn"
    """)
    (entry,) = json_of("procedures", "study.toml")
    names = [own["name"] for own in entry["procedures"]]
    assert (entry["goal"], entry["designs"], entry["recommended"]) == ("pareto", 65, "betting")
    assert "iz" in names and "kn" not in names
    faulty = command("procedures", "study.toml", "--set=goal.find=cheapest")
    assert faulty.returncode == 2 and "goal.find" in faulty.stderr


def test_without_a_study_all_are_listed():
    text = command("procedures").stdout
    assert "\nkn: " in text and "\nrfdp: " in text and "Guarantee: none" in text
