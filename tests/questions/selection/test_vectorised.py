"""The vectorised loops give what the general loop gives, bit for bit."""

import numpy as np
import pytest

import hpcsel
from hpcsel.questions.selection import compiled
from hpcsel_kernels.random.chunks import new_source
from support import timeless

NAMES = "kn", "betting", "ocba", "ue", "critical-pairs"


def awkward_study(name, rng, seed):
    """Ties, constants, far scales, and ends by the cap or the budget."""
    k, n0 = (int(rng.choice(own)) for own in ([2, 3, 8, 9, 16, 17, 65, 200], [2, 5, 20, 64]))
    unit, shift = 10.0 ** rng.choice([0, 0, -30, 30]), rng.choice([0, 0, 1e4, 1e9, 1e15])
    means = rng.choice([rng.normal(size=k), 0.3 * (np.arange(k) > 0), rng.integers(0, 3, k)])
    sds = rng.choice([np.ones(k), rng.lognormal(size=k), rng.integers(0, 3, k)], p=[0.5, 0.4, 0.1])
    model = {"means": ((means + shift) * unit).tolist(), "variances": ((sds * unit) ** 2).tolist()}
    procedure, outputs = {"name": name, "n0": n0}, {}
    if name in ("kn", "betting"):
        procedure["cap"] = int(rng.choice([100, 5000]))
        if name == "kn" or rng.random() < 0.6:
            procedure["tolerance"] = float(rng.choice([0.2, 2]) * unit)
        if rng.random() < 0.3:
            procedure["budget"] = int(k * n0 + rng.choice([0, k // 2, 30 * k]))
    else:
        procedure["budget"] = int(k * n0 + rng.choice([1, 3 * k, 2000]))
        procedure["batch"] = int(rng.choice([1, 7, 50, 1000]))
        if rng.random() < 0.4:
            model = {"means": rng.choice([0, 0.5, 0.9, 1], k).tolist(), "distribution": "bernoulli"}
            outputs = {"y": {"range": [0, 1]}}
    goal = {"find": "best", str(rng.choice(["minimize", "maximize"])): "y"}
    macroreps = None if rng.random() < 0.3 else 1 + 300 // k
    tables = {"model": model, "outputs": outputs, "goal": goal, "procedure": procedure}
    return hpcsel.Study(seed=seed, macroreps=macroreps, **tables)


def result_of(study):
    return timeless([hpcsel.run(study, workers=1)[0].to_dict()])


@pytest.mark.parametrize("name", NAMES)
def test_answers_and_measurements_are_those_of_the_general_loop(name, monkeypatch):
    rng = np.random.default_rng(1)
    studies = [awkward_study(name, rng, seed) for seed in range(60)]
    monkeypatch.setattr(compiled, "_MANY", 2)
    found = [result_of(study) for study in studies]
    monkeypatch.setattr(compiled, "_is_plain", lambda setup: False)
    for study, own in zip(studies, found, strict=True):
        assert own == result_of(study)


@pytest.mark.parametrize("name", NAMES)
def test_an_ordinary_problem_never_needs_the_general_loop(name):
    k, own = 1500, {"tolerance": 0.5} if name in ("kn", "betting") else {"budget": 40_000}
    (case,) = hpcsel.Study(
        model={"builtin": "slippage", "k": k, "gap": 0.5},
        goal={"find": "best", "minimize": "y"},
        procedure={"name": name, **own},
    )._cases
    quick, general = (case.procedure.on_systems(case.setup, new_source(1)) for _ in range(2))
    quick.plan["step"] = quick.plan["reset"]  # so the general loop would make no run
    quick.finish()
    for _ in general.rounds():
        pass
    assert quick.design_results().pack() == general.design_results().pack()
