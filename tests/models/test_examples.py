"""The shipped examples of outside simulators, built and run as their study files say."""

import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import hpcsel
from hosts import needs_hosts, on_slurm
from hpcsel.cli import examples
from programs import needs_package
from studies import saved
from support import json_of

pytestmark = pytest.mark.usefixtures("awkward_folders")


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {' and '.join(missing)}")


def set_up(name, parent=Path()):
    """Copy an example to a folder with spaces in its name, build it, and give its study file."""
    folder = parent.absolute() / f"my {name} study"
    shutil.copytree(examples.study_file(name).parent, folder)
    study = folder / f"{name}.toml"
    for line in re.findall("^# Build: (.*)", study.read_text(), re.MULTILINE):
        subprocess.run(line, shell=True, cwd=folder, check=True)
    return study


def equally(designs, runs):
    """The options for so many runs of each design."""
    settings = 'name="equal"', f"n0={runs}", f"budget={designs * runs}"
    return [f"--set=procedure.{setting}" for setting in settings]


def chosen(result):
    return [tuple(result["designs"][i]["parameters"].values()) for i in result["selected"]]


def bakery(baked):
    """The mean and variance of a run, as in the next two."""
    tail = math.exp(-baked / 100)
    sold, squared = 100 * (1 - tail), 2 * 100**2 * (1 - tail * (1 + baked / 100))
    return 5 * sold - 2 * baked, 5**2 * (squared - sold**2) / 365


def pumps(pumps, cold_spares):
    stages = [2 if cold_spares else 2 / running for running in range(1, pumps + 1)]
    return sum(stages), sum(stage**2 for stage in stages) / 100


def pooling(pool, prevalence):
    positive = 1 - (1 - prevalence) ** pool
    return 1 / pool + positive, positive * (1 - positive) / 1000


@pytest.mark.parametrize(
    ("name", "moments", "answer"),
    [
        pytest.param("c", bakery, [(90,)], marks=needs("cc")),
        pytest.param("java", pumps, [(2, True), (3, False), (3, True)], marks=needs("javac")),
        pytest.param("csharp", pooling, [(8, 0.02)], marks=needs("mcs", "mono")),
    ],
    ids=["c", "java", "csharp"],
)
@pytest.mark.slow
def test_an_adaptor_example_meets_its_exact_means(name, moments, answer):
    study = set_up(name)
    (result,) = json_of("run", study, "--workers=2")
    assert (chosen(result), result["stopped"]) == (answer, "decided")
    for design in result["designs"]:
        mean, variance = moments(**design["parameters"])
        (estimate,) = design["mean"].values()
        assert abs(estimate - mean) < 4 * math.sqrt(variance / design["n"])


def erlang_wait(doctors, visit_minutes):
    load = visit_minutes / 5
    all_busy = load**doctors / math.factorial(doctors) / (1 - load / doctors)
    some_free = sum(load**busy / math.factorial(busy) for busy in range(doctors))
    return all_busy / (all_busy + some_free) * visit_minutes / (doctors - load)


@needs_package("simpy")
@pytest.mark.slow
def test_simpy_meets_erlangs_formula():
    study = set_up("simpy")
    (result,) = json_of("run", study, "--workers=1")
    designs = [design["parameters"] for design in result["designs"]]
    assert result["selected"] == [i for i, d in enumerate(designs) if erlang_wait(**d) <= 3]

    model = {}
    exec(study.with_name("clinic.py").read_text(), model)
    rng = np.random.default_rng(1)
    for design in designs:
        waits = [model["simulate"](design, rng)["wait"] for _ in range(50)]
        assert abs(np.mean(waits) - erlang_wait(**design)) < 4 * np.std(waits, ddof=1) / 50**0.5


@needs_package("simpy")
@pytest.mark.slow
def test_the_depot_that_a_search_calls_feasible_keeps_its_service_level():
    study = set_up("simpy-search")
    (result,) = json_of("run", study, "--workers=2", "--set=search.budget=2000")
    assert result["verdicts"][result["selected"][0]] == "feasible"
    exec(study.with_name("depot.py").read_text(), model := {})
    rng = np.random.default_rng(1)
    shares = [model["simulate"](result["answer"], rng)["on_time"] for _ in range(200)]
    assert np.mean(shares) > 0.9 - 3 * np.std(shares) / 200**0.5


def test_the_stall_is_stocked_nearly_as_its_exact_means_say():
    study = set_up("search")
    (answer,) = hpcsel.run(study, workers=1)
    exec(study.with_name("stall.py").read_text(), model := {})
    best = optimize.minimize(
        lambda x: -model["means"](dict(zip(answer.answer, x, strict=True)))["profit"],
        [30, 30, 10, 10, 3],
        constraints=optimize.LinearConstraint([1, 2, 6, 4, 0], ub=300),
    )
    profit = model["means"](answer.answer)["profit"]
    low, high = answer.designs[answer.selected[0]].interval["profit"]
    assert low < profit < high and -best.fun - 20 < profit < -best.fun  # 20 is its tolerance


@pytest.fixture(scope="module")
def convoy(tmp_path_factory):
    found = ["g++", "-print-file-name=libns3-wifi.so"]
    if not shutil.which("g++") or not Path(subprocess.check_output(found, text=True)).is_absolute():
        pytest.skip("needs ns-3: apt-get install g++ libns3-dev libgsl-dev")
    study = set_up("ns3", tmp_path_factory.mktemp("ns3"))
    # The best of the 36 designs, two that are faster but lose too much, and the next feasible one.
    rows = ["200,10,6,2,5.5", "200,10,6,2,11", "800,10,6,2,11", "800,10,6,2,5.5"]
    header, *shipped = study.with_name("radios.csv").read_text().splitlines()
    assert set(rows) < set(shipped)
    study.with_name("radios.csv").write_text("\n".join([header, *rows]))
    return study, "--set=procedure.n0=4", "--set=procedure.batch=4", "--set=procedure.budget=24"


@pytest.fixture(scope="module")
def convoy_result(convoy):
    # A module's fixture is set up before the test has a folder of its own.
    return json_of("run", *convoy, "--workers=2", cwd=convoy[0].parent)


@pytest.mark.slow
def test_ns3_agrees_with_a_longer_run_and_with_the_air_time(convoy_result):
    (result,) = convoy_result
    # The answer of 50 runs of each of the 36 designs, with RngRun from 1 to 50.
    assert chosen(result) == [(200, 10, 6, 2, 5.5)]
    for design in result["designs"]:
        size, rate = design["parameters"]["size"], design["parameters"]["rate"]
        # A long preamble, and then the payload with its UDP, IP, LLC and MAC headers, in ms.
        air_time = 0.192 + 8 * (size + 8 + 20 + 8 + 28) / rate / 1000
        assert design["mean"]["delay"] > air_time
        assert (design["mean"]["pdr"] >= 0.85) == (rate == 5.5)


@pytest.mark.slow
def test_ns3_takes_its_replication_from_rngrun_and_survives_silence(convoy):
    def run(*options):
        return json.loads(subprocess.check_output([convoy[0].with_name("convoy"), *options]))

    assert run("--RngRun=2147483647") == run("--RngRun=2147483647") != run("--RngRun=1")
    assert run("--power=-60") == {"delay": 2000, "pdr": 0}
    assert run("--size=6400", "--power=40")["pdr"] > 0


@needs_hosts
def test_ns3_gives_the_same_result_on_slurm(convoy, convoy_result):
    on_slurm('hpcsel submit "$@" --out out --ntasks 2; idle', *convoy)
    assert saved() == convoy_result


def test_the_simopt_example_names_the_package_that_it_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "mrg32k3a.mrg32k3a", None)
    with pytest.raises(hpcsel.StudyError, match="pip install simoptlib"):
        hpcsel.run(set_up("simopt"), workers=1)
