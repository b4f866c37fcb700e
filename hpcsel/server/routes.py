"""The HTTP API, and the page's files."""

import asyncio
import json
from collections.abc import AsyncIterator
from functools import partial
from importlib import metadata, resources
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response, StreamingResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, ConfigDict, Field

from hpcsel.errors import RunError, StudyError
from hpcsel.questions.comparison import Reply
from hpcsel.server import views
from hpcsel.server.admission import LIMITS, AdmittedStudy, admit
from hpcsel.server.engine import Busy, Engine
from hpcsel.server.hosted import Conflict, HostedStudy
from hpcsel.tables.text import parse_toml

STATIC = Path(__file__).with_name("static")
_STATUSES = {StudyError: 400, Conflict: 409, RequestValidationError: 422, Busy: 429, RunError: 500}
_MOST_LISTED = 200


class Settings(BaseModel):
    """Give one of the two."""

    model_config = ConfigDict(extra="forbid")

    study: dict[str, Any] | None = Field(None, description="A study file's keys, as JSON")
    toml: str | None = Field(None, description="A study file's text")

    def table(self) -> dict[str, Any]:
        if (self.study is None) == (self.toml is None):
            raise StudyError("Give either study, as JSON, or toml, as text.")
        return parse_toml(self.toml) if self.toml is not None else self.study or {}


class NewStudy(Settings):
    name: str = Field("", max_length=200)
    paused: bool = Field(False, description="Pause after the first round")
    pace: float = Field(0, ge=0, le=10, description="A round's least seconds, to watch it")


class Answered(BaseModel):
    reply: Reply
    number: int | None = Field(None, description="The question's, in case another client answers")


def _refuse(status: int, request: Request, error: Exception) -> Response:
    message = str(error)
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        message = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}."
    return Response(json.dumps({"detail": message}), status, media_type="application/json")


def _api(engine: Engine) -> APIRouter:
    # The guard checks the token. This only puts it into the OpenAPI description.
    api = APIRouter(prefix="/api", dependencies=[Depends(HTTPBearer(auto_error=False))])

    def find(id: str) -> HostedStudy:
        if (study := engine.studies.get(id)) is None:
            raise HTTPException(404, "There is no such study. It may have been deleted.")
        return study

    def admitted(settings: Settings) -> AdmittedStudy:
        return admit(settings.table(), engine.offers())

    def shown(study: HostedStudy, status: int = 200) -> JSONResponse:
        return JSONResponse(views.whole(engine, study), status)

    @api.get("/models")
    def models() -> dict[str, Any]:
        """The models on offer, with their parameters' ranges, and the server's limits."""
        hub, listed = engine.hub, []
        for offer in engine.offers().values():
            away = bool(offer.version and hub and not hub.cores(offer.name, offer.version))
            listed.append(offer.public() | {"worker_away": away})
        return {"models": listed, "limits": LIMITS}

    @api.post("/preview")
    def preview(settings: Settings) -> dict[str, Any]:
        """The number of designs and the procedures that fit. `fault` tells why it would not run."""
        return views.preview(admitted(settings))

    @api.post("/convert")
    def convert(settings: Settings) -> dict[str, Any]:
        """Check the settings, and give them both as JSON and as a study file."""
        return views.loaded(own := admitted(settings)) | {"toml": own.text}

    @api.get("/studies")
    def studies() -> dict[str, Any]:
        """The newest first: the last 200, and all that are active."""
        newest = sorted(engine.studies.copy().values(), key=lambda own: -own.record["created"])
        listed = [own for i, own in enumerate(newest) if i < _MOST_LISTED or own.is_active]
        return {"studies": [views.brief(engine, own) for own in listed]}

    @api.post("/studies", status_code=201)
    def create(new: NewStudy) -> Response:
        """Start a study."""
        name = "".join(filter(str.isprintable, new.name))
        return shown(engine.create(new.table(), name, new.paused, new.pace), 201)

    @api.get("/studies/{id}")
    def study(id: str) -> Response:
        """Its state, its result so far as `--json` has it, its log, and what it `can` do now."""
        return shown(find(id))

    @api.delete("/studies/{id}", status_code=204)
    def delete(id: str) -> None:
        """Delete it and its folder, for good. One that is running or paused is refused."""
        engine.delete(find(id))

    @api.get("/studies/{id}/events")
    def events(id: str) -> StreamingResponse:
        """Server-sent events: the study as a whole, each time that it changes, until deleted."""
        own = find(id)

        async def changes() -> AsyncIterator[bytes]:
            seen, quiet = None, 0
            while id in engine.studies:
                if seen != (now := (own.version, views.brief(engine, own))):
                    seen, quiet = now, 0
                    try:
                        yield b"data: %s\n\n" % (await run_in_threadpool(shown, own)).body
                    except RunError:
                        if own.path.exists():  # or else it was deleted while it was read
                            raise
                elif (quiet := quiet + 1) % 100 == 0:
                    yield b":\n\n"  # keeps a tunnel open
                await asyncio.sleep(0.15)

        return StreamingResponse(changes(), media_type="text/event-stream")

    @api.post("/studies/{id}/answer")
    def answer(id: str, answered: Answered) -> Response:
        """Answer a compromise's question."""
        engine.act(own := find(id), "answer", answered.reply, answered.number)
        return shown(own)

    @api.post("/studies/{id}/{action}")
    def steer(id: str, action: Literal["pause", "step", "resume", "stop"]) -> Response:
        """`step` runs one round, and `stop` takes the present answer."""
        engine.act(own := find(id), action)
        return shown(own)

    @api.get("/studies/{id}/figures")
    def figures(id: str) -> Response:
        """The report's plots, as Plotly's JSON."""
        return JSONResponse({"figures": views.figures(find(id))})

    @api.get("/studies/{id}/export/{name}")
    def export(id: str, name: views.Export) -> Response:
        """A file to download. Only a simulator has runs.csv."""
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        media = views.MEDIA[name.partition(".")[2]]
        return Response(views.exported(find(id), name), headers=headers, media_type=media)

    return api


def application(engine: Engine) -> FastAPI:
    # The usual documentation pages would load scripts from the internet.
    app = FastAPI(title="hpcsel", version=metadata.version("hpcsel"), docs_url=None, redoc_url=None)
    for kind, status in _STATUSES.items():
        app.add_exception_handler(kind, partial(_refuse, status))
    app.include_router(_api(engine))
    plotly = str(resources.files("plotly") / "package_data" / "plotly.min.js")
    app.add_route("/", lambda _: FileResponse(STATIC / "index.html"), include_in_schema=False)
    app.add_route("/static/plotly.js", lambda _: FileResponse(plotly), include_in_schema=False)
    app.mount("/static", StaticFiles(directory=STATIC))
    return app
