"""The recipes of docs/libraries.md give what theory says, and follow the study's seed."""

import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest

import hpcsel
from support import timeless

PAGE = Path(__file__).parents[3] / "docs/libraries.md"


def erlang_wait(servers, rate):
    """The mean wait in an M/M/c queue whose services take 1 on average."""
    full = rate**servers / math.factorial(servers) / (1 - rate / servers)
    others = sum(rate**n / math.factorial(n) for n in range(servers))
    return full / (full + others) / (servers - rate)


def share_broke(traders, steps):
    """Over every order of the traders, and every choice that they can make."""
    states = {(1,) * traders: 1.0}
    orders = list(itertools.permutations(range(traders)))
    choices = list(itertools.product(range(traders), repeat=traders))
    for _ in range(steps):
        before, states = states, {}
        for (state, chance), order, takers in itertools.product(before.items(), orders, choices):
            coins = list(state)
            for giver, taker in zip(order, takers, strict=True):
                if coins[giver]:
                    coins[giver] -= 1
                    coins[taker] += 1
            share = chance / len(orders) / len(choices)
            states[tuple(coins)] = states.get(tuple(coins), 0) + share
    return sum(chance * state.count(0) for state, chance in states.items()) / traders


QUEUE = {"servers": 2, "rate": 1.2}
# The design, the output, its mean, and the runs to make.
RECIPES = {
    "salabim": (QUEUE, "queue", 1.2 * erlang_wait(**QUEUE), 60),
    "Ciw": (QUEUE, "wait", erlang_wait(**QUEUE), 100),
    "Mesa": ({"traders": 3, "steps": 2}, "broke", share_broke(3, 2), 1000),
}


def recipe(library):
    return re.search(rf"## {library}\n.*?```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1]


@pytest.mark.slow
@pytest.mark.parametrize("library", RECIPES)
def test_the_mean_is_that_of_theory(library):
    design, output, mean, runs = RECIPES[library]
    exec(recipe(library), names := {})
    rng = np.random.default_rng(1)
    values = [names["simulate"](design, rng)[output] for _ in range(runs)]
    error = np.std(values, ddof=1) / math.sqrt(runs)
    assert abs(np.mean(values) - mean) < 4 * error < 0.3 * mean


@pytest.mark.slow
@pytest.mark.parametrize("library", RECIPES)
def test_a_seed_repeats_and_another_differs(library):
    design, output, *_ = RECIPES[library]
    design = design | {"traders": 2000} if library == "Mesa" else design
    Path("model.py").write_text(recipe(library))

    def entry(seed, workers):
        study = hpcsel.Study(
            seed=seed,
            model={"python": "model.py:simulate"},
            designs=design | {"copy": [0, 1]},
            goal={"find": "best", "minimize": output},
            procedure={"name": "equal", "n0": 2, "budget": 4},
        )
        return timeless(hpcsel.run(study, workers=workers).to_dict()["results"])[0]

    first = entry(1, 1)
    assert entry(1, 2) == first
    means = [own["mean"][output] for own in first["designs"] + entry(2, 1)["designs"]]
    assert len(set(means)) == 4


@pytest.mark.parametrize("library", RECIPES)
def test_only_rng_decides_a_run(library):
    """hpcsel also seeds the global generators, which would hide a recipe that ignored `rng`."""
    design = RECIPES[library][0] | {"traders": 2000}
    exec(recipe(library), names := {})
    first, other, again = (names["simulate"](design, np.random.default_rng(n)) for n in (1, 2, 1))
    assert first == again != other
