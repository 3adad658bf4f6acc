"""Finding every family of versions and duplicates in a catalogue."""

from collections.abc import Callable, Sequence

from ...engine.match.calibration import verdict
from ...engine.match.passage import SAME_RECORDING, VERSION
from ..results import Group, Progress, Track
from ..storage.store import Store
from .families import Link, families
from .ranking import Query, Screener, rank_covers

#: Smaller than a query's, because every pair is tried from both ends and families close through their other links.
SHORTLIST, _SECOND_PASS = 100, 12


def find_groups(
    screen: Screener, stores: Sequence[Store], *, shortlist: int, progress: Callable[[Progress], None] | None
) -> list[Group]:
    """Query with each track's stored segments, which needs no audio, and gather the matches into families."""
    versions, copies, tracks, done = dict[Link, float](), list[Link](), dict[str, Track](), 0
    for store in stores:
        for row, payload in store.tracks():
            query = Query(row.path, payload.segments(store.method), None, row.duration)
            ranking = rank_covers(screen, store.method, query, shortlist=shortlist, keep=_SECOND_PASS)
            for passage, other in ranking.examined:
                found = SAME_RECORDING if other.row.content == row.content else verdict(passage, ranking.tracks)
                if found not in (SAME_RECORDING, VERSION):
                    continue
                tracks |= {row.id: row.track(), other.row.id: other.row.track()}
                # A mix that contains a recording is linked to it, but is no copy of it.
                lengths = sorted((row.duration, other.row.duration))
                if found == SAME_RECORDING and lengths[0] > 0.7 * lengths[1]:
                    copies.append((row.id, other.row.id))
                else:
                    versions[row.id, other.row.id] = passage.score
            done += 1
            if progress:
                progress(Progress(done, ranking.tracks))
    return [Group(tuple(tuple(tracks[id] for id in ids) for ids in family)) for family in families(versions, copies)]
