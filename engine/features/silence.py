"""Finding the long silences of a track, as before a hidden song, so that they count for nothing. Needs only numpy.

Silence is digital, or it is hiss or hum. Stored chroma has lost its level, so hiss is told by its lack of structure:
the harmony of noise is as far from itself after one second as after five, and that of music is not. Matching and the
vector index use that test alone, which therefore serves tracks of every release. Rhythm also has the levels.

``benchmarks/silence.py`` measures how much of real music, and how much of hiss, these limits leave out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from .segments import ZERO_LEVEL, Chromagram, pack, step_seconds

#: A stored pitch class in digital silence.
SILENT_BYTE = ZERO_LEVEL << 4 | ZERO_LEVEL
#: Digital silence counts from this many segments in a row, which is 2 to 4 seconds.
SHORTEST_RUN = 8
#: The harmony is held against itself so many segments later. Only at the first lag do two segments overlap.
LAGS = (1, 2, 3, 4, 6, 8, 12)
#: The measures are summed over a block of segments, and judged over a window of blocks: 22 to 47 seconds.
BLOCK, _WINDOW_BLOCKS = 16, 6
#: In noise the squared distances differ by less than these shares of their mean: among the later lags, between those
#: and the first, and from block to block.
_AMONG_LAGS, _AT_FIRST_LAG, _AMONG_BLOCKS = 0.18, 0.41, 0.5
#: This is added to such a mean, in squared stored levels for each segment. Under it, the sound is a steady hum.
_LEAST_DISTANCE = 3
#: Noise has no clear pitch, so the highest stored level of its melody stays under this on average.
_HIGHEST_MELODY = 12.25
#: If less than this would be left of a track, all of it is kept.
_LEAST_SOUND_SECONDS = 5.0
#: A query's frames are tested as segments of this size.
_FINEST_SIZE = 9
#: Every pass of every query meets the same tracks, so the silences of so many, up to so long, are remembered.
_REMEMBERED_TRACKS, _MOST_REMEMBERED_SEGMENTS = 1000, 1500

#: A track's loud level is the one that so many of its seconds reach.
_LOUD_SECONDS = 5
#: Shares of that level: a second is silent 50 dB under it, and may be hiss from 15 dB under it.
_SILENT_SHARE, _HISS_SHARE = 10 ** (-50 / 20), 10 ** (-15 / 20)
#: Where a track has hiss, every second up to this many times its level is silent.
_ABOVE_HISS = 1.5
#: A shorter pause is part of the rhythm. A longer one keeps a second at each end, or lone strokes would become a beat.
_LONGEST_PAUSE_SECONDS = 8


def _runs(marked: Array, shortest: int) -> list[tuple[int, int]]:
    """The start and the stop of each run of `shortest` or more true values in `marked`, (count,)."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop) for start, stop in edges.tolist() if stop - start >= shortest]


def block_measures(packed: Array) -> Array:
    """What tells noise from music, summed over each whole block of stored segments, uint8, (segments, 12).

    Returns:
        (blocks, lags + 1): the harmony's squared distance from itself at each of `LAGS`, and the melody's peak.
    """
    harmony, blocks = (packed >> 4).astype(np.float32).ravel(), max(0, len(packed) - LAGS[-1]) // BLOCK
    count = 12 * BLOCK * blocks
    changes = np.array([harmony[:count] - harmony[12 * lag : 12 * lag + count] for lag in LAGS])
    changes = changes.reshape(len(LAGS), blocks, 12 * BLOCK)
    peaks = np.ascontiguousarray(packed[: BLOCK * blocks].T & 15).max(axis=0).reshape(blocks, BLOCK)
    return np.column_stack([np.einsum("lbn,lbn->bl", changes, changes), peaks.sum(axis=1)]).astype(int)


def noisy_windows(measures: Array) -> Array:
    """From `block_measures` to whether the window that starts at each block is noise: (windows,)."""
    if len(measures) < _WINDOW_BLOCKS:
        return np.zeros(0, bool)
    count = len(measures) - _WINDOW_BLOCKS + 1
    blocks = np.stack([measures.T[:, first : first + count] for first in range(_WINDOW_BLOCKS)]) / np.float32(BLOCK)
    means = blocks.mean(axis=0)
    first_lag, later_lags, melody = means[0], means[1:-1], means[-1]
    distance = later_lags.mean(axis=0)
    return (
        (np.ptp(later_lags, axis=0) < _AMONG_LAGS * (distance + _LEAST_DISTANCE))
        & (distance - first_lag < _AT_FIRST_LAG * (distance + _LEAST_DISTANCE))
        & (np.ptp(blocks[:, 0], axis=0) < _AMONG_BLOCKS * (first_lag + _LEAST_DISTANCE))
        & ((melody < _HIGHEST_MELODY) | (distance < _LEAST_DISTANCE))
    )


def _change_point(packed: Array, near: int) -> int:
    """The stored segment, within two blocks of number `near`, at which the harmony's pace of change jumps most."""
    first = max(0, near - 2 * BLOCK)
    harmony = (packed[first : near + 2 * BLOCK] >> 4).astype(float)
    paces = np.linalg.norm(np.diff(harmony, axis=0), axis=1)
    before = np.arange(1, len(paces))
    jumps = np.abs(np.cumsum(paces - paces.mean())[:-1]) / np.sqrt(before * (len(paces) - before) + BLOCK**2)
    return first + 1 + int(jumps.argmax())


def _noise(packed: Array) -> Array:
    """Which stored segments, (segments, 12), lie in noise: (segments,)."""
    measures = block_measures(packed)
    in_window = np.zeros(len(measures), bool)
    for first in np.flatnonzero(noisy_windows(measures)).tolist():
        in_window[first : first + _WINDOW_BLOCKS] = True
    noise = np.zeros(len(packed), bool)
    for first, stop in _runs(in_window, 1):
        start = _change_point(packed, first * BLOCK) if first else 0
        noise[start : _change_point(packed, stop * BLOCK) if stop < len(measures) else None] = True
    return noise


def sounding_segments(packed: Array, step: float) -> Array:
    """The numbers of the stored segments, uint8, (segments, 12), that lie in no long silence.

    The segments are `step` seconds apart.
    """
    find = _sounding_segments if len(packed) > _MOST_REMEMBERED_SEGMENTS else _remembered_segments
    return find(packed.tobytes(), step).copy()


def _sounding_segments(data: bytes, step: float) -> Array:
    packed = np.frombuffer(data, np.uint8).reshape(-1, 12)
    is_sounding = np.ones(len(packed), bool)
    for start, stop in _runs((packed == SILENT_BYTE).all(axis=1), SHORTEST_RUN):
        is_sounding[start:stop] = False
    not_digital = np.flatnonzero(is_sounding)
    for kept in (not_digital[~_noise(packed[not_digital])], not_digital):
        if len(kept) * step >= _LEAST_SOUND_SECONDS:
            return kept
    return np.arange(len(packed))


_remembered_segments = lru_cache(_REMEMBERED_TRACKS)(_sounding_segments)


@dataclass(frozen=True)
class Sound:
    """A chromagram with its long silences cut out."""

    chroma: Chromagram
    frames: Array  #: (frames,): the number that each of its frames had in the whole

    @classmethod
    def of(cls, whole: Chromagram) -> "Sound":
        """Cut the long silences out of frames or segments, (count, 2, 12). Chroma of other shapes stays whole."""
        frames = np.arange(len(whole.values))
        if whole.values.shape[1] != 2:
            return cls(whole, frames)
        segments = whole if whole.segmented else whole.segments(step_seconds(_FINEST_SIZE))
        kept = sounding_segments(np.frombuffer(pack(segments), np.uint8).reshape(-1, 12), segments.hop)
        if len(kept) == len(segments.values):
            return cls(whole, frames)
        own_segments = np.minimum((frames + 0.5) * whole.hop // segments.hop, len(segments.values) - 1)
        frames = frames[np.isin(own_segments.astype(int), kept, kind="table")]
        fine = None if whole.fine is None else whole.fine[frames]
        return cls(Chromagram(whole.values[frames], whole.hop, whole.segmented, fine), frames)

    def in_whole(self, seconds: Array) -> Array:
        """Convert `seconds` of the cut chroma, of any shape, to seconds of the track with its silences."""
        places = np.minimum(seconds // self.chroma.hop, len(self.frames) - 1).astype(int)
        return seconds + (self.frames[places] - places) * self.chroma.hop


def sounding_levels(levels: Array, rate: int, chroma: Chromagram) -> Array:
    """Which of a track's band `levels`, (samples at `rate` a second, bands), lie in no long silence: (samples,).

    Its `chroma` tells hiss from quiet music.
    """
    seconds = len(levels) // rate
    by_second = levels[: seconds * rate].reshape(seconds, -1).mean(axis=1)
    loud = np.sort(by_second)[-_LOUD_SECONDS:][0]
    silent_level = _SILENT_SHARE * loud
    is_quiet = by_second < _HISS_SHARE * loud
    if _runs(is_quiet, _LONGEST_PAUSE_SECONDS):
        has_music = np.isin(np.arange(seconds), (Sound.of(chroma).frames * chroma.hop).astype(int))
        hiss = by_second[is_quiet & ~has_music & (by_second > silent_level)]
        if len(hiss) >= _LONGEST_PAUSE_SECONDS:
            silent_level = _ABOVE_HISS * np.median(hiss)

    is_sounding = np.ones(len(levels), bool)
    for start, stop in _runs(by_second < silent_level, _LONGEST_PAUSE_SECONDS):
        is_sounding[(start + 1) * rate : (stop - 1) * rate] = False
    return is_sounding
