"""The cover method of Chang, Hsieh and Chang (2014), as published. Its scores are raw totals, with no verdicts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..features.description import Features
from ..features.segments import PAPER_FRAME_SECONDS, Chromagram, segment_size
from ..method import Method, PackedChroma, Scorer
from ..settings import ChangSettings

if TYPE_CHECKING:
    from ..match.chang import ChangMatcher

_STORED_TYPE = "<f2"


@dataclass(frozen=True)
class ChangMethod(Method):
    """Its chroma has one part. Its segments do not overlap, and each has a largest value of 1."""

    settings: ChangSettings

    def chroma(self, features: Features) -> Chromagram:
        from ..features.chang import paper_aac, paper_chroma

        with paper_aac(features.path, own_frames=features.reader == "aac", stream=features.stream) as reader:
            return paper_chroma(reader, self.settings).between(features.start, features.start + features.duration)

    def pack(self, chroma: Chromagram) -> PackedChroma:
        size = segment_size(chroma.seconds, self.settings.segment_sizes)
        seconds = size * PAPER_FRAME_SECONDS
        sums = chroma.pooled(seconds, seconds)
        scaled = sums / np.maximum(sums.max(axis=2, keepdims=True), 1e-12)
        return PackedChroma(size, scaled.astype(_STORED_TYPE).tobytes())

    def unpack(self, packed: PackedChroma) -> Chromagram:
        values = np.frombuffer(packed.data, _STORED_TYPE).reshape(-1, 1, 12).astype(np.float32)
        return Chromagram(values, packed.segment_size * PAPER_FRAME_SECONDS, segmented=True)

    def matcher(self, query: Chromagram) -> "ChangMatcher":
        from ..match.chang import ChangMatcher

        return ChangMatcher(self.as_stored(query))

    def first_pass(self, query: Chromagram) -> Scorer:
        """The paper has one pass. This is that pass, without tracing the path."""
        matcher = self.matcher(query)
        return lambda candidates: [matcher.score(self.unpack(packed)) for packed in candidates]


METHOD = ChangMethod(ChangSettings())
