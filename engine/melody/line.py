"""A recording's `Melody`, and its stored form. This module needs only numpy."""

import zlib
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, moving_mean
from ..features.segments import Chromagram

#: The seconds from one frame to the next, as in the chroma.
HOP_SECONDS = 512 / 5512.5
#: MIDI note numbers: A2 and F6.
LOWEST_PITCH = 45
HIGHEST_PITCH = 89
_MIDDLE_C = 60

#: The strengths that can be stored: for a frame's first pitch, for its second, and for its onset.
_LEVELS = (
    np.array([0.0, 0.12, 0.28, 0.48, 0.7, 0.92], np.float32),
    np.array([0.0, 0.14, 0.3], np.float32),
    np.array([0.015, 0.15, 0.5], np.float32),
)
#: One stored byte stands for all three. This is (first levels, second levels, onset levels, 3).
_STRENGTHS = np.stack(np.meshgrid(*_LEVELS, indexing="ij"), axis=-1)

#: The frames for each byte of a sketch.
SKETCH_POOL = 3
#: A sketch's strengths are divided by their mean within this radius.
_SKETCH_RADIUS_BYTES = 10


@dataclass(frozen=True)
class Melody:
    """The two likeliest pitches of a recording's melody in each frame. Frame ``n`` starts at ``n * hop`` seconds.

    Attributes:
        pitches: uint8, (frames, 2): MIDI note numbers in the recording's own tuning, the likelier first.
        strengths: float32, (frames, 2): the probability that each is the melody. Both are low in a rest.
        onsets: float32, (frames,): the probability that a note starts.
        is_chroma: Whether it has been made from melody chroma, and so lacks octaves and onsets.
    """

    pitches: Array
    strengths: Array
    onsets: Array
    is_chroma: bool = False
    hop: float = HOP_SECONDS

    @classmethod
    def of_chroma(cls, segments: Chromagram) -> "Melody":
        """A stand-in for a track with no stored melody: the two strongest classes of its `segments`' last part."""
        values = segments.values[:, -1]
        centres = (np.arange(max(1, int(segments.seconds / HOP_SECONDS))) + 0.5) * HOP_SECONDS
        segment = np.minimum(centres / segments.hop, len(values) - 1).astype(int)
        classes = np.argsort(-values, axis=1, kind="stable")[:, :2]
        strengths = np.maximum(np.take_along_axis(values, classes, axis=1), 0) ** 2
        pitches = (_MIDDLE_C + classes).astype(np.uint8)
        return cls(pitches[segment], strengths[segment], np.zeros(len(segment), np.float32), is_chroma=True)

    @property
    def seconds(self) -> float:
        """The time covered."""
        return len(self.pitches) * self.hop


def _nearest(levels: Array, values: Array) -> Array:
    """The index of the nearest of the rising `levels` to each of `values`."""
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)


def pack(melody: Melody) -> bytes:
    """The stored form: three planes of one byte a frame, compressed by zlib.

    The planes are the first pitch, the second pitch, and the flat index of the three strengths in `_STRENGTHS`.
    """
    levels = np.array(list(map(_nearest, _LEVELS, (*melody.strengths.T, melody.onsets))))
    pitches = melody.pitches.T * (levels[:2] > 0)  # A pitch with no strength is stored as 0, which compresses well.
    planes = np.vstack([pitches, np.ravel_multi_index(tuple(levels), _STRENGTHS.shape[:3])]).astype(np.uint8)
    # Each plane is flushed as a block of its own, so that it gets its own Huffman code.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    return b"".join(deflater.compress(plane) + deflater.flush(zlib.Z_BLOCK) for plane in planes) + deflater.flush()


def unpack(data: bytes) -> Melody:
    """The inverse of `pack`. Raises `ValueError` if the `data` is damaged."""
    try:
        planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(3, -1)
        strengths = _STRENGTHS.reshape(-1, 3).take(planes[2], axis=0)
    except (zlib.error, IndexError) as error:
        raise ValueError("a damaged melody") from error
    pitches = np.clip(planes[:2].T, LOWEST_PITCH, HIGHEST_PITCH, order="C")
    return Melody(pitches, strengths[:, :2].copy(), strengths[:, 2].copy())


def sketch_of(melody: Melody) -> bytes:
    """The *sketch* that the coarse pass searches: a byte for every `SKETCH_POOL` frames.

    Its high four bits are the strongest pitch class of those frames, and its low bits that class's level, from 0 to 7.
    """
    rows = len(melody.pitches) // SKETCH_POOL
    frames = np.arange(rows * SKETCH_POOL)
    places = 12 * (frames // SKETCH_POOL)[:, None] + melody.pitches[: len(frames)] % 12
    sums = np.bincount(places.ravel(), melody.strengths[: len(frames)].ravel(), 12 * rows).reshape(rows, 12)
    classes = sums.argmax(axis=1)
    strengths = sums[np.arange(rows), classes] / SKETCH_POOL
    levels = np.rint(6.5 * np.sqrt(strengths / (moving_mean(strengths, _SKETCH_RADIUS_BYTES) + 0.05) ** 0.8))
    return (16 * classes + np.minimum(levels, 7)).astype(np.uint8).tobytes()


def sketch_of_chroma(segments: Chromagram) -> bytes:
    """Nearly the same as ``sketch_of(Melody.of_chroma(segments))``, but quick enough for every track of a shard."""
    values = segments.values[:, -1]
    step = SKETCH_POOL * HOP_SECONDS / segments.hop
    codes = 16 * values.argmax(axis=1) + np.clip(8 * values.max(axis=1) + 0.5, 0, 7)
    return codes.astype(np.uint8)[np.arange(step / 2, len(values) - 1e-6, step).astype(int)].tobytes()
