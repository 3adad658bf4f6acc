"""The stored form of each method's chroma: a segment size and bytes. Needs only numpy."""

from typing import TypeAlias

import numpy as np

from ..methods import PAPER_COVER_METHODS
from .segments import PAPER_FRAME_SECONDS, Chromagram, pack, segment_size, step_seconds, unpack

#: A segment size, and the packed segments.
StoredChroma: TypeAlias = tuple[int, bytes]
#: Table 9 of Chang et al.: the Ravelli baseline does best with a fixed size.
_RAVELLI_SIZE = 7


def store_chroma(chroma: Chromagram, method: str) -> StoredChroma:
    """Segment a track's chroma, and pack it."""
    size = _RAVELLI_SIZE if method == "ravelli" else segment_size(chroma.seconds)
    if method not in PAPER_COVER_METHODS:
        return size, pack(chroma.segments(step_seconds(size)))
    sums = chroma.pooled(size * PAPER_FRAME_SECONDS, size * PAPER_FRAME_SECONDS)
    return size, (sums / np.maximum(sums.max(axis=2, keepdims=True), 1e-12)).astype("<f2").tobytes()


def load_chroma(size: int, data: bytes, method: str) -> Chromagram:
    """The segments that `store_chroma` packed."""
    if method not in PAPER_COVER_METHODS:
        return unpack(data, size)
    values = np.frombuffer(data, "<f2").reshape(-1, 1, 12).astype(np.float32)
    return Chromagram(values, size * PAPER_FRAME_SECONDS, segmented=True)
