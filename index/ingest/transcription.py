"""The last stage of `index`: transcribing the tracks that have no written lyrics, once for each recording.

Each transcript is committed as it arrives. What is left to do is read from the database, so any later run resumes.
The caller of each function holds the writer's lock.
"""

import logging
import os
import time
from bisect import bisect, insort
from collections.abc import Collection, Iterator

from ...engine.lyrics.model import DEFAULT_MODEL
from ..results import Problem
from ..storage.identity import COPY_TOLERANCES, LENGTH_TOLERANCE, has_same_words
from ..storage.records import Analysed, Rejected, Row, TrackKey
from ..storage.shards import Shards
from .journal import Journal
from .options import IndexOptions
from .pool import Workers
from .transcription_task import NO_MODEL, TranscriptionTask

#: A notice says how long is left after each so many seconds, for those who see no progress bar.
_NOTICE_SECONDS = 600.0

_log = logging.getLogger("songkin")


class _Recordings:
    """The tracks that have a transcript, or are about to get one. Their copies need none of their own."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        self._under_way: set[TrackKey] = set()
        #: The duration, the tempo, the pulse and the key of each, sorted.
        self._measures = sorted(shards.collect(lambda tables: tables.words.transcribed(tables.shard)))

    def add(self, row: Row) -> None:
        """Note that a track has been sent to a worker."""
        self._under_way.add(row.key)
        insort(self._measures, (row.duration, row.tempo or 0, row.pulse, row.key))

    def copy_of(self, row: Row) -> Analysed | None:
        """A track whose transcript, which it may not have yet, holds for this one too."""
        first = bisect(self._measures, (row.duration - LENGTH_TOLERANCE,))
        stop = bisect(self._measures, (row.duration + LENGTH_TOLERANCE,))
        own_tempo = row.tempo or 0
        similar = [
            key
            for _, tempo, pulse, key in self._measures[first:stop]
            if abs(tempo - own_tempo) <= COPY_TOLERANCES["tempo_share"] * own_tempo
            and abs(pulse - row.pulse) <= COPY_TOLERANCES["pulse"]
        ]
        if not similar:
            return None
        payloads = self._shards.payloads([row.key, *similar])
        for key, other_row in self._shards.rows_at(similar).items():
            other = Analysed(other_row, payloads[key])
            has_transcript = key in self._under_way or other.payload.lyrics().transcript  # A stored one may be damaged.
            if has_transcript and has_same_words(Analysed(row, payloads[row.key]), other, self._shards.method):
                return other
        return None


def share_transcripts(journal: Journal, paths: Collection[str]) -> None:
    """Give the waiting tracks at `paths` the transcripts of their copies. This needs no model."""
    shards = journal.shards
    if shards.word_settings().model and (waiting := _waiting(shards, paths)):
        recordings = _Recordings(shards)
        for row in waiting.values():
            if copy := recordings.copy_of(row):
                journal.change_lyrics(row, transcript=copy.payload.lyrics().transcript)
                journal.counts["transcribed"] += 1
        journal.commit()


def transcribe(journal: Journal, workers: Workers, options: IndexOptions, paths: Collection[str]) -> None:
    """Transcribe the waiting tracks at `paths`, if the `options` or an earlier run ask for that.

    The choice is remembered, unless its model cannot be used. What goes wrong is reported to the `journal`.
    """
    shards = journal.shards
    settings = shards.word_settings()
    if not (settings.transcribes if options.lyrics is None else options.lyrics):
        shards.choose_lyrics(None, transcribes=False)
        return
    model = os.path.expanduser(options.lyrics_model or settings.model or DEFAULT_MODEL)
    if options.lyrics_model and os.path.isdir(model):
        model = os.path.abspath(model)

    waiting = _waiting(shards, paths)
    unusable = None
    if waiting or model != settings.model:
        [[(_, unusable)]] = workers.as_finished([TranscriptionTask(model)])
    if not unusable:
        shards.choose_lyrics(model, transcribes=True)
        unusable = _transcribe_all(journal, workers, model, waiting) if waiting else None
    if isinstance(unusable, Rejected):
        journal.failed.append(Problem(model, unusable.reason.removeprefix(f"{model}: ")))


def _waiting(shards: Shards, paths: Collection[str]) -> dict[TrackKey, Row]:
    """The tracks at `paths` that have neither usable words nor a transcript."""
    keys = []
    for shard, waiting in enumerate(shards.each(lambda tables: tables.words.waiting())):
        keys += [(shard, serial) for serial, path, _ in waiting if path in paths]
    return shards.rows_at(keys)


def _transcribe_all(journal: Journal, workers: Workers, model: str, waiting: dict[TrackKey, Row]) -> Rejected | None:
    """Transcribe tracks until none is `waiting`. If a worker lacks the `model`, as on a cluster, stop and say why.

    Each round transcribes one track of each recording. Its copies wait for the next round, in case it fails.
    """

    def finish(row: Row, outcome: object) -> None:
        del waiting[row.key]
        journal.done += 1
        if isinstance(outcome, Rejected):
            journal.failed.append(Problem(row.path, f"not transcribed: {outcome.reason}"))
        else:
            journal.change_lyrics(row, transcript=outcome)
            journal.stored_paths.append(row.path)
            journal.counts["transcribed"] += 1

    def one_round() -> Iterator[TranscriptionTask]:
        recordings = _Recordings(journal.shards)
        for row in list(waiting.values()):
            if not (copy := recordings.copy_of(row)):
                recordings.add(row)
                yield TranscriptionTask(model, row)
            elif transcript := copy.payload.lyrics().transcript:
                finish(row, transcript)

    total = len(waiting)
    total_seconds = sum(row.duration for row in waiting.values())
    amount = f"{total} track{'s' * (total > 1)} ({_as_time(total_seconds)} of audio)"
    _log.info(f"transcribing {amount} with {model}; you may stop it, and the next `index` goes on")
    journal.stage = "transcribing"
    journal.total = total
    journal.done = 0
    began = last_notice = time.monotonic()
    while waiting:
        journal.commit()
        for finished in workers.as_finished(one_round()):
            for task, outcome in finished:
                if isinstance(outcome, Rejected) and outcome.kind == NO_MODEL:
                    journal.commit()
                    return outcome
                assert task.row
                finish(task.row, outcome)
            journal.commit()
            if waiting and time.monotonic() - last_notice >= _NOTICE_SECONDS:
                last_notice = time.monotonic()
                seconds = sum(row.duration for row in waiting.values())
                time_left = _as_time((last_notice - began) * seconds / (total_seconds - seconds))
                _log.info(f"transcribing: {journal.done} of {total} tracks done, about {time_left} left")
    journal.commit()
    return None


def _as_time(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds >= 5400 else f"{max(1, round(seconds / 60))} min"
