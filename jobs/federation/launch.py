"""One run of the federation: `launch.py PORT SEED GAIN`. This process is also the broker."""

import json
import os
import subprocess
import sys
from pathlib import Path

import federates
import helics


def main(port: str, *arguments: str) -> None:
    options = f"--federates={len(federates.NAMES)} {federates.network(int(port))}"
    broker = helics.helicsCreateBroker("tcp", "broker", options)
    if not broker.is_connected():
        sys.exit(f"the broker cannot listen on port {port}")
    processes = {
        name: subprocess.Popen([sys.executable, federates.__file__, name, port, *arguments])
        for name in federates.NAMES
    }
    running = {process.pid: name for name, process in processes.items()}
    try:
        # Wait for whichever ends first: the others would go on waiting for one that has died.
        while running:
            pid, status = os.wait()
            name = running.pop(pid)
            if status:
                sys.exit(f"federate {name} ended with status {os.waitstatus_to_exitcode(status)}")
    finally:
        for name in running.values():
            processes[name].kill()
            processes[name].wait()
    outputs = {}
    for name in federates.NAMES:
        outputs |= json.loads(Path(f"{name}.json").read_text())
    # HELICS logs to standard output, where the answer must come last.
    broker.disconnect()
    print(json.dumps(outputs))


if __name__ == "__main__":
    main(*sys.argv[1:])
