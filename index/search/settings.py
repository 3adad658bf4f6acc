"""How many tracks each stage of a search hands to the next. ``benchmarks/scale.py`` measures what they lose."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """All are numbers of tracks. The first three count for each shard. `scan` and `groups` use fewer."""

    #: What vector search picks by default in a small shard,
    shortlist: int = 1000
    #: and in a shard of a million tracks.
    shortlist_of_a_million: int = 10_000
    #: What the coarse pass hands to the first.
    into_first_pass: int = 200
    #: What the first pass hands to the second.
    into_second_pass: int = 64
    #: What vector search picks for each half minute of a recording, to be probed for plays.
    shortlist_of_plays: int = 25

    def shortlist_for(self, tracks: int) -> int:
        """The shortlist for a shard. It grows about as a vector lookup does, so that neither cost swamps the other."""
        return max(self.shortlist, round(self.shortlist_of_a_million * (tracks / 1e6) ** 0.6))
