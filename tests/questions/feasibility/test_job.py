"""One result, however the work is cut."""

import csv
from pathlib import Path

import numpy as np
import pytest

from hpcsel.questions.feasibility import job as normal_jobs
from hpcsel.questions.feasibility import normal as normal_tasks
from hpcsel.questions.feasibility.normal import MOST_IN_THREADS
from hpcsel.replication.macroreps import Tally
from support import json_of, solve

PROCEDURES = [
    {"name": "certified"},
    {"name": "certified", "budget": 40000},
    {"name": "fdp", "tolerance": 0.01},
    {"name": "rfdp", "tolerance": 1.0, "shrink": 0.8},
    {"name": "rfdp", "tolerance": 1.0, "shrink": 0.5, "c": 2, "kernel": "step"},
    {"name": "rfdp", "tolerance": 1.0, "shrink": 0.5, "budget": 60000},
]
MODEL = {"means": np.linspace(-1, 1.1, 60), "variances": np.linspace(0.5, 2, 60)}


@pytest.mark.parametrize("procedure", PROCEDURES, ids=str)
@pytest.mark.parametrize("macroreps", [None, 300])
def test_any_number_of_workers(procedure, macroreps):
    one, *others = (solve(MODEL, macroreps=macroreps, workers=n, **procedure) for n in (1, 2, 7))
    assert others == [one, one]


@pytest.mark.parametrize("procedure", PROCEDURES, ids=str)
@pytest.mark.parametrize("macroreps", [None, 2, 12])
def test_designs_run_apart_give_what_they_give_together(procedure, macroreps, monkeypatch):
    together = solve(MODEL, macroreps=macroreps, **procedure).to_dict()
    for module in normal_jobs, normal_tasks:
        monkeypatch.setattr(module, "BLOCK", 7)
    apart = solve(MODEL, macroreps=macroreps, workers=3, **procedure).to_dict()
    for key in together.keys() - {"seconds", "systems"}:
        assert apart[key] == together[key], key


@pytest.mark.slow
def test_a_cpu_without_vector_extensions_gives_the_same_bits(tmp_path):
    (tmp_path / "study.toml").write_text("""
        model = { builtin = "eighteen", variances = "increasing" }
        goal = { find = "feasible", subject_to = ["y <= 0"] }
        sweep.procedure = [{ name = "certified" }, { name = "rfdp", tolerance = 0.1 }]
    """)
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert json_of("run", "study.toml", env=generic) == json_of("run", "study.toml")


def test_many_designs_go_to_a_file():
    model = {"builtin": "halves", "k": 40001, "gap": 0.5}
    entry = solve(model, name="fdp", tolerance=0.5, workers=3).to_dict()
    assert not {"designs", "selected", "undecided"} & entry.keys()
    with open(entry["designs_file"]) as file:
        rows = list(csv.DictReader(file))
    assert [int(row["design"]) for row in rows] == list(range(40001))
    assert sum(int(row["selected"]) for row in rows) == entry["selected_count"]
    assert abs(entry["selected_count"] - 20000) <= 2
    assert all((float(row["y_mean"]) <= 0) == int(row["selected"]) for row in rows)
    assert sum(int(row["n"]) for row in rows) == entry["observations"]
    assert (
        solve(model, macroreps=1, name="fdp", tolerance=0.5).mean_observations
        == entry["observations"]
    )


@pytest.mark.slow
def test_processes_write_the_file_that_one_thread_does():
    model = {"builtin": "halves", "k": MOST_IN_THREADS + 1, "gap": 2}
    one, two = (Path(solve(model, workers=n).designs_file).read_bytes() for n in (1, 2))
    assert one == two
    assert one.count(b"\n") == 1 + model["k"]


@pytest.mark.parametrize("scale", [1, 10**6, 10**11])
def test_a_tally_has_the_statistics_of_its_sample(scale):
    from scipy import stats

    rng = np.random.default_rng(1)
    counts, wrong = rng.geometric(0.001, 999) * scale + 7, rng.random(999) < 0.1
    tally = Tally()
    for part in np.array_split(np.arange(999), 4):
        tally += Tally.of(
            {"observations": counts[part], "wrong": wrong[part], "intolerable": [], "undecided": []}
        )
    assert tally.share(tally.observations) == pytest.approx(counts.mean())
    assert tally.standard_error() == pytest.approx(stats.sem(counts))
    assert tally.interval(tally.wrong) == pytest.approx(
        stats.binomtest(wrong.sum(), 999).proportion_ci()
    )
    for level, value in tally.quantiles().items():
        assert value == pytest.approx(
            np.quantile(counts, float(level), method="inverted_cdf"), rel=0.005
        )


def test_each_systems_figures_add_up():
    result = solve(
        {"builtin": "slippage", "k": 5, "gap": 0.3},
        "y <= 0.1",
        macroreps=3000,
        name="fdp",
        tolerance=0.3,
    )
    assert sum(s["mean_observations"] for s in result.systems) == pytest.approx(
        result.mean_observations
    )
    first, *others = result.systems
    assert first["error_rate"] == pytest.approx(1 - first["selected_share"])
    assert all(first["error_rate"] > s["error_rate"] == s["selected_share"] for s in others)
    independent = np.prod([1 - s["error_rate"] for s in result.systems])
    assert result.coverage == pytest.approx(independent, abs=0.01)
