"""A room and its thermostat, as two HELICS federates: `federates.py NAME BROKER OWN SEED GAIN`.

Every quarter of an hour each sends one number, which the other receives a step later.
BROKER and OWN are the addresses, as HOST:PORT, at which the broker and this federate listen.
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


def join(name: str, broker: str, own: str) -> helics.HelicsMessageFederate:
    (broker_host, broker_port), (host, port) = broker.split(":"), own.split(":")
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "tcp")
    helics.helicsFederateInfoSetCoreInitString(
        info,
        f"--broker_address={broker_host} --brokerport={broker_port} "
        f"--local_interface={host} --port={port} --reuse_address",
    )
    # Only whole steps are granted, so what a federate has received never depends on a race.
    helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, 1)
    return helics.helicsCreateMessageFederate(name, info)


def main(name: str, broker: str, own: str, seed: int, gain: float) -> None:
    federate = join(name, broker, own)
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
    name, broker, own, seed, gain = sys.argv[1:]
    main(name, broker, own, int(seed), float(gain))
