"""Our own method: a learned chroma, aligned in several keys and tempi, with calibrated scores."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

from ..features import learned, segments
from ..features.segments import Chromagram
from ..match.fitted import fitted
from ..match.verdict import Judge
from ..method import Matcher, Method, PackedChroma, Scorer
from ..settings import MIN_PROBABILITY, CoverSettings, PlaySettings


@dataclass(frozen=True)
class DefaultMethod(Method):
    """Its chroma must have two parts. ``match/__init__.py`` lists the steps of matching."""

    settings: CoverSettings = field(default_factory=CoverSettings)
    tasks: ClassVar[tuple[str, ...]] = ("cover", "rhythm")

    def pack(self, chroma: Chromagram) -> PackedChroma:
        size = segments.segment_size(chroma.seconds, self.settings.segment_sizes)
        return PackedChroma(size, segments.pack(chroma.segments(segments.step_seconds(size))))

    def pack_learned(self, chroma: Chromagram) -> bytes:
        return learned.pack(chroma)

    def unpack(self, packed: PackedChroma) -> Chromagram:
        chroma = segments.unpack(packed.data, packed.segment_size)
        return replace(chroma, learned=learned.unpack(packed.learned)) if packed.learned else chroma

    def coarse_pass(self, query: Chromagram) -> Scorer:
        from ..match.batch import BatchAligner

        return BatchAligner(query, self.settings, self.settings.coarse_grid, coarse=True)

    def first_pass(self, query: Chromagram) -> Scorer:
        from ..match.batch import BatchAligner

        return BatchAligner(query, self.settings, self.settings.first_grid)

    def matcher(self, query: Chromagram) -> Matcher:
        from ..match.cover import CoverMatcher

        return CoverMatcher(query, self.settings)

    def judge(self, tracks: int = 1, min_probability: float = MIN_PROBABILITY) -> Judge:
        return Judge(fitted(self.settings.calibration).odds, tracks, min_probability)

    @property
    def play_settings(self) -> PlaySettings:
        return self.settings.plays


METHOD = DefaultMethod()
