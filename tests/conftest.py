import compileall
import gc
import os
from pathlib import Path

import pytest

# The tests fill the cores, and each process would start threads that spin while they wait.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # at the usual 700, it takes a third of the time to collect the tests


def pytest_sessionstart():
    """Where Python is told to write no bytecode, each of hundreds of commands would compile it."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        for package in "hpcsel", "kernels":
            compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


@pytest.fixture(autouse=True, scope="session")
def _own_compile_cache(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("HPCSEL_CACHE_DIR", str(shared / "kernels"))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def awkward_folders(_own_folder, tmp_path, monkeypatch):
    """For the study, and for the runs."""
    for name in "my study's $folder", "run folders":
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "my study's $folder")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "run folders"))
    monkeypatch.setattr("tempfile.tempdir", None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    return _without_skips(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    return _without_skips(report)


def _without_skips(report):
    """.ci/run installs every tool, so there a skip means that something is broken."""
    if report.skipped and os.environ.get("HPCSEL_FORBID_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skips are forbidden: {report.longrepr}"
    return report
