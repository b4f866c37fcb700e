"""What people do today: an optimiser on the mean of a fixed number of runs of each design.

Each returns its pick, and the value that it reports for it.
"""

import math
import warnings

import numpy as np

_FAR = 1e9  # the value of a design that breaks an exact constraint, and so is not run


class Trials:
    """Makes a peer's runs until the budget is spent, and keeps the design that looked best."""

    def __init__(self, problem, runs, seed):
        self.problem, self.runs, self.rng = problem, runs, np.random.default_rng([seed, 7])
        self.left, self.free = problem.budget // runs, problem.budget // 2
        self._best = (math.inf, math.inf), None

    @property
    def spent(self):
        return self.left <= 0 or self.free <= 0

    def __call__(self, design):
        """The sample mean, and by how much the design seems to break the constraints."""
        problem = self.problem
        if self.spent or (excess := problem.excess(design)) > 0:
            self.free -= 1
            return _FAR, _FAR if self.spent else 100 + excess
        self.left -= 1
        runs = [problem.simulate(design, self.rng) for _ in range(self.runs)]
        y, g = (np.mean([run.get(name, 0.0) for run in runs]).item() for name in "yg")
        broken = max(0.0, g - (problem.limit or 0))
        if (broken, y) < self._best[0]:
            self._best = (broken, y), design
        return y, broken

    def pick(self):
        return self._best[1], self._best[0][1]


def _optuna(problem, runs, seed, sampler, penalised):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
    trials = Trials(problem, runs, seed)
    while not trials.spent:
        trial, design = study.ask(), {}
        for name, own in problem.designs.items():
            if isinstance(own, list):
                design[name] = trial.suggest_categorical(name, own)
            else:
                suggest = trial.suggest_float if own.get("continuous") else trial.suggest_int
                design[name] = suggest(name, own["from"], own["to"], log=own.get("log", False))
        y, broken = trials(design)
        if problem.subject_to and not penalised:
            trial.set_constraint("broken", broken)
        study.tell(trial, y + 1e6 * broken * penalised)
    return trials.pick()


def tpe(problem, runs, seed):
    return _optuna(problem, runs, seed, "TPESampler", penalised=False)


def cma(problem, runs, seed):
    return _optuna(problem, runs, seed, "CmaEsSampler", penalised=True)


def ga(problem, runs, seed):
    """With 100 designs in a generation, which is pymoo's default, or 20 if there are few in all."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.mixed import MixedVariableGA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.variable import Choice, Integer, Real

    trials, variables = Trials(problem, runs, seed), {}
    logs = {name for name, own in problem.designs.items() if "log" in own}
    for name, own in problem.designs.items():
        if isinstance(own, list):
            variables[name] = Choice(options=own)
        else:
            ends = tuple(math.log(own[end]) if name in logs else own[end] for end in ("from", "to"))
            variables[name] = (Real if own.get("continuous") else Integer)(bounds=ends)
    plain = all(type(own) is Real for own in variables.values())

    class Task(ElementwiseProblem):
        def _evaluate(self, x, out):
            given = zip(variables, x if plain else map(x.get, variables), strict=True)
            design = {n: math.exp(v) if n in logs else np.array(v).item() for n, v in given}
            out["F"], out["G"] = trials(design)

    low, high = np.array([own.bounds for own in variables.values()]).T if plain else (None, None)
    space = {"n_var": len(variables), "xl": low, "xu": high} if plain else {"vars": variables}
    algorithm = (GA if plain else MixedVariableGA)(pop_size=100 if trials.left >= 2000 else 20)
    algorithm.setup(Task(n_ieq_constr=1, **space), seed=seed, termination=("n_gen", 10**6))
    while not trials.spent and algorithm.has_next():
        algorithm.next()
    return trials.pick()


def simopt(problem, solver, seeds):
    """Its picks with its own defaults, which include a start and common random numbers."""
    from simopt.experiment_base import ProblemSolver

    experiment = ProblemSolver(solver, problem.simopt, create_pickle=False)
    experiment.run(seeds, n_jobs=1)
    picks = (map(float, own[-1]) for own in experiment.all_recommended_xs)
    return [dict(zip(problem.designs, pick, strict=True)) for pick in picks]


def runs_to_try(problem):
    """One run a design would be 10,000 trials, on which TPE takes a quarter of an hour."""
    return (1, 10, 30) if problem.budget <= 2000 else (10, 30, 100)
