"""Tracks that leave the catalogue, and what becomes of their ids and the user's data. The audio is never touched.

A track that the user removes by name goes for good. One that is pruned or overwritten, or whose cue sheet has gone, is
*retired*: it becomes a *former track*, whose id and data wait for an *heir* with the same audio. That is a copy that
survives, or the file itself when it comes back. So to copy a library and delete the old one later has the same result
as to move it, even if it was indexed in between.

Every function here that takes a journal commits it.
"""

import os
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, takewhile
from operator import attrgetter, eq

from ...engine.errors import SongkinError, logger
from ..results import MISSING, PRESENT, Problem, Track
from ..storage import identity
from ..storage.features import CHROMA
from ..storage.paths import ancestry, as_text, canonical, real_folder
from ..storage.records import Analysed, Place, Row
from ..storage.shards import Shards
from ..storage.sources import stored_sources, update_sources
from ..storage.tables import PAGE, Tables
from ..workers import batched
from .drives import has_gone
from .journal import Journal
from .transcription import pass_on_transcripts


def remove_tracks(shards: Shards, names: Sequence[str]) -> list[Track]:
    """Remove tracks for good, by id, file or folder, and return them. The sources there are forgotten.

    A file that has already gone leaves its id and the user's data to a copy, if it has one.

    Raises:
        SongkinError: A name matches nothing. Then nothing is removed.
    """
    with shards.writing():
        removed = _remove(shards, names)
        shards.update_indexes()
    return [row.track() for row in removed if row.is_listed]


def _remove(shards: Shards, names: Sequence[str]) -> list[Row]:
    if not all(name and "\0" not in name for name in names):
        raise SongkinError("an empty name matches no track; give an id, a file or a folder")
    by_id = shards.among("id", list(map(as_text, names)))
    ids = {row.id for row in by_id}
    # Any other name is a path, which is tried both as a file's and as a folder's.
    places = {name: (canonical(name), real_folder(name)) for name in names if name not in ids}
    named_paths = set(chain(*places.values()))

    def is_named(path: str) -> bool:
        return not named_paths.isdisjoint(ancestry(path))

    by_path = shards.collect(lambda tables: [row for place in places.values() for row in tables.rows_at(*place)])
    former = [track.row for track in shards.collect(Tables.former_tracks)]
    sources = list(filter(is_named, stored_sources(shards)))
    problems = [problem.path for problem in shards.collect(Tables.problems) if is_named(problem.path)]

    matched = set(chain(*map(ancestry, [*sources, *problems, *(row.path for row in by_path + former)])))
    for name in sorted(places.keys() - {row.id for row in former}):
        if matched.isdisjoint(places[name]):
            raise SongkinError(f"{name}: no track has this id or path, so nothing was removed; see `songkin list`")

    update_sources(shards, forget=sources)
    for path in () if by_id or by_path else sources:
        logger.info(f"{path}: it is forgotten, so `songkin index` no longer goes over it")
    journal = Journal(shards)
    doomed, shortened = _with_albums(shards, by_id + by_path)
    gone = [row for row in doomed if row.id not in ids and not row.part_of and has_gone(row.path)]
    retire(journal, gone)
    for row in doomed:
        journal.writes[row.shard].delete.append(row.serial)
    for row in shortened:  # With another division, the next `index` divides the file again.
        journal.update(row, replace(row, division=f"{row.division}, shortened"))
    for path in problems:
        journal.set_problem(path, None)
    journal.commit()
    if gone:
        reunite(journal)
    _forget_former(journal, lambda row: row.id in names or row.part_of in ids or is_named(row.path))
    return doomed


def _with_albums(shards: Shards, named: list[Row]) -> tuple[list[Row], list[Row]]:
    """All the tracks that go with the `named` ones, and the divided files that stay but lose songs.

    A divided file takes its songs with it. One that users do not see goes with its last song.
    """
    doomed = dict.fromkeys(named)
    albums = {row.part_of or row.id for row in named if row.part_of or row.division}
    songs = shards.among("part_of", albums)
    shortened = []
    for whole in shards.among("id", albums):
        own = [song for song in songs if song.part_of == whole.id]
        if whole in doomed or (not whole.is_listed and all(song in doomed for song in own)):
            doomed |= dict.fromkeys((whole, *own))
        else:
            shortened.append(whole)
    return list(doomed), shortened


def prune(journal: Journal, folders: Sequence[str], absent: set[Place]) -> set[Place]:
    """Retire the missing files among the `absent` ones under some `folders`, and return the other absent ones.

    A folder that has offline files fails. Only the former tracks that the user has said something about are kept.
    """
    shards = journal.shards
    problems = shards.collect(Tables.problems)
    missing: set[Place] = set()
    for name in folders:
        prefix = os.path.join(real_folder(name), "")
        own = [place for place in absent if place.path.startswith(prefix)]
        missing.update(place for place in own if place.status == MISSING)
        if offline := sum(place.status != MISSING for place in own):
            reason = f"not pruned: all {offline} of its files on one drive are away"
            journal.failed.append(Problem(name, f"{reason}; mount the drive, or drop them with `songkin remove`"))
        for problem in problems:
            if problem.path.startswith(prefix) and has_gone(problem.path):
                journal.set_problem(problem.path, None)
    journal.commit()

    if files := list(shards.rows_at(sorted((place.shard, place.serial) for place in missing)).values()):
        tracks = with_songs(shards, files)
        journal.counts["pruned"] += sum(row.is_listed for row in tracks)
        pass_on_transcripts(journal, tracks)
        retire(journal, files)
        reunite(journal)
        _forget_former(journal, lambda row: not row.has_user_data)
    return absent - missing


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


def _forget_former(journal: Journal, is_forgotten: Callable[[Row], bool]) -> None:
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
    former.sort(key=lambda track: (not track.row.has_user_data, track.row.first_seen))
    for page in batched(former, PAGE):
        _hand_over(journal, page)


def _hand_over(journal: Journal, former: Sequence[Analysed]) -> None:
    """Write the heirs first, and only then drop their former tracks, so that a crash in between loses nothing."""
    taken_ids = {row.id for row in journal.shards.among("id", [track.row.id for track in former])}
    heirs: dict[Row, Row] = {}  #: the new row of each, by its stored one
    dropped = []
    for gone, copies in _with_copies(journal.shards, former):
        # A copy inherits from a second former track only if the user's data would be lost otherwise.
        eligible = [copy for copy in copies if copy not in heirs] or (copies if gone.has_user_data else [])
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
        return [track for track in tracks[first:stop] if gone.has_user_data or _takes_id(track, gone)]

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
    text = gone.given.over(gone.unexplained_text(heir.tags))
    row = replace(heir, given=heir.given.over(text), table_rows=gone.table_rows + heir.table_rows)
    if _takes_id(heir, gone) and (is_id_free or heir.id == gone.id):
        row = replace(row, id=gone.id, id_is_given=gone.id_is_given, first_seen=gone.first_seen)
    lost = text.without(row.given).texts
    if gone.id_is_given and row.id != gone.id:
        lost.insert(0, gone.id)
    if lost:
        cause = f"you have named its copy {heir.path} otherwise"
        logger.warning(f"{gone.path}: {', '.join(map(repr, lost))} went with it, because {cause}")
    return row
