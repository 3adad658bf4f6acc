"""Chroma straight from 16 kHz AAC coefficients (Chang, Hsieh and Chang 2014, section 3)."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..codec.aac import AacReader, runs_of
from ..codec.aac_tables import FRAME_SIZE, SAMPLE_RATES, SHORT_SIZE
from ..codec.decoded import DecodedReader
from ..codec.encode import aac_frames
from ..codec.spectra import Reader
from ..source import bitstream_reader, open_container
from .segments import PAPER_FRAME_SECONDS, Chromagram

SAMPLE_RATE = 16000
_BIT_RATE = 48000
_C0_HZ = 16.352  # Equation 7.
#: Mode 4 of table 5.
_LONG_HZ, _SHORT_HZ = (124, 1000), (468, 2000)
_THRESHOLD_GAIN, _DECAY = 0.1, 0.645  # G_t and G_d, equations 10 and 12.
#: Section 3.3.2: two samples are interpolated between neighbours, from four on each side.
_UPSAMPLING, _NEIGHBOURS, _BANDWIDTH = 3, 4, 0.5


@dataclass(frozen=True)
class Reading:
    """The steps that make one of the paper's three front ends, and our reading of the unclear ones."""

    threshold: bool = True  #: equation 5
    short_frames: str = "compete"  #: "compete" (equation 13), "sum" (equation 9), or "as long"
    bridged_run: int = 4  #: section 3.3: runs of short frames up to this long take their neighbours' chroma
    peaks_only: bool = True  #: section 3.3.2: map only the peaks of the interpolated spectrum
    normalise: bool = True  #: scale each frame to a largest value of 1


READINGS = {
    "chang": Reading(),
    "direct": Reading(short_frames="sum", bridged_run=0),
    "ravelli": Reading(threshold=False, short_frames="as long", bridged_run=0),
}


@contextmanager
def paper_aac(path: str, *, own_frames: bool) -> Iterator[Reader]:
    """A reader of the file's `own_frames` if they are 16 kHz AAC, else of the file encoded to that."""
    with closing(open_container(path)) as container:
        if own_frames:
            reader = bitstream_reader(container)
            if reader.sample_rate == SAMPLE_RATE:
                yield reader
                return
    with closing(open_container(path)) as container:
        frames = aac_frames(DecodedReader(container, SAMPLE_RATE).waveform(), SAMPLE_RATE, _BIT_RATE)
        yield AacReader(runs_of(frames), SAMPLE_RATES.index(SAMPLE_RATE), -PAPER_FRAME_SECONDS)


def _band(limits: tuple[int, int], bins: int) -> slice:
    """``c1`` to ``c2`` of equation 6: the coefficients centred within `limits`."""
    width = SAMPLE_RATE / 2 / bins
    return slice(int(np.ceil(limits[0] / width - 0.5)), int(limits[1] / width - 0.5) + 1)


def _to_classes(magnitudes: Array, positions: Array, bins: int) -> Array:
    """Equations 7 and 8, for coefficients at `positions` of `bins`."""
    classes = np.rint(12 * np.log2((positions + 0.5) * SAMPLE_RATE / 2 / bins / _C0_HZ)).astype(int) % 12
    return magnitudes @ np.eye(12)[classes]


def _above_mean(magnitudes: Array) -> Array:
    """Equation 5."""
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


def peak_competition(subframes: Array) -> Array:
    """Equations 10 to 13, on thresholded magnitudes, (frames, 8, bins)."""
    losses = (subframes <= _THRESHOLD_GAIN * subframes.mean(axis=2, keepdims=True)).sum(axis=1)
    return _DECAY**losses * subframes.sum(axis=1)


def _long_chroma(magnitudes: Array, reading: Reading) -> Array:
    band = _band(_LONG_HZ, FRAME_SIZE)
    kept = _above_mean(magnitudes[:, band]) if reading.threshold else magnitudes[:, band]
    return _to_classes(kept, np.arange(band.start, band.stop), FRAME_SIZE)


def _short_chroma(magnitudes: Array, reading: Reading) -> Array:
    subframes = magnitudes.reshape(-1, SHORT_SIZE, 8).transpose(0, 2, 1)
    if reading.short_frames == "as long":  # Blind to window switching: the first subframe passes for the low bins.
        return _long_chroma(subframes.reshape(-1, FRAME_SIZE), reading)
    band = _band(_SHORT_HZ, SHORT_SIZE)
    kept = _above_mean(subframes[:, :, band])
    combined = peak_competition(kept) if reading.short_frames == "compete" else kept.sum(axis=1)
    fine = np.maximum(combined @ oetken_matrix(kept.shape[2]), 0)
    if reading.peaks_only:
        around = np.pad(fine, ((0, 0), (1, 1)))
        fine = np.where((fine > around[:, :-2]) & (fine >= around[:, 2:]), fine, 0)
    return _to_classes(fine, band.start + np.arange(fine.shape[1]) / _UPSAMPLING, SHORT_SIZE)


def bridge_short_runs(chroma: Array, short: Array, longest: int) -> None:
    """Interpolate, in place, across each run of at most `longest` short frames between long ones."""
    for start, stop in np.flatnonzero(np.diff(short, prepend=False, append=False)).reshape(-1, 2):
        if stop - start <= longest and start > 0 and stop < len(chroma):
            chroma[start:stop] = np.linspace(chroma[start - 1], chroma[stop], stop - start + 2)[1:-1]


def paper_chroma(reader: Reader, reading: Reading) -> Chromagram:
    """Chroma, (frames, 1, 12), from a reader of 16 kHz AAC."""
    runs, flags = [np.zeros((0, 12))], [np.zeros(0, bool)]
    for spectra in reader.spectra(SAMPLE_RATE / 2):
        magnitudes, short = np.abs(spectra.coefficients), spectra.short
        rows = _long_chroma(magnitudes, reading)
        rows[short] = _short_chroma(magnitudes[short], reading)
        runs.append(np.zeros((spectra.frames, 12)))
        np.add.at(runs[-1], spectra.frame, rows)
        flags.append(np.bincount(spectra.frame, short, spectra.frames) > 0)
    chroma = np.concatenate(runs)
    if reading.normalise:
        chroma /= np.maximum(chroma.max(axis=1, keepdims=True), 1e-12)
    bridge_short_runs(chroma, np.concatenate(flags), reading.bridged_run)
    return Chromagram(
        chroma[round(-reader.start / PAPER_FRAME_SECONDS) :, None].astype(np.float32), PAPER_FRAME_SECONDS
    )
