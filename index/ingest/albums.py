"""Keeping the songs of albums in one file in step with their cue sheets and chapters.

Such a file is first stored whole, like any other, so that it is recognised when it moves and keeps what the user has
said about it. It is then *divided*: its songs become tracks, and are searched in its place.
"""

import hashlib
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from ..results import Problem
from ..storage.cuts import CHAPTERS, SHEET, Contents, Cut
from ..storage.finding import Stored, find_tracks
from ..storage.records import Analysed, Rejected, Row, Tags, new_id
from ..storage.store import Store
from ..storage.tables import Changes
from .cuesheets import Sheets
from .files import with_unused_id
from .journal import Journal
from .options import Options
from .tasks import Parts, Task, TaskRunner

#: A last chapter may start at the very end.
_SLACK_SECONDS = 1.0


def _division(whole: Row, contents: Contents | None) -> str | None:
    """A name for all that the songs are made from. When it changes, they are made again."""
    if contents is None:
        return None
    sources = ascii((whole.content, whole.stream, whole.given.over(whole.tags), contents))
    return f"{contents.kind} {hashlib.sha256(sources.encode()).hexdigest()[:16]}"


def _song(whole: Row, cut: Cut, album: str | None, part: Row) -> Row:
    """The row of a song, from the measures in `part`."""
    named = whole.track()
    return replace(
        whole,
        id=new_id(whole.id, whole.content + str(cut.number).encode()),
        id_is_given=False,
        tags=Tags(
            cut.title or f"Track {cut.number:02d}", cut.artist or named.artist, album or named.album or named.title
        ),
        given=Tags(),
        duration=part.duration,
        tempo=part.tempo,
        pulse=part.pulse,
        reader=part.reader,
        silence=part.silence,
        rhythm_version=part.rhythm_version,
        contents=None,
        division=None,
        part_of=whole.id,
        number=cut.number,
        start=round(cut.start, 3),
    )


class Albums:
    """The last step of a run of `index`. The caller holds the writer's lock.

    Args:
        sheets: The paths of the cue sheets near the run's files.
    """

    def __init__(self, stores: Sequence[Store], journal: Journal, sheets: Sequence[str], options: Options) -> None:
        self._stores = stores
        self._journal = journal
        self._chapters = options.chapters
        self._known = find_tracks(stores, lambda tables: tables.albums())
        earlier = {os.path.dirname(row.path): row for _, row in self._known if row.encoding}
        self._sheets = Sheets.read(sheets, lambda folder: options.encoding_for(earlier.get(folder)), journal.warnings)

    def update(self, paths: Collection[str], run_tasks: TaskRunner) -> None:
        """Divide the stored files among `paths` that need it, and make whole again those that no longer do."""
        due = list(self._outdated(paths))
        for whole in (whole for whole, contents in due if contents is None):
            self._store(whole, None, [])
        dividing = [(whole, contents) for whole, contents in due if contents]
        if not dividing:
            return
        method = self._stores[0].method
        tasks = (
            Task(whole.row.path, method, tuple(cut.start for cut in wanted.cuts), whole.row.stream)
            for whole, wanted in dividing
        )
        for (whole, contents), outcome in zip(dividing, run_tasks(tasks), strict=True):
            if isinstance(outcome, Rejected):
                self._journal.reject(whole.row.path, outcome)
            elif isinstance(outcome, Parts):
                self._divide(whole, contents, outcome)

    def _outdated(self, paths: Collection[str]) -> Iterator[tuple[Stored, Contents | None]]:
        beside = [path for path in self._sheets.contents if path in paths]
        wholes = self._known + find_tracks(self._stores, lambda tables: tables.rows_among("path", beside))
        for whole in {whole.key: whole for whole in wholes if whole.row.path in paths}.values():
            row, wanted = whole.row, self._wanted(whole.row)
            is_unsure = (
                row.path not in self._sheets.contents and os.path.dirname(row.path) in self._sheets.unsure_folders
            )
            if _division(row, wanted) != row.division and not (is_unsure and row.division):
                yield whole, wanted

    def _wanted(self, whole: Row) -> Contents | None:
        """A sheet beside the file comes before what the file says."""
        contents = self._sheets.contents.get(whole.path, whole.contents)
        has_chapters_now = (whole.division or "").startswith(CHAPTERS)
        takes_chapters = has_chapters_now if self._chapters is None else self._chapters
        if not contents or not (contents.kind == SHEET or takes_chapters):
            return None
        if contents.cuts[-1].start > whole.duration + _SLACK_SECONDS:
            cause = f"track {contents.cuts[-1].number} would start after its end, so it is kept whole"
            self._journal.warnings.append(Problem(whole.path, f"{cause}; check that its cue sheet belongs to it"))
            return None
        return contents

    def _divide(self, whole: Stored, contents: Contents, parts: Parts) -> None:
        row = whole.row
        if parts.content != row.content:  # The file has changed since, or could not be analysed as it now is.
            return
        songs = []
        for cut, part in zip(contents.cuts, parts.songs, strict=True):
            if isinstance(part, Analysed):
                songs.append(replace(part, row=_song(row, cut, contents.album, part.row)))
            else:
                self._journal.warnings.append(Problem(row.path, f"track {cut.number} is left out: {part.reason}"))
        self._store(whole, contents if songs else None, songs)
        self._journal.counts["songs"] += len(songs)

    def _store(self, whole: Stored, contents: Contents | None, songs: list[Analysed]) -> None:
        """Replace an album's songs, in one transaction. The whole gets a new serial, so its old vectors are void."""
        store, row = self._stores[whole.shard], whole.row
        with store.tables() as tables:
            old_songs = tables.rows_among("part_of", [row.id])
            payload = tables.payloads([row.serial])[row.serial]
        ids = _kept_ids(old_songs, [song.row for song in songs])
        songs = [
            replace(song, row=replace(song.row, id=id) if id else with_unused_id(self._stores, song.row))
            for song, id in zip(songs, ids, strict=True)
        ]
        renewed = Analysed(replace(row, division=_division(row, contents)), payload)
        store.apply(Changes(insert=[renewed, *songs], delete=[old.serial for old in (row, *old_songs)]))
        self._journal.show_progress((row.path,))


def _kept_ids(old_songs: list[Row], songs: list[Row]) -> list[str | None]:
    """The id that each song takes over: of the old song that holds its middle, if each holds the other's."""

    def holds_middle(song: Row, other: Row) -> bool:
        return song.start <= other.start + other.duration / 2 < song.start + song.duration

    return [
        next((old.id for old in old_songs if holds_middle(old, song) and holds_middle(song, old)), None)
        for song in songs
    ]
