import re
import signal
from pathlib import Path

import pytest

import federations
import hpcsel
from programs import assert_all_ended, needs_package, notes
from support import command, is_running, json_of

pytestmark = pytest.mark.usefixtures("awkward_folders")

MEMBER = """
import json, os, socket, sys, time
role, port, federation = sys.argv[1], int(sys.argv[2]), sys.argv[3]
def note(name, *words):
    with open(os.path.join(os.path.dirname(__file__), name), "a") as file:
        print(*words, file=file)
note("pids", os.getpid())
exec(os.environ.get("FIRST", ""))
if role == "rti":
    time.sleep(0.1)
    server = socket.create_server(("127.0.0.1", port))
    time.sleep(600)
socket.create_connection(("127.0.0.1", port)).close()  # it fails unless the RTI listens by now
if role == "creator":
    time.sleep(0.1)
    open(federation, "x").close()
    note("names", federation)
    print("created", flush=True)
    print("log " * 100_000)
    print(json.dumps({"y": float(sys.argv[4]), "load": 1}))
else:
    os.remove(federation)  # and this, unless the creator was ready
    print("load: 2", file=sys.stderr)
"""


def member(role, **keys):
    words = "{python}", "-S", "member.py", role, "{port}", "{federation}", "{x}", "{seed}"
    return {"command": list(words)} | ({} if role == "rti" else {"name": role}) | keys


def solve(rti=(), creator=(), joiner=(), **model):
    Path("member.py").write_text(MEMBER)
    federates = [
        member("creator", ready="^created") | dict(creator),
        member("joiner", patterns={"load": r"load: (\d)"}) | dict(joiner),
    ]
    study = hpcsel.Study(
        model={"rti": member("rti") | dict(rti), "federates": federates, "retries": 0} | model,
        designs={"x": [3, 1]},
        goal={"find": "best", "minimize": "y"},
        procedure={"name": "equal", "n0": 2, "budget": 4},
    )
    return hpcsel.run(study, workers=4)[0]


def test_members_start_in_order_under_a_new_name_and_their_outputs_are_joined():
    answer = solve(run_ahead=False)
    means = [{"y": x, "creator.load": 1, "joiner.load": 2} for x in (3, 1)]
    assert [design.mean for design in answer.designs] == means
    assert len({name for (name,) in notes("names")}) == 4
    assert_all_ended()


def first(code):
    return {"env": {"FIRST": code}}


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"rti": first("sys.exit('no licence')")}, "the RTI exited with status 1.*no licence"),
        ({"rti": first("sys.exit()")}, "the RTI ended before it listened"),
        ({"rti": first("time.sleep(600)"), "timeout": 1}, "the RTI has not listened"),
        ({"creator": {"ready": "never"}}, "federate creator ended before it printed 'never'"),
        ({"joiner": first("os.abort()")}, "federate joiner was killed by SIGABRT.*repeat rti"),
        ({"joiner": first("print('stuck', flush=True); time.sleep(600)"), "timeout": 2}, "stuck"),
    ],
)
def test_a_failure_names_its_member_and_ends_the_others(keys, told):
    with pytest.raises(hpcsel.RunError, match=re.compile(told, re.DOTALL)):
        solve(**keys)
    assert_all_ended(seconds=5)


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"joiner": {"name": "creator"}}, r"federates\[1\].name: 'creator' is taken"),
        ({"joiner": {"host": 1}}, r"federates\[1\].host: .* model.hosts to 2"),
        ({"joiner": {"comand": []}}, r"federates\[1\].comand: unknown key"),
        ({"joiner": {"command": ["./none"]}}, r"federates\[1\].command: there is no program"),
        ({"joiner": {"command": ["no-such"]}}, r"federates\[1\].command: cannot start no-such"),
        ({"joiner": {"command": ["true", "{host2}"]}, "hosts": 2}, r"\{host2\} is no parameter"),
        ({"creator": {"ready": "("}}, r"federates\[0\].ready"),
        ({"rti": {"command": ["true"]}}, r"model.rti: it is given no \{port\}"),
    ],
)
def test_a_faulty_declaration_is_refused_by_its_key(keys, told):
    with pytest.raises(hpcsel.StudyError, match=told):
        solve(**keys)
    assert not notes("pids")


@needs_package("helics")
@pytest.mark.slow
def test_eight_federations_at_once_keep_to_their_ports_and_equal_one_process():
    study = federations.example(federations.MEET.replace("TOGETHER", "8"))
    options = *federations.equally(4), "--workers=8", "--set=model.retries=0"
    assert json_of("run", study, *options)[0]["designs"] == federations.in_one_process(study, 4)
    noted = federations.notes(study).values()
    assert len({note["broker"] for note in noted}) == 8
    for note in noted:
        port = int(note["broker"].rpartition(":")[2])
        assert note["sockets"]
        for ends in note["sockets"]:
            assert {end[0] for end in ends if end} == {"127.0.0.1"}
            assert any(port <= end[1] < port + 10 for end in ends if end)


DIE = """
import os, time
Path(__file__).with_name(name).write_text(str(os.getpid()))
endpoint.send_data(b"0", other)
federate.request_next_step()
if name == "thermostat":
    os.kill(os.getpid(), 9)
time.sleep(1000)
"""


@needs_package("helics")
def test_a_dead_federate_ends_its_federation():
    study = federations.example(DIE)
    done = command("run", study, "--workers=1", "--set=model.retries=0")
    assert done.returncode == 1
    assert f"federate thermostat was killed by {signal.SIGKILL.name}" in done.stderr
    assert not is_running(study.with_name("room").read_text())
