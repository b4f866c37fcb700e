"""How often betting errs where that is likeliest: at near ties, and near thresholds.

Design 0 is the best by a thousandth of a standard deviation, or every design is infeasible by
that much, beyond any tolerance. The others have the long tail, or else it has one on its good side.
An error is to rule design 0 out, or to call any design feasible, before the budget ends.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy import special

import hpcsel
from harness import describe_machine, print_table
from hpcsel.questions.listed import assumptions
from hpcsel.questions.selection.selector import Selector
from hpcsel.system.compilation import call
from hpcsel_kernels.selection import rounds

MACROREPS, GAP, RARE, LOSS, CORRELATION, TOLERANCE = 2000, 0.001, 0.01, 50.0, 0.9, 0.6
SENSES = "minimize", "maximize"
BUDGETS = {1: 3000, 2: 6000, 10: 15_000, 1000: 100_000}

# Each gives runs of mean 0 from normal noise. `tailed` marks those with the long tail.
Shape = Callable[[np.ndarray, np.ndarray], np.ndarray]


def normal(noise: np.ndarray, tailed: np.ndarray) -> np.ndarray:
    return noise * (1 + 2 * tailed)


def exponential(noise: np.ndarray, tailed: np.ndarray) -> np.ndarray:
    return (-special.log_ndtr(-noise) - 1) * (1 + 2 * tailed)


def lognormal(noise: np.ndarray, tailed: np.ndarray) -> np.ndarray:
    return (np.exp(noise) - math.exp(0.5)) / math.sqrt((math.e - 1) * math.e) * (1 + 2 * tailed)


def rare_ones(noise: np.ndarray, tailed: np.ndarray) -> np.ndarray:
    return (noise > special.ndtri(1 - RARE)) - RARE


def rare_loss(noise: np.ndarray, tailed: np.ndarray) -> np.ndarray:
    return np.clip(noise, -3, 3) + LOSS * tailed * rare_ones(noise, tailed)


OUTPUTS: dict[str, tuple[Shape, dict[str, Any]]] = {
    "normal, declared": (normal, {"normal": True}),
    "normal": (normal, {}),
    "exponential": (exponential, {}),
    "lognormal": (lognormal, {}),
    "0/1, ones in 1%": (rare_ones, {}),
    "rare loss, range declared": (rare_loss, {"range": [-LOSS - 4, LOSS + 4]}),
    "rare loss, undeclared": (rare_loss, {}),
}


def errors(
    output: str, k: int, question: str, crn: bool, tolerant: bool = False, **keys: Any
) -> float:
    """The share of errors. `question` is "minimize", "maximize" or "feasible"."""
    shape, declared = OUTPUTS[output]
    first = np.arange(k) == 0
    tailed = {"minimize": ~first, "maximize": first, "feasible": np.ones(k, bool)}[question]
    centre, gap = (RARE, 0.0) if shape is rare_ones else (0.0, GAP)  # a 0/1 output is tied exactly
    keys |= {"crn": crn, "budget": BUDGETS[k]}
    tolerance = 0.0
    if tolerant:
        keys["tolerance"] = tolerance = RARE / 2 if shape is rare_ones else TOLERANCE
        keys["budget"] *= 2
    means = centre + gap * {"minimize": ~first, "maximize": first, "feasible": tailed}[question]
    goal = {"find": "best", question: "y"}
    if question == "feasible":
        goal = {"find": "feasible", "subject_to": f"y <= {centre - 1e-9 - tolerance}"}
    selector = selector_of(k, goal, declared, **keys)
    state, rng, wrong = selector.state, np.random.default_rng(k), 0
    for macrorep in range(MACROREPS):
        common = rng.standard_normal(BUDGETS[k]) if crn else None
        selector.reset(macrorep)
        queue = selector.step()
        while len(queue):
            n = state.designs["n"][queue]
            counts = state.designs["target"][queue] - n
            designs = np.repeat(queue, counts)
            noise = rng.standard_normal(len(designs))
            if common is not None:
                index = np.arange(len(designs)) + np.repeat(n + counts - counts.cumsum(), counts)
                noise = math.sqrt(CORRELATION) * common[index] + math.sqrt(1 - CORRELATION) * noise
            runs = (means[designs] + shape(noise, tailed[designs]))[:, None]
            queue = state.queue[: call(rounds.tell, selector.plan, state, designs, runs, True)]
        call(rounds.run_part, int(selector.plan["conclude"]), selector.plan, state)
        chosen, decided = state.designs["tier"] == 0, ~state.designs["undecided"]
        wrong += (chosen & decided).any() if question == "feasible" else decided[0] > chosen[0]
    return wrong / MACROREPS


def selector_of(k: int, goal: dict[str, Any], declared: dict[str, Any], **keys: Any) -> Selector:
    """The kernels' state for a simulator whose runs the caller makes."""
    (case,) = hpcsel.Study(
        model={"python": lambda design, rng: 0.0},
        designs={"i": range(k)},
        outputs={"y": declared} if declared else {},
        goal=goal,
        procedure=keys,
    )._cases
    return Selector(case.procedure, ["y"], assumptions.kinds(["y"], case.declared), 1, np.arange(k))


def cell(output: str, k: int, column: str) -> str:
    """For the best, the worse of its two senses."""
    if column in ("feasible", "tolerant"):
        return f"{errors(output, k, 'feasible', False, column == 'tolerant'):.3f}"
    return f"{max(errors(output, k, own, column == 'crn') for own in SENSES):.3f}"


TITLES = {"best": "Best of", "crn": "`crn`,", "feasible": "Feasible,", "tolerant": "Edge,"}
COLUMNS = [(k, column) for column in ("best", "crn") for k in (2, 10, 1000)]
COLUMNS += [(1, "feasible"), (10, "feasible"), (10, "tolerant"), (1000, "tolerant")]


def rows() -> Iterator[list[str]]:
    with ProcessPoolExecutor() as pool:
        futures = {own: [pool.submit(cell, own, *column) for column in COLUMNS] for own in OUTPUTS}
        for output, cells in futures.items():
            yield [output, *(future.result() for future in cells)]


if __name__ == "__main__":
    describe_machine()
    print_table(["Output", *(f"{TITLES[column]} {k:,}" for k, column in COLUMNS)], rows())
    other = [errors("rare loss, undeclared", 2, own, False, name="certified") for own in SENSES]
    print(f"A rare loss under certified, for the best of 2: {max(other):.3f}")
