"""The utility that each compromise procedure gives up, on ten problems and four factors.

Usage: compromise.py [SEEDS]
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from compromise_problems import PROBLEMS
from harness import describe_machine, print_table
from hpcsel.questions.compromise import ranges
from hpcsel.questions.compromise.history import efficient
from hpcsel.questions.compromise.search import Search
from hpcsel.questions.procedure import NO_LIMIT
from hpcsel.study.catalogue import PROCEDURES

# Noise is a run's standard deviation over the output's own across the region. In the paper's
# example, its variances of 0.1 and 1 come to these shares.
FACTORS = {"noise": (0.11, 0.35), "width": (1.0, 0.25), "relaxation": (1.0, 0.7)}
FACTORS["close calls at random"] = (False, True)
CLOSE = 0.1  # of the utility's range from the start to the optimum
RIVALS = "mpcscp", "pooled", "random"


class Trial:
    """One problem at one level of each factor, with a simulated person to answer."""

    def __init__(self, number, noise, width, relaxation, inconsistent, seed):
        self.problem = problem = PROBLEMS[number]
        self.noise, self.inconsistent, self.seed = noise, inconsistent, seed
        self.rng = np.random.default_rng([number, seed])
        designs = {
            f"x{i}": {"from": low, "to": high, "start": start}
            for i, ((low, high), start) in enumerate(
                zip(problem.ranges, problem.start, strict=True), 1
            )
        }
        self.region, start = ranges.build(designs, problem.subject_to)
        signs = {f"y{j}": sign for j, sign in enumerate(problem.signs)}
        self.shared = {"region": self.region, "start": start, "signs": signs}
        self.shared |= {"width": width, "relaxation": relaxation, "budget": NO_LIMIT}

    def run(self, values, count):
        means = np.array(self.problem.outputs(*np.array(values, float)))
        return self.rng.normal(means, self.noise * self.problem.truth[1], (count, len(means)))

    def prefers_first(self, first, second):
        lead = self.problem.utility(*first) - self.problem.utility(*second)
        if self.inconsistent and abs(lead) < CLOSE * self.problem.span:
            return self.rng.random() < 0.5
        return lead >= 0

    def gap(self, values):
        return (self.problem.truth[0] - self.problem.worth(values)) / self.problem.span

    def search(self, name):
        kind = PROCEDURES.find(name, "compromise")
        settings = kind.values(kind.keys()) | self.shared | {"name": name}
        settings["questions"] = settings["questions"] or NO_LIMIT
        search = Search(kind.from_values(settings), self.seed)

        def simulate(run_ranges):
            return [
                dict(zip(settings["signs"], row, strict=True))
                for own in run_ranges
                for row in self.run(list(own.parameters.values()), own.stop - own.start)
            ]

        while question := search.advance(simulate):
            shown = np.array(question.means) * self.problem.signs
            search.reply("a" if self.prefers_first(*shown) else "b")
        history = search.history
        chosen = list(self.region.values(history.choice.point).values())
        return self.gap(chosen), history.observations - search.procedure.n0, len(history.answers)

    def random(self, runs, questions):
        """Four runs each of random designs, and a knock-out among the efficient ones."""
        low, high = np.array(self.problem.ranges).T
        points = self.rng.integers(low, high + 1, (20 * runs, len(low)))
        points = points[self.problem.allowed(*points.T)][: runs // 4]
        means = np.array([self.run(point, 4).mean(0) for point in points])
        best, *rivals = self.rng.permutation(efficient(means * self.problem.signs))[: questions + 1]
        for rival in rivals:
            best = best if self.prefers_first(means[best], means[rival]) else rival
        return self.gap(points[best]), runs, len(rivals)


def measure(cell):
    trial = Trial(*cell)
    published, pooled = trial.search("mpcscp"), trial.search("pooled")
    return published, pooled, trial.random(*pooled[1:])


def gaps(results):
    """Each rival's mean gap with its standard error, and the default's over mpcscp's."""
    own = results.reshape(-1, 3, 3)[:, :, 0]
    means, errors = own.mean(0), own.std(0) / np.sqrt(len(own))
    cells = [f"{mean:.1%} ± {error:.1%}" for mean, error in zip(means, errors, strict=True)]
    return [*cells, f"{means[1] / means[0]:.2f}"]


def main(seeds):
    describe_machine()
    axes = [range(len(PROBLEMS)), *FACTORS.values()]
    # Every cell has seeds of its own.
    cells = [(*cell[:-1], n) for n, cell in enumerate(itertools.product(*axes, range(seeds)))]
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(measure, cells, chunksize=4))
    results = np.reshape(results, (*map(len, axes), seeds, 3, 3))
    rows = [["all", *gaps(results)]]
    for axis, (factor, levels) in enumerate(FACTORS.items(), 1):
        rows += [[f"{factor}: {own}", *gaps(results.take(i, axis))] for i, own in enumerate(levels)]
    print_table(["", *RIVALS, "pooled over mpcscp"], rows)
    rows = []
    for problem, own in zip(PROBLEMS, results, strict=True):
        costs = own.reshape(-1, 3, 3).mean(0)
        size = f"{len(problem.ranges)}, {len(problem.signs)}"
        spent = [f"{costs[i, 1]:,.0f}, {costs[i, 2]:.0f}" for i in (0, 1)]
        rows.append([problem.name, size, *gaps(own)[:3], *spent])
    spent = [f"runs, questions of {name}" for name in RIVALS[:2]]
    print_table(["problem", "variables, outputs", *RIVALS, *spent], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
