"""How often `analyze` and percentile goals err, and the runs that they take."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import hpcsel
from harness import describe_machine, print_table
from hpcsel.api import one_question

MACROREPS, HAIR = 500, 0.001
LOOKS = np.unique(np.geomspace(10, 1000, 12).astype(int))
LAWS = {
    "normal": stats.norm(),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(1),
    "Pareto, with no variance": stats.pareto(1.5),
}


def errs(runs: np.ndarray, **question: Any) -> bool:
    """Whether any look proves the last design best, or feasible. It is neither, by a hair."""
    designs = {"i": range(runs.shape[1])}
    (case,) = one_question(queue, designs, procedure="intervals", **question)._cases
    live = case.start()  # which analyze would start anew, and fill from a table, at each look
    live.learn_outputs(["y"])
    for start, stop in itertools.pairwise([0, *LOOKS]):
        for design, own in enumerate(runs[start:stop].T):
            live.state.add(design, own[:, None])
        if not (verdicts := live.judge()[1]).undecided.any():
            return verdicts.selected.tolist() == [runs.shape[1] - 1]
    return False


def error_rows() -> Iterator[list[str]]:
    """The long tail is on the side that misleads, and the rival has a third of the spread."""
    rng = np.random.default_rng(1)
    for title, law in LAWS.items():
        wrong = np.zeros(5)
        for _ in range(MACROREPS):
            draws = law.rvs((LOOKS[-1], 2), rng)
            means, tails = (
                (draws - own) * [1 / 3, 1] + [0, HAIR] for own in (law.mean(), law.ppf(0.9))
            )
            common = rng.normal(0, 3, (LOOKS[-1], 1))
            wrong += [
                errs(means, minimize="y"),
                errs(means + common, minimize="y", crn=True),
                errs(means[:, 1:], subject_to="y <= 0"),
                errs(tails, minimize="p90(y)"),
                errs(tails[:, 1:], subject_to="p90(y) <= 0"),
            ]
        yield [title, *(f"{own:.3f}" for own in wrong / MACROREPS)]


def followed(means: np.ndarray, shared: float, rng: np.random.Generator, **question: Any) -> Any:
    """The runs and the rounds that it takes to follow `next_runs`, from 10 runs of each design."""
    common, own = rng.normal(size=(10**4, 1)), rng.normal(size=(10**4, len(means)))
    runs = means + math.sqrt(shared) * common + math.sqrt(1 - shared) * own
    counts, rounds = [10] * len(means), 0
    while True:
        columns = {design: runs[:n, design] for design, n in enumerate(counts)}
        answer = hpcsel.analyze(columns, wide=True, minimize="y", crn=shared > 0, **question)
        if not answer.next_runs:
            return sum(counts), rounds
        for wanted in answer.next_runs:
            counts[wanted["design"]] += wanted["runs"]
        rounds += 1


def noisy(design: dict[str, Any], rng: np.random.Generator) -> float:
    common, own = rng.normal(), rng.normal(size=10)[design["i"]]
    shared = design["shared"]
    return design["mean"] + math.sqrt(shared) * common + math.sqrt(1 - shared) * own


def cost_rows() -> Iterator[list[str]]:
    rng = np.random.default_rng(1)
    for title, gap, shared, keys in [
        ("Best of 10, means 0.2 apart", 0.2, 0.0, {}),
        ("The same, with a tolerance of 0.2", 0.2, 0.0, {"tolerance": 0.2}),
        ("The same, no tolerance, `crn` at 0.9", 0.2, 0.9, {}),
        ("Best of 10, means 1 apart", 1.0, 0.0, {}),
    ]:
        means = gap * np.arange(10)
        found = np.array([followed(means, shared, rng, **keys) for _ in range(100)])
        study = hpcsel.Study(
            model={"python": noisy},
            designs=[{"i": i, "mean": mean, "shared": shared} for i, mean in enumerate(means)],
            goal={"find": "best", "minimize": "y"},
            procedure=keys | {"crn": shared > 0},
            macroreps=100,
        )
        runs = f"{found[:, 0].mean():,.0f} ± {stats.sem(found[:, 0]):.0f}"
        betting = hpcsel.run(study, workers=1)[0]
        rival = f"{betting.mean_observations:,.0f} ± {betting.observations_se:.0f}"
        yield [title, runs, f"{found[:, 1].mean():.1f}", rival]


def queue(design: dict[str, Any], rng: np.random.Generator) -> float:
    return rng.exponential(12 / design["servers"])


def percentile_rows() -> Iterator[list[str]]:
    for goal in (
        {"find": "feasible", "subject_to": "p95(y) <= 10"},
        {"find": "feasible", "subject_to": "P(y > 10) <= 0.05"},
        {"find": "best", "minimize": "p90(y)"},
        {"find": "best", "minimize": "y"},
    ):
        designs = {"servers": [1, 2, 3, 5, 8]}
        study = hpcsel.Study(model={"python": queue}, designs=designs, goal=goal, macroreps=200)
        (own,) = hpcsel.run(study, workers=1)
        runs = f"{own.mean_observations:,.0f} ± {own.observations_se:.0f}"
        yield [f"`{[*goal.values()][1]}`", own.procedure, runs]


if __name__ == "__main__":
    describe_machine()
    print_table(["Problem", "`analyze`", "Rounds", "`betting`"], cost_rows())
    print_table(["Goal", "Procedure", "Runs"], percentile_rows())
    print_table(
        ["Output", "Best mean", "With `crn`", "Feasible mean", "Best p90", "Feasible p90"],
        error_rows(),
    )
