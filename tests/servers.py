"""A real server, in a process of its own, and the simulators that it offers."""

import contextlib
import json
import os
import sys
from pathlib import Path

import httpx

from support import HPCSEL, started, timeless, wait_until

TOKEN = "a-token-for-the-tests"
NASTY = "=1+1<img src=x onerror=alert(1)></script>"

SIMULATORS = f"""
import os, time
import numpy

def shop(design, rng):
    with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as calls:
        print(design["tills"], file=calls)
    time.sleep(design["nap"])
    if design["tills"] == 13:
        raise ValueError({NASTY!r})
    if design["tills"] in (1777, 1778):
        rng = numpy.random.default_rng(1)
    wait = rng.normal(10 / design["tills"] + (design["layout"] != "open"), 1)
    return {{"wait": wait, "cost": 3 * design["tills"], {NASTY!r}: 1}}

def line(design, rng):
    wait = 0.0
    while True:
        wait = max(0.0, wait + rng.exponential(design["load"]) - rng.exponential(1))
        yield {{"wait": wait}}
"""
PROGRAM = """
import random, sys
random.seed(sys.argv[2])
print(random.gauss((float(sys.argv[1]) - 0.5) ** 2, 0.1))
"""
MODELS = f"""
[models.shop]
description = {json.dumps(NASTY)}
python = "simulators.py:shop"
outputs = ["wait", "cost"]
parameters.tills = {{ from = 1, to = 2000 }}
parameters.layout = ["open", {json.dumps(NASTY)}]
parameters.nap = [0, 0.01, 0.05]

[models.brief]
python = "simulators.py:shop"
outputs = ["wait"]
budget = 300
parameters = {{ tills = [5], layout = ["open"], nap = [0] }}

[models.dial]
command = [{json.dumps(sys.executable)}, "-S", "dial.py", "{{x}}", "{{seed}}"]
outputs = ["y"]
budget = 5000
parameters.x = {{ from = 0, to = 1, step = 0.25 }}

[models.line]
python = "simulators.py:line"
long_run = true
outputs = ["wait"]
parameters.load = {{ from = 0.1, to = 0.99 }}
"""


def write_models(folder):
    Path(folder).mkdir(exist_ok=True)
    for name, text in ("simulators.py", SIMULATORS), ("dial.py", PROGRAM), ("models.toml", MODELS):
        Path(folder, name).write_text(text)
    return Path(folder, "models.toml")


def shop(seed=1, tills=(2, 3, 4, 5), nap=0, layout=("open",), **tables):
    designs = {"tills": tills if isinstance(tills, dict) else list(tills), "layout": list(layout)}
    study = {"seed": seed, "model": {"registered": "shop"}, "designs": designs | {"nap": nap}}
    return study | {"goal": {"find": "best", "minimize": "wait"}} | tables


def warship(seed=1, **tables):
    study = {"seed": seed, "model": {"builtin": "warship"}}
    study["goal"] = {"find": "best", "maximize": "survival"}
    return study | {"procedure": {"name": "ue", "batch": 200, "budget": 20_000}} | tables


class Server(httpx.Client):
    def __init__(self, process, home):
        self.process, self.home, self.link = process, home, process.stdout.readline().strip()
        assert self.link, (home.parent / "server.err").read_text()
        address, _, self.token = self.link.partition("?token=")
        headers = {"Authorization": f"Bearer {self.token}"}
        super().__init__(base_url=address, headers=headers, timeout=120, trust_env=False)

    def start(self, study, **options):
        response = self.post("api/studies", json={"study": study} | options)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def view(self, id):
        return self.get(f"api/studies/{id}").raise_for_status().json()

    def act(self, id, action, **body):
        response = self.post(f"api/studies/{id}/{action}", json=body)
        assert response.status_code == 200, response.text

    def until(self, id, state, condition=lambda view: True):
        def reached():
            view = self.view(id)
            assert state == "failed" or view["state"] != "failed", view["error"]
            return view["state"] == state and condition(view) and view

        return wait_until(reached, pause=0.1)  # a view is work for the server

    def result(self, id):
        return timeless([self.until(id, "finished")["result"]])


@contextlib.contextmanager
def serving(folder, *options, token=TOKEN):
    home = Path(folder).absolute() / "studies"
    words = *HPCSEL, "serve", "--port=0", "--workers=2", f"--out={home}", *options
    with (
        (home.parent / "server.err").open("a") as messages,
        started(*words, env=os.environ | {"HPCSEL_TOKEN": token}, stderr=messages) as process,
        Server(process, home) as server,
    ):
        yield server
