"""In a real Jupyter kernel."""

import json
from collections import Counter
from pathlib import Path

import psutil
import pytest
from jupyter_client import KernelManager

from support import is_running, wait_until

pytestmark = pytest.mark.slow

# A tie, so that it runs to its budget. It has a class, as a SimPy model would.
CELL = """
import os, time, hpcsel

class Shop:
    def wait(self, rng):
        return rng.normal()

def simulate(design, rng):
    wait = Shop().wait(rng)
    time.sleep({nap})
    with open("{log}", "a") as log:
        print(repr(wait), file=log)
    return wait

answer = hpcsel.best(
    simulate, {{"x": [1, 2]}}, minimize="y", procedure="equal", budget={budget}, workers={workers}
)
"""


class Kernel:
    def __init__(self, manager, client):
        self.manager, self.client = manager, client

    def run(self, code, interrupt_when=None):
        """The cell's outputs, each with its kind."""
        outputs, sent = [], self.client.execute(code, stop_on_error=False)
        if interrupt_when:
            wait_until(interrupt_when)
            self.manager.interrupt_kernel()
        while True:
            message = self.client.get_iopub_msg(timeout=120)
            if message["parent_header"].get("msg_id") == sent:
                if message["content"].get("execution_state") == "idle":
                    return outputs
                outputs.append({"kind": message["msg_type"]} | message["content"])

    def value(self, code):
        outputs = self.run(f"import json; print(json.dumps({code}))")
        assert not of_kind(outputs, "error"), outputs
        return json.loads("".join(own["text"] for own in outputs if own.get("name") == "stdout"))

    def children(self):
        own = psutil.Process(self.manager.provisioner.pid).children(recursive=True)
        return [child for child in own if is_running(child.pid)]


def of_kind(outputs, *kinds):
    return [own for own in outputs if own["kind"] in kinds]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kernel")
    manager = KernelManager(ip="127.0.0.1", connection_file=str(folder / "kernel.json"))
    manager.start_kernel(cwd=folder, extra_arguments=[f"--ipython-dir={folder}"])
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(120)
        yield Kernel(manager, client)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


@pytest.fixture
def kernel(shared, tmp_path):
    shared.run(f"import os, hpcsel; os.chdir({str(tmp_path)!r})")
    return shared


def test_a_result_is_a_table_and_a_plot_and_a_quick_study_shows_no_progress(kernel):
    designs = '{"<i>": ["<b>", "<bb>"]}'
    outputs = kernel.run(
        f"answer = hpcsel.best(lambda d, rng: len(d['<i>']), {designs}, minimize='y', workers=1)\n"
        "answer"
    )
    (shown,) = of_kind(outputs, "execute_result", "display_data", "error")
    html = shown["data"]["text/html"]
    assert "<table>" in html and "&lt;i&gt; = &lt;b&gt; (design 0)" in html and "<b>" not in html
    for code in "answer.plot()", "answer.plot().show()":
        (shown,) = of_kind(kernel.run(code), "execute_result", "display_data", "error")
        assert shown["data"]["application/vnd.plotly.v1+json"]["data"][-1]["y"] == [3]
    assert not Path("hpcsel-runs").exists()


@pytest.mark.parametrize(
    ("workers", "nap", "budget"), [(1, 0, 20_000), (1, 0.005, 600), (2, 0.002, 1500)]
)
def test_an_interrupted_cell_shows_its_answer_and_goes_on(kernel, workers, nap, budget):
    log = Path("calls").absolute()
    log.touch()
    cell = CELL.format(log=log, workers=workers, nap=nap, budget=budget)
    outputs = kernel.run(cell, lambda: len(log.read_text().splitlines()) > budget / 10)
    assert [own["ename"] for own in of_kind(outputs, "error")] == ["KeyboardInterrupt"]
    assert "Not proved" in of_kind(outputs, "display_data")[-1]["data"]["text/html"]
    said = "".join(own["text"] for own in of_kind(outputs, "stream"))
    assert "hpcsel.so_far()" in said and "Run the cell again to go on" in said
    wait_until(lambda: not kernel.children(), 20)
    stopped, runs = kernel.value("[hpcsel.so_far().stopped, hpcsel.so_far().observations]")
    assert stopped == "interrupted" and 0 < runs < budget

    assert not of_kind(kernel.run(cell), "error")
    calls = Counter(log.read_text().splitlines())
    assert len(calls) >= budget and set(calls.values()) == {1}
    assert kernel.value("answer.observations") == budget


def test_a_function_that_counts_its_calls_goes_on_but_an_edited_one_starts_afresh(kernel):
    function = """
def counting(design, rng):
    calls.append(design["x"])
    if len(calls) in (50, 200):
        raise KeyboardInterrupt
    return rng.normal({mean})
"""
    study = """
answer = hpcsel.best(
    counting, {"x": [1, 2]}, minimize="y", procedure="equal", budget=120, workers=1
)
"""
    kernel.run("calls = []" + function.format(mean=0))
    assert of_kind(kernel.run(study), "error") and not of_kind(kernel.run(study), "error")
    assert kernel.value("len(calls)") < 120 + 50
    assert of_kind(kernel.run(study), "error")  # one that has finished starts afresh
    kernel.run(function.format(mean=100) + study)
    assert kernel.value("[round(own.mean['y']) for own in answer.designs]") == [100, 100]


def test_a_long_study_shows_progress_and_a_stuck_run_can_be_interrupted(kernel):
    cell = """
import pathlib, time
def stuck(design, rng):
    time.sleep(0.1)
    if time.monotonic() > began + 3.5:
        pathlib.Path("stuck").touch()
        time.sleep(600)
    return rng.normal()
began = time.monotonic()
hpcsel.best(stuck, {"x": [1, 2]}, minimize="y", budget=1000, workers=1)
"""
    kernel.run("hpcsel.best(lambda d, rng: d['x'], {'x': [1, 2]}, minimize='y', workers=1)")
    outputs = kernel.run(cell, Path("stuck").exists)
    first, *_, last = (
        own["data"]
        for own in of_kind(outputs, "display_data", "update_display_data")
        if own["transient"]
    )
    assert "<progress" in first["text/html"] and "runs" in first["text/plain"]
    assert last["text/html"] == ""
    (error,) = of_kind(outputs, "error")
    assert error["ename"] == "KeyboardInterrupt" and "stuck" in "".join(error["traceback"])
