"""Keeping the songs of albums in one file in step with their cue sheets and chapters.

Such a file is first stored whole, like any other, so that it is recognised when it moves and keeps what the user has
said about it. It is then *divided*: its songs become tracks, and are searched in its place.
"""

import hashlib
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from ..results import Problem
from ..storage.records import CHAPTERS, SHEET, Analysed, Contents, Rejected, Row, Tags, new_id
from ..storage.shards import Shards, StoredTrack
from ..storage.tables import Transaction
from .discover import SheetPaths
from .journal import IndexOptions, Journal
from .lists.cuesheets import Sheets
from .lyrics import with_album_lyrics
from .naming import has_user_data, with_sheet_text
from .pool import Parts, Task, TaskRunner
from .recognition import with_unused_id

#: A last chapter may start at the very end.
_SLACK_SECONDS = 1.0
#: How far two decoders, and rounding, can disagree on where a song ends.
_SAME_END_SECONDS = 0.15


def _division(whole: Row, contents: Contents | None) -> str | None:
    """A name for all that the songs are made from. When it changes, they are named or cut again."""
    if contents is None:
        return None
    text = "Tags(title={!a}, artist={!a}, album={!a})".format(*whole.given.over(whole.tags).names)
    sources = f"({whole.content!a}, {whole.stream}, {text}, {contents!a})"
    return f"{contents.kind} {hashlib.sha256(sources.encode()).hexdigest()[:16]}"


def _song(whole: Row, contents: Contents, position: int, part: Row) -> Row:
    """The row of the song at a `position` among the `contents`, from the measures in `part`."""
    named, cut, album = whole.track(), contents.cuts[position], contents.album
    is_repeated = any(earlier.number == cut.number for earlier in contents.cuts[:position])
    seed = f"{cut.number} {position}" if is_repeated else str(cut.number)
    return replace(
        whole,
        id=new_id(whole.id, whole.content + seed.encode()),
        id_is_given=False,
        tags=Tags(
            cut.title or f"Track {cut.number:02d}", cut.artist or named.artist, album or named.album or named.title
        ),
        given=Tags(),
        table_rows=(),
        duration=part.duration,
        tempo=part.tempo,
        pulse=part.pulse,
        reader=part.reader,
        silence=part.silence,
        contents=None,
        division=None,
        part_of=whole.id,
        number=cut.number,
        start=round(cut.start, 3),
    )


def _is_cut_as(whole: Row, songs: Sequence[Row], contents: Contents) -> bool:
    """Whether stored `songs`, in order of time, hold the very audio that the `contents` cut from the `whole`."""
    starts = [round(cut.start, 3) for cut in contents.cuts]
    return [song.start for song in songs] == starts and all(
        (song.content, song.stream) == (whole.content, whole.stream)
        and abs(song.start + song.duration - end) < _SAME_END_SECONDS
        for song, end in zip(songs, [*starts[1:], whole.duration], strict=True)
    )


def _predecessors(old_songs: Sequence[Row], songs: Sequence[Row]) -> list[Row | None]:
    """The old song whose id and text each song takes over. Both are in order of time.

    If the songs are as many as before and each starts within its old self, as when pregaps are moved to the songs
    before them, they keep their order. Otherwise a song follows the old one if each holds the other's middle.
    """

    def holds(song: Row, second: float) -> bool:
        return song.start <= second < song.start + song.duration

    def are_alike(old: Row, song: Row) -> bool:
        return holds(old, song.start + song.duration / 2) and holds(song, old.start + old.duration / 2)

    old_numbered, numbered = ([song for song in some if song.number] for some in (old_songs, songs))
    in_order = dict(zip((song.id for song in numbered), old_numbered, strict=False))
    keeps_order = len(old_numbered) == len(numbered) and all(
        are_alike(old, song) or holds(old, song.start + _SLACK_SECONDS)
        for old, song in zip(old_numbered, numbered, strict=True)
    )
    if not keeps_order:
        in_order = {}
    taken = {old.id for old in in_order.values()}
    others = [old for old in old_songs if old.id not in taken]
    return [in_order.get(song.id) or next((old for old in others if are_alike(old, song)), None) for song in songs]


class Albums:
    """Divides albums in one file into songs. The caller holds the writer's lock.

    Args:
        sheets: The cue sheets near the run's files.
    """

    def __init__(self, shards: Shards, journal: Journal, sheets: SheetPaths, options: IndexOptions) -> None:
        self._shards = shards
        self._journal = journal
        self._options = options
        self._known = shards.find(lambda tables: tables.albums())
        earlier = {os.path.dirname(row.path): row for _, row in self._known if row.encoding}
        self._sheets = Sheets.read(
            dict.fromkeys(sheets.named + sheets.nearby),
            lambda folder: options.encoding_for(earlier.get(folder)),
            journal.warnings,
            set(sheets.named),
        )

    def update(self, paths: Collection[str], run_tasks: TaskRunner) -> None:
        """Divide the stored files among `paths` that need it, and make whole again those that no longer do."""
        dividing = []
        for whole, contents, needs_refresh in list(self._outdated(paths)):
            if contents is None:
                self._store(whole, None, [])
            elif needs_refresh or not self._rename(whole, contents):
                dividing.append((whole, contents))
        self._journal.commit()
        if not dividing:
            return
        method = self._shards.method
        tasks = (
            Task(whole.row.path, method, tuple(cut.start for cut in wanted.cuts), whole.row.stream)
            for whole, wanted in dividing
        )
        for (whole, contents), outcome in zip(dividing, run_tasks(tasks), strict=True):
            if isinstance(outcome, Rejected):
                self._journal.reject(whole.row.path, outcome)
            elif isinstance(outcome, Parts):
                self._divide(whole, contents, outcome)

    def _songs_of(self, wholes: Sequence[Row]) -> list[StoredTrack]:
        """The stored songs of some files, in order of time."""
        songs = self._shards.among("part_of", [row.id for row in wholes if row.division])
        return sorted(songs, key=lambda song: song.row.start)

    def _outdated(self, paths: Collection[str]) -> Iterator[tuple[StoredTrack, Contents | None, bool]]:
        """Each file whose songs must change, what they are to be, and whether their features are outdated.

        A file of one song gets its text from the sheet on the way.
        """
        beside = [path for path in self._sheets.contents if path in paths]
        found = self._known + self._shards.among("path", beside)
        wholes = {whole.key: whole for whole in found if whole.row.path in paths}.values()
        outdated = self._shards.outdated() if wholes else set()
        songs = self._songs_of([row for _, row in wholes]) if outdated else []
        to_refresh = {song.row.part_of for song in songs if song.key in outdated}
        for whole in wholes:
            row, sheet = whole.row, self._sheets.contents.get(whole.row.path)
            is_unsure = not sheet and os.path.dirname(row.path) in self._sheets.unsure_folders
            if is_unsure and (row.division or not (row.contents and row.contents.divides)):
                continue
            wanted = self._wanted(row)
            row = with_sheet_text(row, sheet if sheet and not sheet.divides and not wanted else None)
            needs_refresh = row.id in to_refresh
            if _division(row, wanted) != row.division or needs_refresh:
                yield StoredTrack(whole.shard, row), wanted, needs_refresh
            else:
                self._journal.update(whole, row)

    def _wanted(self, whole: Row) -> Contents | None:
        """The songs to divide a file into, if any. A sheet beside it beats its own, unless matched only by a guess."""
        contents, sheet = whole.contents, self._sheets.contents.get(whole.path)
        has_own_sheet = contents and contents.kind == SHEET
        if sheet and sheet.divides and not (has_own_sheet and whole.path in self._sheets.guessed):
            contents = sheet
        has_chapters_now = (whole.division or "").startswith(CHAPTERS)
        takes_chapters = has_chapters_now if self._options.chapters is None else self._options.chapters
        if not contents or not contents.divides or not (contents.kind == SHEET or takes_chapters):
            return None
        if contents.cuts[-1].start > whole.duration + _SLACK_SECONDS:
            cause = f"track {contents.cuts[-1].number} would start after its end, so it is kept whole"
            self._journal.warnings.append(Problem(whole.path, f"{cause}; check that its cue sheet belongs to it"))
            return None
        return contents

    def _rename(self, whole: StoredTrack, contents: Contents) -> bool:
        """Give a file's songs their new text and numbers without an analysis, if nothing else has changed."""
        row = whole.row
        old_songs = [song for _, song in self._songs_of([row])]
        if not _is_cut_as(row, old_songs, contents):
            return False
        songs = [
            replace(_song(row, contents, position, old).with_user_data_of(old), serial=old.serial)
            for position, old in enumerate(old_songs)
        ]
        self._shards[whole.shard].apply(Transaction(update=[replace(row, division=_division(row, contents)), *songs]))
        return True

    def _divide(self, whole: StoredTrack, contents: Contents, parts: Parts) -> None:
        row = whole.row
        if parts.content != row.content:  # The file has changed since, or could not be analysed as it now is.
            return
        songs = []
        for position, (cut, part) in enumerate(zip(contents.cuts, parts.songs, strict=True)):
            if isinstance(part, Analysed):
                songs.append(replace(part, row=_song(row, contents, position, part.row)))
            else:
                self._journal.warnings.append(Problem(row.path, f"track {cut.number} is left out: {part.reason}"))
        self._store(whole, contents if songs else None, songs)
        self._journal.counts["songs"] += len(songs)

    def _store(self, whole: StoredTrack, contents: Contents | None, songs: list[Analysed]) -> None:
        """Replace an album's songs, in one transaction. The whole gets a new serial, so its old vectors are void.

        An old song that no new one follows becomes a former track, and may be followed by a song of a later division.
        """
        store, row = self._shards[whole.shard], whole.row
        with store.tables() as tables:
            old_songs = sorted(tables.rows_among("part_of", [row.id]), key=lambda song: song.start)
            payloads = tables.payloads([old.serial for old in (row, *old_songs)])
            former = [one.row for one in tables.former_tracks(part_of=row.id)]
        new = [replace(song.row, first_seen=self._journal.began) for song in songs]
        pairs = zip(_predecessors(old_songs, new), _predecessors(former, new), strict=True)
        kept = [max(filter(None, pair), key=has_user_data, default=None) for pair in pairs]
        rows = [
            song.with_user_data_of(old) if old else with_unused_id(self._shards, song)
            for song, old in zip(new, kept, strict=True)
        ]
        songs = [replace(song, row=own) for song, own in zip(songs, rows, strict=True)]
        renewed = Analysed(replace(row, division=_division(row, contents)), payloads[row.serial])
        before = [Analysed(old, payloads[old.serial]) for old in old_songs if old.serial in payloads]
        tracks = with_album_lyrics(renewed, songs, before, self._shards.method)
        transaction = Transaction(
            insert=tracks,
            delete=[old.serial for old in (row, *old_songs)],
            former=[old for old in before if old.row not in kept],
            no_longer_former=[old for old in former if old in kept],
        )
        store.apply(transaction)
        self._journal.show_progress((row.path,))
        for old in (one.row for one in transaction.former if one.row.given.texts):
            cause = f"its song {old.id} is no longer a track"
            text = ", ".join(map(repr, old.given.texts))
            self._journal.warnings.append(Problem(row.path, f"{cause}; your text for it ({text}) is kept until it is"))
