"""The HELICS example, with code added, and the same model in one process."""

import json
import shutil
from pathlib import Path

from hpcsel.cli import examples
from support import json_of

ONE_PROCESS = """
import json, random, sys
seed, gain = sys.argv[1], float(sys.argv[2])
draughts, sensor = random.Random(f"room {seed}"), random.Random(f"thermostat {seed}")
errors, pushes = [0.0], [0.0, 0.0]
for step in range(96):
    errors.append(0.9 * errors[step] + pushes[step] + draughts.gauss(0, 0.3))
    pushes.append(-gain * (errors[-1] + sensor.gauss(0, 0.1)))
discomfort = energy = 0.0
for error, push in zip(errors[1:], pushes[1:]):
    discomfort, energy = discomfort + error * error, energy + abs(push)
print(json.dumps({"discomfort": discomfort / 96, "energy": energy}))
"""
# A federate notes where it is, and waits until so many federations have joined.
MEET = """
import os, psutil, time
notes = Path(__file__).with_name("notes")
note = {"host": os.uname().nodename, "step": os.environ.get("SLURM_STEP_ID"), "broker": broker}
note["sockets"] = [(one.laddr, one.raddr) for one in psutil.Process().net_connections()]
(notes / f"{name} {seed}").write_text(json.dumps(note))
while len(list(notes.glob("room *"))) < TOGETHER:
    time.sleep(0.1)
"""


def example(once_joined):
    """The study file, where each federate runs some code once all have joined."""
    folder = Path(shutil.copytree(examples.study_file("federation").parent, "my federation"))
    (folder / "notes").mkdir()
    file, line = folder / "federates.py", "    federate.enter_executing_mode()\n"
    before, after = file.read_text().split(line)
    file.write_text(before + line + once_joined.replace("\n", "\n    ") + after)
    return folder / "federation.toml"


def equally(designs):
    """The options for two runs of each of so many designs."""
    gains = [number / 4 for number in range(designs)]
    procedure = f"{{name='equal', n0=2, budget={2 * designs}}}"
    return f"--set=designs.gain={gains}", f"--set=procedure={procedure}"


def in_one_process(study, designs):
    study.with_name("alone.py").write_text(ONE_PROCESS)
    before, _, rest = study.read_text().partition("[model]")
    model = '[model]\ncommand = ["{python}", "-S", "alone.py", "{seed}", "{gain}"]\n'
    (alone := study.with_name("alone.toml")).write_text(
        before + model + rest[rest.index("[designs]") :]
    )
    return json_of("run", alone, *equally(designs), "--workers=1")[0]["designs"]


def notes(study):
    """Each federate's note, by its name and seed."""
    paths = study.with_name("notes").iterdir()
    return {tuple(path.name.split()): json.loads(path.read_text()) for path in paths}
