"""Storing the files that are new, changed or outdated. `IndexRun.run` lists the stages."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import TypeVar

from ...engine.kernel_cache import engine_digest
from ..results import PRESENT, Problem
from ..storage.features import Payload
from ..storage.identity import has_same_words
from ..storage.records import TAGS_VERSION, Analysed, Description, ProblemRow, Rejected, Row, Tags
from ..storage.shards import Shards, StoredTrack, TrackKey
from .albums import Albums
from .discover import Discovery
from .drives import Drives
from .former_tracks import retire, reunite, with_songs
from .journal import IndexOptions, Journal, overwritten_path
from .lyrics import read_lrc_files
from .naming import has_user_data, unexplained_text, with_description, with_tags
from .pool import Task, TaskRunner
from .recognition import File, Recogniser, look_up, with_unused_id, without_settled
from .user_data import TableRows

T = TypeVar("T")
#: Files that are looked up in the database at a time, and analysed between two updates of the vectors.
_CHUNK = 10_000
#: A transaction ends after this many files or seconds, which bounds what a crash can cost.
BATCH_FILES, BATCH_SECONDS = 500, 10.0


@cache
def release() -> str:
    """The version of the code that reads files. A file that another version has rejected is tried once more."""
    return f"{engine_digest()} {version('songkin')} av {version('av')}"


def _chunks(items: Sequence[T]) -> Iterator[Sequence[T]]:
    return (items[first : first + _CHUNK] for first in range(0, len(items), _CHUNK))


class IndexRun:
    """Stores some files that are to be read with the same `options`. The caller is the only writer.

    Args:
        rows: What the user's tables say.
        run_tasks: What analyses files.
    """

    def __init__(
        self, shards: Shards, journal: Journal, rows: TableRows, run_tasks: TaskRunner, options: IndexOptions
    ) -> None:
        self._shards = shards
        self._journal = journal
        self._rows = rows
        self._run_tasks = run_tasks
        self._options = options
        self._outdated = shards.outdated()
        self._drives = Drives(shards)
        #: Analysed files that may be edits of a track, unless another file turns out to hold that track's audio.
        self._undecided: list[tuple[File, Analysed]] = []
        #: The tracks whose paths others have taken, and whether each of those is a new track.
        self._evicted: dict[TrackKey, tuple[Row, bool]] = {}
        #: Unchanged tracks whose tags were read by older code, or in another encoding.
        self._with_old_tags: list[StoredTrack] = []

    def run(self, files: Sequence[str], found: Discovery) -> None:
        """Bring the tracks of some `files` up to date. Their cue sheets and lyrics are among what was `found`."""
        paths = set(files)

        # 1. Pass over the files that are as they were.
        changed = self._settle_unchanged(files)
        if outdated := sum(map(self._is_outdated, changed)):
            stop = "you may stop it, and the next `index` goes on"
            logging.getLogger("songkin").info(f"bringing the features of {outdated:,} file(s) up to date; {stop}")

        # 2. Recognise the others by their bytes, or else analyse them and recognise them by their audio. Files at
        # known paths go first, so that a track stays with its retagged file and not with a new copy of it.
        self._recogniser = Recogniser(self._shards, changed)
        self._settle_changed([file for file in changed if file.occupant])
        self._settle_changed([file for file in changed if not file.occupant])

        # 3. A file that is left over at a track's path, or with its id, is an edit of that track or another song.
        self._settle_undecided()
        self._settle_overwritten()

        # 4. Correct the tags that older code has read.
        self._read_tags_again()

        # 5. Give the tracks what the user has said of their audio before, and what the tables say now.
        if changed:
            reunite(self._shards)
        self._rows.apply(paths, forget=True)

        # 6. Divide albums into their songs, which the tables may name too.
        Albums(self._shards, self._journal, found.cue_sheets(), self._options).update(paths, self._run_tasks)
        self._rows.apply(paths)

        # 7. Read the lyrics beside the files. Those in their tags have come with the analysis.
        read_lrc_files(self._shards, self._journal, paths, found.lrc_files(), self._options)

    def _settle_unchanged(self, paths: Sequence[str]) -> list[File]:
        """Deal with the files that need not be opened, and return the others."""
        changed = []
        for chunk in _chunks(self._unsettled(paths)):
            files = look_up(self._shards, {path: self._rows.id_at(path) for path in chunk}, self._journal.failed)
            self._journal.done += len(chunk) - len(files)
            for file in files:
                if self._wants_analysis(file):
                    changed.append(file)
                elif file.occupant and file.occupant.row.stamp.holds_for(file.stamp):
                    self._keep(file, file.occupant)
                elif file.problem and self._still_holds(file.problem, file):
                    self._journal.reject(file.path, Rejected(file.problem.kind, file.problem.reason))
                    self._journal.done += 1
                else:
                    changed.append(file)
            self._journal.commit()
        return changed

    def _unsettled(self, paths: Sequence[str]) -> Sequence[str]:
        """Count the files that are as they were, unless the options may change even those, and return the others."""
        if self._options.encoding or self._options.stream or not paths:
            return paths
        unsettled = without_settled(self._shards, paths)
        self._journal.counts["unchanged"] += len(paths) - len(unsettled)
        self._journal.done += len(paths) - len(unsettled)
        self._journal.show_progress()
        return unsettled

    def _is_outdated(self, file: File) -> bool:
        """Whether a file's track has old features, and the last try to make them anew has not failed."""
        has_failed = file.problem and self._still_holds(file.problem, file)
        return file.occupant is not None and file.occupant.key in self._outdated and not has_failed

    def _wants_analysis(self, file: File) -> bool:
        """Whether a file is to be analysed even if it is unchanged: for its features, or for another stream."""
        if file.occupant is None:
            return self._options.stream is not None
        return self._is_outdated(file) or self._options.stream not in (None, file.occupant.row.stream or 1)

    def _task(self, path: str, track: StoredTrack | None, method: str | None) -> Task:
        row = track.row if track else None
        return Task(path, method, stream=self._options.stream_for(row), encoding=self._options.encoding_for(row))

    def _still_holds(self, problem: ProblemRow, file: File) -> bool:
        same_file = (problem.size, problem.modified) == (file.stamp.size, file.stamp.modified)
        return same_file and not self._options.retry and problem.release == release()

    def _settle_changed(self, files: Sequence[File]) -> None:
        unknown = [file for file in files if self._wants_analysis(file)]
        for chunk in _chunks([file for file in files if not self._wants_analysis(file)]):
            for file, track in zip(chunk, self._recogniser.by_bytes(chunk), strict=True):
                if track:
                    self._keep(file, track)
                else:
                    unknown.append(file)
            self._journal.commit()
        for number, chunk in enumerate(_chunks(unknown)):
            if number:
                self._shards.update_vectors()  # So that queries stay quick during a long run.
            self._analyse(chunk)
            if len(self._undecided) > _CHUNK:  # They hold their features, so waiting for the end would fill the memory.
                self._settle_undecided()

    def _analyse(self, files: Sequence[File]) -> None:
        """Analyse `files`, and commit them batch by batch."""
        batch: list[tuple[File, Analysed]] = []
        started = time.monotonic()
        outcomes = self._run_tasks(self._task(file.path, file.occupant, self._shards.method) for file in files)
        try:
            for number, (file, outcome) in enumerate(zip(files, outcomes, strict=True), 1):
                self._journal.done += 1
                if isinstance(outcome, Analysed):
                    batch.append((file, outcome))
                elif isinstance(outcome, Rejected):
                    self._reject(file, outcome)
                if number % BATCH_FILES == 0 or time.monotonic() - started > BATCH_SECONDS:
                    finished, batch = batch, []
                    self._store_batch(finished)
                    started = time.monotonic()
                else:
                    self._journal.show_progress()
        finally:
            self._store_batch(batch)

    def _reject(self, file: File, why: Rejected) -> None:
        """Report a file that cannot be used, and remember a lasting cause. An earlier analysis of it stays."""
        self._journal.reject(file.path, why)
        if why.lasting:
            size, modified, _ = file.stamp
            self._journal.remember(ProblemRow(file.path, size, modified, why.kind, why.reason, release()))

    def _store_batch(self, batch: Sequence[tuple[File, Analysed]]) -> None:
        new = []
        for (file, analysed), recognised in zip(batch, self._recogniser.by_audio(batch), strict=True):
            if recognised:
                self._replace(file, analysed, *recognised)
            elif file.occupant or file.id_owner:
                self._undecided.append((file, analysed))
            else:
                new.append((file, analysed))
        self._add(new)
        self._journal.commit()

    def _settle_undecided(self) -> None:
        new = []
        for file, analysed in self._undecided:
            track = self._recogniser.by_place(file, analysed)
            if track:
                self._replace(file, analysed, track)
            else:
                new.append((file, analysed))
        self._undecided = []
        self._add(new)
        self._journal.commit()

    def _keep(self, file: File, track: StoredTrack) -> None:
        """Point `track` at a file that has its bytes, with no new analysis."""
        row = self._at_file(track.row, file, track, same_audio=True)
        self._journal.update(track, row)
        self._journal.counts["unchanged" if file.path == track.row.path else "moved"] += 1
        if row.tags_version != TAGS_VERSION or row.encoding != self._options.encoding_for(row):
            self._with_old_tags.append(StoredTrack(track.shard, row))
        else:
            self._journal.done += 1

    def _replace(self, file: File, new: Analysed, track: StoredTrack, old_features: Payload | None = None) -> None:
        """Update `track` from a file with other bytes. `old_features` are given if the audio is the same."""
        same_audio = old_features is not None
        old = with_tags(track.row, new.row.tags, prefer_tags=self._options.prefer_tags)
        row = replace(new.row.with_user_data_of(old), division=old.division)
        row = self._at_file(row, file, track, same_audio=same_audio)
        stored, tagged = old_features or self._shards.payload(track) or new.payload, new.payload.lyrics().tags
        lyrics = stored.lyrics()._replace(tags=tagged)
        if lyrics.transcript and not has_same_words(Analysed(track.row, stored), new, self._shards.method):
            lyrics = lyrics._replace(transcript=None)
        payload = new.payload.with_lyrics(lyrics)
        if same_audio and stored.with_lyrics(lyrics) == payload:
            self._journal.update(track, row, announce=True)
            if lyrics != stored.lyrics():
                self._journal.change_lyrics(track, **lyrics._asdict())
        else:
            self._journal.insert(replace(new, row=row, payload=payload), instead_of=track)
        if same_audio and file.path != track.row.path:
            self._journal.counts["moved"] += 1
        else:
            self._journal.counts.update(added=1, replaced=1)
        self._warn(file, new.warning)
        if not self._options.prefer_tags and not track.row.id_is_given:
            self._warn_of_doubt(file, unexplained_text(track.row, new.row.tags))

    def _add(self, batch: Sequence[tuple[File, Analysed]]) -> None:
        """Store analysed files as new tracks."""
        taken_ids = {row.id for _, row in self._shards.among("id", [new.row.id for _, new in batch])}
        for file, new in batch:
            row = with_unused_id(self._shards, new.row) if new.row.id in taken_ids else new.row
            if named := self._rows.for_new_track(replace(row, first_seen=self._journal.began)):
                self._journal.insert(replace(new, row=self._at_file(named, file, None, same_audio=False)))
                self._journal.counts["added"] += 1
                self._warn(file, new.warning)

    def _at_file(self, row: Row, file: File, track: StoredTrack | None, *, same_audio: bool) -> Row:
        """`row` as it is to be stored for `file`, which is `track` or else new. This frees the file's path for it."""
        if file.occupant and (not track or track.key != file.occupant.key):
            self._journal.evict(file.occupant)
            self._evicted[file.occupant.key] = file.occupant.row, track is None
        if file.problem:
            self._journal.forget(file.path)

        last_seen = track.row.drive if track and same_audio and track.row.path == file.path else None
        drive = self._drives.drive_of(file.path, file.device, last_seen=last_seen)
        return replace(row, path=file.path, stamp=file.stamp, drive=drive, status=PRESENT)

    def _read_tags_again(self) -> None:
        for chunk in _chunks(self._with_old_tags):
            outcomes = self._run_tasks(self._task(track.row.path, track, method=None) for track in chunk)
            try:
                for track, said in zip(chunk, outcomes, strict=True):
                    if isinstance(said, Description):
                        self._journal.update(
                            track, with_description(track.row, said, prefer_tags=self._options.prefer_tags)
                        )
                        self._journal.change_lyrics(track, tags=said.lyrics)
                    self._journal.done += 1
                    self._journal.show_progress()
            finally:
                self._journal.commit()

    def _warn(self, file: File, warning: str | None) -> None:
        if warning:
            self._journal.warnings.append(Problem(file.path, warning))

    def _warn_of_doubt(self, file: File, kept: Tags) -> None:
        if doubtful := list(filter(None, kept.names)):
            cause = f"its tags no longer say {', '.join(map(repr, doubtful))}, which is kept in case it is your own"
            self._warn(file, f"{cause}; index the file with --prefer-tags to drop it")

    def _settle_overwritten(self) -> None:
        """A track that another song has replaced is retired. But if the user has named it, it is listed as missing."""
        unclaimed = [StoredTrack(shard, row) for (shard, _), (row, _) in self._evicted.items()]
        unclaimed = [track for track in unclaimed if not self._recogniser.is_claimed(track)]
        named = {row.part_of or row.id for _, row in with_songs(self._shards, unclaimed) if has_user_data(row)}
        for _, row in (track for track in unclaimed if track.row.id in named):
            cause = f"another song has replaced the track {row.id}"
            remedy = f"it is listed as {overwritten_path(row)!r} until its audio turns up or you prune it"
            self._journal.warnings.append(Problem(row.path, f"{cause}; {remedy}"))
        retired = [track for track in unclaimed if track.row.id not in named]
        retire(self._shards, retired)
        self._journal.counts["replaced"] += sum(self._evicted[track.key][1] for track in retired)
