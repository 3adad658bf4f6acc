"""Routes for the catalogue and its tracks."""

import hashlib
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import FileResponse, Response

from .... import engine
from ....index import AudioError, Progress, SongkinError, Stats, Track
from ...verbs.index import summary
from ..artwork import artwork
from ..service import Json, Served

api = APIRouter()
#: A file can be retagged or edited at any time, so a browser must ask before it uses its own copy.
_REVALIDATE = {"cache-control": "private, no-cache"}
_Words = Annotated[str, Query(max_length=500)]
_Limit = Annotated[int, Query(ge=1, le=1000)]


@api.get("/stats", response_model=Stats)
def stats(service: Served) -> Json:
    """What the catalogue holds, as in `songkin stats --format json`."""
    return Json(service.catalogue.stats())


@api.post("/index", status_code=202)
def start_rescan(service: Served) -> Json:
    """Start `songkin index` with no argument, unless that is running. No path can be named. It answers as GET does."""
    service.catalogue.stats()  # This raises the error for a missing catalogue at once.
    service.background.start_rescan()
    response = rescan(service)
    response.status_code = 202
    return response


@api.get("/index")
def rescan(service: Served) -> Json:
    """The latest rescan: whether it is `running`, `done` of `total` files, and its `stage` once it transcribes.

    When it has ended, it has a `report` as in `songkin index --format json` and a one-line `summary`, or an `error`.
    """
    job = service.background.rescan
    progress = job.progress if job else Progress(0, 0)
    is_running = bool(job and not job.future.done())
    report = error = None
    if job and not is_running:
        try:
            report = job.future.result()
        except (SongkinError, OSError) as failure:
            error = str(failure)
    state = {"running": is_running, "done": progress.done, "total": progress.total, "stage": progress.stage}
    return Json(state | {"report": report, "summary": report and summary(report), "error": error})


@api.get("/tracks", response_model=list[Track])
def tracks(service: Served, search: _Words = "", limit: _Limit = 20) -> Json:
    """The first `limit` tracks whose id, tags, fields or path hold every word of `search`, as in `songkin list`."""
    return Json(list(service.catalogue.tracks(search, limit=limit)))


@api.get("/library", response_model=list[Track])
def library(
    service: Served,
    search: _Words = "",
    sort: Literal["title", "artist", "album", "duration", "tempo", "added"] = "title",
    descending: bool = False,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: _Limit = 50,
) -> Json:
    """One page of the tracks whose id, tags, fields or path hold every word of `search`.

    They are ordered by `sort`, backwards if `descending`. The page has `limit` tracks, after the first `offset`.
    """
    state = service.shards.file_state()
    page = service.catalogue.browse(search, sort=sort, descending=descending, offset=offset, limit=limit)
    service.last_page = state, page
    return Json(page)


@api.get("/track/{id:path}", response_model=Track)
def track(service: Served, id: str) -> Json:
    """The track with this `id`."""
    return Json(service.track(id))


@api.get("/key/{id:path}")
async def key(service: Served, id: str) -> Json:
    """A track's `key`, as `songkin analyze` finds it in the audio; null if it has none, or cannot be read."""

    def find_key() -> str | None:
        track = service.track(id)
        try:
            is_part = track.part_of or track.stream
            return engine.analyze(service.playback.playable(track, convert=True)[0] if is_part else track.path).key
        except AudioError:
            return None

    return Json({"key": await service.in_turn(find_key)})


@api.get("/artwork/{id:path}", response_class=Response)
def picture(service: Served, request: Request, id: str) -> Response:
    """A track's cover picture, with an `ETag`. The status is 204 if it has none."""
    # The page asks for the picture of each track that it has just listed, and those need no look in the database.
    state, page = service.last_page
    listed = [track for track in page if track.id == id and state == service.shards.file_state()]
    data, media_type = artwork((listed[0] if listed else service.track(id)).path) or (b"", None)
    headers = _REVALIDATE | {"etag": f'"{hashlib.sha256(data).hexdigest()[:32]}"'}
    if data and request.headers.get("if-none-match") == headers["etag"]:
        return Response(status_code=304, headers=headers)
    return Response(data, 200 if data else 204, headers, media_type)


@api.get("/audio/{id:path}", response_class=FileResponse)
def audio(service: Served, id: str, convert: bool = False) -> FileResponse:
    """A track's audio, with range requests. It is converted to FLAC if browsers cannot play it, or with `convert`."""
    try:
        path, media_type = service.playback.playable(service.track(id), convert=convert)
    except AudioError as error:
        raise HTTPException(404, str(error)) from None
    return FileResponse(path, headers=_REVALIDATE, media_type=media_type)
