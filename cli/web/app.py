"""The routes. Each calls the same `Catalogue` method as the command does."""

import asyncio
import json
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, Form, HTTPException, Query, Request, UploadFile
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles

from ...engine.limits import SHORTEST_SECONDS
from ...engine.settings import MIN_PROBABILITY
from ...index import AudioError, Catalogue, CoverResult, RhythmResult, SongkinError, Stats, Track
from ..output import plain
from . import guards
from .grouping import Grouping
from .playback import Playback

_STATIC = Path(__file__).with_name("static")
_SEARCHING_THREADS = 2


class _Json(JSONResponse):
    """ASCII, so that a file name that is not UTF-8 survives."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content).encode()


class Service:
    """What the server keeps between requests."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue, self.playback, self.grouping = catalogue, Playback(), Grouping(catalogue)
        self.searching = ThreadPoolExecutor(_SEARCHING_THREADS)

    def warm_up(self) -> None:
        """Load the kernels and the vector files before the first visitor needs them."""
        with suppress(SongkinError):
            for track in self.catalogue.tracks(limit=1):
                self.catalogue.query(track.path, duration=30, shortlist=1)

    def track(self, id: str) -> Track:
        """A track, or 404."""
        try:
            return self.catalogue.track(id)
        except SongkinError as error:
            raise HTTPException(404, str(error)) from None

    def search(self, source: UploadFile | str, **options: Any) -> Any:
        """Query by a track's id, or by an upload, which is deleted afterwards."""
        if isinstance(source, str):
            return self.catalogue.query(self.track(source), **options)
        name = source.filename or "upload"
        suffix = re.search(r"\.[A-Za-z0-9]{1,8}\Z", name)
        with tempfile.TemporaryDirectory(prefix="songkin-upload-") as folder:
            path = Path(folder, "upload" + (suffix[0] if suffix else ""))
            with open(path, "wb") as copy:
                shutil.copyfileobj(source.file, copy)
            try:
                return replace(self.catalogue.query(path, **options), query=name)
            except AudioError as error:
                raise AudioError(name, error.reason) from None

    def close(self) -> None:
        """Stop all work and delete all temporary files."""
        self.searching.shutdown(cancel_futures=True)
        self.grouping.close()
        self.playback.close()


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]
api = APIRouter(prefix="/api", default_response_class=_Json)
_ERRORS: dict[int | str, dict[str, Any]] = {
    404: {"description": "No track has this id."},
    409: {"description": "The catalogue is missing or cannot be used."},
    413: {"description": f"The upload is over {guards.UPLOAD_LIMIT_MB} MB."},
    422: {"description": "A field is wrong, or the audio is unreadable, silent or too short."},
    503: {"description": "The queue is full."},
}


@api.post("/query", responses={200: {"model": CoverResult | RhythmResult}, **_ERRORS})
async def query(
    service: Served,
    file: UploadFile | None = None,
    track: Annotated[str | None, Form(description="A track's id, instead of a file.")] = None,
    by: Annotated[Literal["cover", "rhythm"], Form()] = "cover",
    top: Annotated[int, Form(ge=1, le=100)] = 10,
    start: Annotated[float, Form(ge=0, le=43_200, allow_inf_nan=False)] = 0.0,
    duration: Annotated[float | None, Form(ge=SHORTEST_SECONDS, allow_inf_nan=False)] = None,
    tempo_within: Annotated[float | None, Form(ge=0, le=1000, allow_inf_nan=False)] = None,
    prefer_tempo: Annotated[bool, Form()] = False,
    half_double: Annotated[bool, Form()] = False,
    min_probability: Annotated[float, Form(ge=0, le=1)] = MIN_PROBABILITY,
    detail: Annotated[
        bool, Form(description="Include `alignment` and `pattern`, which are left out otherwise.")
    ] = False,
) -> _Json:
    """One element of `songkin query --format json`."""
    source = file or track
    if not source or (file and track):
        raise HTTPException(422, "send either a multipart `file` or the id of a `track`")
    if (tempo_within is not None or prefer_tempo or half_double) and by != "rhythm":
        raise HTTPException(422, "`tempo_within`, `prefer_tempo` and `half_double` need `by` to be rhythm")
    search = partial(
        service.search,
        source,
        by=by,
        top=top,
        start=start,
        duration=duration,
        min_probability=min_probability,
        tempo_within=tempo_within,
        prefer_tempo=prefer_tempo,
        half_double=half_double,
    )
    return _Json(plain(await asyncio.get_running_loop().run_in_executor(service.searching, search), bulky=detail))


@api.get("/stats", responses={200: {"model": Stats}, 409: _ERRORS[409]})
def stats(service: Served) -> _Json:
    """`songkin stats --format json`."""
    return _Json(plain(service.catalogue.stats()))


@api.get("/tracks", responses={200: {"model": list[Track]}})
def tracks(
    service: Served,
    search: Annotated[str, Query(max_length=500)] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 20,
) -> _Json:
    """The first tracks whose id, tags or path hold every word of `search`."""
    return _Json(plain(list(service.catalogue.tracks(search, limit=limit))))


@api.get("/audio/{id:path}", response_class=FileResponse, responses={404: _ERRORS[404], 503: _ERRORS[503]})
def audio(service: Served, id: str, convert: bool = False) -> FileResponse:
    """A track's audio, with range requests. It is converted to FLAC if browsers cannot play it, or on request."""
    try:
        path, media_type = service.playback.playable(service.track(id), convert=convert)
    except AudioError as error:
        raise HTTPException(404, str(error)) from None
    return FileResponse(path, media_type=media_type)


@api.get("/groups", responses={202: {"description": "Still being worked out; ask again."}})
def groups(service: Served) -> _Json:
    """`done` and `total` tracks; and `groups`, as in `songkin groups --format json`, once they are ready."""
    state = service.grouping.state()
    return _Json(state, 202 if state["groups"] is None else 200)


def _explain(_: Request, error: Exception) -> _Json:
    if isinstance(error, RequestValidationError):
        return _Json(
            {"detail": "; ".join(f"{problem['loc'][-1]}: {problem['msg']}" for problem in error.errors())}, 422
        )
    if isinstance(error, OSError):
        return _Json({"detail": f"the server cannot store the upload ({error.strerror}); free some space"}, 507)
    return _Json({"detail": str(error)}, 422 if isinstance(error, AudioError) else 409)


def make_app(catalogue: Catalogue, *, token: str | None = None, hosts: Sequence[str] = ()) -> FastAPI:
    """The page and the API. Without a `token`, it answers only to loopback names and to `hosts`."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.service = service = Service(catalogue)
        service.searching.submit(service.warm_up)
        yield
        service.close()

    # FastAPI's own documentation pages load scripts from elsewhere, so they are off.
    app = FastAPI(title="songkin", version=version("songkin"), docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_middleware(guards.Guards, token=token, hosts=hosts)
    for kind in (SongkinError, RequestValidationError, OSError):
        app.add_exception_handler(kind, _explain)
    app.include_router(api)
    app.mount("/", StaticFiles(directory=_STATIC, html=True))
    return app
