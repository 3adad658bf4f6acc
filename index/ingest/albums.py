"""Keeping the songs of albums in one file in step with their cue sheets and chapters.

Such a file is first stored *whole*, like any other, so that it is recognised when it moves and keeps what the user has
said about it. It is then *divided*: its songs become tracks, and are searched in its place.
"""

import hashlib
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain

from ..storage.records import BORROWED, CHAPTERS, SHEET, Analysed, Contents, Cut, Rejected, Row, Tags, new_id
from ..storage.tables import Tables
from ..storage.transaction import Transaction
from .discover import Discovery
from .journal import Journal
from .lists.cuesheets import Sheets
from .lyrics import with_album_lyrics
from .options import IndexOptions
from .pool import Parts, Task, Workers
from .recognition import with_unused_id

#: How far a song's start may lie beyond the end of the file, or before the start that the song had earlier.
_SLACK_SECONDS = 1.0
#: How far two decoders, and rounding, can disagree on where a song ends.
_SAME_END_SECONDS = 0.15


def _unless_in(tags: Tags, other: Tags) -> Tags:
    """`tags` without the title, the artist or the album wherever the `other` has one."""
    names = (None if theirs else ours for ours, theirs in zip(tags.names, other.names, strict=True))
    return Tags.of(names, tags.fields)


def _with_sheet_text(row: Row, song: Contents | None) -> Row:
    """`row` with the gaps in its file's tags filled from a sheet's one `song`, and not from an earlier sheet."""
    tags, contents = row.tags, row.contents
    if contents and contents.kind == BORROWED:
        tags = _unless_in(tags, contents.tags)
        contents = None
    if song:
        borrowed = _unless_in(song.tags, tags)
        tags = tags.over(borrowed)
        if any(borrowed) and not contents:
            contents = Contents(BORROWED, (Cut(1, 0.0, borrowed.title, borrowed.artist),), borrowed.album)
    return replace(row, tags=tags, contents=contents)


def _division(whole: Row, contents: Contents | None) -> str | None:
    """The `Row.division` of a file with these `contents`. When it changes, the songs are named or cut again.

    It is stored, so the text that is hashed here must stay as it is.
    """
    if contents is None:
        return None
    text = "Tags(title={!a}, artist={!a}, album={!a})".format(*whole.given.over(whole.tags).names)
    sources = f"({whole.content!a}, {whole.stream}, {text}, {contents!a})"
    return f"{contents.kind} {hashlib.sha256(sources.encode()).hexdigest()[:16]}"


def _song(whole: Row, contents: Contents, position: int, part: Row) -> Row:
    """The row of the song at a `position` among the `contents`. `part` is its analysis, or the row that it had."""
    named, cut = whole.track(), contents.cuts[position]
    title = cut.title or f"Track {cut.number:02d}"
    return replace(
        part,
        tags=Tags(title, cut.artist or named.artist, contents.album or named.album or named.title),
        bitrate=whole.bitrate,
        encoding=whole.encoding,
        part_of=whole.id,
        number=cut.number,
        start=round(cut.start, 3),
    )


def _song_id(whole: Row, cuts: Sequence[Cut]) -> str:
    """The id for the song of the last of some `cuts`. It depends on the song's position only if its number repeats."""
    *earlier, number = (cut.number for cut in cuts)
    seed = f"{number} {len(earlier)}" if number in earlier else str(number)
    return new_id(whole.id, whole.content + seed.encode())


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

    # A hidden track before the first one has the number 0. It may come and go without disturbing the others.
    old_numbered, numbered = ([song for song in some if song.number] for some in (old_songs, songs))
    in_order = dict(zip(numbered, old_numbered, strict=False))
    if len(old_numbered) != len(numbered) or not all(
        are_alike(old, song) or holds(old, song.start + _SLACK_SECONDS) for song, old in in_order.items()
    ):
        in_order = {}
    others = [old for old in old_songs if old not in in_order.values()]
    return [in_order.get(song) or next((old for old in others if are_alike(old, song)), None) for song in songs]


class Albums:
    """Divides albums in one file into songs, by the cue sheets that were `found`. The caller is the only writer."""

    def __init__(self, journal: Journal, found: Discovery, options: IndexOptions) -> None:
        self._shards = journal.shards
        self._journal = journal
        self._options = options
        self._known = self._shards.collect(Tables.albums)
        # A sheet is read in the code page that has been named for an album in its folder.
        by_folder = {os.path.dirname(row.path): row for row in self._known if row.encoding}
        self._sheets = Sheets.read(
            dict.fromkeys(found.named_sheets + sorted(chain(*found.sheets.values()))),
            lambda folder: options.encoding_for(by_folder.get(folder)),
            journal.warnings,
            set(found.named_sheets),
        )

    def update(self, paths: Collection[str], workers: Workers) -> None:
        """Divide the stored files among `paths` that need it, and make whole again those that no longer do.

        A file of one song gets the text that its tags lack from the sheet beside it.
        """
        with_sheets = self._shards.among("path", [path for path in self._sheets.contents if path in paths])
        wholes = dict.fromkeys(row for row in self._known + with_sheets if row.path in paths)
        outdated = self._journal.outdated if wholes else set()
        songs = self._shards.among("part_of", [row.id for row in wholes]) if outdated else []
        with_old_features = {song.part_of for song in songs if song.key in outdated}
        dividing = {}
        for stored in wholes:
            sheet = self._sheets.contents.get(stored.path)
            # Where a sheet in the folder cannot be read, it may be this file's. Then nothing is undone.
            is_unsure = not sheet and os.path.dirname(stored.path) in self._sheets.unsure_folders
            if is_unsure and (stored.division or not (stored.contents and stored.contents.divides)):
                continue
            contents = self._wanted(stored, sheet)
            whole = _with_sheet_text(stored, sheet if sheet and not sheet.divides and not contents else None)
            needs_analysis = whole.id in with_old_features
            if _division(whole, contents) == whole.division and not needs_analysis:
                self._journal.update(stored, whole)
            elif contents is None:
                self._store(whole, None, [])
            elif needs_analysis or not self._rename(whole, contents):
                dividing[whole] = contents
        self._journal.commit()

        tasks = (
            Task(whole.path, self._shards.method, tuple(cut.start for cut in contents.cuts), whole.stream)
            for whole, contents in dividing.items()
        )
        for whole, outcome in zip(dividing, workers.run(tasks) if dividing else (), strict=True):
            if isinstance(outcome, Rejected):
                self._journal.reject(whole.path, outcome)
            elif outcome.content == whole.content:  # Otherwise the file has changed since it was stored whole.
                self._divide(whole, dividing[whole], outcome)

    def _wanted(self, whole: Row, sheet: Contents | None) -> Contents | None:
        """The songs to divide a file into, if any. A `sheet` beside it beats its own, unless matched by a guess."""
        contents = whole.contents
        has_own_sheet = contents and contents.kind == SHEET
        if sheet and sheet.divides and not (has_own_sheet and whole.path in self._sheets.guessed):
            contents = sheet
        has_chapters_now = (whole.division or "").startswith(CHAPTERS)
        takes_chapters = has_chapters_now if self._options.chapters is None else self._options.chapters
        if not contents or not contents.divides or not (contents.kind == SHEET or takes_chapters):
            return None
        if contents.cuts[-1].start > whole.duration + _SLACK_SECONDS:
            cause = f"track {contents.cuts[-1].number} would start after its end, so it is kept whole"
            self._journal.warn(whole.path, f"{cause}; check that its cue sheet belongs to it")
            return None
        return contents

    def _songs_of(self, whole: Row) -> list[Row]:
        """The stored songs of a file, in order of time."""
        with self._shards[whole.shard].tables() as tables:
            return sorted(tables.rows_among("part_of", [whole.id]), key=lambda song: song.start)

    def _rename(self, whole: Row, contents: Contents) -> bool:
        """Give a file's songs their new text and numbers without an analysis, if nothing else has changed."""
        old_songs = self._songs_of(whole)
        if not _is_cut_as(whole, old_songs, contents):
            return False
        self._journal.update(whole, replace(whole, division=_division(whole, contents)))
        for position, old in enumerate(old_songs):
            self._journal.update(old, _song(whole, contents, position, old))
        return True

    def _divide(self, whole: Row, contents: Contents, parts: Parts) -> None:
        songs = []
        for position, part in enumerate(parts.songs):
            if isinstance(part, Analysed):
                row = replace(
                    part.row, id=_song_id(whole, contents.cuts[: position + 1]), first_seen=self._journal.began
                )
                songs.append(Analysed(_song(whole, contents, position, row), part.payload))
            else:
                self._journal.warn(whole.path, f"track {contents.cuts[position].number} is left out: {part.reason}")
        self._store(whole, contents if songs else None, songs)
        self._journal.counts["songs"] += len(songs)

    def _store(self, whole: Row, contents: Contents | None, songs: Sequence[Analysed]) -> None:
        """Replace an album's songs, in one transaction. The whole gets a new serial, so its old vectors are void.

        An old song that no new one follows becomes a former track, and may be followed by a song of a later division.
        """
        store, old_songs = self._shards[whole.shard], self._songs_of(whole)
        serials = [old.serial for old in (whole, *old_songs)]
        with store.tables() as tables:
            payloads = tables.payloads(serials)
            former = [track.row for track in tables.former_tracks(part_of=whole.id)]
        rows = [song.row for song in songs]
        followed, named_songs = [], []
        for song, *earlier in zip(songs, _predecessors(old_songs, rows), _predecessors(former, rows), strict=True):
            if old := max(filter(None, earlier), key=lambda old: old.has_user_data, default=None):
                row = song.row.with_user_data_of(old)
                followed.append(old)
            else:
                row = with_unused_id(self._shards, song.row)
            named_songs.append(Analysed(row, song.payload))

        renewed = Analysed(replace(whole, division=_division(whole, contents)), payloads[whole.serial])
        before = [Analysed(old, payloads[old.serial]) for old in old_songs if old.serial in payloads]
        transaction = Transaction(
            insert=with_album_lyrics(renewed, named_songs, before, store.method),
            delete=serials,
            former=[old for old in before if old.row not in followed],
            no_longer_former=[old for old in former if old in followed],
        )
        store.apply(transaction)
        self._journal.show_progress((whole.path,))
        for gone in transaction.former:
            if text := ", ".join(map(repr, gone.row.given.texts)):
                cause = f"its song {gone.row.id} is no longer a track"
                self._journal.warn(whole.path, f"{cause}; your text for it ({text}) is kept until it is")
