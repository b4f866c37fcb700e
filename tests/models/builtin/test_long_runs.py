"""The built-in models against plain versions and exact values."""

import math

import numpy as np
import pytest
from scipy import stats

from hpcsel.models.builtin.inventory import inventory_costs
from hpcsel.models.builtin.queues import MG1, station_means
from hpcsel.models.stream import Request
from long_runs import covers, mms, steady
from reference import queues

EXACT = {"confidence": 0.9999, "precision": 0.01}


def rows(model, counts, macrorep=0):
    stream = model.stream(Request({}, {}), 1, macrorep)
    return np.hstack([stream.read(count) for count in counts])


@pytest.mark.parametrize(
    ("service", "law"),
    [
        ("exponential", stats.expon),
        ("erlang", stats.gamma(2, scale=0.5)),
        ("uniform", stats.uniform(0, 2)),
    ],
)
def test_mg1_has_its_distributions_and_equals_a_plain_queue(service, law):
    # While the server is never idle, the waits give away the service times.
    waits, *_, gaps = rows(MG1(1e9, service), [20_000])
    services = np.diff(waits) + gaps[:-1]
    assert stats.kstest(services, law.cdf).pvalue > 1e-4
    assert stats.kstest(gaps * 1e9, stats.expon.cdf).pvalue > 1e-4
    for load in 0.9, 1.5:
        *ours, gaps = rows(MG1(load, service), [1, 130, 369])
        assert np.allclose(ours, queues.single_server(gaps, services[:500]), atol=1e-9)


def test_macroreplications_are_independent():
    first, second = (rows(MG1(0.5, "exponential"), [10_000], own)[3] for own in (0, 2**32 - 1))
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / 100


@pytest.mark.parametrize(
    ("service", "wait"), [("exponential", 4), ("erlang", 3), ("uniform", 8 / 3)]
)
def test_mg1_meets_pollaczek_and_khinchine(service, wait):
    exact = {"wait": wait, "queue": 0.8 * wait, "utilisation": 0.8}
    assert MG1(0.8, service).true_means({}) == pytest.approx(exact)
    exact["wait_p90"] = MG1(0.8, service).true_quantile("wait", 0.9)
    model = {"builtin": "mg1", "service": service}
    assert covers(steady(model, quantiles=[0.9], **EXACT | {"precision": 0.015}), exact)


def test_the_exact_quantiles_have_their_closed_form():
    for load, level in (0.5, 0.6), (0.8, 0.9), (0.95, 0.999):
        exact = math.log(load / (1 - level)) / (1 - load)
        assert MG1(load, "exponential").true_quantile("wait", level) == pytest.approx(
            exact, rel=1e-5
        )
    assert MG1(0.5, "uniform").true_quantile("wait", 0.4) == 0


@pytest.mark.parametrize(
    ("s", "top", "interdemand"),
    [(20, 40, 0.1), (20, 60, 0.1), (20, 80, 0.1), (3, 3, 2.0), (-5, 90, 0.03)],
)
def test_the_inventory_meets_its_markov_chain(s, top, interdemand):
    model = {"builtin": "inventory", "s": s, "S": top, "interdemand": interdemand}
    exact = inventory_costs(s, top, interdemand)
    assert covers(steady(model, absolute_precision=0.02, **EXACT), exact)


def test_ordering_every_month_costs_what_was_demanded():
    exact = 32 * (1 - math.exp(-0.5)) + 3 * 2.5 * 0.5
    assert inventory_costs(3, 3, 2.0)["ordering"] == pytest.approx(exact)


def test_many_servers_meet_erlangs_formula():
    wait = queues.erlang_wait(1, 8, 10)
    assert covers(
        steady(mms(8, 10), **EXACT | {"precision": 0.03}),
        {"wait": wait, "queue": wait, "utilisation": 0.8},
    )


def test_a_line_is_a_row_of_erlang_queues():
    model = {"builtin": "tandem", "interarrival": 2, "service": [1, 3], "servers": [1, 2]}
    first, second = queues.erlang_wait(0.5, 1, 1), queues.erlang_wait(0.5, 3, 2)
    exact = {"wait": first + second, "wait_1": first, "queue_2": second / 2, "utilisation_2": 0.75}
    assert covers(steady(model, **EXACT | {"precision": 0.03}), exact)
    assert station_means(0.5, [1, 3], [1, 2])[1] == pytest.approx((second / 2, 0.75))
