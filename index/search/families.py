"""From links between tracks to families, such that one false link cannot join two large ones."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

Link = tuple[str, str]


class _Sets:
    """Disjoint sets."""

    def __init__(self) -> None:
        self._parent: dict[Any, Any] = {}

    def find(self, item: Hashable) -> Any:
        while (parent := self._parent.get(item, item)) != item:
            self._parent[item] = self._parent.get(parent, parent)
            item = parent
        return item

    def join(self, a: Hashable, b: Hashable) -> None:
        low, high = sorted((self.find(a), self.find(b)))
        self._parent[high] = low


def _ordered(a: str, b: str) -> Link:
    return (a, b) if a < b else (b, a)


def _cores(links: dict[Link, float], neighbours: dict[str, set[str]]) -> dict[str, Link]:
    """The core of each recording that lies in a triangle. Triangles that share a side form one core.

    A recording in several cores, such as a medley, goes to the one where its links are strongest.
    """
    cores, strength = _Sets(), defaultdict[str, dict[Link, float]](lambda: defaultdict(float))
    supported = [(a, b) for a, b in links if neighbours[a] & neighbours[b]]
    for a, b in supported:
        for c in neighbours[a] & neighbours[b]:
            cores.join((a, b), _ordered(a, c))
    for link in supported:
        for end in link:
            strength[end][cores.find(link)] += links[link]
    return {node: max(sorted(options), key=options.__getitem__) for node, options in strength.items()}


def families(versions: dict[Link, float], copies: Iterable[Link]) -> list[list[list[str]]]:
    """Families of recordings of tracks, from scored links between versions and links between copies.

    Copies count as one recording, so that they cannot multiply a false link. Outside the cores,
    a link can bring a lone recording into a family, but never join two families.
    """
    same, tracks = _Sets(), {track for link in versions for track in link}
    for a, b in copies:
        same.join(a, b)
        tracks |= {a, b}
    links, neighbours = dict[Link, float](), defaultdict[str, set[str]](set)
    for (a, b), score in versions.items():
        a, b = _ordered(same.find(a), same.find(b))
        if a != b:
            links[a, b] = max(score, links.get((a, b), score))
            neighbours[a].add(b)
            neighbours[b].add(a)
    family = _cores(links, neighbours)
    # Recordings with one link go first, so that two stars have formed before a link between their centres is tried.
    for a, b in sorted(links, key=lambda link: (min(len(neighbours[end]) for end in link) > 1, -links[link], link)):
        if a not in family or b not in family:
            family[a] = family[b] = family.get(a) or family.get(b) or (a, b)
    grouped = defaultdict[Any, dict[str, list[str]]](lambda: defaultdict(list))
    for track in sorted(tracks):
        recording = same.find(track)
        grouped[family.get(recording, recording)][recording].append(track)
    found = [list(recordings.values()) for recordings in grouped.values()]
    return sorted((f for f in found if sum(map(len, f)) > 1), key=lambda f: (-sum(map(len, f)), f))
