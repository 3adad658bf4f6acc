"""`groups`: every family of versions and duplicates in a catalogue, and the albums and mixes that contain its songs.

1. ``pairs.py`` finds and scores the pairs of tracks that may match.
2. ``links.py`` judges which of those pairs are links. The user's decisions then add some and drop others.
3. ``containment.py`` sorts the links into copies, versions, and songs within an album or a mix.
4. ``families.py`` gathers the tracks into families, as the user's decisions allow.

``queue.py`` also ranks the links and the possible links for review.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from ....engine.errors import SongkinError
from ....engine.settings import MIN_PROBABILITY
from ...fields import conflicts
from ...results import CONFIRMED, MISSING, REJECTED, ContainedTrack, Group, GroupLink, OnProgress
from ...storage.queue import has_queue, write_queue
from ...storage.shards import Shards
from ..covers import CoverSearch
from .containment import Classifier, Relations
from .families import families
from .links import IdPair, Link, apply_decisions, decisions_by_pair, find_links
from .pairs import Pairing, by_fingerprint
from .queue import queue_state, ranked_queue


def _as_group_link(link: Link) -> GroupLink:
    found, decision = link.judgement, CONFIRMED if link.is_confirmed else None
    by_family = found.family_probability and round(found.family_probability, 4)
    return GroupLink(*link.ids, found.verdict, round(found.probability, 4), decision, by_family)


def _as_contained(link: Link) -> ContainedTrack:
    start, end = link.first.passage
    return ContainedTrack(
        **vars(link.second.row.looked_for().track()),
        within=link.first.row.id,
        within_start=round(start, 2),
        within_end=round(end, 2),
        verdict=link.judgement.verdict,
        probability=round(link.judgement.probability, 4),
    )


def _as_groups(relations: Relations, rejected: Collection[IdPair]) -> Iterator[Group]:
    """The families, and then a group for each other track that contains songs."""
    copies, versions, containments = relations
    found = families(copies, versions, rejected)
    placed = {id for family in found for recording in family for id in recording}
    found += [[[id]] for id in sorted({link.first.row.id for link in containments} - placed)]

    rows = {end.row.id: end.row for link in copies + versions + containments for end in (link.first, link.second)}
    links, contents = defaultdict(list), defaultdict(list)  # Both are by the id of the first track.
    for link in sorted(copies + versions, key=lambda link: (-link.judgement.probability, link.ids)):
        links[link.first.row.id].append(link)
    for link in sorted(containments, key=lambda link: (link.first.passage, link.ids)):
        contents[link.first.row.id].append(link)

    for family in found:
        tracks = {id: rows[id].looked_for().track() for recording in family for id in recording}
        missing_last = (sorted(ids, key=lambda id: tracks[id].file_status == MISSING) for ids in family)
        yield Group(
            recordings=tuple(tuple(tracks[id] for id in recording) for recording in missing_last),
            conflicts=conflicts(track.fields for track in tracks.values()),
            links=tuple(_as_group_link(link) for id in tracks for link in links[id] if link.second.row.id in tracks),
            contains=tuple(_as_contained(link) for id in tracks for link in contents[id]),
        )


def find_groups(
    search: CoverSearch, progress: OnProgress, *, copies_only: bool = False, queue_folder: Path | None = None
) -> list[Group]:
    """The families of a catalogue, the largest first; and then the other tracks that contain songs.

    It also writes the review queue: to the `queue_folder`, or else beside the catalogue if that can be written.
    """
    shards = search.shards
    state, tracks = queue_state(shards), by_fingerprint(shards)
    pairs = Pairing(search, tracks).run(progress)
    if copies_only:
        pairs = [pair for pair in pairs if pair.evidence.same_recording]
    found = find_links(search, pairs, tracks, progress)
    decided = decisions_by_pair(shards, tracks)  # They are read only now, because scoring can take hours.
    rejected = [ids for ids, decision in decided.items() if decision == REJECTED]
    relations = Classifier(search).relations(apply_decisions(search, found, decided, add_confirmed=not copies_only))
    if copies_only:
        groups = _as_groups(Relations(relations.copies, [], []), rejected)
        return [one for one in groups if sum(track.file_status != MISSING for track in one.recordings[0]) > 1]

    if search.min_probability == MIN_PROBABILITY:  # The queue has the usual verdicts.
        queue = ranked_queue(found, tracks, holders={link.first.row.id for link in relations.containments})
        try:
            write_queue(queue_folder or shards.folder, state, queue)
        except (SongkinError, OSError) as error:
            if queue_folder:
                cause = f"the review queue cannot be written ({error})"
                raise SongkinError(f"{queue_folder}: {cause}; free some space") from None
    return list(_as_groups(relations, rejected))


def has_current_queue(shards: Shards) -> bool:
    """Whether `groups` has left a review queue that describes the catalogue as it is now."""
    return has_queue(shards.folder, queue_state(shards))


@contextmanager
def current_queue(shards: Shards, progress: OnProgress) -> Iterator[Path]:
    """The folder of a review queue that is up to date, after running `groups` if need be.

    It is the catalogue's own folder, or a temporary one if that cannot be written.
    """
    search = CoverSearch.with_verdicts(shards, "a review queue")
    if has_current_queue(shards):
        yield shards.folder
        return
    is_writable = os.access(shards.folder, os.W_OK)
    with nullcontext(str(shards.folder)) if is_writable else TemporaryDirectory(prefix="songkin-") as folder:
        find_groups(search, progress, queue_folder=Path(folder))
        yield Path(folder)
