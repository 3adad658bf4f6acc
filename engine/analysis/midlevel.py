"""The mid-level representations that every front end gives, and the steps that front ends share (section III).

The features for genre are *texture windows*: statistics of the MFCC over a few seconds (section III-C.4).

Time is the first axis of every array. Times are seconds from the first sample that a player sounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct

from ..arrays import Array
from ..events.segmentation import Segmentation, segment_file
from ..features.description import Features

#: The onset function, (frames,), which peaks where notes start.
ONSETS = "onsets"
#: The chromagram, (frames, 12) or (frames, `CHROMA_BINS`), from C upwards.
CHROMA = "chroma"
#: Those of the bass alone and of the melody, (frames, 12). Only the default front end gives them, with `CHROMA`.
BASS = "bass"
MELODY = "melody"
#: The MFCC, (frames, coefficients). A frame that has none is a row of NaN.
TIMBRE = "timbre"
#: The features that search extracts from the same file, with its rhythm. Only the default front end gives it.
SEARCH_FEATURES = "search features"

#: Seconds between frames of the onset function (section III-A) and of the chromagram (section III-B).
PAPER_ONSET_HOP = 512 / 44100
PAPER_CHROMA_HOP = 8192 / 44100
#: Section III-C.1: the number of mel bands, their range, and the number of cepstral coefficients that are kept.
PAPER_MEL_BANDS = 40
PAPER_MEL_RANGE_HZ = (20, 16000)
PAPER_MFCC_COUNT = 13

#: Bello and Pickens's chromagram has three bins a semitone, and starts at G2. Bin 1 is an in-tune C.
CHROMA_BINS = 36
CHROMA_MIN_HZ = 98.0
CHROMA_MAX_HZ = 5250.0
_BIN_OF_C = 1
#: C0 lies 57 semitones below A4.
_C0_HZ = 440 * 2 ** (-57 / 12)
#: Equation 8: the mel scale is about linear below this frequency, and logarithmic above it.
_MEL_BREAK_HZ = 700
#: The ``eps`` of equation 10, which avoids the logarithm of zero.
_LOG_FLOOR = 1e-16

TEXTURE_SECONDS = 3.0
#: The last texture window counts if it is at least this full.
_MIN_WINDOW_PERCENT = 90
#: Motion is the change of the MFCC over this many frames, so a window needs more frames than that.
_MOTION_LAG = 3
#: A window is silent if no coefficient but the first, which is the level, has a standard deviation above this.
_SILENT_DEVIATION = 1e-4


@dataclass(frozen=True)
class Series:
    """Frames at equal steps of time.

    Attributes:
        values: (frames, ...).
        hop: Seconds from one frame to the next.
        start: The centre of the first frame, in seconds.
    """

    values: Array
    hop: float
    start: float = 0.0

    @property
    def times(self) -> Array:
        """The centre of each frame in seconds, (frames,)."""
        return self.start + self.hop * np.arange(len(self.values))

    def resampled(self, hop: float, seconds: float) -> "Series":
        """Interpolate a series of shape (frames,) to another `hop`, from 0 to `seconds`. Beyond its ends it is 0."""
        new_times = np.arange(0, seconds, hop)
        return Series(np.interp(new_times, self.times, self.values, left=0, right=0), hop)


@dataclass(frozen=True)
class MidLevel:
    """What a front end makes of one file.

    Attributes:
        path: The file.
        seconds: The length of the audio.
        series: The representations that were asked for, under `ONSETS`, `CHROMA`, `BASS`, `MELODY` and `TIMBRE`.
        warning: What was wrong with the file, if it was damaged or truncated.
        search_features: If `SEARCH_FEATURES` were asked for. A file under five seconds has no rhythm in them.
    """

    path: str
    seconds: float
    series: dict[str, Series]
    warning: str | None = None
    search_features: Features | None = None

    @cached_property
    def segmentation(self) -> Segmentation:
        """The file's events. They need the whole waveform, so the file is read again when they are first used."""
        return segment_file(self.path)


def mel_filters(
    frequencies: Array, count: int = PAPER_MEL_BANDS, range_hz: tuple[float, float] = PAPER_MEL_RANGE_HZ
) -> Array:
    """Overlapping triangles of height 1, equally spaced on the mel scale (equations 8 and 9).

    Args:
        frequencies: The centre of each spectral bin in Hz, (bins,).
        count: The number of triangles.
        range_hz: Where the first triangle starts and the last one ends.

    Returns:
        float32 weights, (bins, count).
    """
    # The constant factor of equation 8 cancels, so it is left out.
    mels = np.log1p(frequencies / _MEL_BREAK_HZ)
    lowest, highest = np.log1p(np.divide(range_hz, _MEL_BREAK_HZ))
    edges, spacing = np.linspace(lowest, highest, count + 2, retstep=True)
    distances = np.abs(mels[:, None] - edges[1:-1]) / spacing
    return np.maximum(0, 1 - distances).astype(np.float32)


def paper_mfcc(mel_spectra: Array) -> Array:
    """The MFCC of equation 10, (frames, `PAPER_MFCC_COUNT`), from magnitudes of shape (frames, mel bands)."""
    return dct(np.log10(mel_spectra + _LOG_FLOOR), norm="ortho")[..., :PAPER_MFCC_COUNT]


def chroma_filters(frequencies: Array, max_hz: float = CHROMA_MAX_HZ) -> Array:
    """The matrix that sends each spectral bin to its nearest chroma bin (equations 5 and 6).

    Args:
        frequencies: The centre of each spectral bin in Hz, (bins,).
        max_hz: Bins above this, like those below `CHROMA_MIN_HZ`, get a row of zeros.

    Returns:
        float32 zeros and ones, (bins, `CHROMA_BINS`).
    """
    octaves_above_c0 = np.log2(frequencies / _C0_HZ)
    chroma_bins = np.rint(CHROMA_BINS * octaves_above_c0 + _BIN_OF_C).astype(int) % CHROMA_BINS
    in_range = (frequencies >= CHROMA_MIN_HZ) & (frequencies <= max_hz)
    return np.eye(CHROMA_BINS, dtype=np.float32)[chroma_bins] * in_range[:, None]


def mean_and_variance(mfcc: Array) -> Array:
    """The paper's statistics of `mfcc`, (frames, coefficients): (2 * coefficients,)."""
    return np.concatenate([mfcc.mean(axis=0), mfcc.var(axis=0)])


def mean_deviation_and_motion(mfcc: Array) -> Array:
    """The default statistics of `mfcc`, (frames, coefficients): (3 * coefficients,)."""
    changes = mfcc[_MOTION_LAG:] - mfcc[:-_MOTION_LAG]
    return np.concatenate([mfcc.mean(axis=0), mfcc.std(axis=0), changes.std(axis=0)])


def texture_windows(timbre: Series, statistics: Callable[[Array], Array]) -> Array:
    """Summarise the MFCC in windows of `TEXTURE_SECONDS` that do not overlap.

    Args:
        timbre: The MFCC, (frames, coefficients). Rows of NaN are passed over.
        statistics: Turns the MFCC of one window into its features, (features,).

    Returns:
        The features, (windows, features). Silent windows have no genre and are left out, so this may be empty.
    """
    window_length = round(TEXTURE_SECONDS / timbre.hop)
    last_start = len(timbre.values) - window_length * _MIN_WINDOW_PERCENT // 100
    windows = []
    for start in range(0, last_start + 1, window_length):
        mfcc = timbre.values[start : start + window_length]
        mfcc = mfcc[np.isfinite(mfcc[:, 0])]
        if len(mfcc) > _MOTION_LAG and mfcc[:, 1:].std(axis=0).max() > _SILENT_DEVIATION:
            windows.append(statistics(mfcc))
    return np.array(windows, float)
