"""The paper's representations straight from AAC or MP3 coefficients (section III)."""

from collections.abc import Callable, Iterator

import numpy as np

from ..codec.spectra import ONLY_LONG, Reader, Spectra
from . import midlevel
from .midlevel import CHROMA, ONSETS, TIMBRE, Series


def from_coefficients(
    reader: Reader, runs: Callable[[float], Iterator[Spectra]], wanted: set[str]
) -> dict[str, Series]:
    """The `wanted` representations, in one pass over ``runs(max_hz)``. Timbre is NaN outside long windows."""
    frequencies = (np.arange(reader.frame_size) + 0.5) * reader.bin_hz
    to_chroma = midlevel.chroma_map(frequencies)
    to_mel = midlevel.mel_filters(frequencies, midlevel.PAPER_MEL_BANDS, midlevel.PAPER_MEL_HZ)
    flux, chromas = [np.zeros(1)], [np.zeros((0, midlevel.CHROMA_BINS))]
    cepstra, before = [np.zeros((0, midlevel.PAPER_MFCC))], None
    for spectra in runs(reader.sample_rate if wanted != {CHROMA} else midlevel.CHROMA_HZ[1]):
        magnitudes = np.zeros((spectra.frames, spectra.coefficients.shape[1]), np.float32)
        second = np.diff(spectra.frame, prepend=-1) == 0  # The other channel of a frame with two windows.
        magnitudes[spectra.frame[~second]] = np.abs(spectra.coefficients[~second])
        magnitudes[spectra.frame[second]] += np.abs(spectra.coefficients[second])
        if ONSETS in wanted and spectra.frames:  # Equations 1 to 3. Short windows are interleaved already.
            power = magnitudes**2
            flux.append(
                np.sqrt(np.abs(np.diff(power, axis=0, prepend=power[:1] if before is None else before))).sum(axis=1)
            )
            before = power[-1:]
        if CHROMA in wanted:
            long = np.bincount(spectra.frame, spectra.short, spectra.frames) == 0
            chromas.append(magnitudes @ to_chroma[: magnitudes.shape[1]] * long[:, None])
        if TIMBRE in wanted:
            symmetric = np.bincount(spectra.frame, spectra.window & 3 == ONLY_LONG, spectra.frames) > 0
            cepstra.append(np.where(symmetric[:, None], midlevel.cepstrum(magnitudes @ to_mel), np.nan))
    hop = 1 / reader.frame_rate
    start = reader.start + reader.frame_centre * hop
    frames = Series(np.concatenate(chromas), hop, start)
    return {
        ONSETS: Series(np.concatenate(flux), hop, start - hop).resampled(midlevel.PAPER_ONSET_HOP, reader.seconds),
        CHROMA: midlevel.binned(frames.times, frames.values, midlevel.PAPER_CHROMA_HOP, reader.seconds),
        TIMBRE: Series(np.concatenate(cepstra), hop, start),
    }
