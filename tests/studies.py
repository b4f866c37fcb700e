"""Studies that must give one result on every engine, and after every mishap."""

import functools
import json
import tempfile
from pathlib import Path

import hpcsel
from support import timeless

GOAL = 'goal = { find = "feasible", subject_to = ["y <= 0"] }\n'
BEST = 'goal = { find = "best", minimize = "y" }\n'
FUNCTION = """
model.python = "model.py:simulate"
designs.mean = [-0.6, -0.3, 0.25, 0.5, 2]
"""
STUDIES = {
    # Split over systems where there are many and few macroreps, and otherwise over those.
    "compiled": """
        model = { builtin = "halves", gap = 1 }
        [sweep]
        macroreps = [2, 5]
        "model.k" = [30, 40000]
        procedure = [{}, { name = "rfdp", tolerance = 4, shrink = 0.5 }, { budget = 2500000 }]
    """,
    "described": """
        model.builtin = "eighteen"
        sweep.procedure = [{}, { name = "rfdp", tolerance = 0.1 }, { kappa = 99, budget = 9000 }]
    """,
    "function": FUNCTION
    + 'sweep.procedure = [{}, { name = "rfdp", tolerance = 1 }, { kappa = 99, budget = 400 }]',
    "function-macroreps": FUNCTION + "macroreps = 12",
    "selection": """
        model = { builtin = "slippage", gap = 1 }
        [sweep]
        macroreps = [2, 9]
        "model.k" = [12, 9000]
        procedure = [{}, { name = "gsp", tolerance = 1 }, { name = "knockout", tolerance = 1 }]
    """,
    "selection-described": """
        model = { builtin = "slippage", gap = 1, k = 8500 }
        sweep.procedure = [{ name = "gsp", tolerance = 1 }, { name = "efg", budget = 90000 }]
    """,
    "selection-function": FUNCTION
    + 'sweep.procedure = [{}, { name = "model.py:rule", budget = 200 }, { crn = true }]',
    "selection-rule": """
        model = { builtin = "slippage", gap = 0.3, k = 5 }
        macroreps = 40
        procedure = { name = "model.py:rule", budget = 200 }
    """,
    "search": """
        model.python = "model.py:simulate"
        designs.mean = { from = 0, to = 9, continuous = true }
        search.budget = 600
    """,
    "search-compiled": """
        model.builtin = "warship"
        designs.kill = { from = 0, to = 1, continuous = true }
        goal = { find = "best", maximize = "survival", subject_to = "kill + ecm <= 1" }
        search.budget = 400
        sweep = { macroreps = [3], "search.name" = ["cma-es", "ga"] }
    """,
    # These two last long enough to be interrupted.
    "long": 'model.builtin = "eighteen"\nmacroreps = 60000\nprocedure.name = "certified"',
    "slow": FUNCTION,
}
SHORT = [name for name in STUDIES if name not in ("long", "slow")]
# A file named "pause" slows it, and one named "hold" stops it.
MODEL = """
import os, time
HERE = os.path.dirname(__file__)

def simulate(design, rng):
    y = rng.normal(design["mean"])
    if os.path.exists(f"{HERE}/pause"):
        time.sleep(0.01)
    while os.path.exists(f"{HERE}/hold"):
        time.sleep(0.05)
    with open(f"{HERE}/calls", "a") as calls:
        calls.write(f"{os.getpid()} {y}\\n")
    return y

def rule(state):
    return state.variances[:, 0] / state.n
"""


def write(name, folder="."):
    Path(folder, "model.py").write_text(MODEL)
    goal = BEST if name.startswith(("selection", "search")) else GOAL
    Path(folder, f"{name}.toml").write_text(goal * ("goal =" not in STUDIES[name]) + STUDIES[name])
    if name == "slow":
        Path(folder, "pause").touch()
    return str(Path(folder, f"{name}.toml"))


@functools.cache
def expected(name):
    """The result of an undisturbed run on one local worker."""
    with tempfile.TemporaryDirectory() as folder:
        path = write(name, folder)
        Path(folder, "pause").unlink(missing_ok=True)
        return timeless(hpcsel.run(path, workers=1).to_dict()["results"])


def calls():
    """Each finished call's process and value."""
    text = Path("calls").read_text() if Path("calls").exists() else ""
    return [line.split() for line in text.splitlines()]


def saved(out="out"):
    return timeless(json.loads(Path(out, "results.json").read_text())["results"])


def journal_size(out="out"):
    return sum(path.stat().st_size for path in Path(out).glob("journal/*.log"))
