"""A study on the server is the study that the command line runs."""

import json
import shutil
import socket
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas
import pytest

import hpcsel
from hpcsel.backends.base import Task
from hpcsel.backends.local import Local
from hpcsel.server.pool import Pool, PooledBackend
from servers import serving, shop, warship, write_models
from support import HPCSEL, json_of, started, timeless, wait_until

FEASIBLE = {"find": "feasible", "subject_to": "wait <= 2.8"}
DIAL = {"model": {"registered": "dial"}, "designs": {"x": [0, 0.5, 1]}}
DIAL |= {"goal": {"find": "best", "minimize": "y"}}
LINE = {"model": {"registered": "line"}, "designs": {"load": 0.5}}
LINE |= {"goal": {"find": "steady-state", "precision": 0.1}}


def alone(study, models):
    if "registered" in study["model"]:
        study = study | {"model": study["model"] | {"registry": str(models)}}
    return timeless(hpcsel.run(hpcsel.Study(**study), workers=1).to_dict()["results"])


def test_eight_clients_at_once_get_what_they_would_alone(server):
    studies = [own(seed) for seed in range(4) for own in (shop, warship)]
    with ThreadPoolExecutor(8) as clients:
        results = list(clients.map(lambda own: server.result(server.start(own)), studies))
    assert results == [alone(own, server.models) for own in studies]
    assert len(set(map(json.dumps, results))) == 8


@pytest.mark.parametrize(
    "study",
    [
        warship(),
        warship(goal={"find": "feasible", "subject_to": "survival >= 0.8"}, procedure={"cap": 500}),
        shop(),
        shop(goal=FEASIBLE),
        pytest.param(
            shop(goal=FEASIBLE, procedure={"name": "rfdp", "tolerance": 0.1}),
            marks=pytest.mark.slow,
        ),
        pytest.param(shop(procedure={"name": "kn", "tolerance": 0.1}), marks=pytest.mark.slow),
        pytest.param(shop(goal=FEASIBLE, procedure={"budget": 200}), marks=pytest.mark.slow),
    ],
)
def test_stepping_shows_each_round_and_changes_nothing(server, study):
    id, before = server.start(study, paused=True), 0
    for number in 1, 2, 3:
        view = server.until(id, "paused", lambda view, n=number: view["round"] == n)
        counts = np.array([own["n"] for own in view["result"]["designs"]])
        assert (counts - before).tolist() == view["round_runs"]
        assert sum(view["round_runs"]) > 0
        server.act(id, "step" if number < 3 else "resume")
        before = counts
    assert server.result(id) == alone(study, server.models)


def test_the_variances_are_those_of_the_runs(server):
    view = server.until(id := server.start(shop(), paused=True), "paused", lambda v: v["round"])
    server.act(id, "stop")
    stopped = server.until(id, "stopped")["result"]
    assert (stopped["stopped"], stopped["designs"]) == ("interrupted", view["result"]["designs"])
    Path("runs.csv").write_text(server.get(f"api/studies/{id}/export/runs.csv").text)
    runs = pandas.read_csv("runs.csv").query("index < 4").groupby("design")["wait"]
    assert view["variances"]["wait"] == pytest.approx(runs.var().tolist())
    assert json_of("report", server.home / id) == timeless([stopped])
    server.act(id, "resume")
    assert server.result(id) == alone(shop(), server.models)
    assert server.post(f"api/studies/{id}/pause").status_code == 409


def test_a_saved_file_keeps_the_order_of_the_designs(server):
    study = shop(tills={"from": 1, "to": 3}, outputs={"cost": {"range": [0, 9]}})
    text = server.post("api/convert", json={"study": study}).json()["toml"]
    assert json.dumps(tomllib.loads(text)) == json.dumps(study)


@pytest.mark.slow
def test_a_studys_folder_and_file_work_on_the_command_line(server):
    result = server.result(id := server.start(DIAL))
    shutil.copytree(server.home / id, "copy")
    registry = f"--set=model.registry={server.models}"
    assert json_of("run", "copy/study.toml", registry, "--out=copy") == result
    assert len(list(Path("copy/journal").iterdir())) == 1  # it made no run


@pytest.mark.parametrize(
    "study",
    [
        warship(macroreps=40),
        LINE,
        pytest.param(shop(macroreps=6), marks=pytest.mark.slow),
        pytest.param(
            {"model": {"builtin": "mms"}, "goal": {"find": "capacity", "subject_to": "wait <= 3"}},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_other_kinds_of_study(server, study):
    assert server.result(id := server.start(study)) == alone(study, server.models)
    assert server.view(id)["tables"]
    assert server.get(f"api/studies/{id}/figures").json()["figures"]


def test_a_long_run_shows_its_progress_and_can_be_paused_and_stopped(server):
    id = server.start(LINE | {"goal": {"find": "steady-state", "precision": 1e-4}})
    with server.stream("GET", f"api/studies/{id}/events") as events:
        views = (json.loads(line[6:]) for line in events.iter_lines() if line.startswith("data: "))
        seen = next(n for view in views if view["result"] and (n := view["result"]["observations"]))
        assert next(v for v in views if v["result"]["observations"] > seen)["state"] == "running"
    server.act(id, "pause")
    assert server.view(id)["can"] == ["resume", "stop"]
    server.act(id, "stop")
    assert server.until(id, "stopped")["result"]["designs"][0]["mean"]["wait"] == pytest.approx(
        0.5, abs=0.05
    )


def test_a_failure_stops_only_its_own_study(server):
    failing, sound = server.start(shop(tills=[12, 13])), server.start(shop())
    assert "ValueError" in server.until(failing, "failed")["error"]
    server.result(sound)


def test_the_workers_go_to_the_study_that_has_had_least():
    order = []

    class Nap(Task):
        compiled = True

        def __init__(self, owner):
            self.owner = owner

        def run(self):
            order.append(self.owner)

    held, pool = [True], Pool(lambda: 1)
    early, late = (PooledBackend(pool, Local(1), lambda: held[0]) for _ in range(2))
    early.served = 100.0
    futures = [share.submit(Nap(share)) for share in (early, late) for _ in range(5)]
    assert not order
    held[0] = False
    pool.dispatch()
    for future in futures:
        future.result(60)
    assert order == [late] * 5 + [early] * 5
    early.close()
    late.close()


def calls(models):
    path = models.with_name("calls")
    return len(path.read_text().split()) if path.exists() else 0


@pytest.mark.slow
def test_a_server_that_is_killed_goes_on():
    models, study = write_models("models"), shop(nap=0.01)
    dialogue = {"model": {"builtin": "tradeoff"}, "goal": {"find": "compromise"}}
    dialogue["goal"]["maximize"] = ["y1", "y2"]
    with serving(".", f"--models={models}") as server:
        paused, asking = server.start(warship(), paused=True), server.start(dialogue)
        server.until(paused, "paused", lambda view: view["round"])
        server.act(paused, "step")
        held = server.until(paused, "paused", lambda view: view["round"] == 2)
        question = server.until(asking, "waiting")["question"]
        running = server.start(study)
        wait_until(lambda: calls(models) > 120)
        assert server.view(running)["state"] == "running"
        server.process.kill()
    made = calls(models)
    with serving(".", f"--models={models}") as server:
        result = server.result(running)
        assert calls(models) - made < result[0]["observations"] - 60
        assert server.until(paused, "paused", lambda v: v["round"] == 2)["result"] == held["result"]
        assert server.view(asking)["question"] == question
        server.act(paused, "resume")
        assert server.result(paused) == alone(warship(), models)
    assert result == alone(study, models)


def test_a_saved_servers_studies_open():
    """Never write this fixture again: it stands for a folder that a user has."""
    shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1/server", "studies")
    with serving(".") as server:
        ids = {own["name"]: own["id"] for own in server.get("api/studies").json()["studies"]}
        kept = json.loads(Path("studies", ids["finished"], "results.json").read_text())["results"]
        assert server.result(ids["finished"]) == timeless(kept)
        assert " mean " in server.view(ids["finished"])["asked"]
        server.until(ids["paused"], "paused", lambda view: view["round"] == 1)
        server.act(ids["paused"], "resume")
        assert server.result(ids["paused"])[0]["designs"] == kept[0]["designs"]


def test_a_deleted_study_goes_alone_and_stays_gone():
    shutil.copytree(Path(__file__).parents[1] / "fixtures/format-1/server", "studies")
    finished, paused = sorted(path.name for path in Path("studies").iterdir())
    with serving(".") as server:
        refused = server.delete(f"api/studies/{paused}")
        assert refused.status_code == 409 and "Stop it" in refused.json()["detail"]
        foreign = {"Origin": "http://other.example"}
        assert server.delete(f"api/studies/{finished}", headers=foreign).status_code == 403
        with server.stream("GET", f"api/studies/{finished}/events") as watching:
            assert next(lines := watching.iter_lines()).startswith("data: ")
            assert server.delete(f"api/studies/{finished}").status_code == 204
            assert not any(lines)  # the stream ends
        assert server.delete(f"api/studies/{finished}").status_code == 404
        assert [path.name for path in Path("studies").glob("2*")] == [paused]
        server.process.kill()
    # As if the server had been killed while it removed one.
    shutil.copytree(f"studies/{paused}", f"studies/{finished}.hpcsel-deleted")
    with serving(".") as server:
        assert [own["id"] for own in server.get("api/studies").json()["studies"]] == [paused]
        assert [path.name for path in Path("studies").glob("2*")] == [paused]


@contextmanager
def joined(address, models, key="studies/worker.pem"):
    words = "worker", address, f"--models={models}", f"--key={key}", "--workers=2"
    with started(*HPCSEL, *words) as process:
        yield process


def offered(server):
    models = server.get("api/models").json()["models"]
    return [own["name"] for own in models if own["remote"] and not own["worker_away"]]


@pytest.mark.slow
def test_a_remote_worker_leaves_and_returns_and_outlasts_its_server():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    models, study = write_models("elsewhere"), shop(nap=0.01)
    with serving(".", f"--scheduler={address}") as server:
        assert Path("studies/worker.pem").stat().st_mode & 0o077 == 0
        with joined(address, models) as worker:
            wait_until(lambda: offered(server))
            others = [DIAL, LINE, shop(tills=(2, 3), macroreps=3)]
            results = [server.result(server.start(own)) for own in others]
            id, made = server.start(study), calls(models)
            wait_until(lambda: calls(models) > made + 60)
            worker.kill()
        assert server.until(id, "running", lambda view: view["worker_away"])
        with joined(address, models) as worker:
            made = calls(models)
            wait_until(lambda: calls(models) > made + 30)
            server.process.kill()
            with serving(".", f"--scheduler={address}") as restarted:
                results.append(restarted.result(id))
    assert results == [alone(own, models) for own in [*others, study]]


@pytest.mark.slow
def test_a_worker_needs_the_servers_key():
    from distributed import Client, Security

    models, other = write_models("elsewhere"), Security.temporary()
    Path("other.pem").write_text(other.tls_worker_key + other.tls_worker_cert)
    with serving(".", "--scheduler=127.0.0.1:0") as server:
        address = Path("server.err").read_text().partition("hpcsel worker ")[2].split()[0]
        with joined(address, models, "other.pem") as worker:
            assert "Cannot join" in worker.stderr.readline()
        assert not offered(server)
        with pytest.raises(OSError):
            Client(f"tcp://{address}", timeout=2, set_as_default=False)
