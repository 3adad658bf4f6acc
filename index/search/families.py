"""From links between tracks to families, such that one false link cannot join two large ones.

1. Copies become one *recording*, so that they cannot multiply a false link.
2. Triangles of links that share a side form the *core* of a family.
3. Any other link can bring a lone recording into a family, but never joins two families.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Generic, TypeAlias, TypeVar

#: The ids of two tracks.
Pair: TypeAlias = tuple[str, str]
#: The ids of a family's tracks, with a list for each recording.
Family: TypeAlias = list[list[str]]
T = TypeVar("T", str, Pair)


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


def _ordered(a: str, b: str) -> Pair:
    return (a, b) if a < b else (b, a)


def _between_recordings(versions: dict[Pair, float], recordings: DisjointSets[str]) -> dict[Pair, float]:
    """The strongest link between each two recordings."""
    links: dict[Pair, float] = {}
    for (a, b), score in versions.items():
        link = _ordered(recordings.find(a), recordings.find(b))
        if link[0] != link[1]:
            links[link] = max(score, links.get(link, score))
    return links


def _cores(links: dict[Pair, float], neighbours: dict[str, set[str]]) -> dict[str, Pair]:
    """The core of each recording that lies in a triangle. A core is named by one of its links.

    A recording in several cores, such as a medley, goes to the one where its links are strongest.
    """
    in_triangles = [(a, b) for a, b in links if neighbours[a] & neighbours[b]]
    cores = DisjointSets[Pair]()
    for a, b in in_triangles:
        for third in neighbours[a] & neighbours[b]:
            cores.join((a, b), _ordered(a, third))

    strengths: dict[str, dict[Pair, float]] = defaultdict(lambda: defaultdict(float))
    for link in in_triangles:
        for recording in link:
            strengths[recording][cores.find(link)] += links[link]
    return {recording: max(sorted(options), key=options.__getitem__) for recording, options in strengths.items()}


def _family_names(links: dict[Pair, float]) -> dict[str, Pair]:
    """For each linked recording, the link that names its family."""
    neighbours: dict[str, set[str]] = defaultdict(set)
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)

    def turn(link: Pair) -> tuple[bool, float, Pair]:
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


def families(versions: dict[Pair, float], copies: Iterable[Pair]) -> list[Family]:
    """The families of two tracks or more, the largest first, from scored links between versions and from copies."""
    tracks = {track for link in versions for track in link}
    recordings = DisjointSets[str]()
    for a, b in copies:
        recordings.join(a, b)
        tracks |= {a, b}
    names = _family_names(_between_recordings(versions, recordings))

    members: dict[Pair | str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for track in sorted(tracks):
        recording = recordings.find(track)
        members[names.get(recording, recording)][recording].append(track)
    found = [list(by_recording.values()) for by_recording in members.values()]
    return sorted((family for family in found if size(family) > 1), key=lambda family: (-size(family), family))
