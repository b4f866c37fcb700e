"""A sweep's cases share the workers, and give what they give one after another."""

import json
import signal
from collections import Counter
from pathlib import Path

import pytest

import hpcsel
from support import HPCSEL, json_of, started, timeless, wait_until

# A run waits until so many cases have begun, which they cannot do one after another.
MODEL = """
import os, pathlib, time

def simulate(design, rng):
    case, folder = design["case"], pathlib.Path(__file__).parent
    with open(folder / "calls", "a") as calls:
        print(case, rng.bit_generator.state["state"]["counter"], file=calls)
    (folder / f"begun-{case}").touch()
    deadline = time.monotonic() + 30
    while len(list(folder.glob("begun-*"))) < int(os.environ.get("TOGETHER", 0)):
        assert time.monotonic() < deadline, "the other cases never began"
        time.sleep(0.01)
    if str(case) in os.environ.get("FAILING", ""):
        raise ValueError(f"fault {case}")
    time.sleep(float(os.environ.get("WAIT", 0)))
    return rng.normal(design["x"])
"""
STUDY = """
model = { python = "model.py:simulate", run_ahead = false }
designs.x = [0, 2]
goal = { find = "best", minimize = "y" }
procedure = { name = "equal", n0 = 2, budget = 8 }
sweep."designs.case" = [[0], [1], [2]]
"""


@pytest.fixture(autouse=True)
def _files():
    Path("model.py").write_text(MODEL)
    Path("s.toml").write_text(STUDY)


def results(**options):
    return timeless([own.to_dict() for own in hpcsel.run("s.toml", **options)])


@pytest.mark.parametrize("backend", ["local", pytest.param("dask", marks=pytest.mark.slow)])
def test_cases_run_at_once_and_give_the_serial_results_with_no_run_twice(backend, monkeypatch):
    Path("s.toml").write_text(STUDY + 'sweep."procedure.budget" = [8, 12]')
    serial = results(workers=1)
    for path in [*Path().glob("begun-*"), Path("calls")]:
        path.unlink()
    monkeypatch.setenv("TOGETHER", "2")
    assert results(workers=5, backend=backend) == serial
    assert list(Counter(Path("calls").read_text().splitlines()).values()) == [1] * 36


def test_the_first_failure_in_order_is_told_after_the_results_before_it(monkeypatch):
    first = results(workers=1)[0]
    with started("env", "FAILING=12", *HPCSEL, "run", "s.toml", "--json", "--workers=3") as process:
        output, messages = process.communicate(timeout=200)
    assert (process.returncode, timeless(json.loads(output)["results"])) == (1, [first])
    assert "fault 1" in messages and "fault 2" not in messages


def test_an_interruption_stops_every_case_and_the_folder_resumes():
    run = "run", "s.toml", "--out=out"
    with started("env", "WAIT=2", *HPCSEL, *run, "--json", "--workers=3") as process:
        wait_until(lambda: len(list(Path().glob("begun-*"))) == 3)
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=60)
    assert process.returncode == 130
    assert [own["stopped"] for own in json.loads(output)["results"]] == ["interrupted"] * 3
    assert json_of(*run, "--workers=1") == results(workers=1)
