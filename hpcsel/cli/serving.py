"""The commands that start a server and its remote workers: serve and worker."""

from pathlib import Path
from typing import Annotated

import typer

from hpcsel.cli.arguments import option


def serve(
    models: Annotated[Path | None, option("FILE", "The simulators to offer, in TOML.")] = None,
    out: Annotated[Path, option("DIR", "Keep the studies here.")] = Path("hpcsel-studies"),
    port: Annotated[int, option("N", "0 takes a free one.", min=0, max=65535)] = 8750,
    host: Annotated[str, option("ADDRESS", "Where to listen.")] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, option("NAME", "Another name by which browsers reach it.")
    ] = None,
    workers: Annotated[int | None, option("N", "The cores that the studies share.", min=1)] = None,
    scheduler: Annotated[
        str | None, option("HOST:PORT", "Let `hpcsel worker` join at this address.")
    ] = None,
) -> None:
    """Serve the web page and its API."""
    from hpcsel.backends.base import require

    for module in "fastapi", "uvicorn", "tomlkit":
        require(module, "server")
    from hpcsel.server.main import serve

    serve(models, out, host, port, allow_host or [], workers, scheduler)


def worker(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="The server's --scheduler.")],
    models: Annotated[Path, option("FILE", "The simulators to offer, in TOML.")],
    key: Annotated[Path, option("FILE", "A copy of the server's worker.pem.")],
    workers: Annotated[int | None, option("N", "The cores that it offers.", min=1)] = None,
    listen: Annotated[
        str | None, option("HOST:PORT", "Where the server reaches it. By default, any port.")
    ] = None,
) -> None:
    """Offer this machine's simulators to a server."""
    from hpcsel.backends.base import require

    require("distributed", "server")
    from hpcsel.server.worker import work

    work(address, models, key, workers, listen)
