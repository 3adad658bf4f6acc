"""Chromagrams: their tuning, their segments, and the segments' stored form. This module needs only numpy.

*Fine* chroma has three classes to a semitone, of which class 1 is an A in tune. Once the tuning is known, it is reduced
to the twelve pitch classes.

The segments are the dynamic ones of Chang, Hsieh and Chang (2014, section 4.2). A track's segment size grows with its
length, so a slow version and a quick one have about as many segments.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, centred, unit

BINS_PER_SEMITONE = 3
BINS_PER_OCTAVE = 12 * BINS_PER_SEMITONE
PITCH_CLASS_OF_A = 9

#: The paper counts in frames of 16 kHz AAC.
PAPER_FRAME_SECONDS = 1024 / 16000
#: Equation 15: a segment has 8 frames for every 2,048 frames of its track.
_SEGMENTS_PER_TRACK = 2048 / 8
#: Our segments start 0.4 times as far apart as the paper's, so most tracks get about 640.
_STEP_SECONDS_PER_SIZE = 0.4 * PAPER_FRAME_SECONDS
#: A segment is this many steps long, so neighbours overlap.
STEPS_PER_SEGMENT = 1.5
#: The values of a centred 12-vector of length 1 nearly always lie from -0.6 to 0.9. They are stored in four bits,
#: as ``value / LEVEL + ZERO_LEVEL``.
LEVEL = 0.1
ZERO_LEVEL = 6


def tuning(fine: Array) -> float:
    """The tuning offset from A = 440 Hz, in semitones from -0.5 to 0.5, of `fine` chroma or pitches, (frames, bins)."""
    angles = np.exp(2j * np.pi * (np.arange(fine.shape[1]) - 1) / BINS_PER_SEMITONE)
    return float(np.angle(fine.sum(axis=0) @ angles) / (2 * np.pi))


def _triangles(offset: float, radius: float) -> Array:
    """(36, 12): a triangle of this `radius` in fine classes around each pitch class, for a tuning `offset`."""
    centres = 1 + BINS_PER_SEMITONE * (np.arange(12) - PITCH_CLASS_OF_A + offset)
    half_octave = BINS_PER_OCTAVE / 2
    distances = (np.arange(BINS_PER_OCTAVE)[:, None] - centres + half_octave) % BINS_PER_OCTAVE - half_octave
    return np.maximum(0, 1 - np.abs(distances) / radius).astype(np.float32)


def to_fine(values: Array, offset: float) -> Array:
    """Place (frames, parts, 12) among the fine classes, (frames, parts, 36), for a tuning `offset` in semitones."""
    return (values.reshape(-1, 12) @ _triangles(offset, 1).T).reshape(*values.shape[:2], BINS_PER_OCTAVE)


def to_semitones(fine: Array, offset: float) -> Array:
    """Reduce (frames, parts, 36) to vectors of length 1, (frames, parts, 12), for a tuning `offset` in semitones."""
    triangles = _triangles(offset, BINS_PER_SEMITONE / 2)
    folded = (fine.reshape(-1, BINS_PER_OCTAVE) @ triangles).reshape(*fine.shape[:2], 12)
    # The melody's values are so small that their squares would vanish, so they are scaled by their sum first.
    return unit(folded / np.maximum(np.einsum("fpc->fp", folded)[..., None], np.float32(1e-30)))


def segment_size(seconds: float, limits: tuple[int, int]) -> int:
    """Equation 15: the segment size for a track of that length, in the paper's frames, kept within `limits`."""
    frames = seconds / PAPER_FRAME_SECONDS
    return int(np.clip(round(frames / _SEGMENTS_PER_TRACK), *limits))


def step_seconds(size: int) -> float:
    """The time from one of our segments to the next, for the paper's segment `size`."""
    return size * _STEP_SECONDS_PER_SIZE


@dataclass(frozen=True)
class Chromagram:
    """The strength of the twelve pitch classes over time, with C as class 0.

    Attributes:
        values: (frames, parts, 12). The default method has two parts, harmony and melody.
        hop: Frame ``n`` stands for the seconds from ``n * hop`` to ``(n + 1) * hop``.
        segmented: Whether the frames are segments, and so are smoothed already.
        fine: The same chroma with three classes to a semitone, (frames, parts, 36). Stored tracks lack it.
        learned: What ``network.py`` makes of the same audio, in the same tuning, with a `hop` of its own.
    """

    values: Array
    hop: float
    segmented: bool = False
    fine: Array | None = field(default=None, repr=False)
    learned: "Chromagram | None" = field(default=None, repr=False)

    @classmethod
    def from_fine(cls, fine: Array, hop: float, offset: float) -> "Chromagram":
        """Reduce `fine` chroma, (frames, parts, 36), to twelve classes, for a tuning `offset` in semitones."""
        return cls(to_semitones(fine, offset), hop, fine=fine)

    def in_tuning(self, offset: float) -> "Chromagram":
        """Reduce the `fine` chroma, if there is any, for another tuning `offset` in semitones."""
        return self if self.fine is None else Chromagram(to_semitones(self.fine, offset), self.hop)

    def retuned(self) -> "Chromagram":
        """Estimate the tuning anew. It can differ between one part of a long recording and the whole."""
        if self.fine is None:
            return self
        offset = tuning(self.fine[:, 0])
        learned = self.learned and self.learned.in_tuning(offset)
        return replace(self.from_fine(self.fine, self.hop, offset), learned=learned)

    @property
    def seconds(self) -> float:
        """The time covered."""
        return len(self.values) * self.hop

    def between(self, start: float, stop: float) -> "Chromagram":
        """The frames from `start` to `stop` seconds."""
        frames = slice(max(0, round(start / self.hop)), round(stop / self.hop))
        return replace(self.selected(frames), learned=self.learned and self.learned.between(start, stop))

    def selected(self, frames: slice | Array) -> "Chromagram":
        """Only these `frames`, joined together, without the `learned` chroma."""
        fine = None if self.fine is None else self.fine[frames]
        return Chromagram(self.values[frames], self.hop, self.segmented, fine)

    @cached_property
    def running_sums(self) -> Array:
        """Row ``n`` is the sum of the frames before frame ``n``: (frames + 1, parts, 12)."""
        nothing = np.zeros_like(self.values[:1])
        return np.cumsum(np.concatenate([nothing, self.values]), axis=0, dtype=float)

    def pooled(self, step: float, span: float, *, start: float = 0.0, count: int | None = None) -> Array:
        """Sum the frames in windows of `span` seconds. A frame that lies partly within a window counts in part.

        Window ``n`` is centred at ``start + (n + 0.5) * step`` seconds.

        Returns:
            float32, (count, parts, 12). By default, `count` covers the whole chromagram.
        """
        count = count or max(1, round(self.seconds / step))
        centres = start + (np.arange(count) + 0.5) * step
        edges = np.array([centres - span / 2, centres + span / 2]) / self.hop
        edges = np.clip(edges, 0, len(self.values))

        frames = np.minimum(edges.astype(int), len(self.values) - 1)  # The frame in which each edge lies.
        whole = self.running_sums.take(frames[1], axis=0) - self.running_sums.take(frames[0], axis=0)
        fractions = (edges - frames).astype(np.float32)[..., None, None]
        before_start, before_stop = self.values.take(frames, axis=0) * fractions
        return whole.astype(np.float32) + before_stop - before_start

    def segments(self, step: float, *, start: float = 0.0, count: int | None = None) -> "Chromagram":
        """Overlapping segments, `step` seconds apart. Each 12-vector has a mean of 0 and a length of 1."""
        span = step / 2 if self.segmented else STEPS_PER_SEGMENT * step  # Segments of segments need less smoothing.
        return Chromagram(centred(self.pooled(step, span, start=start, count=count)), step, segmented=True)


def pack(segments: Chromagram) -> bytes:
    """Twelve bytes a segment: for each pitch class, harmony in the high four bits and melody in the low."""
    levels = np.clip(np.rint(segments.values / LEVEL) + ZERO_LEVEL, 0, 15).astype(np.uint8)
    return (levels[:, 0] << 4 | levels[:, 1]).tobytes()


def unpack(data: bytes, size: int) -> Chromagram:
    """The segments, (segments, 2, 12), that `pack` stored for a track with this segment `size`."""
    packed = np.frombuffer(data, np.uint8).reshape(-1, 12)
    levels = np.stack([packed >> 4, packed & 15], axis=1)
    values = (levels - np.float32(ZERO_LEVEL)) * np.float32(LEVEL)
    return Chromagram(values, step_seconds(size), segmented=True)
