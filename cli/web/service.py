"""What the server keeps between requests, and the kinds of answer that the routes share."""

import asyncio
import json
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote

from fastapi import Depends, HTTPException, Request, UploadFile
from fastapi.responses import JSONResponse, Response

from ...index import Catalogue, Group, Progress, ScanResult, SongkinError, Track
from ...index.storage.shards import Shards
from ..output import plain
from .background import Background, Job
from .playback import Playback

T = TypeVar("T")
_SEARCH_THREADS = 2
_MEDIA_TYPES = {"csv": "text/csv", "m3u": "audio/x-mpegurl", "cue": "application/x-cue", "labels": "text/plain"}


class Json(JSONResponse):
    """A result as JSON. It is in ASCII, so that a file name that is not UTF-8 survives."""

    def render(self, content: Any) -> bytes:
        return json.dumps(plain(content)).encode()


def job_state(progress: Progress, key: str, result: object) -> Json:
    """The progress of a background job, with its `result` under some `key`. The status is 202 while that is None."""
    return Json({"done": progress.done, "total": progress.total, key: result}, 202 if result is None else 200)


def download(text: str, format: str) -> Response:
    """`text` as a file to be saved."""
    name = f"songkin.{'txt' if format == 'labels' else format}"
    headers = {"content-disposition": f'attachment; filename="{name}"'}
    return Response(text.encode(errors="backslashreplace"), headers=headers, media_type=_MEDIA_TYPES[format])


def name_of(upload: UploadFile) -> str:
    """An upload's name as the user knows it. Browsers escape double quotes and line breaks in it, and nothing else."""
    return re.sub("%22|%0D|%0A", lambda escape: unquote(escape[0]), upload.filename or "upload")


class Service:
    """One catalogue, and the threads and temporary files that serve it."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.background = Background(catalogue)
        self.playback = Playback()
        #: The state of the catalogue's files when the latest page of the library was read, and that page.
        self.last_page: tuple[object, list[Track]] = None, []
        self._search_threads = ThreadPoolExecutor(_SEARCH_THREADS)
        self._search_threads.submit(self._warm_up)

    @cached_property
    def shards(self) -> Shards:
        """The catalogue's shards. Raises `SongkinError` while there is no catalogue."""
        return Shards(self.catalogue.folder)

    def _warm_up(self) -> None:
        """Read the list of tracks, and load the kernels and the vector files, before the first visitor needs them.

        Errors stay in a future that nobody reads. The first request meets them again, and reports them.
        """
        first = self.catalogue.browse(limit=1)
        self.catalogue.browse("any word", limit=1)  # Only a search reads the tracks' text.
        self.catalogue.query(first[0].path, duration=30, shortlist=1)

    async def in_turn(self, work: Callable[[], T]) -> T:
        """Do some heavy `work` once one of the search threads is free."""
        return await asyncio.wrap_future(self._search_threads.submit(work))

    def track(self, id: str) -> Track:
        """The track with this id, or 404."""
        try:
            return self.catalogue.track(id)
        except SongkinError as error:
            raise HTTPException(404, str(error)) from None

    def scan(self, id: str) -> Job[ScanResult]:
        """The scan with this id, or 404."""
        if scan := self.background.scans.get(id):
            return scan
        raise HTTPException(404, "this scan is no longer kept; send the recording again")

    def groups(self) -> tuple[Progress, list[Group] | None]:
        """How far grouping has come, and the groups once they are ready. They are kept until the catalogue changes."""
        # The decisions count too: two quick ones can leave a file with the same size and, on some drives, time.
        return self.background.groups((self.shards.file_state(), self.catalogue.decisions()))

    def close(self) -> None:
        """Stop all work, and delete all temporary files."""
        self._search_threads.shutdown(cancel_futures=True)
        self.background.close()
        self.playback.close()


async def _service(request: Request) -> Service:
    return request.app.state.service


#: A route's parameter of this type is given the `Service`.
Served = Annotated[Service, Depends(_service)]
