"""A search's own cost and memory, and its speed-up on 64 workers whose simulator only waits."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import describe_machine, launch, print_table

MODEL = """
import math, os, time
SECONDS, SPREAD = (float(os.environ.get(name, 0)) for name in ("WAIT", "SPREAD"))

def simulate(design, rng):
    x = list(design.values())
    outputs = {"y": rng.normal(sum((own - 1) ** 2 for own in x)), "g": rng.normal(x[0])}
    if SECONDS:
        variance = math.log(1 + SPREAD**2)
        time.sleep(SECONDS * rng.lognormal(-variance / 2, math.sqrt(variance)))
    return outputs
"""
# It prints the seconds a run beyond the simulator's own, and the peak memory in megabytes.
MEASURE = """
import resource, sys, timeit, numpy, hpcsel, model
(answer,) = hpcsel.run("study.toml", workers=1, out=sys.argv[1])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
rng, design = numpy.random.default_rng(), answer.designs[0].parameters
own = min(timeit.repeat(lambda: model.simulate(design, rng), number=1000)) / 1000
print(answer.observations, answer.seconds / answer.observations - own, peak)
"""
WORKERS, SECONDS = 64, 0.2


def write(variables, budget, constrained=False, **keys):
    lines = ['model.python = "model.py:simulate"', 'goal.find = "best"', 'goal.minimize = "y"']
    lines += ['goal.subject_to = ["g <= 0", "x1 + x2 <= 1"]'] * constrained
    lines += [
        f"designs.x{i} = {{ from = -5, to = 5, continuous = true }}" for i in range(variables)
    ]
    lines += [
        f"search.{key} = {json.dumps(own)}" for key, own in ({"budget": budget} | keys).items()
    ]
    Path("study.toml").write_text("\n".join(lines))


def cost(variables, budget, constrained=False, name="cma-es"):
    write(variables, budget, constrained, name=name)
    with tempfile.TemporaryDirectory() as out:
        printed = subprocess.check_output([sys.executable, "-c", MEASURE, out], text=True)
    runs, seconds, peak = map(float, printed.split())
    label = f"`{name}`, {variables} variables" + ", constraints" * constrained
    return [label, f"{runs:,.0f}", f"{1e6 * seconds:.0f}", f"{peak:.0f}"]


def speed_up(budget, spread, constrained=False, batch=64):
    write(5, budget, constrained, batch=batch)
    env = os.environ | {"WAIT": str(SECONDS), "SPREAD": str(spread)}
    with tempfile.TemporaryDirectory() as out:
        command = [*launch("local", WORKERS, "study.toml"), f"--out={out}"]
        done = subprocess.run(command, env=env, capture_output=True, check=True)
    (result,) = json.loads(done.stdout)["results"]
    label = f"{spread:.0%}" + ", constraints" * constrained + f", `batch = {batch}`" * (batch != 64)
    runs = result["observations"]
    return [label, f"{runs:,}", f"{runs * SECONDS / result['seconds']:.0f}×"]


if __name__ == "__main__":
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("model.py").write_text(MODEL)
        cost(5, 200, True)  # compiles
        costs = [(5, 2000), (5, 10**4), (5, 10**5), (5, 10**6), (50, 10**4), (50, 10**6)]
        costs += [(5, 2000, True), (5, 10**4, True), (50, 10**4, True), (5, 10**6, True)]
        costs += [(5, 10**4, False, name) for name in ("ga", "pso", "sa")]
        print_table(["Search", "Runs", "µs a run", "Peak MB"], (cost(*own) for own in costs))
        waits = [(2000, 0), (5000, 0), (5000, 0, True), (20_000, 0)]
        waits += [(5000, 0.25), (20_000, 0.25), (20_000, 0.25, False, 256)]
        print_table(["Spread of the waits", "Runs", "Speed-up"], (speed_up(*own) for own in waits))
