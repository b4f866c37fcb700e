"""Every goal by every procedure that fits it, and the edge cases."""

import math
import re

import numpy as np
import pytest

import hpcsel
from goals import (
    CELLS,
    GAP,
    GOALS,
    MEANS,
    VARIANCES,
    counts,
    drawn,
    error,
    needs,
    put,
    tell_round,
    tiers,
    told,
)
from hpcsel.cli import examples
from hpcsel.models.builtin import case_studies
from hpcsel.study.catalogue import PROCEDURES
from reference import warship

SELECTIONS = [(goal, name) for goal, name in CELLS if name not in ("fdp", "rfdp")]


@pytest.mark.parametrize(("goal", "name"), SELECTIONS)
def test_live_and_compiled_are_one_procedure(goal, name):
    compiled, runs = put(goal, name=name, **needs(name)), drawn()
    loop = told(runs, name, seed=1, **GOALS[goal][0], **needs(name))
    while not loop.done:
        tell_round(loop, runs)
    live = loop.result()
    assert counts(live) == counts(compiled)
    for key in "selected", "undecided", "tiers", "stopped", "guarantee", "goal":
        assert getattr(live, key) == getattr(compiled, key)


@pytest.mark.parametrize(
    ("goal", "name"), [c for c in SELECTIONS if PROCEDURES.find(c[1], c[0]).promise]
)
def test_a_guarantee_is_met_where_the_gaps_are_the_tolerance(goal, name):
    result = put(goal, macroreps=1000, name=name, tolerance=GAP)
    assert result.coverage > 0.95 - 3 * error(0.95, 1000) and result.undecided_share == 0


@pytest.mark.parametrize("goal", GOALS)
def test_coverage_is_the_share_of_right_answers(goal):
    """The kernels judge answers by their own certificates, so judge some by the known answer."""
    settings = {"name": "equal", "n0": 10, "budget": 120}
    right = [tiers(put(goal, seed=seed, **settings)) == GOALS[goal][1] for seed in range(25)]
    assert right == [put(goal, seed=seed, macroreps=1, **settings).coverage for seed in range(25)]
    assert 0 < sum(right) < 25


@pytest.mark.parametrize("goal", [goal for goal in GOALS if goal != "feasible"])
def test_near_ties_are_seldom_certified_wrongly(goal):
    means = {name: 1e-6 * np.array(own) for name, own in MEANS.items()}
    goal = GOALS[goal][0] | {"confidence": 0.6}
    result = put(goal, means, macroreps=500, n0=2, kappa=1, cap=400)
    assert 1 - result.undecided_share < 0.4


def test_two_tied_designs_are_seldom_told_apart():
    goal = GOALS["best"][0] | {"confidence": 0.5}
    result = put(goal, [0, 0], [1, 1e-9], macroreps=4000, n0=2, kappa=1, cap=2000)
    assert 0.05 < 1 - result.undecided_share < 0.5


def test_tolerances_do_not_add_up_along_a_ranking():
    result = put("ranking", 0.06 * np.arange(8), 1, macroreps=300, tolerance=0.3, kappa=10)
    assert result.coverage < 0.9 and result.coverage_within_tolerance >= 0.95


@pytest.mark.parametrize(("goal", "name"), [c for c in SELECTIONS if c[1] != "certified"])
def test_order_and_sign_do_not_change_the_coverage(goal, name):
    # Gaps far inside the tolerance, or few runs, leave errors enough to compare.
    settings = {"macroreps": 600, "name": name, "n0": 5} | needs(name, tolerance=1.5, budget=90)
    settings |= {"tolerance": 1.5} if name == "betting" else {}
    settings |= {"batch": 1} if name == "gsp" else {}
    order, question = [4, 2, 5, 0, 3, 1], dict(GOALS[goal][0])
    if "minimize" in question:
        question["maximize"] = question.pop("minimize")
    if "subject_to" in question:
        question["subject_to"] = "z >= 0"
    mirrored = {output: -np.array(own)[order] for output, own in MEANS.items()}
    plain = put(goal, **settings).coverage
    changed = put(question, mirrored, np.array(VARIANCES)[order], **settings).coverage
    assert abs(plain - changed) < 4 * math.sqrt(2) * error((plain + changed) / 2, 600)


@pytest.mark.parametrize("name", ["ue", "equal", "efg", "fbkt"])
def test_chance_ties_between_counts_favour_no_position(name):
    def coverage(means):
        model = {"means": means, "distribution": "bernoulli"}
        procedure = {"name": name, "n0": 5, "budget": 40}
        study = hpcsel.Study(
            macroreps=4000, model=model, goal=GOALS["best"][0], procedure=procedure
        )
        return hpcsel.run(study, workers=1).coverage

    first, last = coverage([0.2, 0.3, 0.3, 0.3]), coverage([0.3, 0.3, 0.3, 0.2])
    assert abs(first - last) < 4 * math.sqrt(2) * error(first, 4000)


@pytest.mark.parametrize("name", [name for goal, name in CELLS if goal == "best"])
def test_one_design_is_the_best(name):
    answer = put("best", [1], 1, name=name, **needs(name))
    assert (answer.selected, answer.undecided) == ([0], [])


@pytest.mark.parametrize("name", [name for goal, name in CELLS if goal == "top"])
def test_the_top_k_are_all(name):
    answer = put({"find": "top", "m": 6, "minimize": "y"}, name=name, n0=20, **needs(name))
    assert (sorted(answer.selected), answer.undecided) == (list(range(6)), [])
    assert (answer.observations, answer.stopped) == (120, "decided")


@pytest.mark.parametrize(("goal", "name"), [c for c in SELECTIONS if c[0].endswith("-feasible")])
def test_no_design_is_feasible(goal, name):
    answer = put(goal, MEANS | {"z": [3] * 6}, name=name, **needs(name))
    assert answer.selected == [] and re.search("No design .*meets? the constraints", str(answer))


def test_fewer_are_feasible_than_are_asked_for():
    answer = put(GOALS["top-feasible"][0] | {"m": 5})
    assert (sorted(answer.selected), answer.stopped) == ([0, 2, 3, 4], "decided")


@pytest.mark.parametrize(
    ("name", "said"), [("betting", "95% confidence"), ("certified", "not proved")]
)
def test_a_tie_ends_at_the_cap_or_within_a_tolerance(name, said):
    answer = put("best", [0, 0, 2], 1, name=name, cap=5000)
    assert (answer.undecided, answer.stopped, max(counts(answer))) == ([0, 1], "budget", 5000)
    assert "a tie is never decided" in answer.warnings[-1] and f"{said}:\n  designs 0, 1\n" in str(
        answer
    )
    answer = put("best", [0, 0, 2], 1, name=name, tolerance=0.2)
    assert (answer.undecided, answer.stopped) == ([], "decided") and answer.selected != [2]


@pytest.mark.parametrize("name", ["ocba", "critical-pairs", "evi", "ue"])
def test_an_exact_tie_in_the_objective_leaves_the_runs_to_the_constraints(name):
    means = {"y": [1, 2, 2, 3], "z": [0.2, 0.1, -0.1, -0.2]}
    result = put("best-feasible", means, {"y": 0, "z": 1}, macroreps=200, name=name, budget=5000)
    assert result.coverage > 0.9 and result.estimated_pcs > 0.9


@pytest.mark.parametrize(("goal", "name"), SELECTIONS)
def test_equal_exact_designs_end(goal, name):
    result = put(goal, {"y": [1] * 6, "z": [-1] * 6}, 0, macroreps=1, name=name, **needs(name))
    assert max(system["mean_observations"] for system in result.systems) <= 50 + 10 * 100  # GSP's
    assert (result.coverage_within_tolerance or result.coverage) == 1


@pytest.mark.parametrize(
    ("goal", "name"), [c for c in SELECTIONS if PROCEDURES.find(c[1], c[0]).promise]
)
def test_a_budget_cuts_a_procedure_short_and_says_so(goal, name):
    answer = put(goal, name=name, n0=20, tolerance=0.01, budget=200)
    assert answer.observations <= 200 and answer.undecided and answer.stopped == "budget"
    assert "no guarantee" in answer.warnings[0]


@pytest.mark.parametrize(
    ("goal", "procedure", "words"),
    [
        ("best", {"name": "ocba", "budget": 100}, "less than the first stage of 120"),
        ("best", {"name": "ocba"}, "procedure.budget: ocba spends a fixed budget"),
        ("best", {"name": "fbkt", "budget": 50}, "needs 54 runs"),
        ("best", {"name": "kn"}, "kn needs one for 'y'"),
        ("best", {"name": "evi", "n0": 2, "budget": 99}, "3 or more"),
        ("best", {"name": "obca"}, "'ocba'"),
        ("best", {"name": "rules.py:mine", "budget": 200}, "procedure.name: there is no file"),
        ("best", {"name": "rinott", "tolerance": 1, "crn": True}, "independent runs.*kn"),
        (
            "best",
            {"name": "fdp", "tolerance": 1},
            "does not fit the goal best. Use one of: betting, cert",
        ),
        ("pareto", {"name": "kn", "tolerance": 1}, "does not fit the goal pareto"),
        ({"find": "best"}, {}, "minimize"),
        ({"find": "best", "minimize": "x"}, {}, "'x'"),
        ({"find": "best", "minimize": "y", "maximize": "z"}, {}, "pareto"),
        ({"find": "pareto", "minimize": "y", "maximize": "y"}, {}, "twice"),
        ({"find": "top", "minimize": "y"}, {}, "goal.m: missing"),
        ({"find": "top", "minimize": "y", "m": 7}, {}, "asks for 7 designs, and the model has 6"),
        ({"find": "top-and-bottom", "minimize": "y", "m": 4, "n": 3}, {}, "asks for 7"),
        ({"find": "subset-ranking", "minimize": "y", "sizes": [4, 4]}, {}, "goal.sizes"),
        ({"find": "best", "minimize": "y", "m": 2}, {}, "goal.m: best takes none"),
        ({"find": "ranking", "minimize": "y", "subject_to": "z <= 0"}, {}, "best or top"),
    ],
)
def test_a_fault_names_its_cause_and_cure(goal, procedure, words):
    with pytest.raises(hpcsel.StudyError, match=words):
        put(goal, **procedure)


def test_the_warships_truth_is_that_of_a_simulated_engagement():
    (case,) = hpcsel.Study.load(examples.study_file("warship"))._cases
    truth, rng = case.model.means[:, 0], np.random.default_rng(1)
    assert np.sort(truth)[[-1, -2, 0]] == pytest.approx([0.81928, 0.79727, 0.03057], abs=5e-6)
    for position in range(0, 243, 11):
        design = {name: own[position] for name, own in case.model.labels.items()}
        simulated = np.mean(warship.survival(design, rng, 50_000))
        assert abs(simulated - truth[position]) < 4 * error(truth[position], 50_000)
    assert case_studies.survival(40, 20, 0.7, 0.5, 0.6) == truth.max()


@pytest.mark.parametrize(
    ("example", "runs", "best"), [("warship", 20_000, 188), ("network", 3000, 10)]
)
def test_the_case_studies_reach_their_targets(example, runs, best):
    result = hpcsel.run(examples.study_file(example))
    assert result.mean_observations == runs and result.coverage > 0.99 - 2 * error(0.99, 1000)
    assert result.systems[best]["selected_share"] == result.coverage
