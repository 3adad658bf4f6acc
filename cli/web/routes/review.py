"""Routes for decisions."""

import os
from contextlib import ExitStack, suppress
from dataclasses import fields
from typing import Annotated, Literal

from fastapi import Form, HTTPException, UploadFile
from fastapi.responses import Response

from ....index import Decision, SongkinError, Track
from ....index.review import LONGEST_NOTE
from ...output import as_csv, plain
from ..service import ERRORS, Json, Served, Service, download, router, saved

api = router()


def _named(service: Service, name: str) -> Track | str:
    """A track, or a name in an earlier decision. A client can never name one of the server's files."""
    with suppress(SongkinError):
        return service.catalogue.track(name)
    is_known = any(name in (decision.first, decision.second) for decision in service.catalogue.decisions())
    return name if is_known and not os.path.lexists(name) else service.track(name)


@api.get("/decisions", responses={200: {"model": list[Decision]}})
def decisions(service: Served, format: Literal["json", "csv"] = "json") -> Response:
    """`songkin review list`."""
    found = plain(service.catalogue.decisions())
    return Json(found) if format == "json" else download(as_csv(found, [one.name for one in fields(Decision)]), format)


@api.post("/decisions", responses={200: {"model": Decision | None}, **ERRORS})
def decide(
    service: Served,
    second: Annotated[str, Form(description="A track's id.")],
    decision: Annotated[Literal["confirmed", "rejected", "none"], Form()],
    first: Annotated[str | None, Form(description="A track's id, instead of a file.")] = None,
    file: UploadFile | None = None,
    note: Annotated[str | None, Form(max_length=LONGEST_NOTE, description="A space removes an earlier one.")] = None,
) -> Json:
    """Confirm or reject a match, or undo that with `none`."""
    if (file is None) == (first is None):
        raise HTTPException(422, "send either a multipart `file` or the id of the `first` track")
    with ExitStack() as stack:
        one = stack.enter_context(saved(file)) if file else _named(service, first or "")
        made = service.catalogue.decide(
            one, _named(service, second), None if decision == "none" else decision, note=note
        )
    return Json(plain(made))
