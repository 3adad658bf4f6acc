"""Storing the files that are new, changed or outdated. `IndexRun.run` lists the stages."""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version

from ...engine.codec import hls
from ...engine.errors import logger
from ...engine.kernel_cache import engine_digest
from ..results import PRESENT, Problem
from ..storage.features import Payload
from ..storage.identity import has_same_words
from ..storage.records import TAGS_VERSION, Analysed, ProblemRow, Rejected, Row, stamp_of
from ..storage.tables import Tables
from ..storage.transaction import overwritten_path
from ..workers import batched
from .albums import Albums
from .discover import Discovery
from .drives import Drives
from .journal import Journal
from .lyrics import read_lrc_files
from .options import IndexOptions
from .pool import Description, Task, Workers
from .recognition import File, Recogniser, with_unused_id
from .removal import retire, reunite, with_songs
from .user_data import TableRows

#: The files that are looked up in the database at a time, and that are analysed between two updates of the vectors.
_CHUNK_FILES = 10_000
#: A transaction ends after this many files or this many seconds, which bounds what a crash can cost.
BATCH_FILES = 500
BATCH_SECONDS = 10.0


@cache
def release() -> str:
    """The version of the code that reads files. A file that another version has rejected is tried once more."""
    return f"{engine_digest()} {version('songkin')} av {version('av')}"


class IndexRun:
    """Stores some files that are to be read with the same `options`. The caller is the only writer.

    Args:
        rows: What the user's tables say.
    """

    def __init__(self, journal: Journal, rows: TableRows, workers: Workers, options: IndexOptions) -> None:
        self._shards = journal.shards
        self._journal = journal
        self._rows = rows
        self._workers = workers
        self._options = options
        self._drives = Drives(self._shards)
        self._recogniser = Recogniser(self._shards)
        #: Analysed files that may be edits of a track, unless another file turns out to hold that track's audio.
        self._undecided: list[tuple[File, Analysed]] = []
        #: The tracks whose paths others have taken, and whether each of those others is a new track.
        self._evicted: dict[Row, bool] = {}
        #: Unchanged tracks whose tags were read by older code, or in another encoding.
        self._with_old_tags: list[Row] = []

    def run(self, paths: Sequence[str], found: Discovery) -> None:
        """Bring the tracks at some `paths` up to date. Their cue sheets and lyrics are among what was `found`."""
        # 1. Pass over the files that are as they were.
        changed = self._pass_over_unchanged(self._possibly_changed(paths))
        if outdated := sum(map(self._is_outdated, changed)):
            stop = "you may stop it, and the next `index` goes on"
            logger.info(f"bringing the features of {outdated:,} file(s) up to date; {stop}")

        # 2. Recognise the others by their bytes, or else analyse them and recognise them by their audio. Files at
        # known paths go first, so that a track stays with its retagged file and not with a new copy of it.
        self._recogniser.changed_paths = {file.path for file in changed if file.occupant}
        self._store_changed([file for file in changed if file.occupant])
        self._store_changed([file for file in changed if not file.occupant])

        # 3. A file that is left over at a track's path, or with its id, is an edit of that track or another song.
        self._store_undecided()
        self._retire_overwritten()

        # 4. Correct the tags that older code has read.
        self._read_tags_again()

        # 5. Give the tracks what the user has said of their audio before, and what the tables say now.
        if changed:
            reunite(self._journal)
        path_set = set(paths)
        self._rows.apply(path_set, forget=True)

        # 6. Divide albums into their songs, which the tables may name too.
        found.look_beside_listed()
        Albums(self._journal, found, self._options).update(path_set, self._workers)
        self._rows.apply(path_set)

        # 7. Read the lyrics beside the files. Those in their tags have come with the analysis.
        read_lrc_files(self._journal, path_set, found.lrc_files, self._options)

    def _possibly_changed(self, paths: Sequence[str]) -> Sequence[str]:
        """Count the files that plainly need no work, and return the others.

        That is most files of most runs, so this reads no `Row` and makes no `File`.
        """
        if self._options.encoding or self._options.stream or not paths:  # Those options concern unchanged files too.
            return paths
        stamps = dict(self._shards.collect(lambda tables: tables.settled_stamps(min(paths), max(paths))))

        def is_unchanged(path: str) -> bool:
            name = os.fsencode(path)
            # An HLS stream's segments can change while its playlist does not.
            if name not in stamps or path.lower().endswith(hls.SUFFIXES):
                return False
            try:
                status = os.stat(name)
            except OSError:
                return False
            return stamps[name] == (status.st_size, status.st_mtime_ns, status.st_ctime_ns)

        others = [path for path in paths if not is_unchanged(path)]
        unchanged = len(paths) - len(others)
        self._journal.counts["unchanged"] += unchanged
        self._journal.done += unchanged
        self._journal.show_progress()
        return others

    def _look_up(self, paths: Sequence[str]) -> Iterator[File]:
        """What the disk and the catalogue say of each of some files. One that is out of reach fails."""
        ids = list(map(self._rows.id_at, paths))
        by_path = {row.path: row for row in self._shards.among("path", paths)}
        by_id: dict[str | None, Row] = {row.id: row for row in self._shards.among("id", set(ids) - {None})}
        problems = {problem.path: problem for problem in self._shards.collect(Tables.problems)}
        for path, id in zip(paths, ids, strict=True):
            try:
                yield File(
                    path, stamp_of(path), os.stat(path).st_dev, by_path.get(path), by_id.get(id), problems.get(path)
                )
            except OSError as error:
                self._journal.failed.append(Problem(path, f"cannot be read ({error.strerror}); check the path"))
                self._journal.done += 1

    def _pass_over_unchanged(self, paths: Sequence[str]) -> list[File]:
        """Deal with the files that need not be opened, and return the others."""
        changed = []
        for chunk in batched(paths, _CHUNK_FILES):
            for file in self._look_up(chunk):
                if self._needs_analysis(file):
                    changed.append(file)
                elif file.occupant and file.occupant.stamp.holds_for(file.stamp):
                    self._keep(file, file.occupant)
                elif problem := self._standing_problem(file):
                    self._journal.reject(file.path, problem)
                    self._journal.done += 1
                else:
                    changed.append(file)
            self._journal.commit()
        return changed

    def _standing_problem(self, file: File) -> ProblemRow | None:
        """Why a file was rejected before, unless it or songkin has changed since, or the user asks for another try."""
        problem = None if self._options.retry else file.problem
        is_same = problem and (problem.size, problem.modified, problem.release) == (*file.stamp[:2], release())
        return problem if is_same else None

    def _is_outdated(self, file: File) -> bool:
        """Whether a file's track has old features, and the last try to make them anew has not failed."""
        return bool(file.occupant and file.occupant.key in self._journal.outdated and not self._standing_problem(file))

    def _needs_analysis(self, file: File) -> bool:
        """Whether a file is to be analysed even if it is unchanged: for its features, or for another audio stream."""
        stored_stream = file.occupant and (file.occupant.stream or 1)
        return self._is_outdated(file) or self._options.stream not in (None, stored_stream)

    def _task(self, path: str, track: Row | None, method: str | None) -> Task:
        """A task to read a file as this run's options say, or else as its `track` was read."""
        stream = self._options.stream or (track.stream if track else None)
        return Task(path, method, stream=stream, encoding=self._options.encoding_for(track))

    def _store_changed(self, files: Sequence[File]) -> None:
        unknown = list(filter(self._needs_analysis, files))
        for chunk in batched([file for file in files if not self._needs_analysis(file)], _CHUNK_FILES):
            for file, track in self._recogniser.by_bytes(chunk):
                if track:
                    self._keep(file, track)
                else:
                    unknown.append(file)
            self._journal.commit()
        for number, chunk in enumerate(batched(unknown, _CHUNK_FILES)):
            if number:
                self._shards.update_indexes()  # So that queries stay quick during a long run.
            self._analyse(chunk)
            if len(self._undecided) > _CHUNK_FILES:  # They hold their features, which would fill the memory.
                self._store_undecided()

    def _analyse(self, files: Sequence[File]) -> None:
        """Analyse `files`, and commit them batch by batch. A file that is rejected keeps its earlier analysis."""
        batch: list[tuple[File, Analysed]] = []
        started = time.monotonic()
        outcomes = self._workers.run(self._task(file.path, file.occupant, self._shards.method) for file in files)
        try:
            for number, (file, outcome) in enumerate(zip(files, outcomes, strict=True), 1):
                self._journal.done += 1
                if isinstance(outcome, Rejected):
                    self._journal.reject(file.path, outcome)
                    if outcome.lasting:
                        problem = ProblemRow(file.path, *file.stamp[:2], outcome.kind, outcome.reason, release())
                        self._journal.set_problem(file.path, problem)
                else:
                    batch.append((file, outcome))
                if number % BATCH_FILES == 0 or time.monotonic() - started > BATCH_SECONDS:
                    finished, batch = batch, []
                    self._store_batch(finished)
                    started = time.monotonic()
                else:
                    self._journal.show_progress()
        finally:
            self._store_batch(batch)

    def _store_batch(self, batch: Sequence[tuple[File, Analysed]]) -> None:
        displaced = self._recogniser.displaced_like([analysed.row for _, analysed in batch])
        new = []
        for file, analysed in batch:
            if same := self._recogniser.by_audio(file, analysed, displaced):
                self._replace(file, analysed, same.row, same.payload)
            elif file.occupant or file.id_owner:
                self._undecided.append((file, analysed))
            else:
                new.append((file, analysed))
        self._add_and_commit(new)

    def _store_undecided(self) -> None:
        new = []
        for file, analysed in self._undecided:
            if track := self._recogniser.by_place(file, analysed):
                self._replace(file, analysed, track)
            else:
                new.append((file, analysed))
        self._undecided = []
        self._add_and_commit(new)

    def _keep(self, file: File, track: Row) -> None:
        """Point `track` at a file that has its bytes, with no new analysis."""
        row = self._at_file(track, file, track, same_audio=True)
        self._journal.update(track, row)
        self._journal.counts["unchanged" if file.path == track.path else "moved"] += 1
        if row.tags_version != TAGS_VERSION or row.encoding != self._options.encoding_for(row):
            self._with_old_tags.append(row)
        else:
            self._journal.done += 1

    def _replace(self, file: File, new: Analysed, track: Row, old_features: Payload | None = None) -> None:
        """Update `track` from a file with other bytes. `old_features` are given if the audio is the same."""
        same_audio = old_features is not None
        old = track.with_tags(new.row.tags, prefer_tags=self._options.prefer_tags)
        row = replace(new.row.with_user_data_of(old), division=old.division)
        row = self._at_file(row, file, track, same_audio=same_audio)

        stored = old_features or self._shards.payload(track) or new.payload
        lyrics = stored.lyrics()._replace(tags=new.payload.lyrics().tags)
        if lyrics.transcript and not has_same_words(Analysed(track, stored), new, self._shards.method):
            lyrics = lyrics._replace(transcript=None)
        payload = new.payload.with_lyrics(lyrics)

        if same_audio and stored.with_lyrics(lyrics) == payload:  # It keeps its serial, and so its vectors.
            self._journal.update(track, row)
            self._journal.stored_paths.append(file.path)
            if lyrics != stored.lyrics():
                self._journal.change_lyrics(track, **lyrics._asdict())
        else:
            self._journal.insert(Analysed(row, payload), instead_of=track)
        if same_audio and file.path != track.path:
            self._journal.counts["moved"] += 1
        else:
            self._journal.counts.update(added=1, replaced=1)

        if new.warning:
            self._journal.warn(file.path, new.warning)
        doubtful = track.unexplained_text(new.row.tags).texts
        if doubtful and not self._options.prefer_tags and not track.id_is_given:
            cause = f"its tags no longer say {', '.join(map(repr, doubtful))}, which is kept in case it is your own"
            self._journal.warn(file.path, f"{cause}; index the file with --prefer-tags to drop it")

    def _add_and_commit(self, batch: Sequence[tuple[File, Analysed]]) -> None:
        """Store analysed files as new tracks, together with whatever else the journal holds."""
        taken_ids = {row.id for row in self._shards.among("id", [new.row.id for _, new in batch])}
        for file, new in batch:
            row = with_unused_id(self._shards, new.row) if new.row.id in taken_ids else new.row
            if named := self._rows.for_new_track(replace(row, first_seen=self._journal.began)):
                self._journal.insert(Analysed(self._at_file(named, file, None, same_audio=False), new.payload))
                self._journal.counts["added"] += 1
                if new.warning:
                    self._journal.warn(file.path, new.warning)
        self._journal.commit()

    def _at_file(self, row: Row, file: File, track: Row | None, *, same_audio: bool) -> Row:
        """`row` as it is to be stored for `file`, which is `track` or else new. This frees the file's path for it."""
        occupant = file.occupant
        if occupant and not (track and track.key == occupant.key):
            self._journal.evictions[occupant.shard].evict.append(occupant)
            self._evicted[occupant] = track is None
        if file.problem:
            self._journal.set_problem(file.path, None)

        last_seen = track.drive if track and same_audio and track.path == file.path else None
        drive = self._drives.drive_of(file.path, file.device, last_seen)
        return replace(row, path=file.path, stamp=file.stamp, drive=drive, status=PRESENT)

    def _retire_overwritten(self) -> None:
        """Retire the tracks that other songs have replaced. One that the user has named stays, listed as missing."""
        unclaimed = [row for row in self._evicted if row.key not in self._recogniser.claimed]
        named = {row.part_of or row.id for row in with_songs(self._shards, unclaimed) if row.has_user_data}
        retired = []
        for row in unclaimed:
            if row.id in named:
                remedy = f"it is listed as {overwritten_path(row)!r} until its audio turns up or you prune it"
                self._journal.warn(row.path, f"another song has replaced the track {row.id}; {remedy}")
            else:
                retired.append(row)
                self._journal.counts["replaced"] += self._evicted[row]
        retire(self._journal, retired)

    def _read_tags_again(self) -> None:
        for chunk in batched(self._with_old_tags, _CHUNK_FILES):
            outcomes = self._workers.run(self._task(track.path, track, method=None) for track in chunk)
            try:
                for track, said in zip(chunk, outcomes, strict=True):
                    if isinstance(said, Description):
                        row = track.with_tags(said.tags, prefer_tags=self._options.prefer_tags)
                        bitrate = said.bitrate or round(8 * row.stamp.size / row.duration)
                        self._journal.update(
                            track, replace(row, bitrate=bitrate, contents=said.contents, encoding=said.encoding)
                        )
                        self._journal.change_lyrics(track, tags=said.lyrics)
                    self._journal.done += 1
                    self._journal.show_progress()
            finally:
                self._journal.commit()
