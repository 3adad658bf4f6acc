"""What `groups` leaves for the review queue: its links and possible links, in the order in which to decide them.

1. Each link that joins two tracks which no likelier links have joined, the likeliest first. To confirm these settles
   the most other pairs, and gives the most confirmed matches for an hour's listening.
2. The other versions, the likeliest first. Most are settled by then.
3. The copies, which are hardly ever wrong.
"""

from collections.abc import Sequence

from ....engine.match.fitted import fitted
from ....engine.match.word_evidence import fitted_word_model
from ...storage.decisions import marks_of
from ...storage.queue import Queued, Side, state_of
from ...storage.shards import Shards
from .families import DisjointSets
from .links import End, Link
from .pairs import Tracks

#: Raise this with any change to the order, or to how stored pairs become probabilities.
_ORDER_VERSION = 2


def queue_state(shards: Shards) -> str:
    """What a queue must have been made for, if it is to describe the catalogue now."""
    return state_of(shards, repr((_ORDER_VERSION, fitted(), fitted_word_model())))


def ranked_queue(links: Sequence[Link], tracks: Tracks, holders: set[str]) -> list[Queued]:
    """The `links` between the `tracks`, in order. `holders` are the ids of albums, mixes and medleys."""
    joined = DisjointSets[str]()
    joining: list[Link] = []
    others: list[Link] = []
    copies: list[Link] = []
    for link in sorted(
        links, key=lambda link: (not link.same_recording, -link.judgement.best_probability, -link.score, link.ids)
    ):
        if holders.intersection(link.ids):  # A song within an album joins nothing, and no other link settles it.
            joining.append(link)
            continue
        first, second = map(joined.find, link.ids)
        (copies if link.same_recording else others if first == second else joining).append(link)
        joined.join(first, second)
    fingerprints = {row.id: fingerprint for fingerprint, rows in tracks.items() for row in rows}

    def side(end: End) -> Side:
        _, file, chroma = marks_of(end.row, fingerprints[end.row.id])
        return Side(*end.row.key, file, chroma, end.row.id in holders, *end.passage)

    return [
        Queued(place, *link.judgement[:4], side(link.first), side(link.second))
        for place, link in enumerate(joining + others + copies)
    ]
