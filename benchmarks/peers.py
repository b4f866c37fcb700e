"""The same problems through hpcsel, sim-tools and scalar Numba loops, on one core.

It needs the `peers` extra. Times leave out imports and compilation.
"""

import math
import warnings
from functools import partial

import numpy as np
from sim_tools.ovs.fixed_budget import OCBA
from sim_tools.ovs.indifference_zone import KN

import baseline
import hpcsel
from harness import describe_machine, pin_to_one_core, print_table, timed

N0, BATCH, ALPHA = 20, 20, 0.05
# The tools take turns, so that the machine's drift falls on all alike.
TURNS = 10


class Observed:
    """A simulator as sim-tools calls it."""

    def __init__(self, simulate, k, rng):
        self._simulate, self._rng, self.runs = simulate, rng, 0
        self._designs = [{"i": i} for i in range(k)]

    def register_observer(self, observer):
        self._observer = observer

    def simulate(self, design):
        self.runs += 1
        self._observer.feedback(self, design, self._simulate(self._designs[design], self._rng))


class Problem:
    """Design 0 has the greatest mean. `macroreps` are those of a function, and of compiled code."""

    def __init__(self, name, means, sd, procedure, macroreps, work=0):
        self.name, self.means, self.sd = name, means, sd
        self.procedure, self.macroreps = {"n0": N0} | procedure, macroreps

        def simulate(design, rng):
            total = 0.0
            for step in range(work):
                total += math.sin(step)
            return means[design["i"]] + sd * rng.standard_normal()

        self.simulate = simulate

    def _hpcsel(self, seed, macroreps, **model):
        goal = {"find": "best", "maximize": "y", "confidence": 1 - ALPHA}
        table = {"seed": seed, "goal": goal, "procedure": self.procedure}
        return hpcsel.run(hpcsel.Study(macroreps=macroreps, **model, **table), workers=1)[0]

    def compiled(self, seed, macroreps):
        result = self._hpcsel(seed, macroreps, model={"means": self.means, "variances": self.sd**2})
        return result.coverage, result.mean_observations

    def function(self, seed, macroreps):
        designs = {"i": range(len(self.means))}
        result = self._hpcsel(seed, macroreps, model={"python": self.simulate}, designs=designs)
        right = sum(own["share"] for own in result.answers if own["selected"] == [0])
        return right, result.mean_observations

    def calls(self, seed, macroreps):
        designs, own = {"i": range(len(self.means))}, dict(self.procedure)
        own |= {"procedure": own.pop("name"), "maximize": "y", "workers": 1}
        seeds = range(seed * macroreps, (seed + 1) * macroreps)
        answers = [hpcsel.best(self.simulate, designs, seed=s, **own) for s in seeds]
        right = np.mean([answer.selected == [0] for answer in answers])
        return right, np.mean([answer.observations for answer in answers])

    def scalar(self, seed, macroreps):
        rng, means, own = np.random.default_rng(seed), np.array(self.means), self.procedure
        settings = (own["budget"], BATCH) if "budget" in own else (own["tolerance"],)
        right, runs = getattr(baseline, own["name"])(rng, means, self.sd, macroreps, *settings)
        return right / macroreps, runs / macroreps

    def sim_tools(self, seed, macroreps):
        k, own, right = len(self.means), self.procedure, 0
        model = Observed(self.simulate, k, np.random.default_rng(seed))
        for _ in range(macroreps):
            if own["name"] == "kn":
                solver = KN(model, k, own["tolerance"], ALPHA, N0, obj="max")
            else:
                solver = OCBA(model, k, own["budget"], BATCH, N0, obj="max")
            right += np.ravel(solver.solve()).tolist() == [0]
        return right / macroreps, model.runs / macroreps


def slippage(k):
    return [0.25] + [0.0] * (k - 1)


def steps(k):
    return [-float(i) for i in range(k)]


def budget(runs):
    return {"name": "ocba", "budget": runs, "batch": BATCH}


KN_SETTINGS = {"name": "kn", "tolerance": 0.25}
BETTING = {"name": "betting", "tolerance": 0.25, "n0": 4}
PROBLEMS = [
    Problem("KN, k = 2", slippage(2), 1.0, KN_SETTINGS, (2000, 1_000_000)),
    Problem("KN, k = 10", slippage(10), 1.0, KN_SETTINGS, (400, 100_000)),
    Problem("KN, k = 100", slippage(100), 1.0, KN_SETTINGS, (40, 4000)),
    Problem("KN, k = 10, 0.2 ms a run", slippage(10), 1.0, KN_SETTINGS, (60, 0), work=3000),
    Problem("OCBA, k = 10", steps(10), 6.0, budget(1000), (1000, 100_000)),
    Problem("OCBA, k = 100", steps(100), 6.0, budget(4000), (200, 10_000)),
    Problem("`betting`, k = 10", slippage(10), 1.0, BETTING, (0, 100_000)),
    Problem("`betting`, k = 1,000", slippage(1000), 1.0, BETTING, (0, 1000)),
]
# On a function, and compiled. The first of each is the peer.
TOOLS = (
    {
        "sim-tools": Problem.sim_tools,
        "`hpcsel.best`": Problem.calls,
        "`macroreps`": Problem.function,
    },
    {"scalar Numba": Problem.scalar, "`macroreps`, compiled": Problem.compiled},
)


def rows(problem, tools, count):
    turns = []
    for tool in tools.values():
        tool(problem, 0, 1)
    for seed in range(TURNS):
        for tool in tools.values():
            (right, runs), seconds = timed(partial(tool, problem, seed, count // TURNS))
            turns.append((right, runs, seconds * TURNS / count))
    turns = np.reshape(turns, (TURNS, len(tools), 3))
    ratios = np.median(turns[:, :1, 2] / turns[:, :, 2], axis=0)
    for place, (name, (right, runs, seconds)) in enumerate(zip(tools, turns.mean(0), strict=True)):
        yield (
            "" if place else problem.name,
            name,
            f"{count:,}",
            f"{right:.3f} ± {math.sqrt(right * max(0, 1 - right) / count):.3f}",
            f"{runs:,.0f}",
            f"{float(f'{1000 * seconds:.3g}'):,g}",
            f"{ratios[place]:.2f}×" * bool(place),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    describe_machine()
    pin_to_one_core()
    header = ["Problem", "Tool", "Answers", "Right", "Runs", "ms an answer", "Against the peer"]
    for kind, tools in enumerate(TOOLS):
        problems = [own for own in PROBLEMS if own.macroreps[kind]]
        print_table(header, (r for own in problems for r in rows(own, tools, own.macroreps[kind])))
