"""The words of what users query with: a track's stored ones, a file's written ones, or else a transcript of it."""

import os
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count

from ..engine.errors import SongkinError, logger
from ..engine.lyrics.model import DEFAULT_MODEL
from ..engine.lyrics.words import Excerpt, Words
from .ingest.pool import Pool
from .search.query import Query
from .sources import Source, name_of, stored_track
from .storage.features import Payload
from .storage.lyrics import WAITING
from .storage.records import Rejected
from .storage.shards import Shards


class QueryWords:
    """Gives queries their words. Threads may share it.

    It transcribes in worker processes, because CTranslate2's OpenMP must not meet that of FAISS, and it keeps them
    until it is closed. In each method, `lyrics` is the user's option: True to transcribe, False to use no words at all,
    and None for the default.
    """

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        self._pool = Pool(None)  # A worker starts only when it is needed.
        #: Each of these is reported once, and is not tried again.
        self._unusable_models: set[str] = set()

    def close(self) -> None:
        """End the workers."""
        self._pool.close()

    def for_query(
        self,
        query: Query,
        stream: int | None,
        lyrics: bool | None,
        *,
        is_excerpt: bool = False,
        needs_times: bool = False,
    ) -> Query:
        """A `query` with its `words`, or else with a way to transcribe its file if the user has asked for that.

        By default, a file is transcribed if the catalogue's tracks are. A stored track never is.

        Args:
            is_excerpt: Whether the query is only a part of its file.
            needs_times: Whether to leave out lyrics without times, which could be anywhere in a long recording.
        """
        settings = self._shards.word_settings()
        if lyrics is False or not settings.tracks:
            return query
        if query.itself:
            words = (self._shards.payload(query.itself) or query.payload).words()
        else:
            from ..engine.lyrics.written import written_words  # A catalogue without words never needs it.

            words = written_words(query.path, stream)
        if words and (words.has_times or not needs_times):
            stop = query.start + query.duration
            return replace(query, words=words.of_excerpt(query.start, stop) if is_excerpt else words)
        if query.itself or not (lyrics or settings.transcribes):
            return query

        model = settings.model or DEFAULT_MODEL
        is_announced = False

        def transcribe(start: float, duration: float) -> Generator[Words, None, None]:
            nonlocal is_announced
            if model in self._unusable_models:
                return
            if not is_announced:
                logger.info(f"transcribing as much of {query.path} as the answer needs; --no-lyrics skips that")
                is_announced = True
            try:
                yield from self._transcripts(model, Excerpt(os.path.abspath(query.path), start, duration, stream))
            except SongkinError as error:
                self._unusable_models.add(model)
                logger.warning(f"the words of new files are left out: {error}")

        return replace(query, transcribe=transcribe)

    def for_comparison(self, source: Source, lyrics: bool | None, model: str | None) -> Words | None:
        """All the words of a file, a track or an id. By default they count if the catalogue has any words.

        They are transcribed only if `lyrics` is true or a `model` is named, and none are stored or written.

        Raises:
            SongkinError: The model, which is by default the catalogue's, is needed and cannot be used.
        """
        settings = self._shards.word_settings()
        may_transcribe = lyrics or model
        if not may_transcribe and (lyrics is False or not settings.tracks):
            return None
        name = name_of(source)
        if row := stored_track(self._shards, source):
            _, origin, words = (self._shards.payload(row) or Payload({})).stored_lyrics()
            is_known = origin != WAITING
            excerpt = Excerpt(
                os.path.abspath(name if os.path.isfile(name) else row.path), row.start, row.duration, row.stream
            )
        else:
            from ..engine.lyrics.written import written_words

            words = written_words(name)
            is_known = bool(words)
            excerpt = Excerpt(os.path.abspath(name))
        if is_known or not may_transcribe:
            return words
        logger.info(f"transcribing {excerpt.path}")
        return [None, *self._transcripts(model or settings.model or DEFAULT_MODEL, excerpt)][-1]

    def _transcripts(self, model: str, excerpt: Excerpt) -> Iterator[Words]:
        """The words so far, after each window of an `excerpt`. Raises `SongkinError` if the `model` cannot be used."""
        from .ingest.transcription_task import NO_MODEL, TranscriptionTask

        with self._pool.borrowed() as worker:
            for windows in count(1):
                outcome = worker.perform(TranscriptionTask(model, excerpt=excerpt, windows=windows))
                if not isinstance(outcome, Words):
                    break
                yield outcome
        if isinstance(outcome, Rejected):
            if outcome.kind == NO_MODEL:
                raise SongkinError(outcome.reason)
            logger.warning(f"{excerpt.path}: not transcribed: {outcome.reason}")
