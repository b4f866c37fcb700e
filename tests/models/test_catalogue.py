"""The checks that every source of a model, and every built-in model, must pass.

They are drawn from SOURCES. A built-in model needs no edit here, since its `about` gives its
settings. A source needs a line in SAMPLES.
"""

import pickle
import shutil
from dataclasses import dataclass
from pathlib import Path

import distributed
import pytest

import hpcsel
from folders import replayed
from hpcsel.models import catalogue
from hpcsel.models.base import Use
from hpcsel.tables.reader import Reading
from support import timeless

FILES = {
    "systems.csv": "mean,variance\n0,1\n3,1\n",
    "wider.csv": "mean,variance\n0,2\n3,1\n",
    "trace.csv": "y\n" + "".join(f"{i * i % 101}\n" for i in range(3000)),
    "shorter.csv": "y\n" + "".join(f"{i * i % 101}\n" for i in range(2000)),
    "prefs.py": "def utility(outputs):\n    return sum(outputs.values())\n",
    "model.py": """
def once(design, rng):
    return {"y": rng.normal(-design["x"]), "z": rng.normal(design["x"])}

def rows(design, rng):
    while True:
        yield once(design, rng)
""",
    "program.py": """
import _random, sys
x, rng = int(sys.argv[1]), _random.Random(int(sys.argv[2]))
for _ in range(int(sys.argv[3])):
    print('{"y": %r, "z": %r}' % (rng.random() - x, rng.random() + x))
""",
}
PROGRAM = ["{python}", "-S", "program.py", "{x}", "{seed}"]


@dataclass(frozen=True)
class Sample:
    """A `[model]` table, with the outputs that its runs give. The first must vary."""

    table: dict
    other: dict  # keys that give other runs. Those of a simulator make one long run.
    outputs: tuple = ("y", "z")
    designs: dict | None = None  # for a simulator that does not take a whole number x


SAMPLES = {
    "means": Sample({"means": [0, 3], "variances": 1}, {"variances": 2}),
    "file": Sample({"file": "systems.csv"}, {"file": "wider.csv"}),
    "python": Sample({"python": "model.py:once"}, {"python": "model.py:rows"}),
    "command": Sample({"command": [*PROGRAM, 1]}, {"command": [*PROGRAM, 10**6]}),
    "federates": Sample(
        {"federates": [{"name": "lone", "command": [*PROGRAM, 1]}]},
        {"federates": [{"name": "lone", "command": [*PROGRAM, 2]}]},
    ),
    "trace": Sample({"trace": "trace.csv"}, {"trace": "shorter.csv"}),
    "remote": Sample({"remote": "clinic", "version": "1"}, {"version": "2"}),
}
# What a sample simulator is given with each use.
DESIGNS = {
    Use.LISTED: {"designs": {"x": [0, 3]}},
    Use.RANGES: {"designs": {"x": {"from": 0, "to": 9}}},
    Use.STREAM: {"designs": {"x": 3}},
    Use.RESIZING: {"resources": {"x": {"to": 4}}},
}


def small_question(use, outputs):
    """The goal and the procedure of a brief study."""
    first = outputs[0]
    return {
        Use.LISTED: {
            "goal": {"find": "best", "minimize": first},
            "procedure": {"n0": 2, "cap": 8},
        },
        Use.RANGES: {
            "goal": {
                "find": "compromise",
                "maximize": list(outputs),
                "utility": "prefs.py:utility",
            },
            "procedure": {"rounds": 1, "batch": 8, "n0": 2},
        },
        Use.STREAM: {"goal": {"find": "steady-state"}, "procedure": {"budget": 2500}},
        Use.RESIZING: {
            "goal": {"find": "capacity", "subject_to": f"{first} <= 1"},
            "procedure": {"budget": 2000, "n0": 256},
        },
    }[use]


@pytest.fixture(autouse=True)
def _files(_own_folder):
    for name, content in FILES.items():
        Path(name).write_text(content)


def changed(parameter):
    """A value other than a built-in model's default, in the same form."""
    default = parameter.default
    if parameter.choices:
        return next(own for own in parameter.choices if own != default)
    if isinstance(default, dict):
        return default | {"to": default["to"] - 1}
    if isinstance(default, list):
        return default[::-1]
    return default + 1 if parameter.whole else default * 0.9


class Builtin:
    """A built-in model, with the settings that its `about` starts from."""

    def __init__(self, name):
        self.name, self.kind = name, catalogue.find({"builtin": name})

    def declared(self, use):
        settings = {key: own.default for key, own in self.kind.about.settings.items()}
        return {"model": {"builtin": self.name, **settings}}

    def outputs(self):
        table = self.declared(None)["model"]
        return catalogue.build(table, None, Path(), Reading()).outputs

    def variants(self, use):
        """Declarations that each differ from the usual one in one setting."""
        usual, about = self.declared(use), self.kind.about
        for key, own in about.settings.items():
            yield {"model": usual["model"] | {key: changed(own)}}
        for key, own in about.parameters.items():
            yield usual | {"designs": {key: changed(own)}}


class Source:
    """A source of the user's own models, with its sample."""

    def __init__(self, name):
        self.name, self.kind = name, catalogue.find({name: None})

    @property
    def sample(self):
        cure = f'Add SAMPLES["{self.name}"] = Sample(table, other) to {__file__}.'
        assert self.name in SAMPLES, f"model.{self.name} has no sample. {cure}"
        return SAMPLES[self.name]

    def declared(self, use, other=False):
        simulator = self.kind.is_simulator
        if simulator and use in (Use.STREAM, Use.RESIZING):
            other = not other
        table = self.sample.table | (self.sample.other if other else {})
        designs = {"designs": self.sample.designs} if self.sample.designs else DESIGNS[use]
        return {"model": table} | (designs if simulator else {})

    def outputs(self):
        return self.sample.outputs

    def variants(self, use):
        yield self.declared(use, other=True)


def study(model, use, /, **top):
    question = small_question(use, model.outputs())
    return hpcsel.Study(**model.declared(use) | question | top)


def solve(study, **where):
    (entry,) = timeless(hpcsel.run(study, **{"workers": 1} | where).to_dict()["results"])
    return entry


def cases(pairs):
    pairs = list(pairs)
    ids = [f"{model.name}-{use.name.lower()}" for model, use in pairs]
    return pytest.mark.parametrize(("model", "use"), pairs, ids=ids)


MODELS = [Source(name) for name, place in catalogue.SOURCES.items() if isinstance(place, str)]
MODELS += map(Builtin, catalogue.BUILTINS)
USES = [(model, use) for model in MODELS for use in model.kind.uses]
every_use = cases(USES)
# Only the server, through a worker of its own, can run these.
ELSEWHERE = ("remote",)
every_use_here = cases(pair for pair in USES if pair[0].name not in ELSEWHERE)


@every_use_here
def test_a_small_study_runs_and_another_seed_gives_other_runs(model, use):
    entry, reseeded = solve(study(model, use)), solve(study(model, use, seed=1))
    assert entry["stopped"] in ("decided", "budget") and entry["observations"] > 0
    assert all(design["mean"][model.outputs()[0]] is not None for design in entry["designs"])
    same = reseeded["designs"] == entry["designs"]
    assert same == model.kind.is_recorded, "Only a recorded run may ignore the seed."


@cases(pair for pair in USES if pair[0].name in ELSEWHERE)
def test_a_model_of_another_machine_travels_and_says_where_it_runs(model, use):
    simulator = study(model, use)._cases[0].model.simulator()
    assert pickle.loads(pickle.dumps(simulator)) == simulator
    with pytest.raises(hpcsel.StudyError, match="only through the server"):
        solve(study(model, use))


@every_use
def test_an_unknown_key_is_refused_by_name(model, use):
    table = model.declared(use)["model"] | {"colour": 1}
    with pytest.raises(
        hpcsel.StudyError, match=r"^model\.colour: (unknown key|\w+ has no settings)"
    ):
        study(model, use, model=table)


@cases((model, use) for model in MODELS for use in Use if use not in model.kind.uses)
def test_a_goal_outside_its_uses_is_refused(model, use):
    question = small_question(use, ["y", "z"])
    with pytest.raises(hpcsel.StudyError, match=r"^model(\.\w+)?: .+\. [A-Z].+[.?]$"):
        hpcsel.Study(**model.declared(model.kind.uses[0]), **question)


@every_use
def test_its_fingerprint_follows_its_settings_alone(model, use, monkeypatch):
    def fingerprint(**top):
        return study(model, use, **top)._cases[0].fingerprint

    usual = fingerprint()
    others = [fingerprint(**variant) for variant in model.variants(use)]
    assert others and len({usual, *others}) == len(others) + 1
    monkeypatch.chdir(shutil.copytree(".", Path.cwd().with_suffix(".moved")))
    assert fingerprint(seed=1) == usual


@every_use_here
def test_its_folder_replays_from_the_folder_alone(model, use):
    entry = solve(study(model, use), out="out")
    for name in FILES:
        Path(name).unlink()
    assert replayed(Path("out").rename("moved")) == [entry]


@pytest.fixture(scope="module")
def client():
    """Dask pickles every task, also those that the local backend keeps in its own threads."""
    addresses = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", **addresses
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
@every_use_here
def test_it_travels_to_a_worker_and_gives_the_same_result_there(model, use, client):
    own = study(model, use)
    assert solve(own, backend=client, workers=2) == solve(own)


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process(client):
    tables = [model.declared(use) | small_question(use, model.outputs()) for model, use in USES]

    def fingerprints(folder):
        return [hpcsel.Study._of(table, folder)._cases[0].fingerprint for table in tables]

    assert client.submit(fingerprints, Path.cwd()).result() == fingerprints(Path.cwd())
