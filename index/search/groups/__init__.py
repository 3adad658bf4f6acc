"""`groups`: every family of versions and duplicates in a catalogue, and the albums and mixes that contain its songs.

1. ``pairs.py`` finds and scores the pairs of tracks that may match.
2. ``links.py`` judges which of those pairs are links. The user's decisions then add some and drop others.
3. ``containment.py`` sorts the links into copies, versions, and songs within an album or a mix.
4. ``families.py`` gathers the tracks into families, as the user's decisions allow.

It also leaves the links and the possible links in the review queue, in the order in which to decide them.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

from ....engine.errors import SongkinError
from ....engine.match.fitted import fitted
from ....engine.match.word_evidence import fitted_word_model
from ....engine.settings import MIN_PROBABILITY
from ...fields import conflicts
from ...results import CONFIRMED, MISSING, REJECTED, ContainedTrack, Group, GroupLink, OnProgress
from ...storage.decisions import marks_of
from ...storage.queue import Queued, Side, has_queue, state_of, write_queue
from ...storage.shards import Shards
from ..covers import CoverSearch
from .containment import Classifier, Relations
from .families import DisjointSets, families
from .links import End, IdPair, Link, apply_decisions, decisions_by_pair, find_links
from .pairs import Pairing, Tracks, by_fingerprint

#: Raise this with any change to the queue's order, or to how stored pairs become probabilities.
_ORDER_VERSION = 2


def _queue_state(shards: Shards) -> str:
    """What a queue must have been made for, if it is to describe the catalogue now."""
    return state_of(shards, repr((_ORDER_VERSION, fitted(), fitted_word_model())))


def _ranked_queue(links: Sequence[Link], tracks: Tracks, holders: set[str]) -> list[Queued]:
    """The `links` between the `tracks`, in order. `holders` are the ids of albums, mixes and medleys.

    1. Each link that joins two tracks which no likelier links have joined, the likeliest first. To confirm these
       settles the most other pairs, and gives the most confirmed matches for an hour's listening.
    2. The other versions, the likeliest first. Most are settled by then.
    3. The copies, which are hardly ever wrong.
    """
    joined = DisjointSets[str]()
    joining: list[Link] = []
    others: list[Link] = []
    copies: list[Link] = []
    for link in sorted(
        links, key=lambda link: (not link.same_recording, -link.judgement.best_probability, -link.score, link.ids)
    ):
        if holders.intersection(link.ids):  # A song within an album joins nothing, and no other link settles it.
            joining.append(link)
            continue
        first, second = map(joined.find, link.ids)
        (copies if link.same_recording else others if first == second else joining).append(link)
        joined.join(first, second)
    fingerprints = {row.id: fingerprint for fingerprint, rows in tracks.items() for row in rows}

    def side(end: End) -> Side:
        _, file, chroma = marks_of(end.row, fingerprints[end.row.id])
        return Side(*end.row.key, file, chroma, end.row.id in holders, *end.passage)

    return [
        Queued(place, *link.judgement[:4], side(link.first), side(link.second))
        for place, link in enumerate(joining + others + copies)
    ]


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
    state, tracks = _queue_state(shards), by_fingerprint(shards)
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
        queue = _ranked_queue(found, tracks, holders={link.first.row.id for link in relations.containments})
        try:
            write_queue(queue_folder or shards.folder, state, queue)
        except (SongkinError, OSError) as error:
            if queue_folder:
                cause = f"the review queue cannot be written ({error})"
                raise SongkinError(f"{queue_folder}: {cause}; free some space") from None
    return list(_as_groups(relations, rejected))


def has_current_queue(shards: Shards) -> bool:
    """Whether `groups` has left a review queue that describes the catalogue as it is now."""
    return has_queue(shards.folder, _queue_state(shards))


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
