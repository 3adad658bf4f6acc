"""The server: the page, the API's routes, and the guards in front of both."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles

from ...index import AudioError, Catalogue, DecisionConflictError, SongkinError
from ...index.search import OptionError
from .api import Json, router
from .guards import UPLOAD_LIMIT_MB, Guards
from .service import Service

#: What the statuses mean, for the OpenAPI description. An error's body is ``{"detail": "one line"}``.
_STATUSES = {
    202: "The work goes on in the background; ask again.",
    404: "No track or scan has this id.",
    409: "The catalogue is missing or cannot be used, or a decision was refused.",
    413: f"The upload is over {UPLOAD_LIMIT_MB} MB.",
    422: "A field is wrong, or the audio is unreadable, silent or too short.",
    503: "Too much work is waiting; try again in a moment.",
}


def _explain(_: Request, error: Exception) -> Json:
    """The answer to a request that has raised an `error`."""
    if isinstance(error, RequestValidationError):
        return Json({"detail": "; ".join(f"{problem['loc'][-1]}: {problem['msg']}" for problem in error.errors())}, 422)
    if isinstance(error, DecisionConflictError):
        return Json({"detail": str(error), "is_changed": error.is_changed, "decisions": error.decisions}, 409)
    if isinstance(error, OSError):
        return Json({"detail": f"the server cannot store a file ({error.strerror}); free some space"}, 507)
    return Json({"detail": str(error)}, 422 if isinstance(error, AudioError | OptionError) else 409)


def make_app(catalogue: Catalogue, *, token: str | None = None, hosts: Sequence[str] = ()) -> FastAPI:
    """The page and the API. Without a `token`, it answers only to loopback names and to `hosts`."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with closing(Service(catalogue)) as app.state.service:
            yield

    # FastAPI's own documentation pages load scripts from elsewhere, so they are off.
    app = FastAPI(title="songkin", version=version("songkin"), docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_middleware(Guards, token=token, hosts=hosts)
    for kind in (SongkinError, RequestValidationError, OSError):
        app.add_exception_handler(kind, _explain)
    app.include_router(router, responses={n: {"description": _STATUSES[n]} for n in _STATUSES})
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    return app
