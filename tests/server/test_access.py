"""Who gets in, and with what."""

import csv
import io
import json
import re
import socket
from pathlib import Path

import httpx
import psutil
import pytest
import tomlkit

from servers import NASTY, serving, shop, warship
from support import command


@pytest.mark.slow
def test_it_listens_on_loopback_alone_with_a_token_of_its_own():
    Path("third").mkdir()
    with serving(".", token="") as other, serving("third", token="") as third:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[0-9a-f]{48}", other.link)
        assert other.token != third.token
        connections = psutil.Process(other.process.pid).net_connections()
        assert {own.laddr.ip for own in connections if own.status == "LISTEN"} == {"127.0.0.1"}
        taken = command("serve", "--port=0", f"--out={other.home}")
        assert (taken.returncode, "in use" in taken.stderr) == (2, True)


def test_every_route_needs_the_token(server):
    id, described = server.start(warship()), server.get("openapi.json").json()["paths"]
    routes = [(method, path) for path, methods in described.items() for method in methods]
    assert ("get", "/api/studies/{id}/events") in routes
    for method, path in [*routes, ("get", "/openapi.json"), ("get", "/static/%2e%2e/routes.py")]:
        url = str(server.base_url)[:-1] + path.format(id=id, action="stop", name="study.toml")
        for headers in {}, {"Authorization": "Bearer wrong"}, {"Cookie": f"token={server.token}"}:
            status = httpx.request(method, url, headers=headers, trust_env=False).status_code
            assert status == (404 if "static" in path else 401), path
    assert httpx.get(f"{server.base_url}api/models?token={server.token}").status_code == 200
    assert server.token not in httpx.get(str(server.base_url)).text


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost.example:80"}, 403),
        ({"Host": "rebound.example@localhost"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # a tunnel
    ],
)
def test_host_and_origin(server, headers, status):
    for path in "", "api/models":
        assert server.get(path, headers=headers).status_code == status


def refusal(server, study):
    before = server.get("api/studies").json()["studies"]
    responses = [server.post(f"api/{own}", json={"study": study}) for own in ("studies", "convert")]
    assert [response.status_code for response in responses] == [400, 400]
    assert len(server.get("api/studies").json()["studies"]) == len(before)
    return responses[0].json()["detail"]


@pytest.mark.parametrize(
    "tables",
    [
        {"model": {"command": ["touch", "TRAP"]}},
        {"model": {"python": "TRAP.py:f"}},
        {"model": {"file": "TRAP.py"}},
        {"model": {"trace": "TRAP.py"}, "goal": {"find": "steady-state"}},
        {"model": {"registered": "shop", "python": "TRAP.py:f"}},
        {"model": {"registered": "shop", "registry": "TRAP.py"}},
        {"model": {"registered": "dial", "env": {"PATH": "TRAP"}}},
        {"model": {"builtin": "warship", "command": ["touch", "TRAP"]}},
        {"model": {"remote": "shop", "version": "1"}},
        {"model": {"registered": ["shop"]}},
        {"designs": "TRAP.py"},
        {"procedure": {"name": "TRAP.py:f", "budget": 500}},
        {"goal": {"find": "compromise", "minimize": ["wait", "cost"], "utility": "TRAP.py:f"}},
        {"search": {"budget": 500, "name": "TRAP.py:f"}},
        {"search": {"budget": 500, "truth": "TRAP.py:f"}, "macroreps": 1},
        {"sweep": {"model.python": ["TRAP.py:f"]}},
        {"model.python": "TRAP.py:f"},
    ],
)
def test_no_request_or_file_names_anything_on_the_server(server, tables):
    trap = Path("trap").absolute()
    trap.with_suffix(".py").write_text(f"open({str(trap)!r}, 'w')\nsecret = f = print")
    study = json.loads(json.dumps(shop() | tables).replace("TRAP", str(trap)))
    assert "secret" not in refusal(server, study)
    for route in "studies", "convert", "preview":
        assert server.post(f"api/{route}", json={"toml": tomlkit.dumps(study)}).status_code == 400
    assert not trap.exists()


def test_no_answer_names_a_path_of_a_model(server):
    id = server.start(shop())
    texts = server.get("api/models").text, server.get(f"api/studies/{id}/export/study.toml").text
    assert not re.search(
        r"simulators\.py|dial\.py|" + re.escape(str(server.home.parent)), str(texts)
    )
    assert server.get(f"api/studies/{id}/export/server.json").status_code == 422


@pytest.mark.parametrize(
    ("designs", "message"),
    [
        ({"tills": [0]}, "whole number from 1 to 2000"),
        ({"tills": [2.5]}, "whole number"),
        ({"tills": [True]}, "whole number"),
        ({"tills": ["2; touch x"]}, "whole number"),
        ({"tills": [[1, 2]]}, "whole number"),
        ({"tills": {"from": 1, "to": 2001}}, "tills.to"),
        ({"tills": {"from": 1, "to": 3, "step": 0.5}}, "tills.step"),
        ({"tills": {"from": 1, "to": 3, "continuous": True}}, "takes whole numbers"),
        ({"tills": {"from": "1", "to": "2001"}}, "tills.to"),
        ({"tills": {"from": 1, "to": 3, "continuous": "TRUE"}}, "takes whole numbers"),
        ({"layout": ["/etc/passwd"]}, "Give one of"),
        ({"nap": {"from": 0, "to": 0.05, "step": 0.01}}, "no range"),
        ({"other": [1]}, "no such parameter"),
    ],
)
def test_values_stay_in_their_declared_ranges(server, designs, message):
    assert message in refusal(server, shop() | {"designs": shop()["designs"] | designs})


def test_settings_and_resources_stay_in_range_too(server):
    study = {"model": {"builtin": "mms"}, "goal": {"find": "capacity", "subject_to": "wait <= 1"}}
    assert "servers.to" in refusal(server, study | {"resources": {"servers": {"to": 10**9}}})
    assert "model.service" in refusal(server, study | {"model": {"builtin": "mms", "service": -1}})
    assert "missing" in refusal(server, shop() | {"designs": {"tills": [1, 2]}})


def test_settings_as_text_are_the_tidy_study(server):
    goal = {"find": "steady-state", "confidence": 0.9}
    tidy = {"model": {"builtin": "mg1", "load": 0.5, "service": "erlang"}, "goal": goal}
    typed = {"model": {"builtin": "MG1", "load": "50%", "service": "Erlang"}}
    typed["goal"] = {"find": "Steady State", "confidence": "0.9"}
    assert server.post("api/convert", json={"study": typed}).json()["study"] == tidy
    assert "2^53" in refusal(server, tidy | {"seed": str(2**60)})


def test_limits(server):
    limits = server.get("api/models").json()["limits"]
    fine = {"from": 0, "to": 1, "step": 1e-30}
    for study, limit in [
        (warship(designs={"kill": fine, "ecm": fine}), limits["designs"]),
        (warship(designs={"kill": fine | {"step": 0.005}}), limits["designs"]),
        (warship(procedure={"name": "ue", "budget": 10**12}), 10**9),
        (warship(procedure={"n0": 10**6}), limits["first_stage"]),
        (warship(macroreps=10**9), limits["macroreps"]),
        (warship(macroreps="1e9"), limits["macroreps"]),
        (warship(procedure={"name": "UE", "budget": "1,000,000,000,000"}), 10**9),
        (warship(procedure={"n0": "1 000 000"}), limits["first_stage"]),
        (warship(designs={"kill": fine | {"step": "0.5%"}}), limits["designs"]),
        (warship(procedure={}, search={"budget": "2000000"}), 10**6),
        (shop(macroreps=50_000, procedure={"n0": 20}), 10**6),
    ]:
        assert f"limit is {limit:,}" in refusal(server, study)
    large = b" " * (limits["request_bytes"] + 1)
    for content in large, iter([large[:1000], large[1000:]]):
        assert server.post("api/studies", content=content).status_code == 413
    with socket.create_connection((server.base_url.host, server.base_url.port), 30) as raw:
        head = f"POST /api/studies?token={server.token} HTTP/1.1\r\nHost: localhost\r\n"
        raw.sendall(f"{head}Content-Length: {10**12}\r\n\r\n".encode())
        assert b" 413 " in raw.recv(100)  # without waiting for the body


@pytest.mark.parametrize(
    "body",
    [
        b"{",
        b"[" * 100_000,
        b'{"study": {"seed": NaN}}',
        b'{"study": {"seed": "\\ud800"}}',
        b'{"study": {"model": {"builtin": "warship"}, "goal": {"find": []}}}',
        b'{"study": {"model": {"builtin": "warship"}, "goal": null}}',
        b'{"toml": "a = ' + b"[" * 50_000 + b'"}',
        b'{"toml": "seed = 1979-05-27"}',
    ],
    ids=range(8),
)
def test_a_broken_request_is_refused(server, body):
    response = server.post(
        "api/studies", content=body, headers={"Content-Type": "application/json"}
    )
    assert response.status_code in (400, 422)
    assert response.json()["detail"]


def test_the_studies_at_once_are_limited(server):
    for own in server.get("api/studies").json()["studies"]:
        server.until(own["id"], "finished")
    ids = [server.start(warship(), paused=True) for _ in range(16)]
    refused = server.post("api/studies", json={"study": warship()})
    assert (refused.status_code, "limit is 16" in refused.text) == (429, True)
    for id in ids:
        server.act(id, "stop")
        server.until(id, "stopped")
    server.result(server.start(warship()))


def test_a_study_without_a_budget_stops_at_its_models_limit(server):
    view = server.until(server.start(shop(tills=[5, 5], model={"registered": "brief"})), "stopped")
    assert view["result"]["observations"] > 300
    assert any("limit of 300 runs" in line for line in view["log"])


def test_text_stays_text_in_exports(server):
    id = server.start(shop(layout=["open", NASTY]), name=NASTY)
    server.result(id)
    for name in "results.csv", "runs.csv":
        text = server.get(f"api/studies/{id}/export/{name}").text
        cells = {cell for row in csv.reader(io.StringIO(text)) for cell in row if "img" in cell}
        assert f"'{NASTY}" in cells
        assert not any(cell.startswith("=") for cell in cells)
    report = server.get(f"api/studies/{id}/export/report.html")
    assert "attachment" in report.headers["Content-Disposition"]
    assert ("<img src=x" in report.text, "&lt;img src=x" in report.text) == (False, True)
