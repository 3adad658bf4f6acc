"""The rough passes of `groups`, for one track among those of a shard."""

from collections.abc import Sequence

from ...engine.features.segments import Chromagram
from ...engine.method import Method, Scorer
from ..storage.records import Payload
from .settings import SearchSettings


def _best(page: dict[int, Payload], serials: Sequence[int], score: Scorer, least: float) -> dict[int, float]:
    """The scores of those `serials` that reach the `least`, the best first."""
    scores = score([page[serial].packed_chroma for serial in serials]) if serials else []
    ranked = sorted(zip(serials, scores, strict=True), key=lambda pair: -pair[1])
    return {serial: score for serial, score in ranked if score >= least}


def neighbours(
    chroma: Chromagram, page: dict[int, Payload], serials: Sequence[int], method: Method, settings: SearchSettings
) -> dict[int, float]:
    """Those of some `serials` in a `page` that deserve the second pass, with their scores in the first."""
    if coarse_pass := method.coarse_pass(chroma):
        survivors = _best(page, serials, coarse_pass, settings.least_coarse_score)
        serials = list(survivors)[: settings.neighbours_in_first_pass]
    scores = _best(page, serials, method.first_pass(chroma), settings.least_first_score)
    likely = sum(score >= settings.likely_score for score in scores.values())
    return dict(list(scores.items())[: likely + settings.unlikely_neighbours])
