"""The rough passes of `groups`, for one track among those of a shard."""

from collections.abc import Sequence

from ...engine.features.segments import Chromagram
from ...engine.method import Method, Scorer
from ..storage.records import Payload
from .settings import SearchSettings


def _ranked(page: dict[int, Payload], serials: Sequence[int], score: Scorer) -> list[tuple[int, float]]:
    """Some `serials` with their scores, the best first."""
    scores = score([page[serial].packed_chroma for serial in serials]) if serials else []
    return sorted(zip(serials, scores, strict=True), key=lambda pair: -pair[1])


def neighbours(
    chroma: Chromagram, page: dict[int, Payload], serials: Sequence[int], method: Method, settings: SearchSettings
) -> dict[int, float]:
    """Those of some `serials` in a `page` that deserve the second pass, with their scores in the first."""
    fewest, most = settings.neighbours_in_first_pass
    if len(serials) > fewest and (coarse_pass := method.coarse_pass(chroma)):
        ranked = _ranked(page, serials, coarse_pass)
        promising = sum(score >= settings.least_coarse_score for _, score in ranked)
        serials = [serial for serial, _ in ranked[: min(max(promising, fewest), most)]]
    ranked = [
        pair for pair in _ranked(page, serials, method.first_pass(chroma)) if pair[1] >= settings.least_first_score
    ]
    likely = sum(score >= settings.likely_score for _, score in ranked)
    return dict(ranked[: likely + settings.unlikely_neighbours])
