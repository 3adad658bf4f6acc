"""Making `groups` obey what users have decided."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..results import CONFIRMED, REJECTED
from ..storage.decisions import DecisionRow, marks_of
from .families import DisjointSets, Family, Pair, families, size
from .links import Link, whole_link
from .pairing import Stored

#: The decision about each pair of ids that has one.
Decided = dict[frozenset[str], str]


def decided_pairs(rows: Sequence[DecisionRow], tracks: dict[int, list[Stored]]) -> Decided:
    """What the `rows` say of the present `tracks`, which are by fingerprint. A later one overrules an earlier."""
    ids = defaultdict(set)
    for fingerprint, own in tracks.items() if rows else ():
        for row, _ in own:
            for mark in marks_of(row, fingerprint):
                ids[mark].add(row.id)
    decided: Decided = {}
    for decision in rows:
        firsts, seconds = (
            set().union(*(ids[mark] for mark in party.marks)) for party in (decision.first, decision.second)
        )
        decided |= {frozenset((a, b)): decision.decision for a in firsts for b in seconds if a != b}
    return decided


def obedient_links(links: Sequence[Link], decided: Decided, tracks: dict[str, Stored]) -> list[Link]:
    """Without the rejected pairs, and with every confirmed one as a certain link. `tracks` are by id."""
    kept = {frozenset(link.ids): link for link in links if decided.get(frozenset(link.ids)) != REJECTED}
    for ends, decision in decided.items():
        if decision == CONFIRMED:
            link = kept.get(ends) or whole_link(*(tracks[id] for id in sorted(ends)), same_recording=False)
            kept[ends] = replace(link, probability=1.0, is_confirmed=True)
    return list(kept.values())


def _parted(ids: Sequence[str], links: Iterable[Link], rejected: Sequence[Pair]) -> list[list[str]]:
    """Join `ids` along the `links`, the surest first, but never so that a `rejected` pair meets."""
    sets = DisjointSets[str]()
    for link in sorted(links, key=lambda link: (not link.is_confirmed, not link.same_recording, -link.score, link.ids)):
        joined = set(map(sets.find, link.ids))
        if all(set(map(sets.find, pair)) != joined for pair in rejected):
            sets.join(*link.ids)
    parts = defaultdict(list)
    for id in ids:
        parts[sets.find(id)].append(id)
    return list(parts.values())


def obedient_families(copies: Sequence[Link], versions: Sequence[Link], decided: Decided) -> list[Family]:
    """As `families`. But a confirmed pair is in one family, and a rejected pair never is, even through others."""
    found = families({link.ids: link.score for link in versions}, [link.ids for link in copies])
    if not decided:
        return found
    recordings = {id: copies[0] for family in found for copies in family for id in copies}
    sets = DisjointSets[str]()
    for first, *others in ([id for copies in family for id in copies] for family in found):
        for other in others:
            sets.join(first, other)
    for link in versions:
        if link.is_confirmed:
            sets.join(*link.ids)
            for id in link.ids:
                recordings.setdefault(id, id)  # `families` may have left it alone.

    members, links, rejected = defaultdict(list), defaultdict(list), defaultdict(list)
    for id in sorted(recordings):
        members[sets.find(id)].append(id)
    for link in (*copies, *versions):
        if sets.find(link.ids[0]) == sets.find(link.ids[1]):
            links[sets.find(link.ids[0])].append(link)
    for (a, b), decision in decided.items():
        if decision == REJECTED and sets.find(a) == sets.find(b):
            rejected[sets.find(a)].append((a, b))

    obedient = []
    for name, ids in members.items():
        for part in _parted(ids, links[name], rejected[name]) if rejected[name] else [ids]:
            by_recording = defaultdict(list)
            for id in part:
                by_recording[recordings[id]].append(id)
            obedient.append(list(by_recording.values()))
    return sorted((family for family in obedient if size(family) > 1), key=lambda family: (-size(family), family))
