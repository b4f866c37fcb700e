"""The direction of the imports, the public names, and what other systems lack."""

import ast
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import hpcsel
from hpcsel import asktell, cli, dialogue, registry, settings
from hpcsel.compromise import settings as compromises
from hpcsel.longrun import settings as long_runs
from hpcsel.models import command
from hpcsel.results import Design
from hpcsel.server.engine import Engine
from hpcsel.server.routes import application
from support import timeless

ROOT = Path(__file__).parents[1]
# Each may import only from its own layer and those below.
LAYERS = [
    "__init__ __main__ cli server",
    "api asktell dialogue check advice export report plots slurm console examples",
    "driver execution store study case cases results assembly display cells progress registry "
    "longrun compromise",
    "procedures models backends forward processes findings tally tasks goals constraints designs "
    "parameters settings tables text names files compilation collector signals digest errors",
    "hpcsel_kernels",
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
STATISTICS = {"procedures", "models", "goals", "findings", "tally", "hpcsel_kernels"}


def part_of(module):
    top, _, rest = module.partition(".")
    return top if top != "hpcsel" else rest.partition(".")[0] or "__init__"


def imports():
    for home in ROOT / "hpcsel", ROOT / "kernels/hpcsel_kernels":
        for path in home.rglob("*.py"):
            own = part_of(".".join(path.relative_to(home.parent).with_suffix("").parts))
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    stem = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    yield from ((path, own, part_of(stem + name.name)) for name in node.names)


def test_imports_point_one_way():
    found = list(imports())
    assert {own for _, own, _ in found} <= DEPTHS.keys()
    for path, own, other in found:
        assert DEPTHS.get(other, len(LAYERS)) >= DEPTHS[own], (path, other)
        assert not (own == "backends" and other in STATISTICS), (path, other)
        assert not (own in STATISTICS and other == "backends"), (path, other)
        if own == "hpcsel_kernels":
            assert other not in ("os", "io", "pathlib", "logging", "sys"), (path, other)


def parameters(function):
    """A position counts where an argument may be given by it."""
    listed = enumerate(inspect.signature(function).parameters.values())
    return [f"{i}:{p.name}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.name for i, p in listed]


def surface():
    found = {"hpcsel": hpcsel.__all__}
    returned = Design, asktell.Run, dialogue.Comparison
    for own in *(getattr(hpcsel, name) for name in hpcsel.__all__), *returned:
        if inspect.isfunction(own):
            found[own.__name__] = parameters(own)
        elif not issubclass(own, Exception):
            names = {*dir(own), *getattr(own, "__dataclass_fields__", ())}
            found[own.__name__] = sorted(name for name in names if name[0] != "_")
            for name in "__init__", *found[own.__name__]:
                method = getattr(own, name, None)
                if inspect.isroutine(method) and not hasattr(own, "__dataclass_fields__"):
                    found[f"{own.__name__}.{name}"] = parameters(method)
    for name, own in typer.main.get_command(cli.app).commands.items():
        found[f"hpcsel {name}"] = [flag for p in own.params for flag in p.opts if flag[0] == "-"]
    for key, section in {
        "study": long_runs.CapacitySettings,
        "model": command._Command,
        "outputs": settings.Output,
        "goal": settings.Goal,
        "procedure": settings.ProcedureSettings,
        "steady-state goal": long_runs.SteadyGoal,
        "long-run procedure": long_runs.Procedure,
        "resources": long_runs.Resource,
        "compromise goal": compromises.CompromiseGoal,
        "compromise procedure": compromises.Procedure,
        "compromise range": compromises.Range,
        "models file": registry._Entry,
    }.items():
        found[f"[{key}]"] = [own.alias or name for name, own in section.model_fields.items()]
    routes = application(Engine(Path(), {}, 1)).openapi()["paths"]
    found["routes"] = [f"{method} {path}" for path, own in routes.items() for method in own]
    return found


def paths(value, prefix=""):
    """Those of the fields that are ours, and not the user's names."""
    for item in value if isinstance(value, list) else [value]:
        for key, own in item.items() if isinstance(item, dict) else ():
            yield prefix + key
            if key in NESTED:
                yield from paths(own, f"{prefix}{key}.")


NESTED = {"designs", "systems", "answers", "changes", "series", "comparisons", "a", "b"}
NESTED |= {"question", "search", "cuts"}


def json_fields():
    normal = {"model": {"builtin": "eighteen"}, "goal": {"find": "feasible", "subject_to": "y<=0"}}
    compromise = {"find": "compromise", "maximize": ["y1", "y2"]}
    studies = {
        "answer": normal,
        "macroreps": normal | {"macroreps": 3},
        "steady-state": {"model": {"builtin": "mg1"}, "goal": {"find": "steady-state"}},
        "capacity": {
            "model": {"builtin": "mms"},
            "goal": {"find": "capacity", "subject_to": "wait <= 3"},
        },
    }
    results = {name: hpcsel.run(hpcsel.Study(**own))[0] for name, own in studies.items()}
    asking = hpcsel.Dialogue(
        hpcsel.Study(model={"builtin": "tradeoff"}, goal=compromise), workers=1
    )
    asking.tell("b")
    results["compromise"] = asking.result()
    return {f"json: {name}": sorted({*paths(own.to_dict())}) for name, own in results.items()}


def test_what_is_public_is_pinned():
    """To add a name is to promise it for good, so add it to public.json. Never take one out."""
    pinned = json.loads(Path(__file__).with_name("public.json").read_text())
    found = surface() | json_fields()
    assert {key: sorted(own) for key, own in found.items()} == {
        key: sorted(own) for key, own in pinned.items()
    }


# As far as Linux can stand in: what Windows or macOS lacks is taken away.
ELSEWHERE = """
import asyncio, multiprocessing, numba, os, psutil, select, signal, subprocess, sys
for module, names in {
    os: "sched_getaffinity killpg register_at_fork fork getpgrp tcgetpgrp getuid",
    select: "poll epoll",
    signal: "SIGHUP SIGUSR1 SIGUSR2 pthread_kill",
}.items():
    for name in names.split():
        delattr(module, name)
sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource", "pwd"]))
from hpcsel.cli import main
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("model", ["function", "program"])
def test_the_core_needs_nothing_that_only_linux_has(model):
    Path("sim.py").write_text(
        "import sys\ndef f(design, rng): return rng.normal(design['x'])\n"
        "if __name__ == '__main__': print(int(sys.argv[1]) + int(sys.argv[2]) % 7 / 7)"
    )
    program = 'command = ["{python}", "-S", "sim.py", "{x}", "{seed}"]'
    Path("study.toml").write_text(
        f"model.{program if model == 'program' else 'python = ' + repr('sim.py:f')}\n"
        'designs.x = [0, 5]\ngoal = { find = "best", minimize = "y" }'
    )
    words = sys.executable, "-c", ELSEWHERE, "run", "study.toml", "--json", "--out=out"
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    here = hpcsel.run("study.toml").to_dict()["results"]
    assert timeless(json.loads(done.stdout)["results"]) == timeless(here)
