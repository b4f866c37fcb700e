"""The procedures' coverage, and the series on which they cannot succeed."""

import itertools
import math

import numpy as np
import pytest

import hpcsel
from hpcsel.models.builtin.inventory import Inventory
from hpcsel.models.stream import Request
from hpcsel.questions.longrun import record as runs
from long_runs import at_least, covers, said, steady
from reference import queues


def noise(rng):
    while True:
        yield from rng.standard_normal(1000).tolist()


def autoregressive(design, rng):
    """Its mean is 1, and it starts far off."""
    x = 100.0
    for shock in noise(rng):
        x = 0.9 * x + shock * math.sqrt(1 - 0.81)
        yield 1 + x


@pytest.mark.parametrize(
    ("model", "goal"),
    [
        ({"builtin": "mg1", "load": 0.8}, {}),
        ({"builtin": "mg1", "load": 0.5}, {"measures": "wait", "quantiles": [0.25, 0.75, 0.95]}),
        ({"builtin": "inventory", "S": 80}, {}),
    ],
)
@pytest.mark.slow
def test_the_default_keeps_its_confidence(model, goal):
    result = steady(model, 400, precision=0.15, confidence=0.9, **goal)
    assert at_least(result.coverage, 0.9, 400)
    assert result.coverage < 1 and result.undecided_share == 0


def test_the_warm_up_removes_a_bad_start():
    results = [steady(autoregressive, precision=0.15, top={"seed": seed}) for seed in range(100)]
    assert at_least(np.mean([covers(result, {"y": 1}) for result in results]), 0.95, 100)
    assert min(result.warmup for result in results) >= 30
    # The least length for a variance parameter of (1 + 0.9) / (1 - 0.9).
    least = 19 * (1.96 / 0.15) ** 2
    assert least < np.mean([result.observations for result in results]) < 2.2 * least


def test_each_measure_gets_its_own_precision():
    result = steady(
        {"builtin": "mg1"},
        precision={"wait": 0.1, "utilisation": 0.002},
        absolute_precision={"queue": 0.5},
    )
    (design,) = result.designs
    allowed = {
        "wait": 0.1 * design.mean["wait"],
        "utilisation": 0.002 * design.mean["utilisation"],
        "queue": 0.5,
    }
    for name, (low, high) in design.interval.items():
        assert (high - low) / 2 <= allowed[name] * (1 + 1e-9)
    assert (result.stopped, result.selected, result.undecided) == ("decided", [0], [])


def test_quantiles_survive_thinning_and_atoms(monkeypatch):
    monkeypatch.setattr(runs, "MOST_KEPT", 20_000)

    def rows(design, rng):
        # A regular thinning would keep only one half of this.
        for step, z in enumerate(noise(rng)):
            yield {"x": z + 10 * (step % 2), "count": int(z > 0) + int(z > 2)}

    goal = {"quantiles": {"x": 0.25, "count": 0.9}, "absolute_precision": 0.1}
    result = steady(rows, procedure={"n0": 100_000}, confidence=0.999, **goal)
    assert covers(result, {"x_p25": 0})
    assert result.designs[0].interval["count_p90"] == [1, 1]


def test_a_time_average_is_weighted():
    def rows(design, rng):
        row = {}
        for z in noise(rng):
            row["level"], row["hours"] = (1, 3) if z > 0 else (0, 1)
            yield row

    top = {"outputs": {"level": {"weight": "hours"}}}
    result = steady(rows, top=top, confidence=0.999)
    assert list(result.designs[0].mean) == ["level"] and covers(result, {"level": 0.75})


@pytest.mark.parametrize("seed", range(6))
def test_bang_equals_a_plain_version(seed):
    model, procedure = (
        {"builtin": "inventory"},
        {"name": "bang", "n0": 1000, "batches": 20, "batch": 7},
    )
    series = Inventory(20, 60, 0.1).stream(Request({}, {}), seed, 0).read(200_000)
    length, means = queues.bang(series[:, 125:], 1000, 7, 20, 0.03)

    def slowly(design, rng):
        return (dict(zip("abc", row, strict=True)) for row in series.T)

    for own in model, slowly:
        result = steady(
            own, procedure=procedure, top={"seed": seed}, precision=0.03, confidence=0.9
        )
        assert result.observations == length + 125
        assert list(result.designs[0].mean.values()) == pytest.approx(means)
    assert result.designs[0].interval["a"] == pytest.approx(means[0] * np.array([0.97, 1.03]))
    assert result.guarantee.startswith("None")


def test_bang_falls_short_after_a_short_first_length():
    procedure = {"name": "bang", "n0": 2000, "warmup": 5000}
    result = steady({"builtin": "mg1"}, 400, procedure, precision=0.075, confidence=0.9)
    assert not at_least(result.coverage, 0.9, 400)


@pytest.mark.parametrize("name", ["batch-means", "bang"])
@pytest.mark.parametrize("load", [1.0, 1.2])
def test_an_unstable_queue_ends_within_its_budget(name, load):
    result = steady({"builtin": "mg1", "load": load}, procedure={"name": name, "budget": 500_000})
    assert (result.stopped, result.observations, result.undecided) == ("budget", 500_000, [0])
    assert said(result, "budget of 500,000")
    if load > 1:
        assert said(result, "wait drifts upward") and result.designs[0].interval["wait"] == [
            None,
            None,
        ]


def test_without_a_budget_a_hopeless_run_is_given_up():
    result = steady({"builtin": "mg1", "load": 1.2})
    assert said(result, "given up") and result.observations < 3e6
    assert steady({"builtin": "mg1", "load": 1.2}, 2).coverage is None


def test_a_constant_series_is_called_so():
    def rows(design, rng):
        return itertools.chain([5.0] * 20, itertools.repeat(0.1))

    result = steady(rows)
    assert result.designs[0].interval == {"y": [0.1, 0.1]} and said(result, "y is constant")
    declared = steady(rows, top={"outputs": {"y": {"deterministic": True}}})
    assert (declared.observations, declared.warnings) == (1000, [])


def test_a_run_shorter_than_its_first_look_is_not_decided():
    def rows(design, rng):  # the first rows of a slow cycle look steady, around the wrong mean
        return (10 + 5 * math.cos(i / 230) + rng.normal() for i in itertools.count())

    result = steady(rows, procedure={"budget": 50})
    assert result.stopped == "budget" and said(result, "fewer than the 1,000 of procedure.n0")
    assert covers(steady(rows), {"y": 10})


def test_rare_events_are_waited_for():
    def rows(design, rng):
        while True:
            yield from (rng.random(1000) < 3e-4).tolist()

    assert covers(steady(rows, precision=0.5, confidence=0.999), {"y": 3e-4})


@pytest.mark.parametrize("name", ["batch-means", "bang"])
def test_a_mean_of_zero_needs_an_absolute_precision(name):
    procedure = {"name": name, "budget": 100_000}
    result = steady(lambda design, rng: noise(rng), procedure=procedure, confidence=0.999)
    assert (result.stopped, result.more_needed) == ("budget", None)
    assert said(result, "give goal.absolute_precision")
    result = steady(
        lambda design, rng: noise(rng),
        procedure=procedure,
        absolute_precision=0.05,
        confidence=0.999,
    )
    assert result.stopped == "decided" and covers(result, {"y": 0})


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e90), (0, 1e-90)])
def test_the_units_do_not_matter(offset, scale):
    def rows(design, rng):
        return (offset + scale * x for x in autoregressive(design, rng))

    plain, moved = (
        steady(autoregressive, absolute_precision=0.1),
        steady(rows, absolute_precision=0.1 * scale),
    )
    assert (moved.designs[0].mean["y"] - offset) / scale == pytest.approx(
        plain.designs[0].mean["y"], abs=1e-3
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"goal": {"precision": 5}}, "goal.precision: 5 is not allowed. Give a share"),
        ({"goal": {"precision": {"wiat": 0.1}}}, "Did you mean 'wait'"),
        ({"goal": {"measures": ["qeue"]}}, "Did you mean 'queue'"),
        ({"goal": {"quantiles": {"queue": 0.5}}}, "an average over time"),
        ({"goal": {"minimize": "wait"}}, "This goal takes none"),
        ({"procedure": {"name": "kn"}}, "batch-means, bang"),
        ({"procedure": {"name": "bang"}, "goal": {"quantiles": [0.5]}}, "only means"),
        ({"model": {"means": [1], "variances": 1}}, "advances on request"),
        ({"model": {"python": lambda design, rng: 1.0}}, "have it yield"),
        ({"model": {"python": autoregressive}, "designs": {"a": [1, 2]}}, "one design"),
        ({"goal": {"find": "best", "minimize": "wait"}}, "makes one long run"),
    ],
)
def test_faults_name_their_cure(table, message):
    table = {"model": {"builtin": "mg1"}} | table
    table["goal"] = {"find": "steady-state"} | table.get("goal", {})
    with pytest.raises(hpcsel.StudyError, match=message):
        hpcsel.run(hpcsel.Study(**table))
