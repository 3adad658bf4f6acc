"""The last step of `groups`: from links between tracks to families, which no one false link can join.

1. Copies become one *recording*, so that they cannot multiply a false link.
2. Triangles of links that share a side form the *core* of a family.
3. Any other link can bring a lone recording into a family, but never joins two families.
4. The user's decisions then join the families of a confirmed pair, and part that of a rejected one.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Generic, TypeAlias, TypeVar

from .links import IdPair, Link, ordered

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


def _between_recordings(versions: Iterable[Link], recordings: DisjointSets[str]) -> dict[IdPair, float]:
    """The score of the strongest link between each two recordings."""
    scores: dict[IdPair, float] = {}
    for link in versions:
        a, b = ends = ordered(*map(recordings.find, link.ids))
        if a != b:
            scores[ends] = max(link.score, scores.get(ends, link.score))
    return scores


def _cores(links: dict[IdPair, float], neighbours: dict[str, set[str]]) -> dict[str, IdPair]:
    """The core of each recording that lies in a triangle. A core is named by one of its links.

    A recording in several cores, such as a medley, goes to the one where its links are strongest.
    """
    in_triangles = [(a, b) for a, b in links if neighbours[a] & neighbours[b]]
    cores = DisjointSets[IdPair]()
    for a, b in in_triangles:
        for third in neighbours[a] & neighbours[b]:
            cores.join((a, b), ordered(a, third))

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


def _parted(links: Iterable[Link], rejected: Iterable[IdPair]) -> DisjointSets[str]:
    """Join a family's tracks along its `links`, the surest first, but never so that a `rejected` pair meets."""
    parts = DisjointSets[str]()
    for link in sorted(links, key=lambda link: (not link.is_confirmed, not link.same_recording, -link.score, link.ids)):
        joined = set(map(parts.find, link.ids))
        if all(set(map(parts.find, pair)) != joined for pair in rejected):
            parts.join(*link.ids)
    return parts


def families(copies: Sequence[Link], versions: Sequence[Link], rejected: Iterable[IdPair] = ()) -> list[Family]:
    """The families of two tracks or more, the largest first.

    The tracks of a confirmed link are in one family. Those of a `rejected` pair never are, even through others.
    """
    recordings, whole_families = DisjointSets[str](), DisjointSets[str]()
    for link in copies:
        recordings.join(*link.ids)
        whole_families.join(*link.ids)
    first_members: dict[IdPair, str] = {}
    for recording, name in _family_names(_between_recordings(versions, recordings)).items():
        whole_families.join(recording, first_members.setdefault(name, recording))
    for link in versions:
        if link.is_confirmed:
            whole_families.join(*link.ids)

    # Both are by the two families that are joined, so those within one family are under its name twice.
    links, rejections = defaultdict(list), defaultdict(list)
    for link in (*copies, *versions):
        links[tuple(map(whole_families.find, link.ids))].append(link)
    for pair in rejected:
        rejections[tuple(map(whole_families.find, pair))].append(pair)
    parted = {a: _parted(links[a, a], pairs) for (a, b), pairs in rejections.items() if a == b}

    members: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for id in sorted({id for link in (*copies, *versions) for id in link.ids}):
        family = parted.get(whole_families.find(id), whole_families).find(id)
        members[family][recordings.find(id)].append(id)
    found = [list(by_recording.values()) for by_recording in members.values()]
    return sorted((family for family in found if _size(family) > 1), key=lambda family: (-_size(family), family))


def _size(family: Family) -> int:
    return sum(map(len, family))
