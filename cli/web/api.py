"""The routes of the API. Each calls the same `Catalogue` method as the command does.

A route's docstring is its description in ``/openapi.json``, which is the API's reference.
"""

import hashlib
import json
import os
import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Form, HTTPException, Query, Request, UploadFile
from fastapi.responses import FileResponse, JSONResponse, Response

from ... import engine
from ...index import AudioError, CoverMatch, Decision, Progress, SongkinError, Stats, Track
from ...index.review.decisions import MAX_NAME_CHARACTERS, MAX_NOTE_CHARACTERS, Review
from ...index.search import DEFAULT_SEARCH, SEARCH_NAMES, declared_options, get_search, options_for
from ...index.search.groups import has_current_queue
from ..options import with_options
from ..output import as_csv, columns_of, plain
from ..results import groups_as_file, plain_groups, results_as_file
from ..sources import temporary_copy
from ..verbs.catalogue import summary
from .media import artwork
from .service import Service

router = APIRouter(prefix="/api")
_MEDIA_TYPES = {"csv": "text/csv", "m3u": "audio/x-mpegurl", "cue": "application/x-cue", "labels": "text/plain"}
#: The most matches that a client may ask for.
_MAX_TOP = 100
_Format = Literal["json", "csv", "m3u"]
#: A file can be retagged or edited at any time, so a browser must ask before it uses its own copy.
_REVALIDATE = {"cache-control": "private, no-cache"}
_Words = Annotated[str, Query(max_length=500)]
_Limit = Annotated[int, Query(ge=1, le=1000)]
_Offset = Annotated[int, Query(ge=0, le=10**9)]


class Json(JSONResponse):
    """A result as JSON. It is in ASCII, so that a file name that is not UTF-8 survives."""

    def render(self, content: Any) -> bytes:
        return json.dumps(plain(content)).encode()


def _job_state(progress: Progress, key: str, result: object) -> Json:
    """The progress of a background job, with its `result` under some `key`. The status is 202 while that is None."""
    return Json({"done": progress.done, "total": progress.total, key: result}, 202 if result is None else 200)


def _download(text: str, format: str) -> Response:
    """`text` as a file to be saved."""
    name = f"songkin.{'txt' if format == 'labels' else format}"
    headers = {"content-disposition": f'attachment; filename="{name}"'}
    return Response(text.encode(errors="backslashreplace"), headers=headers, media_type=_MEDIA_TYPES[format])


def _name_of(upload: UploadFile) -> str:
    """An upload's name as the user knows it. Browsers escape double quotes and line breaks in it, and nothing else."""
    return re.sub("%22|%0D|%0A", lambda escape: unquote(escape[0]), upload.filename or "upload")


async def _service(request: Request) -> Service:
    return request.app.state.service


#: A route's parameter of this type is given the `Service`.
Served = Annotated[Service, Depends(_service)]


# Searching


def _form_fields() -> dict[str, Any]:
    """The annotation of each option that clients may set, for any search, by name."""
    fields = {}
    for name, (kind, _, option) in declared_options().items():
        if option.in_api:
            most = _MAX_TOP if name == "top" else option.most
            fields[name] = Annotated[kind, Form(description=option.help, ge=option.least, le=most)]
    return fields


async def query(
    service: Served,
    *,
    file: UploadFile | None = None,
    track: Annotated[str | None, Form()] = None,
    words: Annotated[str | None, Form()] = None,
    by: Annotated[str, Form(json_schema_extra={"enum": list(SEARCH_NAMES)})] = DEFAULT_SEARCH,
    detail: Annotated[bool, Form()] = False,
    format: Annotated[_Format, Form()] = "json",
    **options: Any,
) -> Response:
    """Search the catalogue, and give one element of `songkin query --format json`.

    - `file`, `track` or `words`: the query, as an upload, as a track's id, or as a line of a song.
    - `by`: what must be alike. `words` implies the search by words.
    - `detail`: whether to include each match's `alignment`, a hum's `pitches`, and each rhythm's `pattern`.
    - `format`: `csv` and `m3u` give a file to download.
    """
    if sum(map(bool, (file, track, words))) != 1:
        raise HTTPException(422, "send either a multipart `file`, the id of a `track`, or `words`")
    if words and by == DEFAULT_SEARCH:
        by = "words"
    options_for(by, options, "`{}`".format)  # This refuses the options of other searches, by their names in the API.
    if get_search(by).takes_text != bool(words):
        raise HTTPException(422, f"`by` {by} {'takes no' if words else 'needs'} `words`")

    def search() -> Any:
        if not file:
            return service.catalogue.query(words or service.track(track or ""), by=by, **options)
        with temporary_copy(file.file, _name_of(file)) as path:
            return replace(service.catalogue.query(path, by=by, **options), query=_name_of(file))

    result = await service.in_turn(search)
    if format == "json":
        return Json(plain(result, bulky=detail))
    return _download(results_as_file([result], format, by), format)


_ANY_RESULT = reduce(or_, (get_search(name).result for name in SEARCH_NAMES))
router.post("/query", response_model=_ANY_RESULT)(with_options(query, _form_fields()))


@router.get("/searches")
def searches() -> Json:
    """What `by` can be: each search's `name` and `label`, and whether it `takes_text` or `takes_hum`.

    Its `options` are those that the page offers, each with its `name`, its `label` and any `choices`.
    """
    described = []
    for name in SEARCH_NAMES:
        search = get_search(name)
        options = [
            {"name": key, "label": option.label, "choices": option.choices}
            for key, (_, _, option) in declared_options(search.options).items()
            if option.label
        ]
        takes = {"takes_text": search.takes_text, "takes_hum": search.takes_hum}
        described.append({"name": name, "label": search.label, **takes, "options": options})
    return Json(described)


@router.get("/compare", response_model=CoverMatch)
async def compare(service: Served, first: str, second: str) -> Json:
    """How the track with the id `second` relates to the one with the id `first`, with their `alignment`."""
    match = await service.in_turn(lambda: service.catalogue.compare(service.track(first), service.track(second)))
    return Json(plain(match, bulky=True))


@router.get("/groups")
def groups(service: Served, format: _Format = "json") -> Response:
    """The `groups` of `songkin groups`, or a file in another `format`. They are kept until the catalogue changes.

    While the tracks are being compared, the status is 202, with `done` and `total`.
    """
    progress, found = service.groups()
    if found is None or format == "json":
        return _job_state(progress, "groups", found and plain_groups(found))
    return _download(groups_as_file(found, format), format)


@router.post("/scans", status_code=202)
def start_scan(service: Served, file: UploadFile) -> Json:
    """Start to scan the long recording in `file`, and give the `id` of the scan."""
    service.catalogue.stats()  # This raises the error for a missing catalogue at once.
    return Json({"id": service.start_scan(file.file, _name_of(file))}, 202)


@router.get("/scans/{id}")
def scan(service: Served, id: str, format: Literal[_Format, "cue", "labels"] = "json") -> Response:
    """The `result` of a scan, as in `songkin scan`, or a file in another `format`.

    It has the present decisions, names and paths. While the scan runs, the status is 202, with `done` and `total`.
    """

    def up_to_date(match: CoverMatch) -> CoverMatch:
        with suppress(SongkinError):  # A track that has been removed keeps its last names.
            return replace(match, **vars(service.catalogue.track(match.id)))
        return match

    job = service.scan(id)
    if not job.future.done():
        return _job_state(job.progress, "result", None)
    result = job.future.result()
    result = Review(service.shards).shown_in_scan(replace(result, matches=tuple(map(up_to_date, result.matches))))
    if format == "json":
        return _job_state(job.progress, "result", plain(result, bulky=True))
    return _download(results_as_file([result], format), format)


# The catalogue and its tracks


@router.get("/stats", response_model=Stats)
def stats(service: Served) -> Json:
    """What the catalogue holds, as in `songkin stats --format json`."""
    return Json(service.catalogue.stats())


@router.post("/index", status_code=202)
def start_rescan(service: Served) -> Json:
    """Start `songkin index` with no argument, unless that is running. No path can be named. It answers as GET does."""
    service.catalogue.stats()  # This raises the error for a missing catalogue at once.
    service.start_rescan()
    response = rescan(service)
    response.status_code = 202
    return response


@router.get("/index")
def rescan(service: Served) -> Json:
    """The latest rescan: whether it is `running`, `done` of `total` files, and its `stage` once it transcribes.

    When it has ended, it has a `report` as in `songkin index --format json` and a one-line `summary`, or an `error`.
    """
    job = service.rescan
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


@router.get("/tracks", response_model=list[Track])
def tracks(service: Served, search: _Words = "", limit: _Limit = 20) -> Json:
    """The first `limit` tracks whose id, tags, fields or path hold every word of `search`, as in `songkin list`."""
    return Json(list(service.catalogue.tracks(search, limit=limit)))


@router.get("/library", response_model=list[Track])
def library(
    service: Served,
    search: _Words = "",
    sort: Literal["title", "artist", "album", "duration", "tempo", "added"] = "title",
    descending: bool = False,
    offset: _Offset = 0,
    limit: _Limit = 50,
) -> Json:
    """One page of the tracks whose id, tags, fields or path hold every word of `search`.

    They are ordered by `sort`, backwards if `descending`. The page has `limit` tracks, after the first `offset`.
    """
    state = service.shards.file_state()
    page = service.catalogue.browse(search, sort=sort, descending=descending, offset=offset, limit=limit)
    service.last_page = state, page
    return Json(page)


@router.get("/track/{id:path}", response_model=Track)
def track(service: Served, id: str) -> Json:
    """The track with this `id`."""
    return Json(service.track(id))


@router.get("/key/{id:path}")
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


@router.get("/artwork/{id:path}", response_class=Response)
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


@router.get("/audio/{id:path}", response_class=FileResponse)
def audio(service: Served, id: str, convert: bool = False) -> FileResponse:
    """A track's audio, with range requests. It is converted to FLAC if browsers cannot play it, or with `convert`."""
    try:
        path, media_type = service.playback.playable(service.track(id), convert=convert)
    except AudioError as error:
        raise HTTPException(404, str(error)) from None
    return FileResponse(path, headers=_REVALIDATE, media_type=media_type)


# Review


@router.get("/pending")
def pending(
    service: Served,
    offset: _Offset = 0,
    limit: Annotated[int, Query(ge=0, le=1000)] = 20,
    possible: bool = False,
) -> Json:
    """The `queue` of `songkin review pending`: how many pairs are `left`, and `limit` of the `pairs` from `offset` on.

    With `possible`, it has only the possible matches. While the tracks are being compared, the status is 202, with
    `done` and `total`.
    """
    if not has_current_queue(service.shards):
        progress, groups = service.groups()
        if groups is None:
            return _job_state(progress, "queue", None)
    return Json({"queue": service.catalogue.pending(limit=limit, offset=offset, possible_only=possible)})


@router.get("/decisions", response_model=list[Decision])
def decisions(service: Served, format: Literal["json", "csv"] = "json", undone: bool = False) -> Response:
    """All decisions, as in `songkin review list`. With `undone`, also the pairs whose decision was undone."""
    found = service.catalogue.decisions(undone=undone)
    return Json(found) if format == "json" else _download(as_csv(found, columns_of(Decision)), format)


@router.post("/decisions", response_model=Decision | list[Decision] | None)
def decide(
    service: Served,
    second: Annotated[list[str], Form()],
    decision: Annotated[Literal["confirmed", "rejected", "none"], Form()],
    first: Annotated[list[str] | None, Form()] = None,
    file: UploadFile | None = None,
    scan: Annotated[str | None, Form()] = None,
    at: Annotated[float | None, Form()] = None,
    note: Annotated[str | None, Form(max_length=MAX_NOTE_CHARACTERS)] = None,
    by: Annotated[str | None, Form(max_length=MAX_NAME_CHARACTERS)] = None,
    seen: Annotated[str | None, Form()] = None,
) -> Json:
    """Confirm or reject a match, and give the decision that then holds, or null.

    - `first`, `file` or `scan`: one side, as a track's id, as an upload, or as the id of a finished scan.
    - `second`: the other side, as a track's id. Repeat `first` and `second` to decide several pairs in one
      transaction, and get a list.
    - `decision`: `confirmed`, `rejected`, or `none` to take back the last one.
    - `at`: a second within one row of a scan. It goes with a `file`, and a `scan` needs it.
    - `note`: your own text. A space removes an earlier note.
    - `by`: who decides.
    - `seen`: the `state` of each decision that you know of, between spaces; or `none`. If the pair has changed since,
      or another decision contradicts this one, the status is 409, with those `decisions`.
    """
    if [file, first, scan].count(None) != 2:
        raise HTTPException(422, "send either a multipart `file`, the id of the `first` track, or that of a `scan`")
    if (at is None and scan) or (at is not None and first):
        raise HTTPException(422, "`at` goes with a `file`, and a `scan` needs it")
    if len(second) != (len(first) if first else 1):
        raise HTTPException(422, "send one `second` for each `first`")
    earlier = {name for one in service.catalogue.decisions(undone=True) for name in (one.first, one.second)}

    def checked(name: str) -> Track | str:
        """A side of an earlier decision, or a track, or else 404. So a client can never name a file of the server."""
        return name if name in earlier and not os.path.lexists(name) else service.track(name)

    with ExitStack() as stack:
        firsts: list[Any] = list(map(checked, first or ()))
        if file:
            firsts.append(stack.enter_context(temporary_copy(file.file, _name_of(file))))
        if scan:
            future = service.scan(scan).future
            if not future.done():
                raise HTTPException(409, "this scan has not finished; wait for its result")
            firsts.append(future.result())
        pairs = zip(firsts, map(checked, second), strict=True)
        made = service.catalogue.decide_all(
            pairs, None if decision == "none" else decision, note=note, by=by, at=at, seen=seen and seen.split()
        )
    return Json(made if len(second) > 1 else next(iter(made), None))
