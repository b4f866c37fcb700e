"""`mg1` on one core beside a SimPy model of the same queue, and memory by the run's length."""

import json
import os
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import simpy

import hpcsel
from harness import HPCSEL, describe_machine, pin_to_one_core, print_table, timed

LOAD = 0.8
STUDY = """
model = {{ builtin = "mg1", load = {load} }}
goal = {{ find = "steady-state", precision = 1e-6, quantiles = {quantiles} }}
procedure.budget = {budget}
"""


def in_simpy(customers: int) -> float:
    env, rng, total = simpy.Environment(), np.random.default_rng(1), 0.0
    server = simpy.Resource(env)

    def customer():
        nonlocal total
        arrived = env.now
        with server.request() as turn:
            yield turn
            total += env.now - arrived
            yield env.timeout(rng.exponential())

    def arrivals():
        for _ in range(customers):
            yield env.timeout(rng.exponential(1 / LOAD))
            env.process(customer())

    env.process(arrivals())
    env.run()
    return total / customers


def rate(service: str, customers: int = 3 * 10**7) -> float:
    """Of a whole study, with its statistics."""
    model = {"builtin": "mg1", "load": LOAD, "service": service}
    goal = {"find": "steady-state", "precision": 1e-6}
    result = hpcsel.run(hpcsel.Study(model=model, goal=goal, procedure={"budget": customers}))
    return result.observations / result.seconds / 1e6


def peak_megabytes(load: float, quantiles: str, budget: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(STUDY.format(load=load, quantiles=quantiles, budget=budget))
        with subprocess.Popen([*HPCSEL, "run", study, "--json"], stdout=subprocess.PIPE) as process:
            assert json.load(process.stdout)["results"][0]["observations"] == budget
            return f"{os.wait4(process.pid, 0)[2].ru_maxrss / 1024:.0f}"


if __name__ == "__main__":
    describe_machine()
    pin_to_one_core()
    subprocess.run([*HPCSEL, "run", "--example=mg1"], capture_output=True, check=True)  # compiles
    # A child's peak counts its parent's at the fork, so these come while this process is small.
    budgets = 10**5, 10**7, 10**8, 10**9
    kinds = (
        ("Load 0.8", 0.8, "{}"),
        ("Load 1.2, unstable", 1.2, "{}"),
        ("Load 0.8, with a quantile", 0.8, "[0.9]"),
    )
    print_table(
        ["Peak MB, by customers", *(f"{budget:,}" for budget in budgets)],
        ([name, *(peak_megabytes(*own, budget) for budget in budgets)] for name, *own in kinds),
    )
    services = "exponential", "erlang", "uniform"
    rounds = [[0.1 / timed(lambda: in_simpy(100_000))[1], *map(rate, services)] for _ in range(5)]
    rates = list(map(statistics.median, zip(*rounds, strict=True)))
    names = "SimPy, exponential", *(f"`mg1`, {service}" for service in services)
    print_table(
        ["Model", "Million customers a second", "Against SimPy"],
        (
            [name, f"{own:.3g}", f"{own / rates[0]:,.0f}×"]
            for name, own in zip(names, rates, strict=True)
        ),
    )
