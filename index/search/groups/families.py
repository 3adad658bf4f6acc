"""The last step of `groups`: from links between tracks to families, which no one false link can join.

1. Copies become one *recording*, so that they cannot multiply a false link.
2. Triangles of links that share a side form the *core* of a family.
3. Any other link can bring a lone recording into a family, but never joins two families.
4. The user's decisions then join the families of a confirmed pair, and part that of a rejected one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Generic, TypeAlias, TypeVar

from ...results import CONFIRMED, REJECTED
from ...storage.decisions import DecisionRow, marks_of
from ...storage.shards import StoredTrack
from .links import Link

#: The ids of two tracks.
IdPair: TypeAlias = tuple[str, str]
#: The ids of a family's tracks, with a list for each recording.
Family: TypeAlias = list[list[str]]
T = TypeVar("T", str, IdPair)


class DisjointSets(Generic[T]):
    """Union-find. A set is named by its least member."""

    def __init__(self) -> None:
        self._parents: dict[T, T] = {}

    def find(self, item: T) -> T:
        """The name of the set that holds `item`."""
        while (parent := self._parents.get(item, item)) != item:
            self._parents[item] = self._parents.get(parent, parent)
            item = parent
        return item

    def join(self, a: T, b: T) -> None:
        """Make one set of the two."""
        low, high = sorted((self.find(a), self.find(b)))
        self._parents[high] = low


def _ordered(a: str, b: str) -> IdPair:
    return (a, b) if a < b else (b, a)


def _between_recordings(versions: dict[IdPair, float], recordings: DisjointSets[str]) -> dict[IdPair, float]:
    """The strongest link between each two recordings."""
    links: dict[IdPair, float] = {}
    for (a, b), score in versions.items():
        link = _ordered(recordings.find(a), recordings.find(b))
        if link[0] != link[1]:
            links[link] = max(score, links.get(link, score))
    return links


def _cores(links: dict[IdPair, float], neighbours: dict[str, set[str]]) -> dict[str, IdPair]:
    """The core of each recording that lies in a triangle. A core is named by one of its links.

    A recording in several cores, such as a medley, goes to the one where its links are strongest.
    """
    in_triangles = [(a, b) for a, b in links if neighbours[a] & neighbours[b]]
    cores = DisjointSets[IdPair]()
    for a, b in in_triangles:
        for third in neighbours[a] & neighbours[b]:
            cores.join((a, b), _ordered(a, third))

    strengths: dict[str, dict[IdPair, float]] = defaultdict(lambda: defaultdict(float))
    for link in in_triangles:
        for recording in link:
            strengths[recording][cores.find(link)] += links[link]
    return {recording: max(sorted(options), key=options.__getitem__) for recording, options in strengths.items()}


def _family_names(links: dict[IdPair, float]) -> dict[str, IdPair]:
    """For each linked recording, the link that names its family."""
    neighbours: dict[str, set[str]] = defaultdict(set)
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)

    def turn(link: IdPair) -> tuple[bool, float, IdPair]:
        # Recordings with one link go first, so that two stars have formed before a link between their centres is tried.
        both_have_others = all(len(neighbours[end]) > 1 for end in link)
        return both_have_others, -links[link], link

    names = _cores(links, neighbours)
    for a, b in sorted(links, key=turn):
        if a not in names or b not in names:
            names[a] = names[b] = names.get(a) or names.get(b) or (a, b)
    return names


def size(family: Family) -> int:
    """The number of its tracks."""
    return sum(map(len, family))


def families(versions: dict[IdPair, float], copies: Iterable[IdPair]) -> list[Family]:
    """The families of two tracks or more, the largest first, from scored links between versions and from copies."""
    tracks = {track for link in versions for track in link}
    recordings = DisjointSets[str]()
    for a, b in copies:
        recordings.join(a, b)
        tracks |= {a, b}
    names = _family_names(_between_recordings(versions, recordings))

    members: dict[IdPair | str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for track in sorted(tracks):
        recording = recordings.find(track)
        members[names.get(recording, recording)][recording].append(track)
    found = [list(by_recording.values()) for by_recording in members.values()]
    return sorted((family for family in found if size(family) > 1), key=lambda family: (-size(family), family))


#: The decision about each pair of ids that has one.
Decided = dict[frozenset[str], str]


def decisions_by_pair(rows: Sequence[DecisionRow], tracks: dict[int, list[StoredTrack]]) -> Decided:
    """What the `rows` say of the present `tracks`, which are by fingerprint. A later one overrules an earlier."""
    ids = defaultdict(set)
    for fingerprint, own in tracks.items() if rows else ():
        for _, row in own:
            for mark in marks_of(row, fingerprint):
                ids[mark].add(row.id)
    decided: Decided = {}
    for decision in rows:
        firsts, seconds = (
            set().union(*(ids[mark] for mark in party.marks)) for party in (decision.first, decision.second)
        )
        decided |= {frozenset((a, b)): decision.decision for a in firsts for b in seconds if a != b}
    return decided


def apply_decisions(links: Sequence[Link], decided: Decided, link_between: Callable[[str, str], Link]) -> list[Link]:
    """Those `links` that match and are not rejected, and each confirmed pair. `link_between` takes two ids."""
    found = {frozenset(link.ids): link for link in links}
    kept = [link for ends, link in found.items() if link.judgement.is_match and ends not in decided]
    for ends in (ends for ends, decision in decided.items() if decision == CONFIRMED):
        link = found.get(ends)
        kept.append(
            replace(link if link and link.judgement.is_match else link_between(*sorted(ends)), is_confirmed=True)
        )
    return kept


def _parted(ids: Sequence[str], links: Iterable[Link], rejected: Sequence[IdPair]) -> list[list[str]]:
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


def decided_families(copies: Sequence[Link], versions: Sequence[Link], decided: Decided) -> list[Family]:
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

    parted = []
    for name, ids in members.items():
        for part in _parted(ids, links[name], rejected[name]) if rejected[name] else [ids]:
            by_recording = defaultdict(list)
            for id in part:
                by_recording[recordings[id]].append(id)
            parted.append(list(by_recording.values()))
    return sorted((family for family in parted if size(family) > 1), key=lambda family: (-size(family), family))
