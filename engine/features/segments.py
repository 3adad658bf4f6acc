"""Dynamic segments (Chang, Hsieh and Chang 2014, section 4.2), and their stored form.

A track's segment size grows with its length, so a slow version and a quick one have about as many.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, centred

#: The paper counts in frames of 16 kHz AAC.
PAPER_FRAME_SECONDS = 1024 / 16000
SMALLEST_SIZE, LARGEST_SIZE = 9, 19
#: Our step from one segment to the next, per unit of size: most tracks get about 640 segments.
_STEP_PER_SIZE = 0.4 * PAPER_FRAME_SECONDS
STEPS_PER_SEGMENT = 1.5
#: A centred 12-vector of length 1 nearly always lies from -0.6 to 0.9. It is stored in 16 levels.
LEVEL, ZERO_LEVEL = 0.1, 6


def segment_size(seconds: float) -> int:
    """Equation 15, for a track of that length."""
    return int(np.clip(round(8 * (seconds / PAPER_FRAME_SECONDS) / 2048), SMALLEST_SIZE, LARGEST_SIZE))


def step_seconds(size: int) -> float:
    """Time from one segment to the next."""
    return size * _STEP_PER_SIZE


@dataclass(frozen=True)
class Chromagram:
    """Pitch-class vectors, (frames, parts, 12); frame ``n`` stands for ``n * hop`` to ``(n + 1) * hop``."""

    values: Array
    hop: float
    segmented: bool = False  #: whether they are smoothed already

    @property
    def seconds(self) -> float:
        """The time covered."""
        return len(self.values) * self.hop

    def between(self, start: float, stop: float) -> "Chromagram":
        """The frames from `start` to `stop` seconds."""
        return Chromagram(
            self.values[max(0, round(start / self.hop)) : round(stop / self.hop)], self.hop, self.segmented
        )

    @cached_property
    def _totals(self) -> Array:
        return np.cumsum(np.concatenate([self.values[:1] * 0, self.values]), axis=0, dtype=float)

    def pooled(self, step: float, span: float, *, start: float = 0.0, count: int | None = None) -> Array:
        """Sums over `span` seconds, centred on each `step`, at any fraction of a frame: (steps, parts, 12)."""
        centres = start + (np.arange(count or max(1, round(self.seconds / step))) + 0.5) * step
        edges = np.clip((centres + np.array([[-span / 2], [span / 2]])) / self.hop, 0, len(self.values))
        whole = np.minimum(edges.astype(int), len(self.values) - 1)
        parts = self.values.take(whole, axis=0) * (edges - whole).astype(np.float32)[..., None, None]
        sums = self._totals.take(whole[1], axis=0) - self._totals.take(whole[0], axis=0)
        return sums.astype(np.float32) + parts[1] - parts[0]

    def segments(self, step: float, *, start: float = 0.0, count: int | None = None) -> "Chromagram":
        """Overlapping segments, each part centred and of length 1."""
        span = step / 2 if self.segmented else STEPS_PER_SEGMENT * step
        return Chromagram(centred(self.pooled(step, span, start=start, count=count)), step, segmented=True)


def pack(segments: Chromagram) -> bytes:
    """Twelve bytes a segment: for each pitch class, harmony in the high four bits and melody in the low."""
    levels = np.clip(np.rint(segments.values / LEVEL) + ZERO_LEVEL, 0, 15).astype(np.uint8)
    return bytes((levels[:, 0] << 4 | levels[:, 1]).tobytes())


def unpack(data: bytes, size: int) -> Chromagram:
    """The segments that `pack` stored."""
    packed = np.frombuffer(data, np.uint8).reshape(-1, 12)
    levels = np.empty((len(packed), 2, 12), np.uint8)
    levels[:, 0], levels[:, 1] = packed >> 4, packed & 15
    values = (levels - np.float32(ZERO_LEVEL)) * np.float32(LEVEL)
    return Chromagram(values, step_seconds(size), segmented=True)
