import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import programs
import studies
from hpcsel.backends.mpi import launcher
from programs import MPIEXEC, needs_mpi
from support import HPCSEL, command, is_running, json_of, started, wait_until

pytestmark = needs_mpi


def ranks(count):
    return MPIEXEC, "-n", str(count)


@pytest.mark.parametrize("name", ["function", "function-macroreps"])
@pytest.mark.slow
def test_three_ranks_share_one_job_without_being_told(name):
    # One case, since a rank gets a new helper if a case ends while that is running ahead.
    first = ["--set=sweep.procedure=[{}]"] * (name == "function")
    found = json_of("run", studies.write(name), *first, launcher=ranks(3))
    assert found == studies.expected(name)[:1]
    assert len({pid for pid, _ in studies.calls()}) == 3


@pytest.mark.parametrize("start", [(), ranks(1)], ids=["bare", "mpiexec"])
@pytest.mark.slow
def test_one_rank_alone(start):
    found = json_of("run", studies.write("function"), "--backend=mpi", launcher=start)
    assert found == studies.expected("function")


@pytest.mark.slow
def test_a_restart_after_a_rank_dies():
    arguments = "run", studies.write("slow"), "--out=out"
    with started(*ranks(3), *HPCSEL, *arguments) as job:
        wait_until(lambda: len(studies.calls()) > 60)
        pids = {pid for pid, _ in studies.calls()}
        rank = psutil.Process(int(studies.calls()[-1][0])).parent()
        mapped = [part.path for part in rank.memory_maps()]
        rank.kill()
        assert job.wait(60) != 0
    wait_until(lambda: not any(map(is_running, pids)), 30)
    assert not [path for path in mapped if "/shm/mpich" in path and os.path.exists(path)]
    assert json_of(*arguments, launcher=ranks(2)) == studies.expected("slow")


@pytest.mark.parametrize("failure", ["raise KeyError('rate')", "raise SystemExit"])
@pytest.mark.slow
def test_an_exception_on_one_rank_ends_the_job_while_others_are_busy(failure):
    path = studies.write("function")
    Path("model.py").write_text(
        f"import time\ndef simulate(design, rng):\n"
        f"    if design['mean'] == -0.6: {failure}\n    time.sleep(600)"
    )
    done = command("run", path, launcher=ranks(3))
    assert done.returncode == 1
    assert "run 0 of design 0" in done.stderr


@pytest.mark.parametrize(
    ("variables", "counted", "is_rank"),
    [
        ({"SLURM_STEP_NUM_TASKS": "2", "OMPI_COMM_WORLD_SIZE": "8"}, 8, True),
        ({"PALS_RANKID": "5", "PALS_LOCAL_SIZE": "1"}, 1, True),
        ({"SLURM_NTASKS": "4"}, 1, False),
    ],
)
def test_each_launchers_variables_are_read(variables, counted, is_rank, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    assert (launcher.copies(), launcher.may_be_a_rank()) == (counted, is_rank)


def test_a_program_inherits_no_launchers_variables(monkeypatch):
    names = "PALS_APID", "I_MPI_PMI_LIBRARY", "PMIX_RANK", "I_MPI_ROOT"
    for name in names:
        monkeypatch.setenv(name, "1")
    programs.solve(f"note('seen', *(name for name in {names} if name in os.environ)); print(y)")
    assert programs.notes("seen")[0] == ["I_MPI_ROOT"]


def test_a_fault_in_the_study_is_told_once():
    done = command("run", "none.toml", launcher=ranks(3))
    assert (done.returncode, done.stderr.count("none.toml")) == (2, 1)


@pytest.mark.slow
def test_ctrl_c_ends_all_ranks():
    with started(*ranks(2), *HPCSEL, "run", studies.write("slow")) as job:
        wait_until(lambda: len(studies.calls()) > 10)
        Path("hold").touch()
        job.send_signal(signal.SIGINT)
        output, _ = job.communicate(timeout=60)
    assert job.returncode == 130
    assert "Stopped: interrupted" in output


def test_ranks_with_different_commands_are_not_merged():
    path = studies.write("described")
    done = command(
        "run", path, launcher=[*ranks(1), *HPCSEL, "run", path, "--set=seed=2", ":", "-n", "1"]
    )
    assert done.returncode == 2
    assert "--backend local" in done.stderr


@pytest.mark.slow
def test_every_rank_of_a_script_gets_each_answer():
    Path("script.py").write_text(
        "import hpcsel, os\n"
        "answers = [hpcsel.feasible(lambda d, rng: rng.normal(d['m']), {'m': [m, -m]},"
        " subject_to='y <= 0', backend='mpi').selected for m in (1, -1)]\n"
        "os.write(1, f'{answers}\\n'.encode())"
    )
    output = subprocess.check_output(
        [*ranks(2), sys.executable, "script.py"], text=True, timeout=100
    )
    assert output == "[[1], [0]]\n" * 2
