"""Chroma straight from 16 kHz AAC coefficients (Chang, Hsieh and Chang 2014, section 3)."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from ..arrays import Array, true_runs
from ..codec.aac import AacReader, runs_of
from ..codec.aac_tables import FRAME_SIZE, SAMPLE_RATES, SHORT_SIZE
from ..codec.decoder import DecodedReader
from ..codec.encode import aac_frames
from ..codec.spectra import Reader
from ..settings import ChangSettings
from ..source import bitstream_reader, open_container
from .segments import PAPER_FRAME_SECONDS, Chromagram

SAMPLE_RATE = 16000
_BIT_RATE = 48000
_C0_HZ = 16.352  # Equation 7.
#: The frequencies that are used of long and of short frames: mode 4 of table 5.
_LONG_RANGE_HZ = (124, 1000)
_SHORT_RANGE_HZ = (468, 2000)
_THRESHOLD_GAIN = 0.1  # G_t of equation 10.
_DECAY = 0.645  # G_d of equation 12.
#: Section 3.3.2: a short window's spectrum is interpolated to this many times its bins,
_UPSAMPLING = 3
#: from this many bins on each side,
_NEIGHBOURS = 4
#: as a signal whose bandwidth is this share of the highest possible.
_BANDWIDTH = 0.5


@contextmanager
def paper_aac(path: str, *, own_frames: bool, stream: int | None = None) -> Iterator[Reader]:
    """A reader of 16 kHz AAC. The file is encoded to that, unless it has AAC frames of its own at that rate."""
    with open_container(path, stream) as container:
        if own_frames:
            reader = bitstream_reader(container)
            if reader.sample_rate == SAMPLE_RATE:
                yield reader
                return
    with open_container(path, stream) as container:
        frames = aac_frames(DecodedReader(container, SAMPLE_RATE).waveform(), SAMPLE_RATE, _BIT_RATE)
        yield AacReader(runs_of(frames), SAMPLE_RATES.index(SAMPLE_RATE), -PAPER_FRAME_SECONDS)


def _band(limits_hz: tuple[int, int], bins: int) -> slice:
    """``c1`` to ``c2`` of equation 6: those of `bins` coefficients that are centred within `limits_hz`."""
    bin_hz = SAMPLE_RATE / 2 / bins
    low, high = (limit / bin_hz - 0.5 for limit in limits_hz)
    return slice(int(np.ceil(low)), int(high) + 1)


def _to_classes(magnitudes: Array, positions: Array, bins: int) -> Array:
    """Equations 7 and 8: sum (frames, count) `magnitudes`, at (count,) `positions` among `bins`, to (frames, 12)."""
    frequencies = (positions + 0.5) * SAMPLE_RATE / 2 / bins
    classes = np.rint(12 * np.log2(frequencies / _C0_HZ)).astype(int) % 12
    return magnitudes @ np.eye(12)[classes]


def _above_mean(magnitudes: Array) -> Array:
    """Equation 5: zero what does not exceed the mean of the last axis."""
    return np.where(magnitudes > magnitudes.mean(axis=-1, keepdims=True), magnitudes, 0)


@cache
def oetken_matrix(count: int) -> Array:
    """Oetken's interpolator, (count, 3 * count - 2): it keeps the samples, and has the least squared error between."""
    matrix = np.zeros((count + 2 * _NEIGHBOURS, _UPSAMPLING * (count - 1) + 1))
    taps = np.arange(1 - _NEIGHBOURS, _NEIGHBOURS + 1)
    covariance = np.sinc(_BANDWIDTH * (taps[:, None] - taps))
    for column in range(matrix.shape[1]):
        sample, phase = divmod(column, _UPSAMPLING)
        wanted = np.sinc(_BANDWIDTH * (taps - phase / _UPSAMPLING))
        matrix[_NEIGHBOURS + sample + taps, column] = np.linalg.solve(covariance, wanted)
    return matrix[_NEIGHBOURS:-_NEIGHBOURS]


def peak_competition(windows: Array) -> Array:
    """Equations 10 to 13: sum the thresholded magnitudes of short frames, (frames, 8, bins), to (frames, bins).

    A bin is weakened once for each of the eight windows in which it is faint.
    """
    is_faint = windows <= _THRESHOLD_GAIN * windows.mean(axis=2, keepdims=True)
    return _DECAY ** is_faint.sum(axis=1) * windows.sum(axis=1)


def _long_chroma(magnitudes: Array, settings: ChangSettings) -> Array:
    """The chroma, (frames, 12), of long frames, (frames, 1024)."""
    band = _band(_LONG_RANGE_HZ, FRAME_SIZE)
    kept = _above_mean(magnitudes[:, band]) if settings.above_mean_only else magnitudes[:, band]
    return _to_classes(kept, np.arange(band.start, band.stop), FRAME_SIZE)


def _short_chroma(magnitudes: Array, settings: ChangSettings) -> Array:
    """The chroma, (frames, 12), of short frames, (frames, 1024) with their eight windows interleaved."""
    windows = magnitudes.reshape(-1, SHORT_SIZE, 8).transpose(0, 2, 1)
    if settings.short_frames == "as long":  # Blind to window switching: the first window passes for the low bins.
        return _long_chroma(windows.reshape(-1, FRAME_SIZE), settings)
    band = _band(_SHORT_RANGE_HZ, SHORT_SIZE)
    kept = _above_mean(windows[:, :, band])
    combined = peak_competition(kept) if settings.short_frames == "compete" else kept.sum(axis=1)
    fine = np.maximum(combined @ oetken_matrix(kept.shape[2]), 0)
    is_peak = (np.diff(fine, prepend=0) > 0) & (np.diff(fine, append=0) <= 0)
    positions = band.start + np.arange(fine.shape[1]) / _UPSAMPLING
    return _to_classes(fine * is_peak, positions, SHORT_SIZE)


def bridge_short_runs(chroma: Array, is_short: Array, longest: int) -> None:
    """Interpolate `chroma`, (frames, 12), in place, across each run of at most `longest` short frames."""
    for start, stop in true_runs(is_short):
        lies_between_long_frames = start > 0 and stop < len(chroma)
        if stop - start <= longest and lies_between_long_frames:
            chroma[start:stop] = np.linspace(chroma[start - 1], chroma[stop], stop - start + 2)[1:-1]


def paper_chroma(reader: Reader, settings: ChangSettings) -> Chromagram:
    """Chroma, (frames, 1, 12), from a reader of 16 kHz AAC."""
    pieces = [np.zeros((0, 12))]
    short_flags = [np.zeros(0, bool)]
    for spectra in reader.spectra(SAMPLE_RATE / 2):
        magnitudes = np.abs(spectra.coefficients)
        rows = _long_chroma(magnitudes, settings)
        rows[spectra.short] = _short_chroma(magnitudes[spectra.short], settings)
        # A frame has a row for each channel where its channels use different windows.
        frames = np.zeros((spectra.frames, 12))
        np.add.at(frames, spectra.frame, rows)
        pieces.append(frames)
        short_flags.append(np.bincount(spectra.frame, spectra.short, spectra.frames) > 0)

    chroma = np.concatenate(pieces)
    chroma /= np.maximum(chroma.max(axis=1, keepdims=True), 1e-12)
    bridge_short_runs(chroma, np.concatenate(short_flags), settings.bridged_run)
    priming_frames = round(-reader.start / PAPER_FRAME_SECONDS)
    return Chromagram(chroma[priming_frames:, None].astype(np.float32), PAPER_FRAME_SECONDS)
