"""The words of what users query with: a track's stored ones, a file's written ones, or else a transcript of it."""

import logging
import math
import os
import threading
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count

from ..engine.errors import SongkinError
from ..engine.lyrics.model import DEFAULT_MODEL, require_extra
from ..engine.lyrics.words import Words
from .ingest.pool import NO_MODEL, Heard, Listening, Worker
from .results import Track
from .search.query import Query
from .sources import Source, stored_track
from .storage.features import Payload
from .storage.lyrics import WAITING
from .storage.records import Rejected
from .storage.shards import Shards
from .workers import cores

_log = logging.getLogger("songkin")


class Listener:
    """Gives queries their words. It transcribes in worker processes, which it keeps. Threads may share it."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        self._turns = threading.Semaphore(cores())
        self._idle: list[Worker] = []
        self._workers: list[Worker] = []
        #: The models that could not be used. Each is reported once, and is not tried again.
        self._missing: set[str] = set()

    def close(self) -> None:
        """End the workers."""
        for worker in self._workers:
            worker.stop()
        for worker in self._idle:
            worker.close()

    def with_words(
        self, query: Query, stream: int | None = None, *, is_excerpt: bool = False, transcribe: bool
    ) -> Query:
        """A `query` with its `words`, or else, if we may `transcribe`, with a way to `listen` to its file."""
        if track := query.itself and self._shards.with_id(query.itself.id):
            words = (self._shards.payload(track) or query.payload).words()
        else:
            from ..engine.lyrics.written import written_words

            words = written_words(query.path, stream)
            query = self.listening(query, stream) if transcribe and not words else query
        if words and is_excerpt:
            words = words.of_excerpt(query.start, query.start + query.duration)
        return replace(query, words=words)

    def listening(self, query: Query, stream: int | None) -> Query:
        """A `query` that can `listen` to its file. It says so the first time, and hears nothing without a model."""
        model, is_announced = self._shards.word_settings().model or DEFAULT_MODEL, False

        def listen(start: float, duration: float) -> Generator[Words, None, None]:
            nonlocal is_announced
            if model in self._missing:
                return
            try:
                require_extra()
                if not is_announced:
                    _log.info(f"transcribing as much of {query.path} as the answer needs; --no-lyrics skips that")
                    is_announced = True
                yield from self._heard(Listening(model, os.path.abspath(query.path), start, duration, stream, 0))
            except SongkinError as error:
                self._missing.add(model)
                _log.warning(f"the words of new files are left out: {error}")

        return replace(query, listen=listen)

    def compared_words(self, source: Source, model: str | None, *, transcribe: bool) -> Words | None:
        """All the words of a file, a track or an id. They are stored or written, unless we may `transcribe`.

        Raises:
            SongkinError: The `model`, which is by default the catalogue's, is needed and is missing.
        """
        from ..engine.lyrics.written import written_words

        name = source.id if isinstance(source, Track) else os.fspath(source)
        model = model or self._shards.word_settings().model or DEFAULT_MODEL
        if track := stored_track(self._shards, source):
            _, origin, words = (self._shards.payload(track) or Payload({})).stored_lyrics()
            if not transcribe or origin != WAITING:
                return words
            path = os.path.abspath(name) if os.path.isfile(name) else track.row.path
            stretch = Listening(model, path, track.row.start, track.row.duration, track.row.stream, 0)
        elif (words := written_words(name)) or not transcribe:
            return words
        else:
            stretch = Listening(model, os.path.abspath(name), 0.0, math.inf, None, 0)
        require_extra()
        _log.info(f"transcribing {stretch.path}")
        return [None, *self._heard(stretch)][-1]

    def _heard(self, stretch: Listening) -> Iterator[Words]:
        """The words so far, after each window of a `stretch`. Raises `SongkinError` if its model cannot be used."""
        with self._worker() as worker:
            for windows in count(1):
                outcome = worker.perform(stretch._replace(windows=windows))
                if isinstance(outcome, Rejected) and outcome.kind == NO_MODEL:
                    raise SongkinError(outcome.reason)
                if isinstance(outcome, Rejected):
                    _log.warning(f"{stretch.path}: not transcribed: {outcome.reason}")
                if not isinstance(outcome, Heard) or outcome.words is None:
                    return
                yield outcome.words

    @contextmanager
    def _worker(self) -> Iterator[Worker]:
        with self._turns:
            try:
                worker = self._idle.pop()
            except IndexError:
                self._workers.append(worker := Worker())
            try:
                yield worker
            except KeyboardInterrupt:  # It is still at a task, whose outcome nobody will take.
                worker.close()
                raise
            finally:
                self._idle.append(worker)
