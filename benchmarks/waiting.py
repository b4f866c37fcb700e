"""The simulator of estimates.py, as a function and as a persistent program. It only waits.

Each process notes when its runs begin and end, in the folder that WAITING_LOGS names.
"""

import json
import math
import os
import random
import sys
import time

_logs = []


def _note(word):
    if not _logs:
        path = f"{os.environ['WAITING_LOGS']}/{os.getpid()}"
        _logs.append(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND))
    os.write(_logs[0], f"{word} {time.time()}\n".encode())


def _noise(kind, own, common):
    if kind == "skewed":
        return common.expovariate(1) - 1
    return 0.9 * common.gauss() + 0.436 * own.gauss() if kind == "shared" else common.gauss()


def run(design, seed):
    """`y` has the design's `mean`, or that of a bowl about x1 = x2 = 3. `z` has `other`."""
    common, own = random.Random(seed), random.Random(f"{seed} {design}")
    _note("begin")
    time.sleep(design["wait"] * own.lognormvariate(-0.03, 0.245))
    _note("end")
    x1, x2, kind = design.get("x1", 3), design.get("x2", 3), design.get("noise")
    mean = design.get("mean", 0) + math.hypot(x1 - 3, x2 - 3) ** 2 / 10
    y = mean + design.get("sd", 1) * _noise(kind, own, common)
    other = design.get("other", 0) + math.hypot(x1 - 15, x2 - 9) ** 2 / 10
    return {"y": float(own.random() < mean) if kind == "0/1" else y, "z": own.gauss(other, 1)}


def simulate(design, rng):
    return run(design, int(rng.integers(2**31)))


def utility(outputs):
    return -((outputs["y"] + 5) ** 2) - (outputs["z"] + 5) ** 2


if __name__ == "__main__":
    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps(run(request["design"], request["seed"])), flush=True)
