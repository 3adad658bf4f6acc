"""Written lyrics, which every `index` reads: those in a file's tags, and those in an ``.lrc`` file beside it."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from ...engine.errors import SongkinError
from ...engine.limits import SHORTEST_SECONDS
from ...engine.lyrics.words import Line, Words
from ...engine.lyrics.written import read_lrc
from ..storage.identity import has_same_words
from ..storage.paths import folded
from ..storage.records import Analysed, Row, stamp_of
from ..workers import batched
from .journal import Journal
from .lists import LRC
from .options import IndexOptions

#: Files that are read in one transaction.
_BATCH_FILES = 2000


def _lrc_beside(paths: Collection[str], lrc_files: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The ``.lrc`` file of each of `paths` that has one: ``song.mp3.lrc`` or else ``song.lrc``.

    A name in the same letter case comes before one in any other. `lrc_files` has those of each folder.
    """

    def caseless(path: str) -> tuple[str, str]:
        folder, name = os.path.split(path)
        return folder, folded(name)

    exact = {file[: -len(LRC)]: file for files in lrc_files.values() for file in files}
    loose = {caseless(stem): file for stem, file in exact.items()}
    found = {}
    for path in paths if exact else ():
        stem = os.path.splitext(path)[0]
        if file := exact.get(path) or exact.get(stem) or loose.get(caseless(path)) or loose.get(caseless(stem)):
            found[path] = file
    return found


def _stamp(file: str) -> str:
    """A text that changes whenever an ``.lrc`` file does. One that cannot be reached matches no stored stamp."""
    try:
        return ascii((os.path.basename(file), *stamp_of(file)))
    except OSError:
        return ""


def read_lrc_files(
    journal: Journal,
    paths: Collection[str],
    lrc_files: Mapping[str, Sequence[str]],
    options: IndexOptions,
) -> None:
    """Follow the ``.lrc`` files of the tracks at `paths` that are new, changed or gone. No other file is opened.

    `lrc_files` has those of each folder that could be listed. One that cannot be used leaves the stored words alone.
    """
    files = _lrc_beside(paths, lrc_files)
    stored = dict(journal.shards.collect(lambda tables: tables.words.lrc_stamps().items()))
    stamps = {path: _stamp(file) for path, file in files.items()}
    changed = [path for path, stamp in stamps.items() if options.encoding or stamp != stored.get(path)]
    gone = [path for path in stored.keys() - files.keys() if path in paths and os.path.dirname(path) in lrc_files]
    for batch in batched(sorted(changed + gone), _BATCH_FILES):
        for row in journal.shards.among("path", batch):
            file = files.get(row.path)
            try:
                words = read_lrc(file, options.encoding_for(row)) if file else None
            except SongkinError as error:
                journal.warn(files[row.path], str(error).removeprefix(f"{file}: "))
                continue
            journal.change_lyrics(row, lrc=words, lrc_stamp=stamps.get(row.path))
            journal.counts["lrc_files"] += bool(file)
        journal.commit()


def _joined_transcript(album: Row, songs: Sequence[Analysed]) -> Words | None:
    """The transcripts of some `songs` on the timeline of their `album`. None unless they cover all of its audio."""
    lines: list[Line] = []
    seconds, transcript = 0.0, None
    for song in songs:
        row, transcript = song.row, song.payload.lyrics().transcript
        if not transcript or (row.content, row.stream) != (album.content, album.stream):
            return None
        lines += [Line(text, row.start + (start or 0), row.start + (end or 0)) for text, start, end in transcript.lines]
        seconds += row.duration
    is_covered = seconds >= album.duration - SHORTEST_SECONDS
    return replace(transcript, lines=tuple(lines)) if transcript and is_covered else None


def with_album_lyrics(
    whole: Analysed, songs: Sequence[Analysed], old_songs: Sequence[Analysed], method: str
) -> list[Analysed]:
    """An album and then its new `songs`, each with its own lines. The transcripts of its `old_songs` pass on."""
    lyrics = whole.payload.lyrics()
    lyrics = lyrics._replace(transcript=lyrics.transcript or _joined_transcript(whole.row, old_songs))
    tracks = [replace(whole, payload=whole.payload.with_lyrics(lyrics))]
    for song in songs:
        earlier = (old.payload.lyrics().transcript for old in old_songs if has_same_words(old, song, method))
        own = lyrics.of_song(song.row.start, song.row.duration, next(filter(None, earlier), None))
        tracks.append(replace(song, payload=song.payload.with_lyrics(own)))
    return tracks
