import json
import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hpcsel
from hpcsel.cli import examples
from studies import BEST, GOAL
from support import HPCSEL, command, is_running, json_of, started, timeless, wait_until


def test_json_has_the_fields_of_the_contract():
    (entry, *_) = json.loads(
        command("run", "--example", "table1", "--set", "macroreps=20", "--json").stdout
    )["results"]
    assert entry.keys() >= {
        *(
            "case",
            "procedure",
            "guarantee",
            "seconds",
            "macroreps",
            "coverage",
            "coverage_interval",
        ),
        *("coverage_within_tolerance", "mean_observations", "observations_se"),
    }
    (entry,) = json_of("run", "--example", "queue")
    assert entry.keys() >= {"designs", "selected", "undecided", "observations", "stopped"}
    assert entry["designs"][0].keys() == {"parameters", "n", "mean", "interval"}
    assert [entry] == timeless(
        hpcsel.run(examples.study_file("queue"), workers=1).to_dict()["results"]
    )


def test_init_copies_an_example_that_runs_from_elsewhere_and_overwrites_nothing():
    Path("my study").mkdir()
    assert command("init", "queue", cwd="my study").returncode == 0
    done = command("run", "my study/queue.toml", "--set", "designs.servers=[4]", "--workers", 1)
    assert "is feasible:\n  servers = 4, service_minutes = 2.5 (design 1)\n" in done.stdout
    Path("my study/helpdesk.py").write_text("# mine")
    assert command("init", "queue", cwd="my study").returncode == 2
    assert Path("my study/helpdesk.py").read_text() == "# mine"


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["run", "none.toml"], "none.toml"),
        (["run"], "--example"),
        (["run", "--example", "tabel1"], "'table1'"),
        (["init", "../table1"], "no example"),
        (["run", "--example", "table1", "--set", "goal.confidence=95"], "goal.confidence"),
        (["run", "--example", "table1", "--set", "seed"], "--set"),
        (["run", "--example", "table1", "--workers", "0"], "workers"),
        (["run", "--example", "table1", "--backend", "locl"], "'local'"),
    ],
)
def test_a_mistake_gets_status_2_and_one_line(arguments, word):
    done = command(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert word in done.stderr


def write_model(body):
    Path("model.py").write_text(f"import os, time\ndef simulate(design, rng):\n    {body}\n")
    Path("study.toml").write_text(GOAL + 'model.python = "model.py:simulate"')


def test_a_failing_model_gets_status_1_and_its_own_traceback():
    write_model("raise KeyError('rate')")
    done = command("run", "study.toml")
    assert done.returncode == 1
    assert 'model.py", line 3' in done.stderr
    assert "sampling.py" not in done.stderr


@pytest.mark.parametrize("workers", [1, 2])
def test_what_a_model_prints_stays_out_of_the_json(workers):
    write_model("print('noise'); os.write(1, b'more'); return rng.normal(-1)")
    assert json_of("run", "study.toml", "--workers", workers)[0]["selected"] == [0]


def test_an_unbounded_interval_is_null():
    Path("study.toml").write_text(
        GOAL + "model = { means = [1], variances = 1 }\nprocedure = { n0 = 2, cap = 2 }"
    )
    assert json_of("run", "study.toml")[0]["designs"][0]["interval"] == {"y": [None, None]}


def test_names_cannot_steer_the_terminal():
    Path("systems.csv").write_text("name,mean,sd\n[red]\x1b[2J,1,0")
    Path("study.toml").write_text(GOAL + 'model.file = "systems.csv"')
    assert r"[red]\x1b[2J" in command("run", "study.toml").stdout


def test_help_and_import_leave_the_heavy_libraries_alone():
    def imports(*arguments):
        trace = subprocess.run(
            [sys.executable, "-X", "importtime", *arguments],
            capture_output=True,
            text=True,
            check=True,
        )
        return {line.split("|")[-1].strip() for line in trace.stderr.splitlines()}

    heavy = {"numba", "scipy", "dask", "pydantic"}
    assert not imports("-m", "hpcsel", "--help") & (heavy | {"numpy"})
    assert imports(
        "-c",
        "import hpcsel.backends.local, hpcsel.models.command.runner, "
        "hpcsel.models.function.simulator",
    ) & (heavy | {"numpy"}) == {"numpy"}


PROCEDURES = {
    "certified": "procedure = { cap = 1e12, kappa = 1e6 }",
    "step": 'procedure = { name = "fdp", tolerance = 1e-9, cap = 1e12, kernel = "step" }',
    "first stage": "procedure = { n0 = 1e12 }",
    "bridge": 'procedure = { name = "rfdp", tolerance = 1, cap = 1e12, shrink = 0.9999 }',
}
TIES = 'model = { builtin = "halves", k = 5000, gap = 0 }\n'
ENDLESS = {name: GOAL + TIES + procedure for name, procedure in PROCEDURES.items()} | {
    "selection": BEST + TIES + "procedure.cap = 1e12",
    "pairs": BEST + TIES.replace("5000", "1e6") + 'procedure = { name = "kn", tolerance = 0.01 }',
}


@pytest.mark.parametrize("text", ENDLESS.values(), ids=ENDLESS)
@pytest.mark.slow
def test_ctrl_c_stops_a_kernel_that_would_run_for_hours(text):
    Path("study.toml").write_text(text)
    terminal, its_end = pty.openpty()
    screen = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with started(*HPCSEL, "run", "study.toml", "--json", stderr=its_end, env=screen) as process:
        os.close(its_end)
        wait_until(lambda: b"0 of " in os.read(terminal, 4096))  # the progress bar
        time.sleep(1.5 * (BEST in text))  # for the first stage
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=60)
    os.close(terminal)
    assert process.returncode == 130
    assert json.loads(output)["results"][0]["stopped"] == "interrupted"


@pytest.mark.parametrize("backend", ["local", pytest.param("dask", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_workers_end_with_the_driver(backend, number, status):
    write_model("open(f'{os.getpid()}.pid', 'w').close(); time.sleep(600)")
    with started(*HPCSEL, "run", "study.toml", "--workers", 2, "--backend", backend) as process:
        wait_until(lambda: len(list(Path().glob("*.pid"))) == 2)
        process.send_signal(number)
        assert process.wait(60) == status
        wait_until(lambda: not any(is_running(path.stem) for path in Path().glob("*.pid")), 30)


@pytest.mark.parametrize("backend", ["local", pytest.param("dask", marks=pytest.mark.slow)])
def test_a_script_needs_no_main_guard(backend):
    Path("script.py").write_text(
        "import hpcsel\n"
        "print(hpcsel.feasible(lambda d, rng: rng.normal(d['m']), {'m': [1, -1]},"
        f" subject_to=['y <= 0'], workers=2, backend={backend!r}).selected)"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "[1]\n"
