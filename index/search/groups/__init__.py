"""`groups`: every family of versions and duplicates in a catalogue, and the albums and mixes that contain its songs.

1. ``pairs.py`` finds and scores the pairs of tracks that may match.
2. ``links.py`` judges which of those pairs are links. The user's decisions then add some and drop others.
3. ``containment.py`` sorts the links into copies, versions, and songs within an album or a mix.
4. ``families.py`` gathers the tracks into families, as the user's decisions allow.

``queue.py`` also ranks the links and the possible links for review.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path

from ....engine.errors import SongkinError
from ....engine.methods import get_method
from ....engine.settings import MIN_PROBABILITY, POSSIBLE_PROBABILITY
from ...fields import conflicts
from ...results import CONFIRMED, MISSING, ContainedTrack, Group, GroupLink, OnProgress, Track
from ...storage.decisions import DecisionRow
from ...storage.queue import has_queue, write_queue
from ...storage.records import Row
from ...storage.scored_pairs import scored_pairs
from ...storage.shards import Shards
from ..covers import CoverSearch
from .containment import Classifier, Relations
from .families import Decided, Family, apply_decisions, decided_families, decisions_by_pair
from .links import Link, find_links, whole_link
from .pairs import Pairing, by_fingerprint, scoring_name, stored_query
from .queue import queue_state, ranked_queue


def _as_group_link(link: Link) -> GroupLink:
    found, decision = link.judgement, CONFIRMED if link.is_confirmed else None
    by_family = found.family_probability and round(found.family_probability, 4)
    return GroupLink(*link.ids, found.verdict, round(found.probability, 4), decision, by_family)


def _as_contained(link: Link) -> ContainedTrack:
    holder, song = link.ends
    return ContainedTrack(
        **vars(song.row.looked_for().track()),
        within=holder.row.id,
        within_start=round(holder.passage[0], 2),
        within_end=round(holder.passage[1], 2),
        verdict=link.judgement.verdict,
        probability=round(link.judgement.probability, 4),
    )


def _copies(rows: Sequence[Row]) -> tuple[Track, ...]:
    """The tracks of one recording, as the disk shows them now. Those whose files are missing come last."""
    return tuple(sorted((row.looked_for().track() for row in rows), key=lambda track: track.file_status == MISSING))


def _as_groups(relations: Relations, decided: Decided) -> list[Group]:
    kin = [*relations.copies, *relations.versions]
    rows = {end.row.id: end.row for link in (*kin, *relations.containments) for end in link.ends}
    found = decided_families(relations.copies, relations.versions, decided)
    placed = {id for family in found for copies in family for id in copies}
    found += [[[id]] for id in sorted({link.ids[0] for link in relations.containments} - placed)]

    links: dict[str, list[Link]] = defaultdict(list)
    contents: dict[str, list[Link]] = defaultdict(list)
    for link in sorted(kin, key=lambda link: (-link.judgement.probability, link.ids)):
        links[link.ids[0]].append(link)
    for link in sorted(relations.containments, key=lambda link: (link.ends[0].passage, link.ids)):
        contents[link.ids[0]].append(link)

    def as_group(family: Family) -> Group:
        ids = [id for copies in family for id in copies]
        own = [link for id in ids for link in links[id] if link.ids[1] in ids]
        recordings = tuple(_copies([rows[id] for id in copies]) for copies in family)
        return Group(
            recordings=recordings,
            conflicts=conflicts(track.fields for copies in recordings for track in copies),
            links=tuple(map(_as_group_link, own)),
            contains=tuple(_as_contained(link) for id in ids for link in contents[id]),
        )

    return list(map(as_group, found))


def has_current_queue(shards: Shards) -> bool:
    """Whether `groups` has left a review queue that describes the catalogue as it is now."""
    return has_queue(shards.folder, queue_state(shards))


def find_groups(
    search: CoverSearch,
    decisions: Callable[[], Sequence[DecisionRow]],
    *,
    copies_only: bool,
    progress: OnProgress,
    queue_folder: Path | None = None,
) -> list[Group]:
    """The families of a catalogue, the largest first; and then the other tracks that contain songs.

    `decisions` gives the user's. It is asked once the pairs are scored, which can take hours.
    The review queue is left in the `queue_folder`, or else beside the catalogue if that can be written.
    """
    shards, method = search.shards, get_method(search.method)
    if search.min_probability < POSSIBLE_PROBABILITY:  # Then even a poor score in the rough passes may be a link.
        search = replace(search, settings=replace(search.settings, least_coarse_score=-inf, least_first_score=-inf))
    state, tracks = queue_state(shards), by_fingerprint(shards)
    with scored_pairs(shards.folder, scoring_name(search)) as scored:
        Pairing(search, tracks, scored).run(progress)
    pairs = list(scored.pairs.values())
    pairs = [pair for pair in pairs if pair.evidence.same_recording] if copies_only else pairs
    found = find_links(search, pairs, tracks, progress)
    by_id = {track.row.id: track for own in tracks.values() for track in own}

    def link_between(*ids: str) -> Link:
        first, second = (by_id[id] for id in ids)
        judgement = search.compare(stored_query(shards, first), stored_query(shards, second)).judgement
        assert judgement
        return whole_link(first, second, judgement)

    decided = decisions_by_pair(decisions(), tracks)
    if copies_only:
        copies = {frozenset(link.ids) for link in found}
        decided = {ends: decision for ends, decision in decided.items() if decision != CONFIRMED or ends in copies}
    links = apply_decisions(found, decided, link_between)
    relations = Classifier(method, lambda row: stored_query(shards, by_id[row.id]).chroma).relations(links)
    if copies_only:
        groups = _as_groups(Relations(copies=relations.copies), decided)
        return [one for one in groups if sum(track.file_status != MISSING for track in one.recordings[0]) > 1]
    if search.min_probability != MIN_PROBABILITY:  # The queue has the usual verdicts.
        return _as_groups(relations, decided)
    queue = ranked_queue(found, tracks, holders={link.ids[0] for link in relations.containments})
    try:
        write_queue(queue_folder or shards.folder, state, queue)
    except (SongkinError, OSError) as error:
        if queue_folder:
            raise SongkinError(
                f"{queue_folder}: the review queue cannot be written ({error}); free some space"
            ) from None
    return _as_groups(relations, decided)
