"""Functions that draw from global generators, and `hpcsel check`."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hpcsel
import programs
from commands import command_here
from support import command

pytestmark = pytest.mark.usefixtures("awkward_folders")

QUESTION = {"minimize": "y", "procedure": "equal", "budget": 3000}


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: random.gauss(0, 1),
        lambda rng: np.random.standard_normal(),
        lambda rng: np.random.standard_normal(156).mean() * 156**0.5,
        lambda rng: random.gauss(0, 1) if rng.random() < 0.003 else rng.normal(),
        lambda rng: np.random.normal() if rng.random() < 0.003 else rng.normal(),
    ],
    ids=["random", "numpy", "many draws", "seldom random", "seldom numpy"],
)
@pytest.mark.slow
def test_global_generators_give_independent_repeatable_runs(draw):
    def run(workers):
        return hpcsel.best(lambda d, rng: draw(rng), {"i": range(30)}, workers=workers, **QUESTION)

    random.seed(1), np.random.seed(1)
    serial = run(1)
    # The caller's own numbers go on as if nothing had run.
    assert random.random() == random.Random(1).random()
    assert np.random.random() == np.random.RandomState(1).random()
    assert run(2) == serial
    assert stats.kstest([design.mean["y"] * 10 for design in serial.designs], "norm").pvalue > 1e-4


def test_the_two_generators_do_not_repeat_each_other():
    answer = hpcsel.best(
        lambda d, rng: random.random() * np.random.random(), workers=1, **QUESTION | {"n0": 3000}
    )
    assert answer.designs[0].mean["y"] == pytest.approx(1 / 4, abs=4 * 0.22 / 3000**0.5)


def check(*arguments):
    done = command_here("check", *arguments, "--json")
    return done.returncode, json.loads(done.stdout)["results"][0]


def test_check_shows_runs_and_estimates_the_first_stage():
    status, entry = check(programs.write("time.sleep(0.05); print(y)"), "--workers=4")
    assert (status, entry["seed"]) == (0, "honoured")
    for run in entry["runs"]:
        assert run["outputs"] == {"y": programs.value_at(run["design"], run["index"])}
    assert entry["seconds_per_run"] > 0.05
    assert entry["first_stage"] == {
        "runs": 9,
        "workers": 4,
        "seconds": 3 * entry["seconds_per_run"],
    }
    assert "first stage of 9 runs" in command_here("check", "study.toml").stdout


@pytest.mark.parametrize(
    ("body", "settings", "status", "verdict"),
    [
        ("time.sleep(1); print(mean)", "", 1, "ignored"),
        ("print(time.time())", "", 1, "unrepeatable"),
        ("print(int(y - mean > 0.4))", "", 0, "honoured"),
        ('print(\'{"y": %r, "clock": %r}\' % (y, time.time()))', "", 0, "honoured"),
        ("print(mean)", "outputs.y.deterministic = true", 0, "deterministic"),
    ],
)
def test_check_tells_whether_the_seed_is_honoured(body, settings, status, verdict):
    found, entry = check(programs.write(body, settings))
    assert (found, entry["seed"]) == (status, verdict)


def test_check_finds_a_generator_that_lasts_from_run_to_run_and_repeats_a_failure():
    Path("model.py").write_text(
        "import numpy\nown = numpy.random.default_rng(1)\n"
        "def stateful(design, rng): return own.random()\n"
        "def failing(design, rng):\n    assert (y := rng.normal()) < 1.5, y\n    return y"
    )
    Path("s.toml").write_text(
        'model.python = "model.py:stateful"\ngoal = { find = "feasible", subject_to = "y <= 0" }'
    )
    assert check("s.toml")[1]["seed"] == "unrepeatable"
    failing = "s.toml", "--set=model.python=model.py:failing"
    message = command("run", *failing).stderr
    again = command("check", *failing, "--repeat", message.partition("--repeat ")[2].split()[0])
    assert again.returncode == 1
    assert again.stderr.splitlines()[0] in message


def test_workers_that_would_copy_a_generator_get_a_warning(caplog):
    own = np.random.default_rng(1)
    hpcsel.feasible(lambda design, rng: own.normal(9), subject_to="y <= 0", workers=2)
    assert "its own generator, own" in caplog.text
