"""Ids and the user's data outlive their tracks, and pass to the track that has the same audio.

A track that is pruned or overwritten, or whose cue sheet has gone, is *retired*: it becomes a former track. Its *heir*
is a copy that survives, or the file itself when it comes back. So to copy a library and delete the old one later is
to move it, even if it was indexed in between.
"""

import logging
import os
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from ..results import MISSING, PRESENT
from ..storage import identity
from ..storage.features import CHROMA
from ..storage.records import Analysed, Row
from ..storage.shards import Shards, StoredTrack, TrackKey
from ..storage.tables import PAGE, Tables, Transaction
from .journal import Journal
from .naming import has_user_data, unexplained_text

_log = logging.getLogger("songkin")


def with_songs(shards: Shards, files: Sequence[StoredTrack]) -> list[StoredTrack]:
    """Some `files`, and then the songs of those that are divided."""
    return [*files, *shards.among("part_of", [row.id for _, row in files if row.division])]


def retire(shards: Shards, files: Sequence[StoredTrack]) -> None:
    """Make former tracks of some `files` and their songs. The caller is the only writer."""
    for first in range(0, len(files), PAGE):
        tracks = with_songs(shards, files[first : first + PAGE])
        chromas = shards.payloads([track.key for track in tracks], [CHROMA])
        transactions: dict[int, Transaction] = defaultdict(Transaction)
        for track in tracks:
            transactions[track.shard].delete.append(track.row.serial)
            transactions[track.shard].former.append(Analysed(track.row, chromas[track.key]))
        for shard, transaction in transactions.items():
            shards[shard].apply(transaction)


def _takes_id(heir: Row, gone: Row) -> bool:
    """An id of the user's beats one of songkin's. Of two of those, the first that the audio had stays."""
    is_later_copy = heir.first_seen > gone.first_seen and heir.codec == gone.codec and not heir.is_named
    return not (heir.id_is_given or (heir.part_of and gone.id_is_given)) and (gone.id_is_given or is_later_copy)


def _inheriting(heir: Row, gone: Row, is_id_free: bool) -> Row:
    """`heir` with what the user has said about `gone`, except where they have said otherwise about `heir`."""
    text = gone.given.over(unexplained_text(gone, heir.tags))
    row = replace(heir, given=heir.given.over(text), table_rows=gone.table_rows + heir.table_rows)
    if _takes_id(heir, gone) and (is_id_free or heir.id == gone.id):
        row = replace(row, id=gone.id, id_is_given=gone.id_is_given, first_seen=gone.first_seen)
    if lost := [*([gone.id] if gone.id_is_given and row.id != gone.id else []), *text.without(row.given).texts]:
        names = ", ".join(map(repr, lost))
        _log.warning(f"{gone.path}: {names} went with it, because you have named its copy {heir.path} otherwise")
    return row


def _fitness(heir: Row, gone: Row) -> tuple[object, ...]:
    """A sort key for the copies of a file. Last come the names that their paths share, counted from the ends."""
    names = map(str.__eq__, reversed(heir.path.split(os.sep)), reversed(gone.path.split(os.sep)))
    likeness = heir.content == gone.content, sum(takewhile(bool, names))
    return heir.id == gone.id, heir.status == PRESENT, not heir.is_named, *likeness, heir.path


def _copies(shards: Shards, former: Sequence[Analysed]) -> Iterator[list[StoredTrack]]:
    """For each former track, the tracks with its audio that it has something to give, the fittest first."""
    models = [replace(one.row, codec="") for one in former]
    similar = shards.find(lambda tables: tables.rows_like(models, **identity.COPY_TOLERANCES))
    similar += shards.among("size", {model.stamp.size for model in models})
    tracks = sorted({track for track in similar if track.row.status != MISSING}, key=lambda track: track.row.duration)
    durations, reach = [track.row.duration for track in tracks], identity.TOLERANCES["seconds"] + 1e-6

    def candidates(gone: Row) -> list[StoredTrack]:
        near = tracks[bisect_left(durations, gone.duration - reach) : bisect_right(durations, gone.duration + reach)]
        return near if has_user_data(gone) else [track for track in near if _takes_id(track.row, gone)]

    chromas = shards.payloads({track.key for one in former for track in candidates(one.row)}, [CHROMA])
    for one in former:
        copies = [
            track
            for track in candidates(one.row)
            if identity.is_same_audio(one.payload.packed_chroma, chromas[track.key].packed_chroma, shards.method)
        ]
        yield sorted(copies, key=lambda track: _fitness(track.row, one.row), reverse=True)


def reunite(shards: Shards) -> None:
    """Give each former track's id and data to its heir, if it has one. The caller is the only writer.

    The songs of an album that is still there wait for that album to be divided again; see ``albums.py``.
    """
    former = shards.gather(Tables.former_tracks)
    albums = {row.id for _, row in shards.among("id", {one.row.part_of for _, one in former} - {None})}
    former = [(shard, one) for shard, one in former if one.row.part_of not in albums]
    former.sort(key=lambda pair: (not has_user_data(pair[1].row), pair[1].row.first_seen))
    for first in range(0, len(former), PAGE):
        _hand_over(shards, former[first : first + PAGE])


def _hand_over(shards: Shards, former: Sequence[tuple[int, Analysed]]) -> None:
    """An heir is written before its former track is dropped, so a crash in between loses nothing."""
    taken_ids = {row.id for _, row in shards.among("id", [one.row.id for _, one in former])}
    heirs: dict[TrackKey, tuple[StoredTrack, Row]] = {}
    dropped: dict[int, list[Row]] = defaultdict(list)
    for (shard, one), copies in zip(former, _copies(shards, [one for _, one in former]), strict=True):
        free = [copy for copy in copies if copy.key not in heirs]
        for heir in (free or (copies if has_user_data(one.row) else []))[:1]:
            row = _inheriting(heirs.get(heir.key, (heir, heir.row))[1], one.row, one.row.id not in taken_ids)
            heirs[heir.key] = heir, row
            taken_ids.add(row.id)
            dropped[shard].append(one.row)
    journal = Journal(shards, 0, None)
    for heir, row in heirs.values():
        journal.update(heir, row)
    journal.commit()
    for shard, rows in dropped.items():
        shards[shard].apply(Transaction(no_longer_former=rows))


def forget_former(shards: Shards, is_forgotten: Callable[[Row], bool]) -> None:
    """Drop some former tracks for good. The caller is the only writer."""
    for store in shards:
        with store.tables() as tables:
            rows = [one.row for one in tables.former_tracks() if is_forgotten(one.row)]
        store.apply(Transaction(no_longer_former=rows))
