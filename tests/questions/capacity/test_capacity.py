"""The least capacity, against queueing formulas and brute force."""

import numpy as np
import pytest

import hpcsel
from hpcsel.questions.capacity.procedures import lee_park
from hpcsel.questions.capacity.search import Miss, Resource, Search
from long_runs import BAND, at_least, capacity, mms, said
from reference import queues


def share(result, answer):
    return sum(own["share"] for own in result.answers if own["answer"] == answer)


@pytest.mark.parametrize("start", [1, 15])
@pytest.mark.parametrize(
    ("load", "answer"), [(0.8, {"servers": 1}), (8, {"servers": 10}), (1, None)]
)
def test_confirmed_finds_the_papers_answers(load, answer, start):
    result = capacity(mms(load, start), BAND, 40)
    assert result.coverage == pytest.approx(share(result, answer))
    assert at_least(result.coverage, 0.95, 40)


def test_unreachable_targets_show_the_nearest_on_each_side():
    result = capacity(mms(1, 15), BAND)
    assert (result.answer, result.selected, result.stopped) == (None, [], "decided")
    (warning,) = result.warnings
    assert "cannot be reached" in warning
    assert "servers = 1 has utilisation" in warning and "servers = 2 has utilisation 0." in warning


@pytest.mark.parametrize(
    ("load", "wait", "busy"),
    [(8, 0.5, 0.85), (8, 3, 0.7), (8, 20, 1), pytest.param(400, 1, 1, marks=pytest.mark.slow)],
)
def test_two_targets_agree_with_erlangs_formula(load, wait, busy):
    def delay(servers):  # the recursion of Erlang's B, which large loads need
        blocked = 1.0
        for n in range(1, servers + 1):
            blocked = load * blocked / (n + load * blocked)
        return blocked / (1 - load / servers * (1 - blocked)) * load / (servers - load)

    least = next(c for c in range(load + 1, 999) if delay(c) <= wait and load / c <= busy)
    tolerance = {"wait": 0.1} if load > 100 else {}
    result = capacity(
        mms(load), [f"wait <= {wait}", f"utilisation <= {busy + 0.01}"], tolerance=tolerance
    )
    assert result.answer["servers"] == least or (
        tolerance
        and delay(result.answer["servers"]) < wait + 0.1
        and result.answer["servers"] < least
    )
    assert result.designs[result.selected[0]].parameters == result.answer


@pytest.mark.parametrize("start", [1, 9])
@pytest.mark.parametrize("costs", [(1, 1, 1), (1, 3, 0.5)])
@pytest.mark.slow
def test_a_line_gets_its_cheapest_staffing(costs, start):
    services = [2.4, 3.3, 1.5]

    def meets(point):
        waits = [queues.erlang_wait(1, *own) for own in zip(services, point, strict=True)]
        return sum(waits) <= 2.3 and services[1] / point[1] >= 0.5

    model = {"builtin": "tandem", "service": services, "servers": start}
    resources = {f"servers_{i + 1}": {"cost": cost} for i, cost in enumerate(costs)}
    result = capacity(model, ["wait <= 2.3", "utilisation_2 >= 0.5"], 5, {"resources": resources})
    assert {tuple(own["answer"].values()) for own in result.answers} <= {
        *queues.cheapest(costs, 10, meets)
    }
    assert result.coverage == 1


@pytest.mark.parametrize("declared", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_the_search_equals_brute_force(declared):
    rng, found = np.random.default_rng(1), set()
    for _ in range(150 if declared else 60):
        d, most = rng.integers(1, 4), 9
        slopes, costs = rng.integers(-3, 4, (2, d)), rng.integers(1, 4, d).tolist()
        centres, widths = slopes @ rng.uniform(1, 3.3, d), rng.uniform(0, 1.5, 2)

        def outputs(point, slopes=slopes):
            return dict(zip("ab", slopes @ np.sqrt(point), strict=True))

        def misses(point, centres=centres, widths=widths, outputs=outputs):
            own = zip(outputs(point).items(), centres, widths, strict=True)
            return [
                Miss(name, x > centre)
                for (name, x), centre, width in own
                if abs(x - centre) > width
            ]

        def named(mask):
            return tuple(name for name, own in zip("ab", mask, strict=True) if own and declared)

        search = Search(
            [
                Resource(
                    str(i),
                    1,
                    most,
                    int(rng.integers(1, 10)),
                    costs[i],
                    named(s <= 0),
                    named(s >= 0),
                )
                for i, s in enumerate(slopes.T)
            ]
        )
        while (point := search.ask()) is not None:
            search.tell(
                point, misses(point), {n: (x - 0.01, x + 0.01) for n, x in outputs(point).items()}
            )
        assert search.best in (queues.cheapest(costs, most, lambda p: not misses(p)) or [None])
        found.add(search.best is None)
    assert found == {True, False}


def test_a_mean_on_its_threshold_needs_a_tolerance():
    tie = capacity(mms(8, 15), "utilisation <= 0.8", cap=200_000)
    assert tie.stopped == "budget" and said(tie, "procedure.tolerance")
    assert [tie.designs[i].parameters for i in tie.undecided] == [{"servers": 10}]
    assert capacity(mms(8, 15), "utilisation <= 0.8", tolerance=0.02).answer == {"servers": 10}


@pytest.mark.parametrize("budget", [1, 100, 20_000])
def test_a_budget_ends_the_search(budget):
    result = capacity(mms(8), BAND, budget=budget)
    assert (result.stopped, result.observations) == ("budget", budget)
    assert not said(result, "cannot be reached") and "Best so far" in repr(result)


class Line:
    """Work comes at 7.5 a step. What is left over keeps every server busy."""

    def __init__(self, design, rng):
        self.servers, self.rng, self.backlog = design["servers"], rng, 0

    def resize(self, capacities):
        self.servers = capacities["servers"]

    def __iter__(self):
        while True:
            self.backlog += self.rng.poisson(7.5)
            done = min(self.backlog, self.servers)
            self.backlog -= done
            yield {"utilisation": done / self.servers, "on_time": self.backlog == 0}


class Clearable(Line):
    def clear(self):
        self.backlog = 0


@pytest.mark.parametrize(
    "model",
    [Line, Clearable, lambda *both: iter(Line(*both))],
    ids=["resized", "cleared", "restarted"],
)
def test_a_backlog_does_not_rule_out_the_right_capacity(model):
    top = {"resources": {"servers": {"to": 40}}}
    assert capacity(model, "0.9 <= utilisation <= 0.96", top=top).answer == {"servers": 8}


@pytest.mark.parametrize("start", [1, 9, 40])
def test_an_output_that_rises_with_capacity_is_found_out(start):
    steps = iter(Line({"servers": 11}, np.random.default_rng(0)))
    assert np.mean([next(steps)["on_time"] for _ in range(50_000)]) > 0.89
    top = {"resources": {"servers": {"to": 40, "start": start}}}
    result = capacity(Clearable, "on_time >= 0.86", top=top)
    assert result.answer == {"servers": 11} and len(result.designs) < 12


def test_lee_park_stops_early_without_its_detector():
    model = mms(0.8, 15)
    hasty, patient = (
        capacity(model, BAND, 300, name="lee-park", detector=on) for on in (False, True)
    )
    assert hasty.observation_quantiles["0.5"] < 40 < patient.observation_quantiles["0.5"]
    assert hasty.coverage < patient.coverage < 0.95
    assert patient.coverage == pytest.approx(share(patient, {"servers": 1}))


def test_lee_parks_rules_are_data():
    result = capacity(mms(0.8, 15), BAND, name="lee-park")
    assert capacity(mms(0.8, 15), BAND, name="lee-park", rules=lee_park.PUBLISHED) == result
    steps = np.diff([own["capacities"]["servers"] for own in result.changes])
    assert [("add" in own["reason"]) * 2 - 1 for own in result.changes[1:]] == steps.tolist()
    # As printed, the third rule can never leave fewer than two servers.
    printed = [
        rule | {"least_idle": 3} if rule["then"] == "remove" else rule
        for rule in lee_park.PUBLISHED
    ]
    assert (
        capacity(mms(0.8, 15), BAND, 100, name="lee-park", rules=printed, cap=10_000).coverage == 0
    )


@pytest.mark.parametrize(
    ("level", "answer", "events"), [(0.8, {"c": 1}, 1 + 49), (0.5, None, 1 + 491)]
)
def test_the_detector_counts_as_published(level, answer, events):
    class Flat:
        def __init__(self, design, rng):
            pass

        def resize(self, capacities):
            pass

        def __iter__(self):
            while True:
                yield {"utilisation": level, "queue": 1, "arrival": 1, "idle": 0, "waiting": 0}

    result = capacity(Flat, BAND, top={"resources": {"c": {"to": 5}}}, name="lee-park")
    assert (result.answer, result.observations) == (answer, events)


@pytest.mark.parametrize(
    ("model", "top", "procedure", "message"),
    [
        (Line, {}, {}, "resources: missing"),
        (Line, {"resources": {"servers": {"from": 2}}}, {}, "resources.servers.to: missing"),
        (Line, {"resources": {"servers": {"to": 3, "start": 9}}}, {}, "from 1 to 3"),
        (mms(1), {"resources": {"server": {"to": 3}}}, {}, "Did you mean 'servers'"),
        ({"builtin": "mg1"}, {}, {}, "mms, tandem"),
        (mms(1), {}, {"name": "lee-park", "rules": [{"then": "hire"}]}, r"rules\[0\].then"),
        (
            lambda *both: iter(Line(*both)),
            {"resources": {"servers": {"to": 3}}},
            {"name": "lee-park"},
            "resize",
        ),
    ],
)
def test_faults_name_their_cure(model, top, procedure, message):
    with pytest.raises(hpcsel.StudyError, match=message):
        capacity(model, BAND, top=top, **procedure)
