"""How many tracks each stage of a search hands to the next. ``benchmarks/scale.py`` measures what they lose."""

from collections.abc import Sequence
from dataclasses import dataclass

_WIDEST_SECOND_PASS_TRACKS = 16_000


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """Numbers of tracks. The first three count for each shard. `scan` uses fewer."""

    #: What vector search picks by default in a small shard,
    shortlist: int = 1000
    #: and in a shard of a million tracks.
    shortlist_of_a_million: int = 10_000
    #: What the coarse pass hands to the first, before `widening`.
    into_first_pass: int = 72
    #: The most that the first pass hands to the second.
    into_second_pass: int = 64
    #: It hands on this many unlikely ones, before `widening`, besides those with a `likely_score` in the first pass.
    unlikely_in_second_pass: int = 18
    likely_score: float = 4.0
    most_widening: float = 6.0
    #: What vector search picks for each half minute of a recording, to be probed for plays.
    shortlist_of_plays: int = 25

    #: For `groups`, in a shard of more than `shortlist` tracks: what vector search picks for each track.
    shortlist_of_neighbours: int = 200
    #: Neighbours go on to the first pass from this coarse score, but no more than so many;
    least_coarse_score: float = 1.85
    neighbours_in_first_pass: int = 48
    #: and to the second from this score in the first, but no more than so many without a `likely_score`.
    least_first_score: float = 2.8
    unlikely_neighbours: int = 6

    def shortlist_for(self, tracks: int) -> int:
        """The shortlist for a shard. It grows about as a vector lookup does, so that neither cost swamps the other."""
        return max(self.shortlist, round(self.shortlist_of_a_million * (tracks / 1e6) ** 0.6))

    def widening(self, tracks: int, query_seconds: float) -> float:
        """How many times as many go on. The rough passes are less sure among many `tracks`, and of a short query."""
        by_size, by_length = max(1, tracks / 1000) ** 0.25, max(1, 120 / query_seconds) ** 0.75
        return float(min(by_size * by_length, self.most_widening))

    def second_pass_for(self, first_scores: Sequence[float], tracks: int, query_seconds: float) -> int:
        """How many of the candidates with these `first_scores` can still change the answer."""
        likely = sum(score >= self.likely_score for score in first_scores)
        # The first pass has already been widened for size, and a weak version cannot be told from so many others.
        widening = self.widening(min(tracks, _WIDEST_SECOND_PASS_TRACKS), query_seconds)
        unlikely = round(self.unlikely_in_second_pass * widening)
        return min(likely + unlikely, self.into_second_pass)
