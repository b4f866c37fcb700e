"""Answers on models that others wrote, against long runs with equal allocation.

It needs the `peers` extra, and takes about half an hour.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from simopt.models.contam import Contamination
from simopt.models.facilitysizing import FacilitySize
from simopt.models.mm1queue import MM1Queue

import hpcsel
from harness import describe_machine, print_table
from hpcsel.cli import examples

sys.path.insert(0, str(examples.study_file("simopt").parent))
from wrapper import inventory, run

SEEDS, LONG = 20, 20_000


def queue(design, rng):
    sojourn = run(MM1Queue, design, rng)["avg_sojourn_time"]
    return {"cost": sojourn + 0.1 * design["mu"] ** 2}


def facilities(design, rng):
    out = run(FacilitySize, {"capacity": [design["size"]] * 3}, rng)
    return {"short": out["stockout_flag"], "cut": out["n_cut"], "price": 3 * design["size"]}


def food_chain(design, rng):
    stages = [float(stage < design["guarded"]) for stage in range(5)]
    levels = run(Contamination, {"prev_decision": stages}, rng)["level"]
    return {"unsafe": float(max(levels) > 0.5), "effort": design["guarded"]}


SIZES = {"size": [160, 185, 210, 235, 260, 400]}
GUARDS = {"guarded": range(6)}
POLICIES = {"s": [400, 700, 1000, 1300], "S": [1400, 1800]}
# Nothing is declared about the outputs. A row has its limit as (output, threshold).
CASES = [
    ("`SSCont`", inventory, POLICIES, "cost", ("stockout_rate", 0.05)),
    ("`MM1Queue`", queue, {"mu": [2.0, 2.4, 2.8, 3.4, 4.0]}, "cost", None),
    ("`FacilitySize`: 0/1, constant price", facilities, SIZES, "price", ("short", 0.01)),
    ("`FacilitySize`: rarely non-zero", facilities, SIZES, None, ("cut", 0.1)),
    ("`Contamination`: 0/1, constant effort", food_chain, GUARDS, "effort", ("unsafe", 0.15)),
    ("`Contamination`: a near tie", food_chain, GUARDS, "effort", ("unsafe", 0.1)),
]


def reference(simulate, design):
    """Means and standard errors, without hpcsel."""
    rng = np.random.default_rng(12345)
    runs = [simulate(design, rng) for _ in range(LONG)]
    columns = {name: np.array([own[name] for own in runs], float) for name in runs[0]}
    return {name: (own.mean(), own.std() / np.sqrt(LONG)) for name, own in columns.items()}


def truth(means, objective, limit):
    """The answer, and the least number of standard errors by which the long runs show it."""
    feasible, margins = list(range(len(means))), []
    if limit:
        gaps = [(own[limit[0]][0] - limit[1]) / (own[limit[0]][1] or 1e-12) for own in means]
        feasible, margins = [i for i in feasible if gaps[i] <= 0], list(map(abs, gaps))
    if objective:
        best, *rivals = sorted(feasible, key=lambda i: means[i][objective][0])
        (mean, error), feasible = means[best][objective], [best]
        for other, own in (means[i][objective] for i in rivals):
            margins.append((other - mean) / (np.hypot(error, own) or 1e-12))
    return feasible, min(margins)


def row(name, simulate, designs, objective, limit):
    question = {"minimize": objective, "subject_to": limit and "{} <= {}".format(*limit)}
    ask = partial(hpcsel.select, simulate, designs, workers=1, **question)
    with ProcessPoolExecutor() as pool:
        answers = [own.result() for own in [pool.submit(ask, seed=s) for s in range(SEEDS)]]
        listed = [own.parameters for own in answers[0].designs]
        means = list(pool.map(partial(reference, simulate), listed))
    selected, margin = truth(means, objective, limit)
    return [
        name,
        answers[0].goal,
        len(listed),
        f"{sum(own.selected == selected for own in answers)} of {SEEDS}",
        sum(own.stopped != "decided" for own in answers),
        f"{np.mean([own.observations for own in answers]):,.0f}",
        f"{LONG * len(listed):,}",
        f"{margin:.0f}",
    ]


if __name__ == "__main__":
    describe_machine()
    header = [
        "Model",
        "Goal",
        "Designs",
        "Agree",
        "Undecided",
        "Runs",
        "Long runs",
        "Their margin, s.e.",
    ]
    print_table(header, (row(*case) for case in CASES))
