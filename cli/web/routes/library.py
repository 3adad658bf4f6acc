"""Routes for the tracks themselves."""

import hashlib
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import HTTPException, Query, Request
from fastapi.responses import FileResponse, Response

from ....index import AudioError, IndexReport, Stats, Track
from ...output import plain
from ...verbs.index import summary
from ..artwork import artwork
from ..background import Job
from ..service import ERRORS, Json, Served, router

api = router()
#: A file can be retagged or edited at any time, so a browser must ask before it uses its own copy.
_ASK_AGAIN = {"cache-control": "private, no-cache"}
_Words = Annotated[str, Query(max_length=500)]


@api.get("/stats", responses={200: {"model": Stats}, 409: ERRORS[409]})
def stats(service: Served) -> Json:
    """`songkin stats --format json`."""
    return Json(plain(service.catalogue.stats()))


def _rescan_state(job: Job[IndexReport]) -> dict[str, Any]:
    is_running, now = job.is_running, job.progress
    report, error = (None, None) if is_running else (job.result, job.error)
    ended = {"report": plain(report), "summary": report and summary(report), "error": error and str(error)}
    return {"running": is_running, "done": now.done, "total": now.total, "stage": now.stage, **ended}


@api.post("/index", status_code=202, responses={409: ERRORS[409]})
def start_rescan(service: Served) -> Json:
    """Start `songkin index` with no argument, unless that is running. No path can be named."""
    service.catalogue.stats()  # A missing catalogue is an error now.
    service.rescanning.start()
    return Json(_rescan_state(service.rescanning), 202)


@api.get("/index")
def rescan(service: Served) -> Json:
    """Whether it is `running`, `done` of `total` files, and then its `report` and `summary`, or its `error`."""
    return Json(_rescan_state(service.rescanning))


@api.get("/tracks", responses={200: {"model": list[Track]}})
def tracks(service: Served, search: _Words = "", limit: Annotated[int, Query(ge=1, le=1000)] = 20) -> Json:
    """The first tracks whose id, tags, fields or path hold every word of `search`."""
    return Json(plain(list(service.catalogue.tracks(search, limit=limit))))


@api.get("/library", responses={200: {"model": list[Track]}})
def library(
    service: Served,
    search: _Words = "",
    sort: Literal["title", "artist", "album", "duration", "tempo", "added"] = "title",
    descending: bool = False,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
) -> Json:
    """One sorted page of the tracks whose id, tags, fields or path hold every word of `search`."""
    read = partial(service.catalogue.browse, search, sort=sort, descending=descending, offset=offset, limit=limit)
    return Json(plain(service.listing(read)))


@api.get("/track/{id:path}", responses={200: {"model": Track}, 404: ERRORS[404]})
def track(service: Served, id: str) -> Json:
    """One track."""
    return Json(plain(service.track(id)))


@api.get("/key/{id:path}", responses={404: ERRORS[404]})
async def key(service: Served, id: str) -> Json:
    """A track's `key`, as `songkin analyze` finds it in the audio; null if it has none, or cannot be read."""

    def from_audio() -> str | None:
        from ....engine import analyze

        track = service.track(id)
        try:
            is_whole_file = not (track.part_of or track.stream)
            return analyze(track.path if is_whole_file else service.playback.playable(track, convert=True)[0]).key
        except AudioError:
            return None

    return Json({"key": await service.in_turn(from_audio)})


@api.get(
    "/artwork/{id:path}", response_class=Response, responses={204: {"description": "It has none."}, 404: ERRORS[404]}
)
def picture(service: Served, request: Request, id: str) -> Response:
    """A track's cover picture."""
    data, media_type = artwork(service.listed_track(id).path) or (b"", None)
    headers = _ASK_AGAIN | {"etag": f'"{hashlib.sha256(data).hexdigest()[:32]}"'}
    if data and request.headers.get("if-none-match") == headers["etag"]:
        return Response(status_code=304, headers=headers)
    return Response(data, 200 if data else 204, headers, media_type)


@api.get("/audio/{id:path}", response_class=FileResponse, responses={404: ERRORS[404], 503: ERRORS[503]})
def audio(service: Served, id: str, convert: bool = False) -> FileResponse:
    """A track's audio, with range requests. It is converted to FLAC if browsers cannot play it, or on request."""
    try:
        path, media_type = service.playback.playable(service.track(id), convert=convert)
    except AudioError as error:
        raise HTTPException(404, str(error)) from None
    return FileResponse(path, headers=_ASK_AGAIN, media_type=media_type)
