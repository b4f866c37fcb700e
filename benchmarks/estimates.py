"""The estimates of `hpcsel check`, with its default pilot, against the studies themselves.

`estimates.py SEED WORD...` uses another seed, and only the studies whose names have those words.
"""

import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import HPCSEL, describe_machine, print_table

FIGURES = "runs", "core_hours", "seconds"
PROGRAM = {"command": ["{python}", "-S", "waiting.py"], "persistent": True}
FUNCTION = {"python": "waiting.py:simulate"}
BEST = {"find": "best", "minimize": "y"}
FEASIBLE = {"find": "feasible", "subject_to": ["y <= 0"]}
Table = dict[str, Any]


def study(
    means: list[float], wait: float, goal: Table = BEST, each: Any = None, **more: Any
) -> Table:
    """`each` gives further values for the design at each position."""
    designs = [
        {"mean": mean, "wait": wait} | (each(i) if each else {}) for i, mean in enumerate(means)
    ]
    return {"model": PROGRAM, "designs": designs, "goal": goal} | more


def line(k: int, step: float, first: float = 0) -> list[float]:
    return [first + step * i for i in range(k)]


def waiting(seed: int) -> Iterator[tuple[str, int, Table]]:
    """Each study's name, workers and table."""
    rng = random.Random(seed)

    def scattered(k: int, sd: float) -> list[float]:
        return [rng.gauss(0, sd) for _ in range(k)]

    def by(name: str, **keys: Any) -> Table:
        return {"procedure": {"name": name, **keys}}

    yield "Best of 10", 16, study(line(10, 0.25), 0.05)
    yield (
        "Best of 40, with a tolerance",
        32,
        study(scattered(40, 1), 0.05, **by("betting", tolerance=0.2)),
    )
    yield (
        "Best of 300, with a tolerance",
        64,
        study(scattered(300, 2), 0.08, **by("betting", tolerance=0.3)),
    )
    yield (
        "Best of 5, not running ahead",
        16,
        study(line(5, 0.4), 0.02, model=PROGRAM | {"run_ahead": False}),
    )
    slower = study(line(12, 0.3), 0, each=lambda i: {"wait": 0.12 / (1 + i), "sd": 1 + i / 4})
    yield "Best of 12, uneven times, 4 cores a run", 32, slower | {"model": PROGRAM | {"cpus": 4}}
    yield (
        "Best of 8, skewed, `certified`",
        32,
        study(line(8, 0.35), 0.05, each=lambda i: {"noise": "skewed"}, **by("certified")),
    )
    yield (
        "Best of 8, `crn`",
        16,
        study(line(8, 0.1), 0.05, each=lambda i: {"noise": "shared"}, **by("betting", crn=True)),
    )
    yield (
        "Best of 6, 0/1 outputs",
        32,
        study(
            line(6, 0.1, 0.2),
            0.05,
            each=lambda i: {"noise": "0/1"},
            outputs={"y": {"range": [0, 1]}},
        ),
    )
    yield "Best of 30, `kn`", 32, study(scattered(30, 0.7), 0.04, **by("kn", tolerance=0.25))
    yield "Best of 15, `rinott`", 64, study(line(15, 0.2), 0.08, **by("rinott", tolerance=0.3))
    yield "Best of 50, `ocba`", 64, study(scattered(50, 1), 0.1, **by("ocba", n0=10, budget=2500))
    yield (
        "Top 3 of 20, with a budget",
        24,
        study(line(20, 0.2), 0.04, BEST | {"find": "top", "m": 3}, **by("betting", budget=4000)),
    )
    limited = BEST | {"subject_to": ["z <= 0"]}
    yield (
        "Best feasible of 20",
        32,
        study(line(20, 0.3), 0.05, limited, lambda i: {"other": 1.8 - 0.4 * i}),
    )
    pareto = {"find": "pareto", "minimize": ["y", "z"]}
    yield (
        "Pareto set of 12, with a tolerance",
        32,
        study(
            scattered(12, 1.5),
            0.05,
            pareto,
            lambda i: {"other": rng.gauss(0, 1.5)},
            **by("betting", tolerance=0.3),
        ),
    )
    yield (
        "Feasibility of 20, with a cap",
        32,
        study(scattered(20, 1), 0.05, FEASIBLE, **by("betting", cap=1000)),
    )
    yield (
        "Feasibility of 60, `fdp`",
        64,
        study(scattered(60, 1), 0.08, FEASIBLE, **by("fdp", tolerance=0.3)),
    )
    yield "32 macro-replications", 16, study(line(4, 0.6), 0.01, macroreps=32)
    yield (
        "A sweep of 12 seeds",
        8,
        study(line(3, 0.6), 0.02, model=FUNCTION, sweep={"seed": line(12, 1, 100 * seed)}),
    )
    yield (
        "A sweep of tolerances, `kn`",
        24,
        study(line(10, 0.15), 0.04, **by("kn"), sweep={"procedure.tolerance": [0.4, 0.3, 0.2]}),
    )
    plane = {"x1": {"from": 0, "to": 20}, "x2": {"from": 0, "to": 20}}
    yield (
        "A search",
        64,
        {
            "model": PROGRAM,
            "designs": plane | {"wait": [0.08]},
            "goal": BEST,
            "search": {"budget": 3000},
        },
    )
    weighed = {"find": "compromise", "minimize": ["y", "z"], "utility": "waiting.py:utility"}
    yield "A compromise", 8, {"model": PROGRAM, "designs": plane | {"wait": [0.2]}, "goal": weighed}


# Shipped studies on one worker, some with changes that make them outlast the pilot.
SHIPPED = {
    "queue": [],
    "simpy-search": ["search.budget=1000"],
    "simpy-steady": ["goal.precision=0.025"],
    "table1": ["macroreps=20000"],
    "large-k": ["model.k=10_000_000"],
}


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(own)}' for key, own in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def hpcsel(*words: str) -> tuple[dict[str, Any], list[list[tuple[str, float]]]]:
    """What a command prints, and what each process of a waiting simulator noted."""
    with tempfile.TemporaryDirectory() as logs:
        env = os.environ | {"WAITING_LOGS": logs}
        done = subprocess.run([*HPCSEL, *words, "--json"], env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        texts = [path.read_text().splitlines() for path in Path(logs).iterdir()]
    notes = [[(word, float(at)) for word, at in map(str.split, lines)] for lines in texts]
    return json.loads(done.stdout), notes


def actual(words: list[str], cpus: int, shared: bool) -> dict[str, float]:
    """A study's own figures. A waiting simulator's times are from its notes, and not hpcsel's."""
    with tempfile.TemporaryDirectory() as out:
        printed, notes = hpcsel("run", *words, f"--out={out}")
    results = printed["results"]
    runs = sum(
        own.get("observations") or own["macroreps"] * own["mean_observations"] for own in results
    )
    if shared:
        runs = sum(map(max, *([design["n"] for design in own["designs"]] for own in results)))
    busy = wall = sum(own["seconds"] for own in results)
    if notes:
        end = max(at for own in notes for word, at in own if word == "end")
        wall = end - min(own[0][1] for own in notes)
        busy = sum(
            max(0, stop - start)
            for own in notes
            for (word, start), (_, stop) in zip(own, [*own[1:], ("end", end)], strict=True)
            if word == "begin"
        )
    return {"runs": runs, "core_hours": cpus * busy / 3600, "seconds": wall}


def compare(seed: int, chosen: list[str]) -> Iterator[tuple[str, dict[str, Any], dict[str, float]]]:
    """Each study's name, its estimate, and its own figures."""
    shipped = [(f"`{name}`", 1, {}) for name in SHIPPED]
    for name, workers, table in [*waiting(seed), *shipped]:
        if not all(word in name for word in chosen):
            continue
        words = ["study.toml"]
        if table:
            lines = (f"{key} = {toml(own)}\n" for key, own in ({"seed": seed} | table).items())
            Path("study.toml").write_text("".join(lines))
        else:
            settings = [f"seed={seed}", *SHIPPED[example := name.strip("`")]]
            words = [f"--example={example}", *(f"--set={own}" for own in settings)]
        words.append(f"--workers={workers}")
        cpus = table.get("model", {}).get("cpus", 1)
        shared = "seed" not in table.get("sweep", ["seed"])
        yield name, hpcsel("check", *words)[0]["estimate"], actual(words, cpus, shared)


def is_close(estimate: dict[str, Any], real: dict[str, float], *keys: str) -> bool:
    return all(estimate[key] and 0.5 <= estimate[key] / real[key] <= 2 for key in keys)


def is_held(estimate: dict[str, Any], real: dict[str, float], key: str) -> bool:
    low, high = estimate[f"{key}_range"]
    return low is not None and low <= round(real[key], 9) <= (high or real[key] + 1)


def row(name: str, estimate: dict[str, Any], real: dict[str, float]) -> list[str]:
    def ratio(key: str) -> str:
        text = f"{estimate[key] / real[key]:.2f}" if estimate[key] else "none"
        return text if is_close(estimate, real, key) else f"**{text}**"

    sizes = f"{real['runs']:,.0f}", f"{real['seconds']:.1f}"
    share = f"{estimate['pilot_runs'] / real['runs']:.0%}"
    return [name, estimate["workers"], *sizes, share, *map(ratio, FIGURES)]


def shares(label: str, pairs: list[Any]) -> Iterator[list[str]]:
    def count(test: Any, *keys: str) -> str:
        passed = sum(all(test(*pair, key) for key in keys) for pair in pairs)
        return f"{passed} of {len(pairs)}"

    for verb, test in ("within a factor of two", is_close), ("within the range", is_held):
        yield [f"{label}: {verb}", *(count(test, key) for key in FIGURES), count(test, *FIGURES)]


if __name__ == "__main__":
    describe_machine()
    pairs = []

    def rows() -> Iterator[list[str]]:
        for name, *pair in compare(int((sys.argv[1:] or [1])[0]), sys.argv[2:]):
            pairs.append(pair)
            yield row(name, *pair)

    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("waiting.py"), folder)
        os.chdir(folder)
        names = "Runs", "Core-hours", "Wall time"
        print_table(["Study", "Workers", "Its runs", "Its time, s", "Pilot", *names], rows())
    small = [(own, real) for own, real in pairs if own["pilot_runs"] < real["runs"] / 4]
    summary = [*shares("All", pairs), *shares("Pilot under a quarter", small)]
    print_table(["Studies", *names, "All three"], summary)
