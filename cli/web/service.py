"""What the server keeps between requests, and what all routes share."""

import asyncio
import json
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Request, UploadFile
from fastapi.responses import JSONResponse, Response

from ...index import AudioError, Catalogue, CoverMatch, Progress, ScanResult, SongkinError, Track
from ...index.review.decisions import Review
from ...index.search.groups import has_current_queue
from . import guards
from .background import Job
from .grouping import Grouping, Watch
from .playback import Playback
from .scans import Scans

T = TypeVar("T")
_SEARCHING_THREADS = 2
_MOST_LISTED = 2000
_MEDIA_TYPES = {"csv": "text/csv", "m3u": "audio/x-mpegurl", "cue": "application/x-cue", "labels": "text/plain"}
_UNFIT_FOR_A_NAME = re.compile(r'[\0-\x1f/\\:*?"<>|\ud800-\udfff]')
#: The most characters of an upload's name that its copy keeps. At four bytes each, every file system has room for them.
_LONGEST_NAME = 60

ERRORS: dict[int | str, dict[str, Any]] = {
    404: {"description": "No track has this id."},
    409: {"description": "The catalogue is missing or cannot be used."},
    413: {"description": f"The upload is over {guards.UPLOAD_LIMIT_MB} MB."},
    422: {"description": "A field is wrong, or the audio is unreadable, silent or too short."},
    503: {"description": "The queue is full."},
}


class Json(JSONResponse):
    """A JSON response in ASCII, so that a file name that is not UTF-8 survives."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content).encode()


def router() -> APIRouter:
    """A new router for routes under ``/api`` that answer in `Json`."""
    return APIRouter(prefix="/api", default_response_class=Json)


def download(text: str, format: str) -> Response:
    """`text` as a file to be saved."""
    name = f"songkin.{'txt' if format == 'labels' else format}"
    headers = {"content-disposition": f'attachment; filename="{name}"'}
    return Response(text.encode(errors="backslashreplace"), headers=headers, media_type=_MEDIA_TYPES[format])


@contextmanager
def saved(upload: UploadFile) -> Iterator[Path]:
    """A temporary copy of an upload, under as much of its name as is safe. Errors give the name that the user knows."""
    name = upload.filename or "upload"
    stem, suffix = os.path.splitext(_UNFIT_FOR_A_NAME.sub("_", name).strip(". "))
    with tempfile.TemporaryDirectory(prefix="songkin-upload-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, (stem[: _LONGEST_NAME - 8] or "upload") + suffix[:8])
        with open(path, "wb") as copy:
            shutil.copyfileobj(upload.file, copy)
        try:
            yield path
        except AudioError as error:
            raise AudioError(name, error.reason) from None


class Service:
    """One catalogue, and the work that goes on in the background."""

    def __init__(self, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self._watch = Watch(catalogue)
        self.playback, self.grouping, self.scans = Playback(), Grouping(catalogue, self._watch), Scans(catalogue)
        self.rescanning = Job(catalogue.rescan, "index")  #: It cannot be given a path.
        #: The catalogue's state when the latest pages of the list were read, and their tracks by id.
        self._listed: tuple[object, dict[str, Track]] = None, {}
        self._searching = ThreadPoolExecutor(_SEARCHING_THREADS)
        self._searching.submit(self._warm_up)

    def _warm_up(self) -> None:
        """Read the list, and load the kernels and the vector files, before the first visitor needs them."""
        with suppress(SongkinError):
            first = self.catalogue.browse(limit=1)
            self.catalogue.browse("any word", limit=1)  # Only a search reads the tracks' text.
            for track in first:
                self.catalogue.query(track.path, duration=30, shortlist=1)

    async def in_turn(self, work: Callable[[], T]) -> T:
        """Do heavy `work` once one of the searching threads is free."""
        return await asyncio.get_running_loop().run_in_executor(self._searching, work)

    def track(self, id: str) -> Track:
        """A track, or 404."""
        try:
            return self.catalogue.track(id)
        except SongkinError as error:
            raise HTTPException(404, str(error)) from None

    def listing(self, read: Callable[[], list[Track]]) -> list[Track]:
        """The page of the list that `read` gives. Its tracks are remembered, because their artwork is wanted next."""
        state, (earlier_state, earlier) = self._watch.state(), self._listed
        tracks = read()
        kept = earlier if state == earlier_state and len(earlier) < _MOST_LISTED else {}
        self._listed = state, kept | {track.id: track for track in tracks}
        return tracks

    def listed_track(self, id: str) -> Track:
        """A track, or 404. It comes from memory if it has just been listed and the catalogue has not changed."""
        state, tracks = self._listed
        return tracks[id] if id in tracks and state == self._watch.state() else self.track(id)

    def up_to_date(self, result: ScanResult) -> ScanResult:
        """A finished scan, with the present decisions, names and paths. A track that has gone keeps its last ones."""

        def renamed(match: CoverMatch) -> CoverMatch:
            with suppress(SongkinError):
                now = self.catalogue.track(match.id)
                return replace(
                    match,
                    path=now.path,
                    title=now.title,
                    artist=now.artist,
                    album=now.album,
                    fields=now.fields,
                    file_status=now.file_status,
                )
            return match

        return Review(self._watch.shards).shown_in_scan(replace(result, matches=tuple(map(renamed, result.matches))))

    def queue_progress(self) -> Progress | None:
        """How far the work on the review queue has come; None once it can be read. This starts it if it is due."""
        if has_current_queue(self._watch.shards):
            return None
        progress, groups = self.grouping.state()
        return progress if groups is None else None

    def close(self) -> None:
        """Stop all work and delete all temporary files."""
        self._searching.shutdown(cancel_futures=True)
        self.scans.close()
        self.rescanning.close()
        self.grouping.close()
        self.playback.close()


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]
