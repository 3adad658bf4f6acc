"""Routes for the review queue and for decisions."""

import os
from contextlib import ExitStack, suppress
from dataclasses import fields
from typing import Annotated, Any, Literal

from fastapi import Form, HTTPException, Query, UploadFile
from fastapi.responses import Response

from ....index import Decision, ScanResult, SongkinError, Track
from ....index.review.decisions import MAX_NAME_CHARACTERS, MAX_NOTE_CHARACTERS
from ...output import as_csv, plain
from ..service import ERRORS, Json, Served, Service, download, router, saved

api = router()


def _named(service: Service, name: str) -> Track | str:
    """A track, or a name in an earlier decision. A client can never name one of the server's files."""
    with suppress(SongkinError):
        return service.catalogue.track(name)
    is_known = any(name in (decision.first, decision.second) for decision in service.catalogue.decisions(undone=True))
    return name if is_known and not os.path.lexists(name) else service.track(name)


def _scanned(service: Service, id: str) -> ScanResult:
    scan = service.scans.get(id).result
    if not scan.done():
        raise HTTPException(409, "this scan has not finished; wait for its result")
    return scan.result()


@api.get("/pending", responses={202: {"description": "The tracks are being compared; ask again."}, 409: ERRORS[409]})
def pending(
    service: Served,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    limit: Annotated[int, Query(ge=0, le=1000)] = 20,
    possible: bool = False,
) -> Json:
    """The `queue` of `songkin review pending`: how many are `left`, and some `pairs`. Before it, `done` and `total`."""
    if progress := service.queue_progress():
        return Json({"done": progress.done, "total": progress.total, "queue": None}, 202)
    return Json({"queue": plain(service.catalogue.pending(limit=limit, offset=offset, possible_only=possible))})


@api.get("/decisions", responses={200: {"model": list[Decision]}})
def decisions(service: Served, format: Literal["json", "csv"] = "json", undone: bool = False) -> Response:
    """`songkin review list`."""
    found = plain(service.catalogue.decisions(undone=undone))
    return Json(found) if format == "json" else download(as_csv(found, [one.name for one in fields(Decision)]), format)


@api.post("/decisions", responses={200: {"model": Decision | list[Decision] | None}, **ERRORS})
def decide(
    service: Served,
    second: Annotated[list[str], Form(description="A track's id.")],
    decision: Annotated[Literal["confirmed", "rejected", "none"], Form()],
    first: Annotated[
        list[str] | None, Form(description="A track's id, instead of a file; one for each `second`.")
    ] = None,
    file: UploadFile | None = None,
    scan: Annotated[str | None, Form(description="The id of a finished scan, instead of either.")] = None,
    at: Annotated[
        float | None, Form(ge=0, allow_inf_nan=False, description="With `scan` or `file`: a second within one row.")
    ] = None,
    note: Annotated[
        str | None, Form(max_length=MAX_NOTE_CHARACTERS, description="A space removes an earlier one.")
    ] = None,
    by: Annotated[str | None, Form(max_length=MAX_NAME_CHARACTERS, description="Who decides.")] = None,
    seen: Annotated[
        str | None, Form(description="The `state` of each decision that you know of, between spaces; or `none`.")
    ] = None,
) -> Json:
    """Confirm or reject a match, or take that back with `none`. Several pairs are one transaction, and give a list."""
    if sum(one is not None for one in (file, first, scan)) != 1:
        raise HTTPException(422, "send either a multipart `file`, the id of the `first` track, or that of a `scan`")
    if (at is None and scan is not None) or (at is not None and first is not None):
        raise HTTPException(422, "`at` goes with a `file`, and a `scan` needs it")
    if len(second) != len(first or [None]):
        raise HTTPException(422, "send one `second` for each `first`")
    wanted = None if decision == "none" else decision
    details: dict[str, Any] = {"note": note, "by": by, "seen": seen and seen.split()}
    firsts, seconds = ([_named(service, name) for name in names] for names in (first or (), second))
    if len(seconds) > 1:
        return Json(plain(service.catalogue.decide_all(zip(firsts, seconds, strict=True), wanted, **details)))
    with ExitStack() as stack:
        one = _scanned(service, scan) if scan else stack.enter_context(saved(file)) if file else firsts[0]
        return Json(plain(service.catalogue.decide(one, seconds[0], wanted, at=at, **details)))
