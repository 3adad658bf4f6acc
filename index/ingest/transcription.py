"""The last stage of `index`: transcribing the tracks that have no written lyrics, once for each recording.

Each transcript is committed as it arrives. What is left to do is read from the database, so any later run resumes.
The caller of each function holds the writer's lock.
"""

import os
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from ...engine.errors import logger
from ...engine.lyrics.model import DEFAULT_MODEL
from ..results import Problem
from ..storage.features import CHROMA, WORDS
from ..storage.identity import COPY_TOLERANCES, has_same_words
from ..storage.lyrics import WAITING
from ..storage.records import Analysed, Rejected, Row, TrackKey
from ..storage.shards import Shards
from .journal import Journal
from .options import IndexOptions
from .pool import Workers
from .transcription_task import NO_MODEL, TranscriptionTask

#: The seconds between notices of the time that is left, for those who see no progress bar.
_NOTICE_SECONDS = 600.0


def _copies(shards: Shards, row: Row) -> list[Analysed]:
    """A track and all others for which the same transcript holds: the same recording, in any codec."""
    any_codec = replace(row, codec="")
    similar = shards.collect(lambda tables: tables.rows_like([any_codec], **COPY_TOLERANCES))
    payloads = shards.payloads({one.key for one in [row, *similar]}, [CHROMA, WORDS])
    own = Analysed(row, payloads[row.key])
    tracks = [Analysed(one, payloads[one.key]) for one in similar]
    return [other for other in tracks if has_same_words(own, other, shards.method)]


def pass_on_transcripts(journal: Journal, leaving: Iterable[Row]) -> None:
    """Give the transcripts of tracks that are `leaving` the catalogue to their copies that wait for one."""
    shards = journal.shards
    rows = {row.key: row for row in leaving}
    heirs = set()
    for key, payload in shards.payloads(rows, [WORDS]).items():
        if transcript := payload.lyrics().transcript:
            for copy in _copies(shards, rows[key]):
                if copy.payload.stored_lyrics().source == WAITING:
                    journal.change_lyrics(copy.row, transcript=transcript)
                    heirs.add(copy.row.key)
    journal.counts["transcribed"] += len(heirs)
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

    keys = shards.collect(
        lambda tables: [(tables.shard, serial) for serial, path in tables.words.waiting() if path in paths]
    )
    waiting = shards.rows_at(keys)
    unusable = None
    if waiting or model != settings.model:
        [[(_, unusable)]] = workers.as_finished([TranscriptionTask(model)])
    if not unusable:
        shards.choose_lyrics(model, transcribes=True)
        unusable = _transcribe_all(journal, workers, model, waiting) if waiting else None
    if isinstance(unusable, Rejected):
        journal.failed.append(Problem(model, unusable.reason.removeprefix(f"{model}: ")))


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
        under_way = set()
        for row in list(waiting.values()):
            copies = _copies(journal.shards, row)
            if transcript := next(filter(None, (copy.payload.lyrics().transcript for copy in copies)), None):
                finish(row, transcript)
            elif not any(copy.row.key in under_way for copy in copies):
                under_way.add(row.key)
                yield TranscriptionTask(model, row)

    total = len(waiting)
    total_seconds = sum(row.duration for row in waiting.values())
    amount = f"{total} track{'s' * (total > 1)} ({_as_time(total_seconds)} of audio)"
    logger.info(f"transcribing {amount} with {model}; you may stop it, and the next `index` goes on")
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
                logger.info(f"transcribing: {journal.done} of {total} tracks done, about {time_left} left")
    journal.commit()
    return None


def _as_time(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds >= 5400 else f"{max(1, round(seconds / 60))} min"
