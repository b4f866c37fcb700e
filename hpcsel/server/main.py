"""Starting the server: `hpcsel serve`."""

import logging
import mimetypes
import os
import secrets
import socket
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import uvicorn
from threadpoolctl import threadpool_limits

from hpcsel.backends.base import default_workers
from hpcsel.errors import StudyError
from hpcsel.server import offers
from hpcsel.server.engine import Engine
from hpcsel.server.guard import LOOPBACK_NAMES, Guard
from hpcsel.server.hosted import LogRouter, current
from hpcsel.server.routes import application
from hpcsel.store.lease import lease
from hpcsel.system.files import explaining_write_errors

_log = logging.getLogger("hpcsel")


def _token() -> str:
    # It is taken out, so that no simulator inherits it.
    token = os.environ.pop("HPCSEL_TOKEN", "") or secrets.token_hex(24)
    if len(token) < 16 or not (token.isascii() and token.isprintable()):
        raise StudyError("HPCSEL_TOKEN: give 16 or more ASCII characters, or unset it.")
    return token


def _listening(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise StudyError(
            f"cannot listen at {host}, port {port}: {os.strerror(error.errno or 0)}. Give another "
            "--port, or 0 for any."
        ) from None


def serve(
    models: Path | None,
    home: Path,
    host: str,
    port: int,
    names: list[str],
    cores: int | None,
    scheduler: str | None,
) -> None:
    token, entries, home = _token(), offers.read(models) if models else {}, home.absolute()
    mimetypes.add_type("text/javascript", ".js")  # Windows may have it as plain text
    for handler in _log.handlers:
        handler.addFilter(lambda record: not hasattr(current, "study") or record.name != "hpcsel")
    _log.addHandler(LogRouter())
    with ExitStack() as stack:
        listener = stack.enter_context(_listening(host, port))
        with explaining_write_errors(home):
            (home / "owners").mkdir(parents=True, exist_ok=True)
            stack.enter_context(lease(home / "owners", None))
        # Once for all studies, or the drivers' threads would lift each other's limit.
        stack.enter_context(threadpool_limits(1, "blas"))
        hub = None
        if scheduler:
            from hpcsel.server.hub import Hub

            hub = Hub(scheduler, home / "worker.pem", stack)
            _log.info(
                "Simulators join with: hpcsel worker %s --models FILE --key COPY, where COPY is a "
                "private copy of %s",
                *(hub.address, home / "worker.pem"),
            )
        engine = Engine(home, entries, cores or default_workers(1), hub)
        stack.callback(engine.close)
        engine.open()
        shown = host
        if host in ("0.0.0.0", "::"):
            shown = socket.gethostname()
        if host not in LOOPBACK_NAMES:
            _log.warning("Others on this network can read the token. An SSH tunnel is safer.")
        guarded = Guard(application(engine), token, [*LOOPBACK_NAMES, shown, *names])
        authority = f"[{shown}]" if ":" in shown else shown
        _log.info("Studies are kept in %s. Open this link, and keep it private:", home)
        print(f"http://{authority}:{listener.getsockname()[1]}/?token={quote(token)}", flush=True)
        settings = uvicorn.Config(
            guarded, log_level="critical", lifespan="off", ws="none", timeout_graceful_shutdown=1
        )
        uvicorn.Server(settings).run([listener])
