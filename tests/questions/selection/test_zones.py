"""The indifference-zone and large-k procedures, against known values and the plain reference."""

import math

import numpy as np
import pytest

import hpcsel
from goals import GOALS, counts, drawn, error, put
from hpcsel.questions.listed.procedure import h_squared
from hpcsel.questions.selection import blocks
from hpcsel.questions.selection.procedures.gsp import gsp_eta
from hpcsel.questions.selection.procedures.rinott import rinott_h
from reference import selection as reference
from support import timeless

DELTA = 1 / math.sqrt(10)


def test_the_constants():
    hs = [rinott_h(k, n0, 0.05) for k, n0 in ((5, 10), (10, 10), (10_000, 5))]
    assert hs == pytest.approx([3.6926, 4.2895, 27.889], rel=3e-5)
    assert gsp_eta(1000, 50, 0.025) == pytest.approx(0.6902, abs=5e-5)
    betas = 0.05 / 9, 1 - 0.95 ** (1 / 9)
    assert [h_squared(beta, 10, 1) for beta in betas] == pytest.approx([15.4635, 15.3405], abs=5e-5)


def test_rinotts_h_has_its_defining_probability():
    rng, k, n0, count = np.random.default_rng(1), 7, 4, 400_000
    chi = rng.chisquare(n0 - 1, (count, k))
    scores = rng.normal(size=(count, k - 1)) * np.sqrt((n0 - 1) * (1 / chi[:, 1:] + 1 / chi[:, :1]))
    share = (scores.max(axis=1) < rinott_h(k, n0, 0.1)).mean()
    assert abs(share - 0.9) < 4 * error(0.9, count)


THREE = {"find": "feasible", "subject_to": ["y <= 0", "z <= 0", "w <= 0"]}


@pytest.mark.parametrize(
    ("goal", "means", "runs", "coverage", "its_error"),
    [
        ("best", {"y": [0] + [1] * 9}, 965, 0.962, 0.001),
        ("top", {"y": [0] * 3 + [1] * 7}, 1810, 0.970, 0.003),
        ("ranking", {"y": range(5)}, 660, 0.979, 0.003),
        ("pareto", {"y": [0, 2, 4, 1, 3, 5], "z": [4, 2, 0, 5, 3, 1]}, 1250, 0.991, 0.003),
        (
            "best-feasible",
            {"y": [0] + [1] * 4 + [-1] * 5, "z": [-1] * 5 + [1] * 5},
            860,
            0.96,
            0.003,
        ),
        (THREE, {"y": [-1] * 5 + [1] * 5, "z": [-1] * 10, "w": [-1] * 10}, 960, 0.975, 0.003),
    ],
)
def test_known_costs_and_coverages(goal, means, runs, coverage, its_error):
    means = {name: DELTA * np.array(own) for name, own in means.items()}
    result = put(goal, means, 1, macroreps=10_000, name="iz", n0=10, tolerance=DELTA)
    assert abs(result.coverage - coverage) < 3.5 * np.hypot(its_error, error(coverage, 10_000))
    # The known costs are from 4,000 trials or more, and rounded to tens.
    assert abs(result.mean_observations - runs) < 5 + 3.5 * 1.9 * result.observations_se


REFERENCES = {
    "kn": ("best", lambda x: reference.kn(x, 10, 0.4, 1 - 0.95 ** (1 / 8))),
    "kn crn": ("best", lambda x: reference.kn(x, 10, 0.4, 0.05 / 8)),
    "rinott": ("best", lambda x: reference.rinott(x, 10, 0.4, rinott_h(9, 10, 0.05))),
    "knockout": ("best", lambda x: reference.knockout(x, 10, 0.4, 0.05, 4)),
    "gsp": (
        "best",
        lambda x: reference.gsp(x, 10, 0.4, gsp_eta(9, 10, 0.025), rinott_h(9, 10, 0.025), 30, 10),
    ),
    "efg": ("best", lambda x: reference.efg(x, 500, 0.8)),
    "iz top": ("top", lambda x: reference.best_m(x, 10, 0.4, 0.05, 3)),
    "iz ranking": ("ranking", lambda x: reference.ranking(x, 10, 0.4, 0.05)),
    "iz pareto": ("pareto", lambda x: reference.pareto(x, 10, [0.4, 0.4], 0.05)),
    "iz feasible": ("best-feasible", lambda x: reference.best_feasible(x, 10, 0.4, [0.4], 0.05)),
}


@pytest.mark.parametrize("label", REFERENCES)
def test_every_design_stops_where_the_reference_does(label):
    (goal, plain), name, crn = REFERENCES[label], label.split()[0], label.endswith("crn")
    settings = {"n0": 10, "tolerance": 0.4, "group": 4, "batch": 30, "crn": crn}
    for seed in range(10):
        rng = np.random.default_rng(seed)
        means = {"y": rng.normal(0, 0.5, 9), "z": rng.normal(0, 0.5, 9)}
        variances = rng.uniform(0.3, 3, 9)
        own = {"budget": 500} if name == "efg" else settings
        answer = put(goal, means, variances, seed=seed, name=name, **own)
        selected, used = plain(drawn(means, variances, 4000, seed, crn))
        assert counts(answer) == used
        assert (sorted(answer.selected) if goal == "top" else answer.selected) == selected


def test_kn_with_many_designs_stops_where_the_reference_does():
    rng = np.random.default_rng(1)
    means, variances = rng.normal(0, 0.3, 300), rng.uniform(0.3, 3, 300)
    answer = put("best", means, variances, name="kn", n0=10, tolerance=0.6)
    plain = reference.kn(drawn(means, variances, 3000), 10, 0.6, 1 - 0.95 ** (1 / 299))
    assert (answer.selected, counts(answer)) == plain


def test_fbkt_spends_each_rounds_share():
    answer = put("best", np.arange(8) * 100, 1, name="fbkt", budget=7200)
    each = [int(7200 * r * (2 / 3) ** r / 6 + 1e-9) // (16 >> r) for r in (1, 2, 3)]
    after = np.cumsum(each).tolist()
    assert sorted(counts(answer)) == [after[0]] * 4 + [after[1]] * 2 + [after[2]] * 2
    assert answer.selected == [0]


@pytest.mark.parametrize("name", ["gsp", "knockout"])
@pytest.mark.parametrize("macroreps", [None, 2])
def test_blocks_apart_give_the_answer_of_all_together(name, macroreps, monkeypatch):
    rng = np.random.default_rng(1)
    means, variances = rng.normal(0, 0.4, 20_000), rng.uniform(0.5, 2, 20_000)

    def result():
        found = put("best", means, variances, macroreps=macroreps, name=name, tolerance=0.5)
        (entry,) = timeless([found.to_dict()])
        file = entry.pop("designs_file", None)
        return entry, file and np.loadtxt(file, delimiter=",", skiprows=1, usecols=(1, 2, 3))

    apart, apart_rows = result()
    monkeypatch.setattr(blocks.BlockProcedure, "block_size", 0)
    together, rows = result()
    assert apart == together and np.array_equal(apart_rows, rows)
    assert macroreps or means[apart["selected"][0]] < means.min() + 0.5


@pytest.mark.parametrize("name", ["kn", "rinott", "gsp", "knockout"])
def test_the_guarantee_holds_among_many(name):
    model = {"builtin": "slippage", "k": 150, "gap": 1}
    procedure = {"name": name, "tolerance": 1, "n0": 10, "batch": 3}
    study = hpcsel.Study(macroreps=2000, model=model, goal=GOALS["best"][0], procedure=procedure)
    assert hpcsel.run(study, workers=1).coverage > 0.95 - 3 * error(0.95, 2000)
