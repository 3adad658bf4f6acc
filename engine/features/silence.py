"""Finding the long silences in a track, such as the gap before a hidden song, so that matching can skip them.

A silence is digital, or it is hiss or hum. Stored chroma has lost its level, so hiss is recognised by its lack of
structure: the chroma of noise differs from itself as much after one second as after five, and that of music does not.
Matching and the vector index use only that test, so it works on any stored track. Rhythm also uses the levels.

This module needs only numpy. `packed` segments are in their stored form, uint8, (segments, 12); see `segments.pack`.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array, true_runs
from .segments import ZERO_LEVEL, Chromagram, pack, step_seconds

#: The stored byte of a pitch class in digital silence.
_SILENT_BYTE = ZERO_LEVEL << 4 | ZERO_LEVEL
#: Digital silence counts from this many segments in a row, which is 2 to 4 seconds.
_SHORTEST_RUN = 8
#: The lags, in segments, at which the harmony is compared with itself. Only at the first do two segments overlap.
_LAGS = (1, 2, 3, 4, 6, 8, 12)
#: The squared distances at those lags are summed over *blocks* of this many segments.
_BLOCK = 16
#: A *window* of this many blocks, which is 22 to 47 seconds, is judged to be noise or music.
_WINDOW_BLOCKS = 6
#: In noise the squared distances hardly vary. These are the limits, as shares of their mean.
_MAX_SPREAD_AMONG_LATER_LAGS = 0.18
_MAX_DIP_AT_FIRST_LAG = 0.41
_MAX_SPREAD_AMONG_BLOCKS = 0.5
#: A smaller squared distance, in stored levels for each segment, means a steady hum. It is also added to that mean.
_HUM_DISTANCE = 3
#: Noise has no clear pitch, so the highest stored level of its melody chroma stays under this on average.
_MAX_NOISE_MELODY_LEVEL = 12.25
#: If less than this would be left of a track, all of it is kept.
_MIN_SOUND_SECONDS = 5.0
#: The frames of a query are tested as segments of this size, the smallest that is stored.
_QUERY_SEGMENT_SIZE = 9
#: Every pass of every query meets the same tracks, so the results are cached, except for very long tracks.
_CACHED_TRACKS = 1000
_MAX_CACHED_SEGMENTS = 1500

#: A track's *loud level* is the one that this many of its seconds reach.
_LOUD_SECONDS = 5
#: A second is silent 50 dB under the loud level.
_SILENT_SHARE = 10 ** (-50 / 20)
#: It may be hiss from 15 dB under the loud level.
_HISS_SHARE = 10 ** (-15 / 20)
#: Where a track has hiss, every second up to this many times the hiss's level is silent.
_HISS_MARGIN = 1.5
#: A shorter pause is part of the rhythm.
_LONGEST_PAUSE_SECONDS = 8


def _block_measures(packed: Array) -> Array:
    """The measures that tell noise from music, summed over each whole block of `packed` segments.

    Returns:
        (blocks, lags + 1): the harmony's squared distance from itself at each of `_LAGS`, and the melody's peak level.
    """
    harmony = (packed >> 4).astype(np.float32).ravel()
    blocks = max(0, len(packed) - _LAGS[-1]) // _BLOCK
    count = 12 * _BLOCK * blocks
    changes = np.array([harmony[:count] - harmony[12 * lag : 12 * lag + count] for lag in _LAGS])
    changes = changes.reshape(len(_LAGS), blocks, 12 * _BLOCK)
    peaks = np.ascontiguousarray(packed[: _BLOCK * blocks].T & 15).max(axis=0).reshape(blocks, _BLOCK)
    return np.column_stack([np.einsum("lbn,lbn->bl", changes, changes), peaks.sum(axis=1)]).astype(int)


def _noisy_windows(measures: Array) -> Array:
    """From `_block_measures` to whether the window that starts at each block is noise: (windows,)."""
    if len(measures) < _WINDOW_BLOCKS:
        return np.zeros(0, bool)
    count = len(measures) - _WINDOW_BLOCKS + 1
    blocks = np.stack([measures.T[:, first : first + count] for first in range(_WINDOW_BLOCKS)]) / np.float32(_BLOCK)
    means = blocks.mean(axis=0)
    first_lag = means[0]
    later_lags = means[1:-1]
    melody = means[-1]
    distance = later_lags.mean(axis=0)
    return (
        (np.ptp(later_lags, axis=0) < _MAX_SPREAD_AMONG_LATER_LAGS * (distance + _HUM_DISTANCE))
        & (distance - first_lag < _MAX_DIP_AT_FIRST_LAG * (distance + _HUM_DISTANCE))
        & (np.ptp(blocks[:, 0], axis=0) < _MAX_SPREAD_AMONG_BLOCKS * (first_lag + _HUM_DISTANCE))
        & ((melody < _MAX_NOISE_MELODY_LEVEL) | (distance < _HUM_DISTANCE))
    )


def _change_point(packed: Array, near: int) -> int:
    """Where noise starts or ends: the segment, within two blocks of `near`, at which the harmony's flux steps most."""
    first = max(0, near - 2 * _BLOCK)
    harmony = (packed[first : near + 2 * _BLOCK] >> 4).astype(float)
    flux = np.linalg.norm(np.diff(harmony, axis=0), axis=1)
    before = np.arange(1, len(flux))
    cusum = np.abs(np.cumsum(flux - flux.mean())[:-1]) / np.sqrt(before * (len(flux) - before) + _BLOCK**2)
    return first + 1 + int(cusum.argmax())


def _noise(packed: Array) -> Array:
    """Whether each of the `packed` segments lies in noise: (segments,)."""
    measures = _block_measures(packed)
    in_window = np.zeros(len(measures), bool)
    for first in np.flatnonzero(_noisy_windows(measures)).tolist():
        in_window[first : first + _WINDOW_BLOCKS] = True
    noise = np.zeros(len(packed), bool)
    for first_block, stop_block in true_runs(in_window):
        start = _change_point(packed, first_block * _BLOCK) if first_block else 0
        stop = _change_point(packed, stop_block * _BLOCK) if stop_block < len(measures) else None
        noise[start:stop] = True
    return noise


def sounding_segments(packed: Array, step: float) -> Array:
    """The indices of the `packed` segments, which are `step` seconds apart, that lie in no long silence."""
    find = _sounding_segments if len(packed) > _MAX_CACHED_SEGMENTS else _cached_sounding_segments
    return find(packed.tobytes(), step).copy()


def _sounding_segments(data: bytes, step: float) -> Array:
    packed = np.frombuffer(data, np.uint8).reshape(-1, 12)
    is_sounding = np.ones(len(packed), bool)
    for start, stop in true_runs((packed == _SILENT_BYTE).all(axis=1), _SHORTEST_RUN):
        is_sounding[start:stop] = False
    not_digital = np.flatnonzero(is_sounding)
    not_noise = not_digital[~_noise(packed[not_digital])]
    for kept in (not_noise, not_digital):
        if len(kept) * step >= _MIN_SOUND_SECONDS:
            return kept
    return np.arange(len(packed))


_cached_sounding_segments = lru_cache(_CACHED_TRACKS)(_sounding_segments)


@dataclass(frozen=True)
class TrimmedChroma:
    """A chromagram with its long silences cut out."""

    chroma: Chromagram
    frames: Array  #: (frames,): the index that each of its frames had before the cuts

    @classmethod
    def of(cls, whole: Chromagram, *, by: Chromagram | None = None) -> "TrimmedChroma":
        """Cut the long silences out of frames or segments. They are found `by` its own chroma, or by another.

        That must have a harmony and a melody, or else nothing is cut.
        """
        by = by or whole
        frames = np.arange(len(whole.values))
        if by.values.shape[1] != 2:
            return cls(whole, frames)
        segments = by if by.segmented else by.segments(step_seconds(_QUERY_SEGMENT_SIZE))
        kept = sounding_segments(np.frombuffer(pack(segments), np.uint8).reshape(-1, 12), segments.hop)
        if len(kept) == len(segments.values):
            return cls(whole, frames)
        segment_of_frame = np.minimum((frames + 0.5) * whole.hop // segments.hop, len(segments.values) - 1)
        frames = frames[np.isin(segment_of_frame.astype(int), kept, kind="table")]
        return cls(whole.selected(frames), frames)

    def in_whole(self, seconds: Array) -> Array:
        """Convert `seconds` of the cut chroma, of any shape, to seconds of the track with its silences."""
        kept_frames = np.minimum(seconds // self.chroma.hop, len(self.frames) - 1).astype(int)
        return seconds + (self.frames[kept_frames] - kept_frames) * self.chroma.hop


def sounding_levels(levels: Array, rate: int, chroma: Chromagram) -> Array:
    """Whether each sample of a track's band `levels`, (samples, bands), lies in no long silence: (samples,).

    There are `rate` samples a second. The track's `chroma` tells hiss from quiet music.
    """
    seconds = len(levels) // rate
    by_second = levels[: seconds * rate].reshape(seconds, -1).mean(axis=1)
    loud = np.sort(by_second)[-_LOUD_SECONDS:][0]
    silent_level = _SILENT_SHARE * loud
    is_quiet = by_second < _HISS_SHARE * loud
    if true_runs(is_quiet, _LONGEST_PAUSE_SECONDS):
        has_music = np.isin(np.arange(seconds), (TrimmedChroma.of(chroma).frames * chroma.hop).astype(int))
        hiss = by_second[is_quiet & ~has_music & (by_second > silent_level)]
        if len(hiss) >= _LONGEST_PAUSE_SECONDS:
            silent_level = _HISS_MARGIN * np.median(hiss)

    is_sounding = np.ones(len(levels), bool)
    for start, stop in true_runs(by_second < silent_level, _LONGEST_PAUSE_SECONDS):
        # A second is kept at each end, or lone strokes would close up into a beat.
        is_sounding[(start + 1) * rate : (stop - 1) * rate] = False
    return is_sounding
