"""The files that the recorded studies name. The recorded folders know them by their bytes."""

import random
from pathlib import Path

MODEL = """
import os
CALLS = os.path.join(os.path.dirname(__file__), "calls")

def called(what):
    if os.path.exists(CALLS):
        with open(CALLS, "a") as calls:
            calls.write(f"{what}\\n")

def simulate(design, rng):
    y, z = rng.normal(design["a"]), rng.normal(design["b"])
    called(y)
    return {"y": y, "z": z}

def mixed(design, rng):
    hit = float(rng.random() < 0.5 + design["b"] / 4)
    return {"y": design["a"] + rng.exponential(), "hit": hit, "price": 2 * design["a"]}

def failing(design, rng):
    y = rng.normal(design["a"])
    if design["a"] == 0 and y > 1:
        raise ValueError("no route")
    return y

def indexed(design, rng):
    return design["i"] % 7 + rng.random() / 100

def rule(state):
    return state.variances[:, 0] / state.n

def rows(design, rng):
    called(rng.random())
    wait = 0.0
    while True:
        minutes = rng.exponential()
        yield {"wait": wait, "busy": float(wait > 0), "minutes": minutes}
        wait = max(0.0, wait + rng.exponential(1 / design.get("c", 3)) - minutes)

def drifting(design, rng):
    level = 0.0
    while True:
        level += rng.random()
        yield {"level": level, "flat": 1.0}

class Desk:
    def __init__(self, design, rng):
        called(rng.random())
        self.c, self.rng, self.busy, self.waiting = design["c"], rng, 0, 0

    def resize(self, capacities):
        self.c = capacities["c"]

    def clear(self):
        self.waiting = 0

    def __iter__(self):
        while True:
            arrival = self.rng.random() * (1.5 + self.busy) < 1.5
            present = self.busy + self.waiting + (1 if arrival else -1)
            self.busy = min(present, self.c)
            self.waiting = present - self.busy
            yield {
                "arrival": arrival,
                "idle": self.c - self.busy,
                "waiting": self.waiting,
                "utilisation": self.busy / self.c,
            }

def shop(design, rng):
    delay = rng.normal(100 / (design["n"] + design["m"] / 2), 0.5)
    called(delay)
    return {"cost": 3 * design["n"] + 2 * design["m"], "delay": delay}

def thrift(outputs):
    return -outputs["cost"] - 12 * outputs["delay"]

def utility(outputs):
    return 4 * outputs["y1"] + 2 * outputs["y2"] - outputs["y1"] * outputs["y1"] / 10
"""
JITTED = """
from numba import njit

@njit
def simulate(design, rng):
    return rng.normal(design["a"], 1.0)
"""
PROGRAM = """
import os, sys
CALLS = os.path.join(os.path.dirname(__file__), "calls")

def noise(seed):
    if os.path.exists(CALLS):
        with open(CALLS, "a") as calls:
            calls.write(f"{seed}\\n")
    while True:
        total = 0
        for _ in range(6):
            seed = (seed * 6364136223846793005 + 1442695040888963407) % 2**64
            total += seed >> 40
        yield total / 2**24 - 3

mode, *words = sys.argv[1:]
if mode == "persistent":
    import json
    for line in sys.stdin:
        run = json.loads(line)
        draws, design = noise(run["seed"]), run["design"]
        y, z = design["a"] + next(draws), design["b"] + next(draws)
        print(json.dumps({"y": y, "z": z}), flush=True)
elif mode == "rows":
    print("y")
    for draw in noise(int(words[1])):
        print(10 / float(words[0]) + draw)
elif mode == "file":
    with open("a.txt") as given, open("result.txt", "w") as result:
        result.write(f"mean: {float(given.read()) + next(noise(int(os.environ['RUN'])))}")
elif float(words[0]) < 0:
    sys.exit(3)
else:
    print(float(words[0]) + next(noise(int(words[1]))))
"""
MODELS = """
[models.pair]
python = "model.py:simulate"
outputs = { y = { normal = true }, z = {} }

[models.desk]
python = "model.py:Desk"
outputs = ["waiting", "utilisation"]
long_run = true
resources.c = { from = 1, to = 8, start = 5 }
"""
SYSTEMS = "name,y_mean,y_sd,z_mean,z_variance\nold,1,1,-1,2\nnew,0,0.5,0.5,1\n=odd,0.5,2,-0.5,0\n"


def _trace():
    draws, level, lines = random.Random(1), 9.0, ["step,level,noise\n"]
    for step in range(4000):
        level = 0.6 * level + (noise := draws.random())
        lines.append(f"{step},{level:.4f},{noise:.3f}\n")
    return "".join(lines)


FILES = {
    "model.py": MODEL,
    "jitted.py": JITTED,
    "program.py": PROGRAM,
    "models.toml": MODELS,
    "a.template": "{a:.2f}\n",
    "systems.csv": SYSTEMS,
    # Few of these vary, so that a folder with their results packs well.
    "many.csv": "mean,sd\n0,1\n" + ("9,0\n" * 499 + "1,1\n") * 21,
    "designs.csv": "a,b,label,fast\n1,-1,one,true\n0,1,two,false\n0.5,-0.5,three,true\n",
    "trace.csv": _trace(),
}


def write():
    for name, text in FILES.items():
        Path(name).write_bytes(text.encode())
