"""One run of `index`. `IndexRun.run` lists its stages."""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import TypeVar

from ...engine.kernel_cache import engine_digest
from ..results import IndexReport, OnProgress, Problem
from ..storage.features import Payload
from ..storage.identity import has_same_words
from ..storage.records import TAGS_VERSION, Analysed, Description, ProblemRow, Rejected, Row, Tags
from ..storage.shards import Shards, StoredTrack
from .albums import Albums
from .discover import Discovery, Entry, Line
from .drives import Drives
from .journal import IndexOptions, Journal, overwritten_path
from .lyrics import read_lrc_files
from .naming import unexplained_text, with_description, with_tags
from .pool import Hearer, Task, TaskRunner
from .recognition import File, Recogniser, look_up, with_unused_id, without_settled
from .removal import prune
from .transcription import Transcription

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
    """One run of `Catalogue.add`. The caller holds the writer's lock.

    Args:
        shards: The catalogue, in the current format.
        found: The files that the user has named.
        run_tasks, hear: What analyses files, and what transcribes them.
    """

    def __init__(
        self,
        shards: Shards,
        found: Discovery,
        run_tasks: TaskRunner,
        hear: Hearer,
        options: IndexOptions,
        progress: OnProgress,
    ) -> None:
        self._shards = shards
        self._found = found
        self._run_tasks = run_tasks
        self._options = options
        self._journal = Journal(shards, len(found.entries), progress)
        self._transcription = Transcription(shards, self._journal, hear, options, progress)
        #: The tracks that ``--refresh`` is to analyse again.
        self._to_refresh = shards.outdated() if options.refresh else set()
        self._drives = Drives(shards)
        #: The path of each id that this run has handed out.
        self._new_ids: dict[str, str] = {}
        #: Analysed files that may be edits of a track, unless another file turns out to hold that track's audio.
        self._undecided: list[tuple[File, Analysed]] = []
        self._evicted: list[StoredTrack] = []
        #: Unchanged tracks whose tags were read by older code, or in another encoding.
        self._with_old_tags: list[StoredTrack] = []
        #: The rows of tables that are about songs, by the path of their album.
        self._song_lines: dict[str, Sequence[Line]] = {}

    def run(self, prune_under: Sequence[str]) -> IndexReport:
        """Store what is new or changed, and prune those of `prune_under` that are folders.

        What is finished is kept, even after Ctrl-C.
        """
        found, paths = self._found, {entry.path for entry in self._found.entries}

        # 1. Pass over the files that are as they were.
        changed = self._settle_unchanged(found.entries)

        # 2. Recognise the others by their bytes, or else analyse them and recognise them by their audio. Files at
        # known paths go first, so that a track stays with its retagged file and not with a new copy of it.
        self._recogniser = Recogniser(self._shards, changed)
        self._settle_changed([file for file in changed if file.occupant])
        self._settle_changed([file for file in changed if not file.occupant])

        # 3. A file that is left over at a track's path, or with its id, is an edit of that track or another song.
        self._settle_undecided()
        self._warn_of_overwritten()

        # 4. Correct the tags that older code has read.
        self._read_tags_again()

        # 5. Divide albums into their songs.
        albums = Albums(self._shards, self._journal, found.cue_sheets(), self._options)
        albums.update(paths, self._run_tasks)
        albums.name_songs(paths, self._song_lines)

        # 6. Read the lyrics beside the files. Those in their tags have come with the analysis.
        read_lrc_files(self._shards, self._journal, paths, found.lrc_files(), self._options)

        # 7. Drop the tracks whose files have gone, and bring the vectors up to date. A copy first takes the transcript.
        if prune_under:
            self._transcription.share(paths)
        pruned = prune(self._shards, filter(os.path.isdir, prune_under), found.failed)
        self._shards.update_vectors()

        # 8. Transcribe the tracks that have no words, if the user has asked for that.
        self._transcription.run(paths)

        report = self._journal.report()
        failed, warnings = (*found.failed, *report.failed), (*found.warnings, *report.warnings)
        return replace(report, pruned=pruned, failed=failed, warnings=warnings, passed_over=found.passed_over)

    def _settle_unchanged(self, entries: Sequence[Entry]) -> list[File]:
        """Deal with the files that need not be opened, and return the others."""
        changed = []
        for chunk in _chunks(self._unsettled(entries)):
            files = look_up(self._shards, chunk, self._journal.failed, self._journal.warnings)
            self._song_lines |= {file.path: file.song_lines for file in files if file.song_lines}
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

    def _unsettled(self, entries: Sequence[Entry]) -> Sequence[Entry]:
        """Count the files that are as they were, unless the options may change even those, and return the others."""
        options = self._options
        if options.forgets or options.refresh or options.encoding or options.stream or not entries:
            return entries
        unsettled = without_settled(self._shards, entries)
        self._journal.counts["unchanged"] += len(entries) - len(unsettled)
        self._journal.done += len(entries) - len(unsettled)
        self._journal.show_progress()
        return unsettled

    def _wants_analysis(self, file: File) -> bool:
        """Whether the options ask for a file to be analysed even if it is unchanged."""
        if file.occupant is None:
            return self._options.stream is not None
        return file.occupant.key in self._to_refresh or self._options.stream not in (
            None,
            file.occupant.row.stream or 1,
        )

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
        row = replace(new.row, id=old.id, id_is_given=old.id_is_given, given=old.given, division=old.division)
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
        wanted = [new.row.id for _, new in batch]
        taken = self._shards.find(lambda tables: tables.rows_among("id", wanted)) if batch else []
        taken_ids = {track.row.id for track in taken}
        for file, new in batch:
            if not self._may_take_id(file, None):
                continue
            row = with_unused_id(self._shards, new.row) if new.row.id in taken_ids else new.row
            self._journal.insert(replace(new, row=self._at_file(row, file, None, same_audio=False)))
            self._journal.counts["added"] += 1
            self._warn(file, new.warning)

    def _at_file(self, row: Row, file: File, track: StoredTrack | None, *, same_audio: bool) -> Row:
        """`row` as it is to be stored for `file`, which is `track` or else new. This frees the file's path for it."""
        if file.occupant and (not track or track.key != file.occupant.key):
            self._journal.evict(file.occupant)
            self._evicted.append(file.occupant)
        if file.problem:
            self._journal.forget(file.path)

        last_seen = track.row.drive if track and same_audio and track.row.path == file.path else None
        drive = self._drives.drive_of(file.path, file.device, last_seen=last_seen)
        given = self._options.kept_of_given(row)
        if self._may_take_id(file, track):  # Otherwise the user's line is about another song, and none of it applies.
            given = file.entry.tags.over(given)
            if file.entry.id:
                row = replace(row, id=file.entry.id, id_is_given=True)
        if (row.path, row.stamp, row.drive, row.given) == (file.path, file.stamp, drive, given):
            return row
        return replace(row, path=file.path, stamp=file.stamp, drive=drive, given=given)

    def _may_take_id(self, file: File, track: StoredTrack | None) -> bool:
        """Whether the id that the user gives `file` is free for `track`, or for a new one. If not, that is reported."""
        id, owner = file.entry.id, file.id_owner
        if not id:
            return True
        if owner and (not track or owner.key != track.key):
            holder = f"the track that was last seen at {owner.row.path}"
        elif self._new_ids.setdefault(id, file.path) != file.path:
            holder = self._new_ids[id]
        else:
            return True
        reason = f"its id {id!r} belongs to {holder}; remove that track, or use another id"
        self._journal.reject(file.path, Rejected("failed", reason))
        return False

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
        doubtful = [text for text, given in zip(kept.names, file.entry.tags.names, strict=True) if text and not given]
        if doubtful:
            cause = f"its tags no longer say {', '.join(map(repr, doubtful))}, which is kept in case it is your own"
            self._warn(file, f"{cause}; index the file with --prefer-tags to drop it")

    def _warn_of_overwritten(self) -> None:
        for track in self._evicted:
            if not self._recogniser.is_claimed(track):
                cause = f"another song has replaced the track {track.row.id}"
                remedy = f"it is listed as {overwritten_path(track.row)!r} until its audio turns up or you prune it"
                self._journal.warnings.append(Problem(track.row.path, f"{cause}; {remedy}"))
