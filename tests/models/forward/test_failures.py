"""Simulators that crash, hang, fork, flood and print garbage."""

import multiprocessing
import os
import re
import signal
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import psutil
import pytest

import hpcsel
import programs
from programs import assert_all_ended, notes, seed_at, solve
from support import HPCSEL, command, is_running, json_here, json_of, started, timeless, wait_until

pytestmark = pytest.mark.usefixtures("awkward_folders")

# A child, a daemon that has left the session and lost its parent, and both deaf to SIGTERM.
FORKS = """\
import signal
signal.signal(signal.SIGTERM, signal.SIG_IGN)
reader, writer = os.pipe()
for daemon in False, True:
    if os.fork() == 0:
        if daemon:
            os.setsid()
            os.fork() and os._exit(0)
        note("pids", os.getpid())
        os.write(writer, b".")
        time.sleep(600)
        os._exit(0)
    os.read(reader, 1)
note("pids", os.getpid())
"""


def run_folders():
    return list(Path(tempfile.gettempdir()).glob("hpcsel-run-*"))


def test_a_failure_shows_what_is_needed_to_repeat_it():
    Path("in.txt").write_text("{folder}")
    body = f"""\
assert os.path.samefile(open("run.txt").read(), ".") and os.environ["RUN"] == str(seed)
if seed == {(seed := seed_at(1, 2))}:
    open("core.txt", "w")
    print("noise\\n" * 5000, "no route \\x1b[2J", file=sys.stderr)
    sys.exit(7)
print(y)"""
    settings = 'model.inputs = { "run.txt" = "in.txt" }\nmodel.env.RUN = "{seed}"'
    done = command("run", programs.write(body, settings), "--out=out", "--workers=2")
    assert (done.returncode, done.stdout) == (1, "")
    for part in "run 2 of design 1 {'mean': 0.1}", "status 7", f"seed is {seed}", "no route":
        assert part in done.stderr
    assert "\x1b" not in done.stderr
    assert len(done.stderr) < 2000
    assert notes("calls").count(["0.1", str(seed)]) == 3
    (kept,) = Path("out/failures").iterdir()
    assert str(kept.absolute()) in done.stderr
    assert (kept / "core.txt").exists()
    assert not run_folders()
    again = re.search("To repeat it: (.*)", done.stderr)[1]
    assert subprocess.run(again, shell=True, capture_output=True).returncode == 7


def test_a_retry_has_the_same_seed_and_a_new_folder(caplog):
    body = """\
open("state", "x")
if not os.path.exists(mark := f"{HERE}/tried-{seed}"):
    open(mark, "w")
    print(1000, flush=True)
    os.abort()
print(y)"""
    assert solve(body, workers=2, run_ahead=False).to_dict()["designs"] == programs.expected()
    assert len(notes("calls")) == 42
    assert "succeeded with the same seed: 21" in caplog.text


@pytest.mark.parametrize(
    ("body", "settings", "message"),
    [
        ("os.kill(os.getpid(), 11)", {}, "killed by SIGSEGV"),
        ("print(y); sys.exit(1)", {}, "status 1"),
        ("open('study.toml')", {}, r"(.|\n)*model\.files"),
        ("time.sleep(600)", {"timeout": 0.3}, "timed out after 0.3 s"),
        ("os.close(1); os.close(2); time.sleep(600)", {"timeout": 0.3}, "timed out"),
        ("while True: print('x' * 999)", {"timeout": 0.3}, "timed out"),
        ("print('-nan')", {}, r"y = nan \(NaN\)"),
        ("print('{\"y\": NaN}')", {}, r"\(NaN\)"),
        ("print('{\"y\": -inf}')", {}, "y = -inf, which is infinite"),
        ("print(1e999)", {}, "infinite"),
        ("print('{\"Y\": 1}')", {}, "no output 'y': it is missing. Did you mean 'Y'"),
        ("print('{\"y\": null}')", {}, "missing"),
        ("", {}, "printed nothing"),
        ("print(y); print('done')", {}, "'done', which is unreadable"),
        ("print('1,5')", {}, "unreadable"),
        ("print('{\"y\": 1')", {}, "unreadable"),
        ("os.write(1, bytes(range(128, 256)))", {}, "unreadable"),
        ("print('1' * 5000000)", {}, "unreadable"),
        ("print(y)", {"output_file": "r.json"}, "wrote no file r.json"),
        ("open('r.json', 'w').write('{')", {"output_file": "r.json"}, "r.json that is unreadable"),
        ("open('r.csv', 'w').write('t,y\\n1,2\\n3,4')", {"output_file": "r.csv"}, "2 rows"),
        ("open('r.csv', 'w').write('t,y\\n1,inf')", {"output_file": "r.csv"}, "infinite"),
        (
            "open('r.csv', 'w').write('t,Y\\n1,n/a')",
            {"output_file": "r.csv"},
            "r.csv, row 2, column 'Y': 'n/a' is not allowed",
        ),
        (
            "open('r.csv', 'w').write('name,value\\nz,1\\ny,')",
            {"output_file": "r.csv"},
            "r.csv, row 3, column 'value': the cell is empty",
        ),
        ("print(y)", {"patterns": {"y": "y=(.*)"}}, "nothing matches"),
        ("print('y=fast')", {"patterns": {"y": "y=(.*)"}}, "'fast', which is unreadable"),
    ],
)
def test_each_failure_has_its_own_message(body, settings, message):
    with pytest.raises(hpcsel.RunError, match=f"run 0 of design 0 .*{message}"):
        solve(body, retries=0, **settings)
    assert len(run_folders()) == 1


@pytest.mark.parametrize("patterns", [{}, {"y": r"^early (\S+)$"}], ids=["last line", "pattern"])
def test_a_flood_is_drained_and_not_kept(patterns):
    body = """\
print("early 3", flush=True)
for block in [b"x" * 10**6] * 30 + [b"line\\n" * 200000] * 5:
    os.write(1, block), os.write(2, block)
print(3)"""
    settings = {"designs.mean": [0], "procedure": {"name": "equal", "n0": 2, "budget": 2}}
    solve(**settings)
    tracemalloc.start()
    try:
        answer = solve(body, patterns=patterns, **settings)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert answer.designs[0].mean == {"y": 3}
    assert peak < 20e6  # it prints 70 MB


def test_what_a_run_forks_does_not_hold_it_or_outlive_the_study():
    assert solve(FORKS + "print(y)", workers=8).to_dict()["designs"] == programs.expected()
    assert_all_ended(seconds=5)


def test_nothing_is_left_after_a_timeout():
    with pytest.raises(hpcsel.RunError, match="timed out"):
        solve(FORKS + "time.sleep(600)", timeout=1, retries=0)
    assert_all_ended(seconds=5)


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
@programs.engines
def test_nothing_is_left_after_an_interruption(engine, ending):
    launcher, options = programs.SMALL_ENGINES[engine]
    study = programs.write(FORKS + "note('parents', os.getppid()); time.sleep(600)")
    with started(*launcher, *HPCSEL, "run", study, *options) as process:
        wait_until(lambda: len(notes("parents")) == 2)
        victim = process.pid if ending == signal.SIGINT else int(notes("parents")[0][0])
        pids = [child.pid for child in psutil.Process(process.pid).children(recursive=True)]
        os.kill(victim, ending)
        if (engine, ending) == ("dask", signal.SIGKILL):  # it goes on with a new worker
            wait_until(lambda: len(notes("parents")) > 2)
            process.terminate()
        assert process.wait(60) != 0
        with open("pids", "a") as file:
            print(*pids, file=file)
        assert_all_ended(seconds=30)
    wait_until(lambda: not run_folders(), 30)


def unneeded():
    """A test, in a program, for a run that the answer does not take."""
    designs = programs.expected()
    return (
        f"seed not in {[seed_at(d, i) for d, own in enumerate(designs) for i in range(own['n'])]}"
    )


@pytest.mark.parametrize("fate", ["sys.exit(1)", "time.sleep(600)"])
@programs.engines
def test_a_run_that_was_not_asked_for_neither_fails_a_study_nor_holds_it(engine, fate):
    launcher, options = programs.ENGINES[engine]
    body = (
        f"if {unneeded()}: note('pids', os.getpid()); {fate}\ntime.sleep(0.05 + y % 0.1); print(y)"
    )
    study = programs.write(body)
    (entry,) = json_of("run", study, *options, launcher=launcher)
    assert entry["designs"] == programs.expected()
    assert_all_ended(seconds=5)
    assert not run_folders()


@pytest.mark.parametrize("goal", [{}, {"goal": {"find": "feasible", "subject_to": "y <= 1"}}])
def test_a_failing_design_is_set_aside_and_listed(goal):
    Path("model.py").write_text(
        "def simulate(design, rng):\n"
        "    y = rng.normal(design['mean'])\n"
        "    assert design['mean'] != -1 or y < 0\n"
        "    return y if design['mean'] != -2 else float('nan')"
    )
    study = hpcsel.Study(
        model={"python": "model.py:simulate", "on_failure": "set-aside"},
        designs={"mean": [3, -2, 0, -1, 2]},
        **{"goal": {"find": "top", "m": 2, "minimize": "y"}} | goal,
    )
    (answer,) = hpcsel.run(study, workers=1)
    assert hpcsel.run(study, workers=2, out="out")[0] == answer
    assert (answer.selected, answer.undecided) == ([2] if goal else [2, 4], [])
    assert [failure["design"] for failure in answer.set_aside] == [1, 3]
    assert "NaN" in answer.set_aside[0]["reason"]
    assert answer.designs[3].mean == {"y": None}
    assert re.search(r"Set aside: .* \(design 3\)", repr(answer))
    assert answer.to_frame()["set_aside"].tolist() == [False, True, False, True, False]
    next(Path("out/questions").glob("*/results.json")).unlink()
    assert json_here("report", "out") == timeless([answer.to_dict()])


def test_a_design_that_was_set_aside_is_tried_again_and_too_few_are_an_error():
    body = "assert not os.path.exists(f'{HERE}/down-{mean}')\nprint(y)"
    Path("down-0.0").touch()
    assert solve(body, out="out", on_failure="set-aside").selected == [1]
    with pytest.raises(hpcsel.RunError, match="too few"):
        solve(
            body, out="out", on_failure="set-aside", goal={"find": "top", "m": 3, "minimize": "y"}
        )
    Path("down-0.0").unlink()
    answer = solve(body, out="out", on_failure="set-aside")
    assert (answer.to_dict()["designs"], answer.set_aside) == (programs.expected(), [])


def test_a_function_that_hangs_is_timed_out_with_its_children():
    def simulate(design, rng):
        Path("pids").write_text(f"{os.getpid()} {subprocess.Popen(['sleep', '600']).pid}")
        time.sleep(600)

    with pytest.raises(hpcsel.RunError, match=r"timed out after 0\.5 s"):
        hpcsel.feasible(simulate, subject_to="y <= 0", timeout=0.5, workers=1)
    assert_all_ended(seconds=5)


@pytest.mark.parametrize("fault", ["os.abort()", "1 / 0"])
@pytest.mark.slow
def test_a_function_is_retried_within_a_batch(fault):
    def simulate(design, rng):
        y = rng.normal(0.1)
        if y > 2.5 and design["flaky"] and not Path(str(y)).exists():
            Path(str(y)).touch()
            os.abort() if "abort" in fault else 1 / 0
        return y

    question = {"subject_to": "y <= 0", "retries": 1, "workers": 2}
    flaky, steady = (hpcsel.feasible(simulate, {"flaky": [x]}, **question) for x in (1, 0))
    assert flaky.designs[0].mean == steady.designs[0].mean
    assert list(Path().iterdir())


@pytest.mark.parametrize(
    "engine", ["inline", "dask", pytest.param("mpi", marks=programs.needs_mpi)]
)
@pytest.mark.slow
def test_a_functions_programs_end_with_a_killed_worker(engine):
    launcher, options = programs.SMALL_ENGINES.get(engine, ((), ["--workers=1"]))
    Path("model.py").write_text(
        "import os, subprocess\n"
        "def simulate(design, rng):\n"
        "    child = subprocess.Popen(['sleep', '600'], start_new_session=True)\n"
        "    print(child.pid, os.getpid(), file=open('pids', 'a'), flush=True)\n"
        "    child.wait()"
    )
    Path("s.toml").write_text(
        'model.python = "model.py:simulate"\ngoal = { find = "best", minimize = "y" }\n'
        "designs.i = [1, 2]"
    )
    with started(*launcher, *HPCSEL, "run", "s.toml", *options):
        wait_until(lambda: len(notes("pids")) == (1 if engine == "inline" else 2))
        child, worker = min(notes("pids"), key=lambda pair: int(pair[1]))
        os.kill(int(worker), signal.SIGKILL)
        wait_until(lambda: not is_running(child), 30)


def test_a_function_may_use_a_pool():
    def simulate(design, rng):
        with multiprocessing.get_context("fork").Pool(2) as pool:
            pool.apply_async(time.sleep, [600])
            return pool.apply(abs, [-9]) + rng.normal()

    assert hpcsel.feasible(simulate, subject_to="y >= 0", workers=2, timeout=60).selected == [0]
