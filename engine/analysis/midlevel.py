"""The mid-level representations that every front end gives, and what front ends share."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from ..arrays import Array

ONSETS, CHROMA, TIMBRE = "onsets", "chroma", "timbre"
#: Our front end gives this with `CHROMA`: the pitch classes of the bass alone.
BASS = "bass"
#: Section III: the onset function's and the chromagram's resolution, in seconds.
PAPER_ONSET_HOP, PAPER_CHROMA_HOP = 512 / 44100, 8192 / 44100
PAPER_MEL_BANDS, PAPER_MEL_HZ, PAPER_MFCC = 40, (20, 16000), 13
#: Bello and Pickens's chromagram: three bins a semitone, from G2 up. Bin 1 is an in-tune C.
CHROMA_BINS, CHROMA_HZ = 36, (98.0, 5250.0)
_C0_HZ = 440 * 2 ** (-57 / 12)
_EPSILON = 1e-16  # Equation 10.


@dataclass(frozen=True)
class Series:
    """Values whose row ``n`` is centred at ``start + n * hop`` seconds."""

    values: Array
    hop: float
    start: float = 0.0

    @property
    def times(self) -> Array:
        """The centre of each row."""
        return self.start + self.hop * np.arange(len(self.values))

    def resampled(self, hop: float, seconds: float) -> "Series":
        """One-dimensional values, interpolated to another `hop`, from 0 to `seconds`."""
        return Series(np.interp(np.arange(0, seconds, hop), self.times, self.values, 0, 0), hop)


@dataclass(frozen=True)
class MidLevel:
    """What was asked of a front end: `ONSETS`, (frames,); `CHROMA`, (frames, 12 or 36); `TIMBRE`, (frames, MFCC)."""

    seconds: float
    series: dict[str, Series]
    warning: str | None = None


def mel_filters(frequencies: Array, count: int, limits: tuple[float, float]) -> Array:
    """Triangles equally spaced in mel (equation 8), (frequencies, count)."""
    mels = np.log1p(frequencies / 700)[:, None]
    edges = np.linspace(np.log1p(limits[0] / 700), np.log1p(limits[1] / 700), count + 2)
    return np.maximum(0, 1 - np.abs(mels - edges[1:-1]) / (edges[1] - edges[0])).astype(np.float32)


def cepstrum(bands: Array, count: int = PAPER_MFCC) -> Array:
    """Equation 10, on the last axis."""
    return dct(np.log10(bands + _EPSILON), norm="ortho")[..., :count]


def chroma_map(frequencies: Array, highest_hz: float = CHROMA_HZ[1]) -> Array:
    """Equations 5 and 6, as a matrix, (frequencies, `CHROMA_BINS`)."""
    bins = np.rint(CHROMA_BINS * np.log2(frequencies / _C0_HZ) + 1).astype(int) % CHROMA_BINS
    within = (frequencies >= CHROMA_HZ[0]) & (frequencies <= highest_hz)
    return np.eye(CHROMA_BINS, dtype=np.float32)[bins] * within[:, None]


def binned(times: Array, values: Array, hop: float, seconds: float) -> Series:
    """The sums of `values` within bins of `hop` seconds."""
    sums = np.zeros((max(1, int(np.ceil(seconds / hop))), *values.shape[1:]), np.float32)
    inside = (times >= 0) & (times < seconds)
    np.add.at(sums, (times[inside] / hop).astype(int), values[inside])
    return Series(sums, hop, hop / 2)
