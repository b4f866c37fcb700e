"""Searches against their peers, at equal runs, judged by the true means of their picks.

It needs the `peers` extra, and takes about two hours on one core. Give it a file in which to keep
the picks, and it goes on where it stopped.
"""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import hpcsel
import search_peers as peers
from harness import describe_machine, print_table
from search_problems import OTHERS, PROBLEMS, Front

SEEDS = 20
EVERY = PROBLEMS | OTHERS
PEERS = {"tpe": "Optuna TPE", "cma": "Optuna CMA-ES", "ga": "pymoo GA"}
SOLVERS = {"ASTRODF": "ASTRO-DF", "NELDMD": "Nelder-Mead"}
METHODS, FIXED = ("cma-es", "ga", "pso", "sa"), (1, 10, 30)


def ours(problem, method, runs, seed):
    """The gap, and whether the promise was kept."""
    front = isinstance(problem, Front)
    goal = {"find": "pareto", "minimize": ["y", "z"]} if front else {"minimize": "y"}
    population = min(32, problem.budget // (6 * (runs or 1)))  # so that there are generations
    answer = hpcsel.select(
        problem.simulate,
        problem.designs,
        subject_to=problem.subject_to or None,
        search={"budget": problem.budget, "name": method, "runs": runs, "population": population},
        seed=seed,
        workers=1,
        **goal,
    )
    truths = [problem.means(own.parameters) for own in answer.designs]
    covered = all(
        (low is None or low - 1e-9 <= truth[name]) and (high is None or truth[name] <= high + 1e-9)
        for truth, own in zip(truths, answer.designs, strict=True)
        for name, (low, high) in own.interval.items()
    )
    found = {"covered": covered, "called": False, "feasible": False, "gap": np.inf, "error": np.inf}
    if picks := [answer.designs[own] for own in answer.selected]:
        first = answer.selected[0]
        found["gap"] = problem.gap([own.parameters for own in picks] if front else answer.answer)
        found["called"] = answer.verdicts[first] == "feasible"
        found["feasible"] = bool(problem.is_feasible(picks[0].parameters))
        found["error"] = picks[0].mean["y"] - truths[first]["y"]
    return found


def work(key):
    name, tool, *rest = key
    if tool in SOLVERS:
        return peers.simopt(EVERY[name], tool, SEEDS)
    if tool == "hpcsel":
        return ours(EVERY[name], *rest)
    return getattr(peers, tool)(EVERY[name], *rest)


def keys():
    for seed in range(SEEDS):
        for name in EVERY:
            yield from ((name, "hpcsel", method, None, seed) for method in METHODS)
    for seed in range(SEEDS):
        for name in PROBLEMS:
            yield from ((name, "hpcsel", own, runs, seed) for own in METHODS[1:] for runs in FIXED)
    for name, problem in PROBLEMS.items():
        yield from ((name, solver, 0) for solver in SOLVERS if problem.simopt)
        for runs in peers.runs_to_try(problem):
            yield from ((name, tool, runs, seed) for tool in PEERS for seed in range(SEEDS))


def gather(path):
    lines = path.read_text().splitlines() if path and path.exists() else []
    found = {tuple(key): value for key, value in map(json.loads, lines)}
    missing = [key for key in keys() if key not in found]
    with ProcessPoolExecutor() as pool:
        for key, value in zip(missing, pool.map(work, missing), strict=True):
            found[key] = value
            if path:
                with path.open("a") as file:
                    print(json.dumps([key, value]), file=file)
    return found


def seeds_of(found, *key):
    return [found[*key, seed] for seed in range(SEEDS)]


def median(entries, field="gap"):
    return float(np.median([own[field] for own in entries]))


def judged(problem, design, reported=np.nan):
    feasible, error = problem.is_feasible(design), reported - problem.means(design)["y"]
    return {"gap": problem.gap(design), "feasible": feasible, "error": error}


def peer_rows(found):
    for name, problem in PROBLEMS.items():
        tools = {"**hpcsel**": seeds_of(found, name, "hpcsel", "cma-es", None)}
        for tool, title in PEERS.items():
            tried = {
                f"{title} × {runs}": [
                    judged(problem, *own) for own in seeds_of(found, name, tool, runs)
                ]
                for runs in peers.runs_to_try(problem)
            }
            tools |= [min(tried.items(), key=lambda pair: median(pair[1]))]
        for solver, title in SOLVERS.items() if problem.simopt else ():
            tools[title] = [judged(problem, own) for own in found[name, solver, 0]]
        for place, (title, entries) in enumerate(tools.items()):
            low, high = np.sort([own["gap"] for own in entries])[[SEEDS // 4, -1 - SEEDS // 4]]
            feasible = f"{sum(own['feasible'] for own in entries)}" * bool(problem.limit)
            error = f"{median(entries, 'error'):+.2g}".replace("+nan", "")
            gaps = f"{median(entries):.3g}", f"{low:.2g} to {high:.2g}"
            yield [name * (not place), title, *gaps, feasible, error]


def method_rows(found):
    for name in EVERY:
        row = [name]
        for method in METHODS:
            row.append(f"{median(seeds_of(found, name, 'hpcsel', method, None)):.3g}")
        yield row


def allocation_rows(found):
    """The median gap with fixed runs, over that with allocated runs."""
    for method in METHODS[1:]:
        for runs in FIXED:
            ratios = [
                median(seeds_of(found, name, "hpcsel", method, runs))
                / median(seeds_of(found, name, "hpcsel", method, None))
                for name in PROBLEMS
            ]
            cells = [f"{own:.1f}" if own < np.inf else "no pick" for own in ratios]
            yield [f"`{method}` × {runs}", *cells, f"{np.median(ratios):.1f}"]


if __name__ == "__main__":
    describe_machine()
    found = gather(Path(sys.argv[1]) if sys.argv[1:] else None)
    header = ["Problem", "Tool", "Median gap", "Middle half", "Feasible", "Reported − true"]
    print_table(header, peer_rows(found))
    print_table(["Median gap", *(f"`{own}`" for own in METHODS)], method_rows(found))
    print_table(["Fixed runs", *PROBLEMS, "Median"], allocation_rows(found))
    searches = {key: own for key, own in found.items() if key[1] == "hpcsel"}
    called = [own for key, own in searches.items() if own["called"] and EVERY[key[0]].limit]
    print(
        f"All the intervals held in {sum(own['covered'] for own in searches.values()):,} of "
        f"{len(searches):,} searches. Of {len(called):,} picks that were called feasible, "
        f"{sum(own['feasible'] for own in called):,} were."
    )
