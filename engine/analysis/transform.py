"""The paper's mid-level representations, straight from the MDCT coefficients of AAC or MP3 (section III)."""

from collections.abc import Callable, Iterator

import numpy as np

from ..arrays import Array
from ..codec.spectra import ONLY_LONG, Reader, Spectra
from . import midlevel
from .midlevel import CHROMA, ONSETS, TIMBRE, Series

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
        Those of `ONSETS`, (frames,), and `CHROMA`, (frames, 36), at the paper's hops; and `TIMBRE`, (frames, 13),
        with a row for each frame of the codec.
    """
    frequencies = (np.arange(reader.frame_size) + 0.5) * reader.bin_hz
    to_chroma = midlevel.chroma_filters(frequencies)
    to_mel = midlevel.paper_mel_filters(frequencies)
    max_hz = midlevel.CHROMA_MAX_HZ if wanted == {CHROMA} else reader.sample_rate

    flux_blocks = [np.zeros(1)]  # A frame before the first, so that even an empty file can be interpolated.
    chroma_blocks = [np.zeros((0, midlevel.CHROMA_BINS))]
    mfcc_blocks = [np.zeros((0, midlevel.PAPER_MFCC_COUNT))]
    previous_power = None
    for spectra in read_spectra(max_hz):
        magnitudes = _magnitudes(spectra)
        if ONSETS in wanted and spectra.frames:
            power = magnitudes**2
            flux_blocks.append(_spectral_flux(power, previous_power))
            previous_power = power[-1:]
        if CHROMA in wanted:
            chroma_blocks.append(_long_window_chroma(spectra, magnitudes, to_chroma))
        if TIMBRE in wanted:
            mfcc_blocks.append(_long_window_mfcc(spectra, magnitudes, to_mel))

    hop = 1 / reader.frame_rate
    start = reader.start + reader.frame_centre * hop
    series = {}
    if ONSETS in wanted:
        flux = Series(np.concatenate(flux_blocks), hop, start - hop)
        series[ONSETS] = flux.resampled(midlevel.PAPER_ONSET_HOP, reader.seconds)
    if CHROMA in wanted:
        chromagram = Series(np.concatenate(chroma_blocks), hop, start)
        series[CHROMA] = chromagram.binned(midlevel.PAPER_CHROMA_HOP, reader.seconds)
    if TIMBRE in wanted:
        series[TIMBRE] = Series(np.concatenate(mfcc_blocks), hop, start)
    return series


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
    """Whether each frame, (frames,), has a row that meets `condition`, (rows,)."""
    return np.bincount(spectra.frame, weights=condition, minlength=spectra.frames) > 0


def _spectral_flux(power: Array, previous_power: Array | None) -> Array:
    """The onset function of equation 1, (frames,).

    Args:
        power: The pseudo-spectrogram of equations 2 and 3, (frames, bins). Readers interleave short windows already.
        previous_power: The frame before those, (1, bins), or None at the start of the file.
    """
    if previous_power is None:
        previous_power = power[:1]
    changes = np.diff(power, axis=0, prepend=previous_power)
    return np.sqrt(np.abs(changes)).sum(axis=1)


def _long_window_chroma(spectra: Spectra, magnitudes: Array, to_chroma: Array) -> Array:
    """Section III-B: the chroma, (frames, 36), of `magnitudes`, (frames, bins). Frames of short windows are zero."""
    is_long = ~_any_row(spectra, spectra.short)
    chroma = magnitudes @ to_chroma[: magnitudes.shape[1]]
    return chroma * is_long[:, None]


def _long_window_mfcc(spectra: Spectra, magnitudes: Array, to_mel: Array) -> Array:
    """Section III-C.2: the MFCC, (frames, 13), of `magnitudes`. It is NaN unless the window is long and symmetric."""
    window_sequences = spectra.window & _WINDOW_SEQUENCE_MASK
    is_symmetric = _any_row(spectra, window_sequences == ONLY_LONG)
    return np.where(is_symmetric[:, None], midlevel.paper_mfcc(magnitudes @ to_mel), np.nan)
