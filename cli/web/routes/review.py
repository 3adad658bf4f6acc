"""Routes for the review queue and for decisions."""

import os
from contextlib import ExitStack
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Form, HTTPException, Query, UploadFile
from fastapi.responses import Response

from ....index import Decision, Track
from ....index.review.decisions import MAX_NAME_CHARACTERS, MAX_NOTE_CHARACTERS
from ....index.search.groups import has_current_queue
from ...output import as_csv, columns_of
from ...sources import temporary_copy
from ..service import Json, Served, download, job_state, name_of

api = APIRouter()


@api.get("/pending")
def pending(
    service: Served,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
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
            return job_state(progress, "queue", None)
    return Json({"queue": service.catalogue.pending(limit=limit, offset=offset, possible_only=possible)})


@api.get("/decisions", response_model=list[Decision])
def decisions(service: Served, format: Literal["json", "csv"] = "json", undone: bool = False) -> Response:
    """All decisions, as in `songkin review list`. With `undone`, also the pairs whose decision was undone."""
    found = service.catalogue.decisions(undone=undone)
    return Json(found) if format == "json" else download(as_csv(found, columns_of(Decision)), format)


@api.post("/decisions", response_model=Decision | list[Decision] | None)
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
            firsts.append(stack.enter_context(temporary_copy(file.file, name_of(file))))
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
