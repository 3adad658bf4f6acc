"""What `groups` leaves for the review queue: its links and possible links, in the order in which to decide them.

1. Each link that joins two tracks which no likelier links have joined, the likeliest first. To confirm these settles
   the most other pairs, and gives the most confirmed matches for an hour's listening.
2. The other versions, the likeliest first. Most are settled by then.
3. The copies, which are hardly ever wrong.
"""

from collections.abc import Collection, Sequence

from ....engine.match.fitted import fitted
from ....engine.match.word_evidence import fitted_word_model
from ...storage.decisions import marks_of
from ...storage.queue import Queued, Side, state_of
from ...storage.shards import Shards, StoredTrack
from .families import DisjointSets
from .links import End, Link

#: Raise this with any change to the order, or to how stored pairs become probabilities.
_ORDER_VERSION = 2


def queue_state(shards: Shards) -> str:
    """What a queue must have been made for, if it is to describe the catalogue now."""
    return state_of(shards, repr((_ORDER_VERSION, fitted(), fitted_word_model())))


def ranked_queue(links: Sequence[Link], tracks: dict[int, list[StoredTrack]], holders: Collection[str]) -> list[Queued]:
    """The `links` between `tracks`, which are by fingerprint. `holders` are the ids of albums, mixes and medleys."""
    joined, turns = DisjointSets[str](), list[tuple[int, Link]]()
    for link in sorted(
        links, key=lambda link: (not link.same_recording, -link.judgement.best_probability, -link.score, link.ids)
    ):
        is_song_within = any(id in holders for id in link.ids)
        is_new = is_song_within or joined.find(link.ids[0]) != joined.find(link.ids[1])
        turns.append((2 if link.same_recording and not is_song_within else 0 if is_new else 1, link))
        if not is_song_within:
            joined.join(*link.ids)
    places = {row.id: (shard, fingerprint) for fingerprint, own in tracks.items() for shard, row in own}

    def side(end: End) -> Side:
        shard, fingerprint = places[end.row.id]
        _, file, chroma = marks_of(end.row, fingerprint)
        return Side(shard, end.row.serial, file, chroma, end.row.id in holders, *end.passage)

    return [
        Queued._make((place, *link.judgement[:4], *map(side, link.ends)))
        for place, (_, link) in enumerate(sorted(turns, key=lambda turn: turn[0]))
    ]
