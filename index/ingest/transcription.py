"""The last stage of `index`: transcribing the tracks that have no written lyrics, once for each recording.

Each transcript is committed as it arrives. What is left to do is read from the database, so any later run resumes.
"""

import logging
import os
import time
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ...engine.lyrics.model import DEFAULT_MODEL
from ...engine.lyrics.words import Words
from ..results import OnProgress, Problem, Progress
from ..storage.identity import COPY_TOLERANCES, TOLERANCES, has_same_words
from ..storage.records import Analysed, Rejected
from ..storage.shards import Shards, StoredTrack, TrackKey
from .journal import IndexOptions, Journal
from .pool import NO_MODEL, Hearer, Hearing

STAGE = "transcribing"
#: A notice says how long is left after so many seconds, for those who see no progress bar.
_NOTICE_SECONDS = 600.0

_log = logging.getLogger("songkin")


def _in_words(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds >= 5400 else f"{max(1, round(seconds / 60))} min"


class Recordings:
    """Finds the copies of a track among those that have a transcript, or are about to get one."""

    def __init__(self, shards: Shards) -> None:
        self._shards = shards
        by_shard = []
        for shard, store in enumerate(shards):
            with store.tables() as tables:
                measures = tables.words.measures()
            by_shard.append(measures | {"shard": np.full(len(measures["serial"]), shard)})
        order = np.concatenate([own["duration"] for own in by_shard]).argsort()
        #: Each is (tracks,), in order of duration.
        self._columns = {name: np.concatenate([own[name] for own in by_shard])[order] for name in by_shard[0]}
        #: The tracks that have been sent to a worker.
        self.under_way: set[TrackKey] = set()

    def _similar(self, track: StoredTrack) -> list[TrackKey]:
        """The tracks with nearly its length, pulse and tempo that have a transcript or are `under_way`."""
        row, reach = track.row, TOLERANCES["seconds"] + 1e-6
        first, stop = np.searchsorted(self._columns["duration"], [row.duration - reach, row.duration + reach])
        near = {name: column[first:stop] for name, column in self._columns.items()}
        has_tempo = abs(near["tempo"] - (row.tempo or 0)) <= TOLERANCES["tempo_share"] * (row.tempo or 0)
        is_like = has_tempo & (abs(near["pulse"] - row.pulse) <= COPY_TOLERANCES["pulse"])
        found = zip(*(near[name][is_like].tolist() for name in ("shard", "serial", "is_heard")), strict=True)
        return [(shard, serial) for shard, serial, is_heard in found if is_heard or (shard, serial) in self.under_way]

    def _load(self, key: TrackKey) -> Analysed:
        shard, serial = key
        with self._shards[shard].tables() as tables:
            return Analysed(tables.rows_among("serial", [serial])[0], tables.payloads([serial])[serial])

    def copy_of(self, track: StoredTrack) -> Analysed | None:
        """Another track whose transcript, which it may not have yet, holds for this one."""
        if not (similar := self._similar(track)):
            return None
        own = self._load(track.key)
        for key in similar:
            other = self._load(key)
            is_heard = key in self.under_way or other.payload.lyrics().transcript  # A stored one may be damaged.
            if is_heard and has_same_words(own, other, self._shards.method):
                return other
        return None


class Transcription:
    """Transcribes tracks, if the `options` or an earlier run ask for that. The caller holds the writer's lock."""

    def __init__(
        self, shards: Shards, journal: Journal, hear: Hearer, options: IndexOptions, progress: OnProgress
    ) -> None:
        self._shards = shards
        self._journal = journal
        self._hear = hear
        self._progress = progress
        self._settings = shards.word_settings()
        self._is_wanted = self._settings.transcribes if options.lyrics is None else options.lyrics
        named = options.lyrics_model and os.path.expanduser(options.lyrics_model)
        self._model = os.path.abspath(named) if named and os.path.isdir(named) else named
        #: The transcripts that are not committed yet, each with its track's path.
        self._ready: dict[TrackKey, tuple[str, Words]] = {}
        #: The seconds of each track that is left to do.
        self._left: dict[TrackKey, float] = {}
        self._total = 0
        self._noticed_at = time.monotonic()
        self._seconds_at_notice = 0.0

    def share(self, paths: Collection[str]) -> None:
        """Give the waiting tracks at `paths` the transcripts of their copies. This needs no model."""
        if not self._settings.model or not (waiting := self._waiting(paths)):
            return
        recordings = Recordings(self._shards)
        for track in self._tracks(list(waiting)):
            if (copy := recordings.copy_of(track)) and (words := copy.payload.lyrics().transcript):
                self._ready[track.key] = track.row.path, words
        self._commit()

    def run(self, paths: Collection[str]) -> None:
        """Remember the user's choice, and transcribe the waiting tracks at `paths`. What goes wrong is reported."""
        if not self._is_wanted:
            self._shards.choose_lyrics(None, transcribes=False)
            return
        model = self._model or self._settings.model or DEFAULT_MODEL
        self._left = self._waiting(paths)
        if (self._left or model != self._settings.model) and not self._is_usable(model):
            return
        self._shards.choose_lyrics(model, transcribes=True)
        if not self._left:
            return
        self._total, self._noticed_at = len(self._left), time.monotonic()
        self._seconds_at_notice = sum(self._left.values())
        amount = f"{self._total} track{'s' * (self._total > 1)} ({_in_words(self._seconds_at_notice)} of audio)"
        _log.info(f"transcribing {amount} with {model}; you may stop it, and the next `index` goes on")
        self._show_progress(())
        try:
            while self._left and self._round(model):
                self._commit()
        finally:
            self._commit()

    def _waiting(self, paths: Collection[str]) -> dict[TrackKey, float]:
        """The seconds of each track at `paths` that has neither usable words nor a transcript."""
        waiting: dict[TrackKey, float] = {}
        for shard, store in enumerate(self._shards):
            with store.tables() as tables:
                own = tables.words.waiting()
            waiting |= {(shard, serial): seconds for serial, path, seconds in own if path in paths}
        return waiting

    def _tracks(self, keys: Sequence[TrackKey]) -> Iterator[StoredTrack]:
        for shard, store in enumerate(self._shards):
            for row in store.rows_of([serial for number, serial in keys if number == shard]):
                yield StoredTrack(shard, row)

    def _is_usable(self, model: str) -> bool:
        """Whether a worker can load the `model`. A name that fails is reported, and is not remembered."""
        [[(_, outcome)]] = self._hear([Hearing(model)])
        if isinstance(outcome, Rejected):
            self._report_model(model, outcome)
        return not isinstance(outcome, Rejected)

    def _report_model(self, model: str, why: Rejected) -> None:
        self._journal.failed.append(Problem(model, why.reason.removeprefix(f"{model}: ")))

    def _round(self, model: str) -> bool:
        """Transcribe one track of each recording that is left. Its copies wait for the next round, in case it fails.

        Returns:
            Whether the model still works.
        """
        recordings = Recordings(self._shards)
        keys: dict[str, TrackKey] = {}  #: by id

        def tasks() -> Iterator[Hearing]:
            for track in self._tracks(list(self._left)):
                if not (copy := recordings.copy_of(track)):
                    recordings.under_way.add(track.key)
                    keys[track.row.id] = track.key
                    yield Hearing(model, track.row)
                elif words := copy.payload.lyrics().transcript:
                    self._finish(track.key, track.row.path, words)

        for finished in self._hear(tasks()):
            no_model = None  # One machine of a cluster may lack it.
            for task, outcome in finished:
                assert task.row and isinstance(outcome, Words | Rejected)
                if isinstance(outcome, Rejected) and outcome.kind == NO_MODEL:
                    no_model = outcome
                else:
                    self._finish(keys.pop(task.row.id), task.row.path, outcome)
            if no_model:
                self._report_model(model, no_model)
                return False
            self._commit()
            self._notice_time_left()
        return True

    def _finish(self, key: TrackKey, path: str, outcome: Words | Rejected) -> None:
        del self._left[key]
        if isinstance(outcome, Words):
            self._ready[key] = path, outcome
        else:
            self._journal.failed.append(Problem(path, f"not transcribed: {outcome.reason}"))

    def _commit(self) -> None:
        ready, self._ready = self._ready, {}
        self._shards.store_transcripts({key: words for key, (_, words) in ready.items()})
        self._journal.counts["transcribed"] += len(ready)
        self._show_progress(tuple(path for path, _ in ready.values()))

    def _show_progress(self, stored: tuple[str, ...]) -> None:
        if self._progress and self._total:
            self._progress(Progress(self._total - len(self._left), self._total, stored, STAGE))

    def _notice_time_left(self) -> None:
        elapsed = time.monotonic() - self._noticed_at
        if elapsed >= _NOTICE_SECONDS and self._left:
            seconds = sum(self._left.values())
            left = _in_words(elapsed * seconds / (self._seconds_at_notice - seconds))
            _log.info(f"transcribing: {self._total - len(self._left)} of {self._total} tracks done, about {left} left")
            self._noticed_at, self._seconds_at_notice = time.monotonic(), seconds
