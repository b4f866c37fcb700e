"""Slot numbers and ports that no other attempt on this host has, in any process.

A claim is a bound UDP socket on loopback. It needs no file, and ends with its process.
"""

import itertools
import random
import socket
from contextlib import ExitStack

from hpcsel.errors import RunError

PORTS = 10  # for each attempt
# Both are below the ports that systems give to outgoing connections.
_SLOTS = range(17000, 20000)
_BLOCKS = range(20000, 32700, PORTS + 1)


def _bound(port: int, kind: int, reuse: bool = False) -> socket.socket | None:
    made = socket.socket(socket.AF_INET, kind)
    try:
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, reuse)
        made.bind(("127.0.0.1", port))
    except OSError:
        made.close()
        return None
    return made


def _is_free(port: int, reuse: bool) -> bool:
    for kind in socket.SOCK_STREAM, socket.SOCK_DGRAM:
        made = _bound(port, kind, reuse and kind == socket.SOCK_STREAM)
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


def claim_ports(claims: ExitStack) -> int:
    """Claim PORTS free ports in a row, until `claims` is closed, and return the first."""
    start = random.SystemRandom().randrange(len(_BLOCKS))
    # Ports that linger after a closed connection come last: not every program can bind them.
    for reuse, first in itertools.product((False, True), (*_BLOCKS[start:], *_BLOCKS[:start])):
        if claim := _bound(first + PORTS, socket.SOCK_DGRAM):
            if all(_is_free(first + i, reuse) for i in range(PORTS)):
                claims.enter_context(claim)
                return first
            claim.close()
    raise RunError("no {port} is free on 127.0.0.1. Use fewer workers, or allow loopback sockets.")
