"""Slot numbers and ports that no other attempt on this host has, in any process.

A claim is a bound UDP socket on loopback. It needs no file, and ends with its process.
"""

import itertools
import random
import socket
from collections.abc import Callable
from contextlib import ExitStack

from hpcsel.backends.base import LOOPBACK
from hpcsel.errors import RunError

PORTS = 10  # for each attempt
NAMES = "port", *(f"port{number}" for number in range(1, PORTS))  # their placeholders
EVERY_INTERFACE = ""
# Both are below the ports that systems give to outgoing connections.
_SLOTS = range(17000, 20000)
_BLOCKS = range(20000, 32700, PORTS + 1)


def _bound(
    port: int, kind: int, reuse: bool = False, address: str = LOOPBACK
) -> socket.socket | None:
    made = socket.socket(socket.AF_INET, kind)
    try:
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, reuse)
        made.bind((address, port))
    except OSError:
        made.close()
        return None
    return made


def _is_free(port: int, reuse: bool, address: str) -> bool:
    for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM:
        made = _bound(port, kind, reuse and kind == socket.SOCK_STREAM, address)
        if made is None:
            return False
        made.close()
    return True


def claim_slot(claims: ExitStack) -> int:
    """Claim the lowest free slot number, until `claims` is closed."""
    for slot, port in enumerate(_SLOTS):
        if claim := _bound(port, socket.SOCK_DGRAM):
            claims.enter_context(claim)
            return slot
    raise RunError("no {slot} is free on 127.0.0.1. Use fewer workers, or allow loopback sockets.")


def claim_block(claims: ExitStack, first: int, address: str, reuse: bool = False) -> bool:
    """Claim the PORTS ports from the first, if they are free at that address."""
    if claim := _bound(first + PORTS, socket.SOCK_DGRAM):
        if all(_is_free(first + i, reuse, address) for i in range(PORTS)):
            claims.enter_context(claim)
            return True
        claim.close()
    return False


def claim_ports(
    claims: ExitStack,
    address: str = LOOPBACK,
    elsewhere: Callable[[int], bool] = lambda first: True,
) -> int:
    """Claim PORTS free ports in a row, until `claims` is closed, and return the first.

    `elsewhere` claims them on other hosts too, if it can.
    """
    start = random.SystemRandom().randrange(len(_BLOCKS))
    # Ports that linger after a closed connection come last: not every program can bind them.
    for reuse, first in itertools.product((False, True), (*_BLOCKS[start:], *_BLOCKS[:start])):
        with ExitStack() as tried:
            if claim_block(tried, first, address, reuse) and elsewhere(first):
                claims.push(tried.pop_all())
                return first
    raise RunError("no {port} is free on 127.0.0.1. Use fewer workers, or allow loopback sockets.")
