"""The third step of `groups`: telling a song's copies and versions from the albums, mixes and medleys that hold it.

A link makes two tracks copies or versions if each is, as a whole, the other's song. Otherwise one *contains* the other:

- The shorter accounts for too little of the longer, even where it is matched several times over.
- Or one is a medley: it matches two songs at two places, and neither of them at the other's place.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....engine.features.silence import TrimmedChroma
from ....engine.match.passage import Stretch, overlap
from ...storage.records import Row
from ..covers import CoverSearch
from .links import End, Link, ordered
from .pairs import reach, stored_query

#: A copy has at least this share of the other's sound. Silence does not count.
_COPY_SHARE = 0.7
#: A track is a version of a shorter one that accounts for this share of it. So a long solo leaves a song a version.
_VERSION_SHARE = 0.3
#: It takes this share instead if the track holds the very recording of some song, as a compilation does.
_STRICT_SHARE = 0.55
#: A song that is known to be in a track is found again at another place from this score.
_REPEAT_SCORE = 3.5
_MOST_REPEATS = 4
#: Two passages are at different places if they share less than this of the shorter.
_SAME_PLACE_SHARE = 0.2
#: The most that a preview or a fragment lasts.
_LONGEST_CLIP_SECONDS = 60.0
#: The most that an ordinary song lasts.
_LONGEST_SONG_SECONDS = 600.0
#: Of a track's links, this many of the best are examined for a medley.
_EXAMINED_LINKS = 8
#: The tracks whose chroma stays in memory.
_KEPT_TRACKS = 256


class Relations(NamedTuple):
    """Links, by what they mean."""

    copies: list[Link]
    versions: list[Link]
    containments: list[Link]  #: the first track contains the second


def _length(stretch: Stretch) -> float:
    return stretch[1] - stretch[0]


def _are_apart(a: Stretch, b: Stretch) -> bool:
    return overlap(a, b) < _SAME_PLACE_SHARE * min(_length(a), _length(b))


def _is_fragment(link: Link) -> bool:
    """Whether the second track is a few bars, and the first of a song's length. That makes the first no album."""
    return link.second.row.duration < _LONGEST_CLIP_SECONDS and link.first.row.duration < _LONGEST_SONG_SECONDS


def _is_clip(link: Link) -> bool:
    """Whether the second track is a short excerpt of the first, as a preview is."""
    longest = min(_LONGEST_CLIP_SECONDS, _VERSION_SHARE * link.first.row.duration)
    return link.same_recording and link.second.row.duration < longest


class Classifier:
    """Sorts the links of one catalogue."""

    def __init__(self, search: CoverSearch) -> None:
        self._matcher = search.method.matcher
        self._segments = lru_cache(_KEPT_TRACKS)(lambda row: stored_query(search.shards, row).chroma)
        self._sound = cache(self._seconds_of_sound)

    def relations(self, links: Sequence[Link]) -> Relations:
        """What each of the `links` means."""
        found, others = Relations([], [], []), list[Link]()
        for link in map(self._longer_first, links):
            (found.copies if self._is_copy(link) else others).append(link)
        shares = {link.ids: self._share(link) for link in others}
        compilations = {link.ids[0] for link in others if link.same_recording and shares[link.ids] < _STRICT_SHARE}
        medleys = self._medleys(others)
        for link in others:
            longer, shorter = link.ids
            least_share = _STRICT_SHARE if longer in compilations else 0 if _is_fragment(link) else _VERSION_SHARE
            if longer in medleys or shares[link.ids] < least_share:
                found.containments.append(link)
            elif shorter in medleys:
                found.containments.append(link.swapped())
            else:
                found.versions.append(link)
        return found

    def _seconds_of_sound(self, row: Row) -> float:
        """A track's seconds without its silences: those that were measured, or those that show in its chroma."""
        return max(1.0, min(row.duration - (row.silence or 0), TrimmedChroma.of(self._segments(row)).chroma.seconds))

    def _longer_first(self, link: Link) -> Link:
        first, second = ((self._sound(row), row.id) for row in (link.first.row, link.second.row))
        return link if first >= second else link.swapped()

    def _is_copy(self, link: Link) -> bool:
        """Whether two tracks are one recording throughout, unlike two compilations that share a song."""
        longer, shorter = self._sound(link.first.row), self._sound(link.second.row)
        is_throughout = min(_length(link.first.reach), _length(link.second.reach)) > _COPY_SHARE * shorter
        return link.same_recording and shorter > _COPY_SHARE * longer and is_throughout

    def _share(self, link: Link) -> float:
        """The share of the longer track's sound that the shorter accounts for, counted up to `_STRICT_SHARE`.

        Each place in which the shorter is found is silenced, and it is then sought again.
        """
        longer, shorter = link.first.row, link.second.row
        sound, place = self._sound(longer), link.first.reach
        seconds = min(_length(place), 2 * self._sound(shorter))
        if seconds >= _STRICT_SHARE * sound or seconds * (1 + _MOST_REPEATS) < _VERSION_SHARE * sound:
            return seconds / sound
        segments, matcher = self._segments(longer), self._matcher(self._segments(shorter))
        rest = replace(segments, values=segments.values.copy())
        for _ in range(_MOST_REPEATS):
            rest.between(*place).values[:] = 0
            passage = matcher.align(replace(rest))  # A new object has no cached sums of the old values.
            if passage.score < _REPEAT_SCORE or seconds >= _STRICT_SHARE * sound:
                break
            place = reach(passage, 1, (shorter.duration, longer.duration))
            seconds += np.count_nonzero(rest.between(*place).values[:, 0].any(axis=1)) * rest.hop
        return seconds / sound

    def _medleys(self, links: Sequence[Link]) -> set[str]:
        """The ids of the tracks that hold two different songs."""
        linked = {ordered(*link.ids) for link in links}
        by_track = defaultdict(list)
        for link in sorted(links, key=lambda link: -link.score):
            for turned in (link, link.swapped()):
                by_track[turned.first.row.id].append(turned)

        def are_two_songs(a: Link, b: Link) -> bool:
            if ordered(a.second.row.id, b.second.row.id) in linked or not _are_apart(a.first.passage, b.first.passage):
                return False
            if _is_clip(a) and _is_clip(b):  # A verse and a chorus of one song are no medley.
                return False
            return not self._is_heard(a.second.row, b.first) and not self._is_heard(b.second.row, a.first)

        def is_medley(own_links: Sequence[Link]) -> bool:
            return any(are_two_songs(a, b) for a, b in combinations(own_links[:_EXAMINED_LINKS], 2))

        return {id for id, own_links in by_track.items() if is_medley(own_links)}

    def _is_heard(self, song: Row, place: End) -> bool:
        """Whether a `song` matches the passage of another track."""
        passage = self._segments(place.row).between(*place.passage)
        return self._matcher(passage).align(self._segments(song)).score >= _REPEAT_SCORE
