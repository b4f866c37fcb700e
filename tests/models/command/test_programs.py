"""A program as a model: what it is given, and how it is read."""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hpcsel
import programs
from commands import command_here
from hpcsel.models.forward.seeds import COMMON, SEEDS, seed_of, shuffled
from programs import PYTHON, notes, solve
from support import json_of

pytestmark = pytest.mark.usefixtures("awkward_folders")

TWICE = {"procedure": {"name": "equal", "n0": 2, "budget": 2}, "designs.mean": [0]}
PERSISTENT = """\
import json, random, sys, os, time
with open(os.path.dirname(__file__) + "/starts", "a") as starts:
    print(os.getpid(), file=starts)
for line in sys.stdin:
    request = json.loads(line)
    print("log", file=sys.stderr)
    y = request["design"]["mean"] + random.Random(request["seed"]).random() - 0.5
"""


def persistent(body="    print(y, flush=True)", **settings):
    Path("server.py").write_text(PERSISTENT + body)
    return solve(command=[*PYTHON, "server.py"], persistent=True, **settings)


@programs.engines
def test_every_engine_gives_the_serial_answer(engine):
    launcher, options = programs.ENGINES[engine]
    body = "assert not [n for n in os.environ if n.startswith(('PMI_', 'HYDI_'))]\nprint(y)"
    (entry,) = json_of("run", programs.write(body), *options, launcher=launcher)
    assert (entry["designs"], entry["warnings"]) == (programs.expected(), [])
    assert not list(Path(tempfile.gettempdir()).glob("hpcsel-run-*"))


@pytest.mark.parametrize("workers", [1, 3])
def test_a_persistent_program_starts_once_a_worker(workers):
    assert persistent(workers=workers).to_dict()["designs"] == programs.expected()
    assert len(notes("starts")) == workers
    programs.assert_all_ended("starts")


def test_a_persistent_program_that_dies_or_hangs_is_started_again():
    body = """\
    count = len(open(starts.name).readlines())
    if count < 3 and request["design"]["mean"] == 2:
        os.abort() if count == 1 else sys.stdin.read()
    print(json.dumps({"y": y}), flush=True)"""
    assert persistent(body, timeout=2).to_dict()["designs"] == programs.expected()
    assert len(notes("starts")) == 3


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("    print(f'{y}\\n{y}', flush=True)", "after its answer"),
        ("    print(1, flush=True); time.sleep(0.05); print(y, flush=True)", "after its answer"),
        ("    print('starting', flush=True)", "'starting', which is unreadable"),
        ("    print(y)", "timed out .* flushes"),
        ("    sys.exit(4)", r"(?s)status 4 before it answered.*\| log.* < hpcsel-request.json"),
    ],
)
def test_a_persistent_program_that_breaks_the_protocol(body, message, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    with pytest.raises(hpcsel.RunError, match=message):
        persistent(body, timeout=1.5, retries=0)
    programs.assert_all_ended("starts")


def test_a_banner_is_not_taken_for_the_first_answer():
    Path("server.py").write_text(
        f"print(3, flush=True)\n{PERSISTENT}    time.sleep(0.01); print(y, flush=True)"
    )
    answer = solve(command=[*PYTHON, "server.py"], persistent=True, workers=2)
    assert answer.to_dict()["designs"] == programs.expected()


def test_macroreplications_of_a_program():
    found = persistent(macroreps=30, workers=2)
    assert found == persistent(macroreps=30)
    assert (found.macroreps, found.mean_observations, len(found.answers)) == (30, 21, 2)


def test_values_arrive_as_they_are_and_no_shell_sees_them():
    texts = ["a b", "$(touch run); `x` 'q\" *", "{seed}", "", "-é\\\n", "sim.py"]
    arguments = ["{text}", "--x={x}", "{x:.2f}", "{flag}", "{{x}}", '{"a":{x}}', "${HOME}", 7]
    solve(
        "import json; note('given', json.dumps(sys.argv[3:])); print(y)",
        command=[*PYTHON, "sim.py", "{mean}", "{seed}", *arguments],
        designs={"mean": [0], "text": texts, "x": [0.1], "flag": [True]},
        procedure={"name": "equal", "n0": 2, "budget": 12},
    )
    given = [json.loads(line) for line in Path("given").read_text().splitlines()]
    rest = ["--x=0.1", "0.10", "true", "{x}", '{"a":0.1}', "${HOME}", "7"]
    assert sorted(given) == sorted([text, *rest] for text in texts * 2)


def test_templates_files_and_variables(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "5"), monkeypatch.setenv("SLURM_NTASKS", "1")
    Path("in.json").write_text('{"name": "{name}", "net": {"seed": {seed}}}')
    Path("in.tcl").write_bytes(b"proc f {packet} {\xe9}\r\nset m {mean}\r\n")
    Path("data").mkdir(), Path("data/trace").write_text("t"), Path("base.cfg").write_text("b")
    Path("run.json").write_text("left from a run by hand")
    body = """\
import json
assert json.load(open(sys.argv[3])) == {"name": 'a"b', "net": {"seed": seed}}
assert open("conf/run.tcl", "rb").read() == b"proc f {packet} {\\xe9}\\r\\nset m 0\\r\\n"
assert open("data/trace").read() + open(sys.argv[4][7:]).read() == "tb"
assert os.path.samefile(os.environ["HERE"], ".") and os.environ["OMP_NUM_THREADS"] == "3"
assert "SLURM_JOB_ID" in os.environ and "SLURM_NTASKS" not in os.environ
print(y)"""
    answer = solve(
        body,
        command=[*PYTHON, "sim.py", "{mean}", "{seed}", "run.json", "--base=base.cfg"],
        inputs={"run.json": "in.json", "conf/run.tcl": "in.tcl"},
        files=["data"],
        env={"HERE": "{folder}"},
        keep_env=["SLURM_JOB_*"],
        cpus=3,
        **TWICE | {"designs.name": ['a"b']},
    )
    assert (answer.observations, Path("data/trace").read_text()) == (2, "t")


@pytest.mark.parametrize(
    ("text", "settings", "outputs"),
    [
        ("log\r\n\x1b[1m 1.5e0\x1b[0m\r\n\n", {}, {"y": 1.5}),
        ('{"y": 1, "net": {"up": true}, "note": "nan", "l": [1]}', {}, {"y": 1, "net.up": 1}),
        ('{"y": 2, "z": -nan, "w": 1}', {"keep": ["y"]}, {"y": 2}),
        (
            "y = 1\nz: 3%\ny = -2\nbye",
            {"patterns": {"y": r"^y = (\S+)", "z": r"(\d+)%"}},
            {"y": -2, "z": 3},
        ),
        ('\ufeff{\n "y": 4\n}', {"output_file": "out/r.json"}, {"y": 4}),
        ("run,y,z\nfirst,1.5,2\n", {"output_file": "r.csv"}, {"y": 1.5, "z": 2}),
        ("y;z\n1,5;2\n", {"output_file": "r.csv"}, {"y": 1.5, "z": 2}),
        ("metric,mean\ny,1\nz,2\n", {"output_file": "r.csv"}, {"y": 1, "z": 2}),
        (",y\n0,1.5\n", {"output_file": "r.csv"}, {"y": 1.5}),
        (",0\ny,1.5\n", {"output_file": "r.csv"}, {"y": 1.5}),
        ("name,value,unit\ny,1,ms\n", {"output_file": "r.csv"}, {"y": 1}),
        ('log\n{\n  "y": 1,\n  "a": {\n    "b": 2\n  }\n}\n', {}, {"y": 1, "a.b": 2}),
        ("y,1\nz,2\n", {"output_file": "r.csv"}, {"y": 1, "z": 2}),
        ('<flow y="3"/>', {"output_file": "r.xml", "patterns": {"y": 'y="(.*?)"'}}, {"y": 3}),
    ],
)
def test_ways_to_give_outputs(text, settings, outputs):
    place = repr(settings.get("output_file", 1))
    answer = solve(f"open({place}, 'wb').write({text.encode()!r})", **TWICE, **settings)
    assert answer.designs[0].mean == outputs


@pytest.mark.parametrize("name", ["out/run-{seed}-*.json", "{folder}/*/*.json"])
def test_an_output_file_whose_name_varies(name):
    body = "os.makedirs('out', exist_ok=True)\n"
    body += "open(f'out/run-{seed}-{time.time()}.json', 'w').write(str(y))"
    assert solve(body, output_file=name).to_dict()["designs"] == programs.expected()


@pytest.mark.parametrize("can_poll", [True, False], ids=["poll", "threads"])
def test_more_than_a_pipe_holds_passes_each_way(can_poll, monkeypatch):
    if not can_poll:
        monkeypatch.delattr("select.poll")
    body = (
        "    print('x' * 10**6, file=sys.stderr); print(len(request['design']['text']), flush=True)"
    )
    (design,) = persistent(body, **TWICE | {"designs.text": ["é" * 10**5]}).designs
    assert design.mean == {"y": 10**5}
    assert solve("print('x' * 10**6); print(y)").to_dict()["designs"] == programs.expected()


def test_runs_side_by_side_have_their_own_folder_slot_and_ports():
    body = """\
import socket
servers = [socket.create_server(("127.0.0.1", int(sys.argv[4]) + i)) for i in range(10)]
open("fixed name", "x")
note("places", *sys.argv[3:], os.path.basename(os.getcwd()))
while len(open(f"{HERE}/places").readlines()) < 6:
    time.sleep(0.01)
print(y)"""
    arguments = [*PYTHON, "sim.py", "{mean}", "{seed}", "{slot}", "{port}"]
    solve(body, workers=6, command=arguments, retries=0, timeout=60)
    assert [len(set(column)) for column in zip(*notes("places")[:6], strict=True)] == [6] * 3


def test_cpus_limits_the_runs_at_once():
    body = "note('order', 'in'); time.sleep(0.01); note('order', 'out'); print(y)"
    solve(body, workers=None, cpus=os.cpu_count())
    assert notes("order") == [["in"], ["out"]] * 21
    study = programs.write(settings="model.cpus = 4")
    script = command_here("submit", study, "--dry-run", "--mode=array").stdout
    assert "--cpus-per-task=4" in script
    assert "$((${SLURM_CPUS_PER_TASK:-1} / 4))" in script
    assert "model.cpus" in command_here("submit", study, "--dry-run", "-c2").stderr


def test_seeds_are_in_range_unrepeated_and_evenly_spread():
    seeds = np.array(
        [seed_of(7, 0, 50, d, r, i) for d in range(50) for r in (0, 1) for i in range(3000)]
    )
    assert len(np.unique(seeds)) == len(seeds)  # a hash would repeat some twenty
    assert 1 <= seeds.min() <= seeds.max() <= SEEDS
    assert stats.kstest(seeds / SEEDS, "uniform").pvalue > 1e-4
    for part in seeds, seeds % 256:
        assert abs(np.corrcoef(part[:-1], part[1:])[0, 1]) < 4 / np.sqrt(len(seeds))
    assert len({seed_of(*address, 50, 0, 0, 0) for address in ((7, 0), (8, 0), (7, 1))}) == 3
    assert seed_of(7, 0, 50, 3, COMMON, 5) == seed_of(7, 0, 50, 9, COMMON, 5)
    # Journals hold runs by address, so these must never change.
    assert [shuffled(2**61 + 12345, n) for n in (0, 1, SEEDS - 1)] == [
        834795359,
        1742196105,
        973403088,
    ]


@pytest.mark.parametrize(
    ("body", "arguments", "warning"),
    [
        ("print(mean)", ["{mean}", "{seed}"], "ignores its seed"),
        ("print(time.time())", ["{mean}", "1"], "given no {seed}"),
        ("print(y)", ["0", "{seed}"], "not given mean"),
    ],
)
def test_a_result_warns_of_a_program_that_is_not_wired_up(body, arguments, warning):
    assert warning in solve(body, command=[*PYTHON, "sim.py", *arguments]).warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"command": "./sim --seed {seed}"}, "each argument apart"),
        ({"command": ["./sim --fast"]}, "no program .* text of its own"),
        ({"command": ["no-such-simulator"]}, "cannot start no-such-simulator"),
        ({"command": ["./sim.py {seed}"]}, "text of its own"),
        ({"command": ["./sim.py"]}, "Permission denied"),
        ({"command": [sys.executable, "{maen}"]}, "Did you mean 'mean'"),
        ({"command": [sys.executable, "{mean:q}"]}, "does not suit the format"),
        ({"designs": [{"mean": 1}, {"other": 2}]}, "mean of design 1 is missing"),
        ({"designs.seed": [1]}, "Rename the parameter"),
        ({"persistent": True}, "starts once"),
        ({"inputs": {"a": "none"}}, "model.inputs: .*none"),
        ({"inputs": {"../a": "sim.py"}}, "folder of its own"),
        ({"output_file": "/tmp/result.json"}, "folder of its own"),
        ({"files": ["none"]}, "model.files: there is no"),
        ({"files": ["sim.py"], "output_file": "sim.py"}, "all runs would share"),
        ({"patterns": {"y": "y = .*"}}, "0 groups"),
        ({"patterns": {"y": "("}}, "model.patterns.y"),
        ({"timeout": 0}, "model.timeout"),
        ({"on_failure": "set-aside", "macroreps": 2}, "same designs"),
    ],
)
def test_a_fault_in_the_study(settings, message):
    with pytest.raises(hpcsel.StudyError, match=message):
        solve(**settings)
    assert not notes("calls")
