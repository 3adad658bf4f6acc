"""Routes that search: `query`, `compare`, `groups` and `scan`."""

from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, HTTPException, UploadFile
from fastapi.responses import Response

from ....index import CoverMatch, SongkinError
from ....index.review.decisions import Review
from ....index.search import DEFAULT_SEARCH, SEARCH_NAMES, declared_options, get_search, options_for
from ...families import groups_as_file, plain_groups
from ...matches import results_as_file
from ...options import with_options
from ...output import plain
from ...sources import temporary_copy
from ..service import Json, Served, download, job_state, name_of

api = APIRouter()
#: The most matches that a client may ask for.
_MAX_TOP = 100
_Format = Literal["json", "csv", "m3u"]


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
        with temporary_copy(file.file, name_of(file)) as path:
            return replace(service.catalogue.query(path, by=by, **options), query=name_of(file))

    result = await service.in_turn(search)
    if format == "json":
        return Json(plain(result, bulky=detail))
    return download(results_as_file([result], format, by), format)


_ANY_RESULT = reduce(or_, (get_search(name).result for name in SEARCH_NAMES))
api.post("/query", response_model=_ANY_RESULT)(with_options(query, _form_fields()))


@api.get("/searches")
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


@api.get("/compare", response_model=CoverMatch)
async def compare(service: Served, first: str, second: str) -> Json:
    """How the track with the id `second` relates to the one with the id `first`, with their `alignment`."""
    match = await service.in_turn(lambda: service.catalogue.compare(service.track(first), service.track(second)))
    return Json(plain(match, bulky=True))


@api.get("/groups")
def groups(service: Served, format: _Format = "json") -> Response:
    """The `groups` of `songkin groups`, or a file in another `format`. They are kept until the catalogue changes.

    While the tracks are being compared, the status is 202, with `done` and `total`.
    """
    progress, found = service.groups()
    if found is None or format == "json":
        return job_state(progress, "groups", found and plain_groups(found))
    return download(groups_as_file(found, format), format)


@api.post("/scans", status_code=202)
def start_scan(service: Served, file: UploadFile) -> Json:
    """Start to scan the long recording in `file`, and give the `id` of the scan."""
    service.catalogue.stats()  # This raises the error for a missing catalogue at once.
    return Json({"id": service.background.start_scan(file.file, name_of(file))}, 202)


@api.get("/scans/{id}")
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
        return job_state(job.progress, "result", None)
    result = job.future.result()
    result = Review(service.shards).shown_in_scan(replace(result, matches=tuple(map(up_to_date, result.matches))))
    if format == "json":
        return job_state(job.progress, "result", plain(result, bulky=True))
    return download(results_as_file([result], format), format)
