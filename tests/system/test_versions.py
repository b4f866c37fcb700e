"""The versions that hpcsel says it works with. `.ci/versions` runs the tests on them."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from hpcsel_kernels import TESTED_NUMBA

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
(NUMBA,) = (own for own in map(Requirement, PROJECT["dependencies"]) if own.name == "numba")
MAJOR, MINOR = map(int, TESTED_NUMBA.split("."))
EARLIER, LATER = f"{MAJOR}.{MINOR - 1}.9", f"{MAJOR}.{MINOR + 1}.0"


def with_numba(version, *words):
    """Run Python with a Numba that has nothing but its version, so that any use of it fails."""
    Path("numba.py").write_text(f"__version__ = {version!r}")
    return subprocess.run([sys.executable, *words], capture_output=True, text=True)


def refusal(version):
    return (
        f"Numba {version} is installed, but hpcsel uses Numba's internals and is tested only with "
        f"{TESTED_NUMBA}. Run: pip install 'numba=={TESTED_NUMBA}.*'"
    )


@pytest.mark.parametrize(
    "version",
    [EARLIER, LATER, f"{TESTED_NUMBA}.0", f"{TESTED_NUMBA}.12", f"{TESTED_NUMBA}0.0", "99.0.0"],
)
def test_the_kernels_take_the_numbas_that_pip_would_install(version):
    done = with_numba(version, "-c", "import hpcsel_kernels")
    assert (done.returncode == 0) == (version in NUMBA.specifier), done.stderr


@pytest.mark.parametrize("example", ["table1", "queue", "tradeoff", "search"])
def test_a_command_refuses_another_numba_in_one_line(example):
    done = with_numba(LATER, "-m", "hpcsel", "run", "--example", example)
    assert (done.returncode, done.stderr) == (1, f"hpcsel: {refusal(LATER)}\n")


@pytest.mark.parametrize(
    "code",
    ["import hpcsel; hpcsel.best", "import hpcsel.system.compilation"],
    ids=["api", "worker"],
)
def test_python_refuses_another_numba_before_it_uses_any_of_it(code):
    assert with_numba(EARLIER, "-c", code).stderr.endswith(f"ImportError: {refusal(EARLIER)}\n")
