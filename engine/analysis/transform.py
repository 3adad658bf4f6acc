"""The paper's mid-level representations, straight from the MDCT coefficients of AAC or MP3 (section III)."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..codec.spectra import ONLY_LONG, Reader, Spectra
from . import midlevel
from .midlevel import CHROMA, ONSETS, PAPER_CHROMA_HOP, PAPER_ONSET_HOP, TIMBRE, Series

#: The bits of `Spectra.window` that hold the window sequence.
_WINDOW_SEQUENCE_MASK = 0b11


def from_coefficients(
    reader: Reader, read_spectra: Callable[[float], Iterator[Spectra]], wanted: set[str]
) -> dict[str, Series]:
    """Compute the `wanted` representations in one pass over a file.

    Args:
        reader: The file's reader, which says where its frames and bins lie.
        read_spectra: Yields the reader's spectra up to a frequency in Hz.
        wanted: Any of `ONSETS`, `CHROMA` and `TIMBRE`.

    Returns:
        `ONSETS`, (frames,), and `CHROMA`, (frames, 36), at the paper's hops; and `TIMBRE`, (frames, 13), with a row for
        each frame of the codec. Those that are not wanted are left blank.
    """
    frequencies = (np.arange(reader.frame_size) + 0.5) * reader.bin_hz
    to_chroma = midlevel.chroma_filters(frequencies)
    to_mel = midlevel.mel_filters(frequencies)
    max_hz = midlevel.CHROMA_MAX_HZ if wanted == {CHROMA} else reader.sample_rate

    flux_blocks = [np.zeros(1)]  # A frame before the first, so that even an empty file can be interpolated.
    chroma_blocks = [np.zeros((0, midlevel.CHROMA_BINS))]
    mfcc_blocks = [np.zeros((0, midlevel.PAPER_MFCC_COUNT))]
    previous_power = None
    for spectra in read_spectra(max_hz):
        magnitudes = _magnitudes(spectra)
        if ONSETS in wanted and spectra.frames:
            # Equation 1, on the pseudo-spectrogram of equations 2 and 3. Readers interleave short windows already.
            power = magnitudes**2
            changes = np.diff(power, axis=0, prepend=power[:1] if previous_power is None else previous_power)
            flux_blocks.append(np.sqrt(np.abs(changes)).sum(axis=1))
            previous_power = power[-1:]
        if CHROMA in wanted:
            # Section III-B: frames of short windows have no chroma.
            is_long = ~_any_row(spectra, spectra.short)
            chroma_blocks.append(magnitudes @ to_chroma[: magnitudes.shape[1]] * is_long)
        if TIMBRE in wanted:
            # Section III-C.2: only frames whose window is long and symmetric have MFCC.
            is_symmetric = _any_row(spectra, spectra.window & _WINDOW_SEQUENCE_MASK == ONLY_LONG)
            mfcc_blocks.append(np.where(is_symmetric, midlevel.paper_mfcc(magnitudes @ to_mel), np.nan))

    hop = 1 / reader.frame_rate
    start = reader.start + reader.frame_centre * hop
    return {
        ONSETS: Series(np.concatenate(flux_blocks), hop, start - hop).resampled(PAPER_ONSET_HOP, reader.seconds),
        CHROMA: _at_papers_hop(Series(np.concatenate(chroma_blocks), hop, start), reader.seconds),
        TIMBRE: Series(np.concatenate(mfcc_blocks), hop, start),
    }


def _at_papers_hop(chromagram: Series, seconds: float) -> Series:
    """Sum the frames of a `chromagram` in bins of `PAPER_CHROMA_HOP`, from 0 to `seconds`, by their centres."""
    sums = np.zeros((max(1, math.ceil(seconds / PAPER_CHROMA_HOP)), midlevel.CHROMA_BINS), np.float32)
    times = chromagram.times
    inside = (times >= 0) & (times < seconds)
    np.add.at(sums, (times[inside] / PAPER_CHROMA_HOP).astype(int), chromagram.values[inside])
    return Series(sums, PAPER_CHROMA_HOP, start=PAPER_CHROMA_HOP / 2)


def _magnitudes(spectra: Spectra) -> Array:
    """The absolute coefficients, (frames, bins). A damaged frame is zero.

    Where the two channels use different windows, `spectra` has two rows for the frame, and these are added.
    """
    magnitudes = np.zeros((spectra.frames, spectra.coefficients.shape[1]), np.float32)
    is_second_row = np.diff(spectra.frame, prepend=-1) == 0
    is_first_row = ~is_second_row
    magnitudes[spectra.frame[is_first_row]] = np.abs(spectra.coefficients[is_first_row])
    magnitudes[spectra.frame[is_second_row]] += np.abs(spectra.coefficients[is_second_row])
    return magnitudes


def _any_row(spectra: Spectra, condition: Array) -> Array:
    """Whether each frame has a row that meets `condition`, (rows,): a column, (frames, 1)."""
    return np.bincount(spectra.frame, condition, spectra.frames)[:, None] > 0
