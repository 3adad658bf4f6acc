"""Ids and the user's data outlive their tracks, and pass to the track that has the same audio.

A track that is pruned or overwritten, or whose cue sheet has gone, is *retired*: it becomes a *former track*. Its
*heir* is a copy that survives, or the file itself when it comes back. So to copy a library and delete the old one later
has the same result as to move it, even if it was indexed in between.

Every function here that takes a journal commits it.
"""

import logging
import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from operator import attrgetter, eq

from ..results import MISSING, PRESENT
from ..storage import identity
from ..storage.features import CHROMA
from ..storage.records import Analysed, Row
from ..storage.shards import Shards
from ..storage.tables import PAGE, Tables
from ..workers import batched
from .journal import Journal
from .naming import has_user_data, unexplained_text


def with_songs(shards: Shards, files: Sequence[Row]) -> list[Row]:
    """Some `files`, and then the songs of those that are divided."""
    return [*files, *shards.among("part_of", [row.id for row in files if row.division])]


def retire(journal: Journal, files: Sequence[Row]) -> None:
    """Make former tracks of some `files` and their songs."""
    for page in batched(files, PAGE):
        tracks = with_songs(journal.shards, page)
        chromas = journal.shards.payloads((track.key for track in tracks), [CHROMA])
        for track in tracks:
            journal.writes[track.shard].delete.append(track.serial)
            journal.writes[track.shard].former.append(Analysed(track, chromas[track.key]))
        journal.commit()


def forget_former(journal: Journal, is_forgotten: Callable[[Row], bool]) -> None:
    """Drop some former tracks for good."""
    for track in journal.shards.collect(Tables.former_tracks):
        if is_forgotten(track.row):
            journal.writes[track.row.shard].no_longer_former.append(track.row)
    journal.commit()


def reunite(journal: Journal) -> None:
    """Give each former track's id and data to its heir, if it has one.

    The songs of an album that is still there wait for that album to be divided again; see ``albums.py``.
    """
    former = journal.shards.collect(Tables.former_tracks)
    albums = {row.id for row in journal.shards.among("id", {track.row.part_of for track in former} - {None})}
    former = [track for track in former if track.row.part_of not in albums]
    former.sort(key=lambda track: (not has_user_data(track.row), track.row.first_seen))
    for page in batched(former, PAGE):
        _hand_over(journal, page)


def _hand_over(journal: Journal, former: Sequence[Analysed]) -> None:
    """Write the heirs first, and only then drop their former tracks, so that a crash in between loses nothing."""
    taken_ids = {row.id for row in journal.shards.among("id", [track.row.id for track in former])}
    heirs: dict[Row, Row] = {}  #: the new row of each, by its stored one
    dropped = []
    for gone, copies in _with_copies(journal.shards, former):
        # A copy inherits from a second former track only if the user's data would be lost otherwise.
        eligible = [copy for copy in copies if copy not in heirs] or (copies if has_user_data(gone) else [])
        if eligible:
            heir = max(eligible, key=partial(_fitness, gone))
            heirs[heir] = _inheriting(heirs.get(heir, heir), gone, is_id_free=gone.id not in taken_ids)
            taken_ids.add(heirs[heir].id)
            dropped.append(gone)
    for heir, row in heirs.items():
        journal.update(heir, row)
    journal.commit()
    for gone in dropped:
        journal.writes[gone.shard].no_longer_former.append(gone)
    journal.commit()


def _with_copies(shards: Shards, former: Sequence[Analysed]) -> Iterator[tuple[Row, list[Row]]]:
    """Each former track, with the tracks that have its audio and that it has something to give."""
    models = [replace(track.row, codec="") for track in former]  # A copy may have any codec.
    similar = shards.collect(lambda tables: tables.rows_like(models, **identity.COPY_TOLERANCES))
    similar += shards.among("size", {model.stamp.size for model in models})
    duration_of = attrgetter("duration")
    tracks = sorted({track for track in similar if track.status != MISSING}, key=duration_of)

    def candidates(gone: Row) -> list[Row]:
        first = bisect_left(tracks, gone.duration - identity.LENGTH_TOLERANCE, key=duration_of)
        stop = bisect_right(tracks, gone.duration + identity.LENGTH_TOLERANCE, key=duration_of)
        return [track for track in tracks[first:stop] if has_user_data(gone) or _takes_id(track, gone)]

    chromas = shards.payloads({track.key for gone in former for track in candidates(gone.row)}, [CHROMA])
    for gone in former:
        correlation = partial(identity.correlation, gone.payload.packed_chroma, method=shards.method)
        near = candidates(gone.row)
        yield gone.row, [one for one in near if correlation(chromas[one.key].packed_chroma) >= identity.SAME_AUDIO]


def _fitness(gone: Row, heir: Row) -> tuple[object, ...]:
    """A sort key by which the best `heir` of a former track is the greatest."""
    names_agree = map(eq, reversed(heir.path.split(os.sep)), reversed(gone.path.split(os.sep)))
    shared_names = sum(takewhile(bool, names_agree))  # How far their paths agree, from the file's name upwards.
    has_its_bytes = heir.content == gone.content
    return heir.id == gone.id, heir.status == PRESENT, not heir.is_named, has_its_bytes, shared_names, heir.path


def _takes_id(heir: Row, gone: Row) -> bool:
    """Whether the `heir` is to have the id of `gone`.

    An id of the user's beats a generated one. Of two generated ones, the first that the audio had stays.
    """
    if gone.id_is_given:
        return not heir.id_is_given and not heir.part_of
    return heir.first_seen > gone.first_seen and heir.codec == gone.codec and not heir.is_named


def _inheriting(heir: Row, gone: Row, *, is_id_free: bool) -> Row:
    """`heir` with what the user has said about `gone`, except where they have said otherwise about `heir`."""
    text = gone.given.over(unexplained_text(gone, heir.tags))
    row = replace(heir, given=heir.given.over(text), table_rows=gone.table_rows + heir.table_rows)
    if _takes_id(heir, gone) and (is_id_free or heir.id == gone.id):
        row = replace(row, id=gone.id, id_is_given=gone.id_is_given, first_seen=gone.first_seen)
    lost = text.without(row.given).texts
    if gone.id_is_given and row.id != gone.id:
        lost.insert(0, gone.id)
    if lost:
        cause = f"you have named its copy {heir.path} otherwise"
        logging.getLogger("songkin").warning(f"{gone.path}: {', '.join(map(repr, lost))} went with it, because {cause}")
    return row
