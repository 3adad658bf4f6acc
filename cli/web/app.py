"""The server: the page, the API's routes, and the guards in front of both."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles

from ...index import AudioError, Catalogue, DecisionConflictError, SongkinError
from ..output import plain
from . import guards
from .routes import library, review, search
from .service import Json, Service

_STATIC = Path(__file__).with_name("static")


def _explain(_: Request, error: Exception) -> Json:
    if isinstance(error, RequestValidationError):
        return Json({"detail": "; ".join(f"{problem['loc'][-1]}: {problem['msg']}" for problem in error.errors())}, 422)
    if isinstance(error, DecisionConflictError):
        return Json({"detail": str(error), "is_changed": error.is_changed, "decisions": plain(error.decisions)}, 409)
    if isinstance(error, OSError):
        return Json({"detail": f"the server cannot store the upload ({error.strerror}); free some space"}, 507)
    return Json({"detail": str(error)}, 422 if isinstance(error, AudioError) else 409)


def make_app(catalogue: Catalogue, *, token: str | None = None, hosts: Sequence[str] = ()) -> FastAPI:
    """The page and the API. Without a `token`, it answers only to loopback names and to `hosts`."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.service = service = Service(catalogue)
        yield
        service.close()

    # FastAPI's own documentation pages load scripts from elsewhere, so they are off.
    app = FastAPI(title="songkin", version=version("songkin"), docs_url=None, redoc_url=None, lifespan=lifespan)
    app.add_middleware(guards.Guards, token=token, hosts=hosts)
    for kind in (SongkinError, RequestValidationError, OSError):
        app.add_exception_handler(kind, _explain)
    for routes in (search, library, review):
        app.include_router(routes.api)
    app.mount("/", StaticFiles(directory=_STATIC, html=True))
    return app
