"""A room and its thermostat, as two HELICS federates: `federates.py NAME PORT SEED GAIN`.

Every quarter of an hour each sends one number, which the other receives a step later.
"""

import json
import random
import sys
from collections.abc import Callable
from pathlib import Path

import helics

NAMES = "room", "thermostat"
STEPS = 96

Exchange = Callable[[float], float]


def room(exchange: Exchange, rng: random.Random, gain: float) -> dict[str, float]:
    """Draughts push the temperature off its target, and heating or cooling pushes it back."""
    error = push = squares = 0.0
    for _ in range(STEPS):
        error = 0.9 * error + push + rng.gauss(0, 0.3)
        squares += error * error
        push = exchange(error)
    return {"discomfort": squares / STEPS}


def thermostat(exchange: Exchange, rng: random.Random, gain: float) -> dict[str, float]:
    """It acts on a reading that is noisy and late, so a high gain overshoots."""
    push = energy = 0.0
    for _ in range(STEPS):
        energy += abs(push)
        push = -gain * (exchange(push) + rng.gauss(0, 0.1))
    return {"energy": energy}


def network(port: int) -> str:
    """HELICS's options for listening on one loopback port, even one that was just in use."""
    return f"--local_interface=127.0.0.1 --port={port} --reuse_address"


def join(name: str, broker_port: int) -> helics.HelicsMessageFederate:
    own_port = broker_port + 1 + NAMES.index(name)
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "tcp")
    helics.helicsFederateInfoSetCoreInitString(
        info, f"--broker_address=127.0.0.1 --brokerport={broker_port} {network(own_port)}"
    )
    # Only whole steps are granted, so what a federate has received never depends on a race.
    helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, 1)
    return helics.helicsCreateMessageFederate(name, info)


def main(name: str, broker_port: int, seed: int, gain: float) -> None:
    federate = join(name, broker_port)
    endpoint = federate.register_global_endpoint(name)
    (other,) = set(NAMES) - {name}
    federate.enter_executing_mode()

    def exchange(value: float) -> float:
        endpoint.send_data(value.hex().encode(), other)
        federate.request_next_step()
        return float.fromhex(endpoint.get_message().data)

    model = {"room": room, "thermostat": thermostat}[name]
    # Each federate has a stream of its own. A seed that is text is hashed.
    outputs = model(exchange, random.Random(f"{name} {seed}"), gain)
    federate.disconnect()
    Path(f"{name}.json").write_text(json.dumps(outputs))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
