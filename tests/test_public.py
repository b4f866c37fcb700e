"""The public names, their documentation, and what other systems lack."""

import dataclasses
import doctest
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import hpcsel
from hpcsel import asktell, cli, dialogue
from hpcsel.models.command.settings import CommandKeys
from hpcsel.models.federation import model as federation
from hpcsel.questions.capacity.settings import CapacitySettings, ResourceKeys
from hpcsel.questions.compromise.procedures.base import CompromiseKeys
from hpcsel.questions.compromise.ranges import Range
from hpcsel.questions.compromise.settings import CompromiseGoal
from hpcsel.questions.listed.goals import ListedGoal
from hpcsel.questions.listed.procedure import ListedKeys
from hpcsel.questions.longrun.procedure import LongKeys
from hpcsel.questions.search.settings import SearchKeys
from hpcsel.questions.search.variables import SearchRange
from hpcsel.questions.steady_state.settings import SteadyGoal
from hpcsel.results import Design
from hpcsel.server.engine import Engine
from hpcsel.server.routes import application
from hpcsel.settings import Output
from hpcsel.study import registry
from support import timeless

RETURNED = Design, asktell.Run, dialogue.Comparison
PUBLIC = *(getattr(hpcsel, name) for name in hpcsel.__all__), *RETURNED
each_public = pytest.mark.parametrize("public", PUBLIC, ids=lambda own: own.__name__)


def parameters(function):
    """A position counts where an argument may be given by it."""
    listed = enumerate(inspect.signature(function).parameters.values())
    return [f"{i}:{p.name}" if p.kind is p.POSITIONAL_OR_KEYWORD else p.name for i, p in listed]


def surface():
    found = {"hpcsel": hpcsel.__all__}
    for own in PUBLIC:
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
        "study": CapacitySettings,
        "model": CommandKeys,
        "federation": federation._Federation,
        "federate": federation._Federate,
        "outputs": Output,
        "goal": ListedGoal,
        "procedure": ListedKeys,
        "steady-state goal": SteadyGoal,
        "long-run procedure": LongKeys,
        "resources": ResourceKeys,
        "compromise goal": CompromiseGoal,
        "compromise procedure": CompromiseKeys,
        "compromise range": Range,
        "search": SearchKeys,
        "search range": SearchRange,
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
NESTED |= {"question", "search", "cuts", "path", "limits"}


def json_fields():
    normal = {"model": {"builtin": "eighteen"}, "goal": {"find": "feasible", "subject_to": "y<=0"}}
    compromise = {"find": "compromise", "maximize": ["y1", "y2"]}
    search = {
        "model": {"builtin": "network"},
        "goal": {"find": "best", "minimize": "delay", "subject_to": "pdr >= 0.85"},
        "search": {"budget": 200},
    }
    studies = {
        "search": search,
        "search macroreps": search | {"macroreps": 1},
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


@each_public
def test_it_has_an_example_that_runs(public):
    name, report = public.__name__, []
    test = doctest.DocTestParser().get_doctest(public.__doc__, {"hpcsel": hpcsel}, name, None, 0)
    assert any(example.want for example in test.examples), f"Give {name} an example with output."
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert not failed, "".join(report)


def described(own, heading):
    """The names that a section of a NumPy-style docstring lists, each with some text below it."""
    section = re.search(rf"^{heading}\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(own), re.M | re.S)
    lines = re.findall(r"^(\S.*)\n    \S", section[1], re.M) if section else []
    return {name.strip("* ") for line in lines for name in line.partition(" : ")[0].split(",")}


def arguments(own):
    return set(inspect.signature(own).parameters) - {"self"}


@each_public
def test_it_describes_exactly_its_parameters_or_fields(public):
    if inspect.isfunction(public):
        assert described(public, "Parameters") == arguments(public)
        assert described(public, "Returns")
    elif dataclasses.is_dataclass(public):
        fields = {own.name for own in dataclasses.fields(public) if own.name[0] != "_"}
        assert described(public, "Attributes") == fields
    else:
        own = set() if issubclass(public, Exception) else arguments(public)
        assert described(public, "Parameters") == own


METHODS = {
    f"{public.__name__}.{name}": getattr(member, "fget", member)
    for public in PUBLIC
    if inspect.isclass(public) and not issubclass(public, Exception)
    for name, member in inspect.getmembers(public)
    if name[0] != "_" and (inspect.isroutine(member) or isinstance(member, property))
}


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_a_method_describes_exactly_its_parameters(method):
    assert method.__doc__
    assert described(method, "Parameters") == arguments(method)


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
