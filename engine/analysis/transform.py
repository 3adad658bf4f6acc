"""The paper's mid-level representations in the transform domain (section III).

`from_coefficients` takes the MDCT coefficients of AAC or MP3, and `from_atoms` the atoms of an 8xMDCT file.

An atom is one coefficient of one of the eight MDCT bases. The paper calls its basis its *scale*: 0 has the shortest
windows and 7 the longest. A frame's atoms are numbered in the order in which they are coded.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.fft import dctn

from ..arrays import Array
from ..codec.spectra import ONLY_LONG, Reader, Spectra
from ..sparse.bases import ATOM_BASES, ATOM_LINES, ATOM_SIZES, ATOM_WINDOWS, FRAME, LEAD_IN, SIZES
from ..sparse.file import SparseContainer
from . import midlevel
from .midlevel import CHROMA, ONSETS, PAPER_CHROMA_HOP, PAPER_ONSET_HOP, TIMBRE, Series

#: The bits of `Spectra.window` that hold the window sequence.
_WINDOW_SEQUENCE_MASK = 0b11

#: Section III-A.2: onsets come from the atoms with windows of 128 and 256 samples.
_MARKS_ONSETS = ATOM_SIZES <= 128
#: Section III-B: chroma comes from those with windows of 8,192 and 16,384 samples.
_MARKS_PITCH = ATOM_SIZES >= 4096
#: Our choice. Those windows resolve semitones everywhere, but above this the partials mostly mislead.
_CHROMA_MAX_HZ = 2000.0
#: The centre of each atom's window, in samples from the start of the track if it is in the first frame.
_CENTRES = (ATOM_WINDOWS + 0.5) * ATOM_SIZES - LEAD_IN
#: ``C_j`` of equation 13: how many cepstral coefficients are kept along frequency, for each one along scale.
_MFCC_COUNTS = (7, 3, 2, 1)
#: Our choice for the ``eps`` of equation 13: about the smallest atom at the highest bitrate.
_HISTOGRAM_FLOOR = 1e-4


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


@cache
def _filters(rate: int) -> tuple[Array, Array, Array]:
    """For each atom of a frame: whether it counts in the chroma, its chroma bin, and its weight in each mel band."""
    frequencies = (ATOM_LINES + 0.5) * rate / 2 / ATOM_SIZES
    to_chroma = midlevel.chroma_filters(frequencies, _CHROMA_MAX_HZ)
    return to_chroma.any(axis=1) & _MARKS_PITCH, to_chroma.argmax(axis=1), midlevel.mel_filters(frequencies)


def from_atoms(file: SparseContainer, wanted: set[str]) -> dict[str, Series]:
    """Compute the `wanted` representations in one pass over `file`, with no synthesis.

    Returns:
        `ONSETS`, (frames,), and `CHROMA`, (frames, 36), at the paper's hops; and `TIMBRE`, (frames, 13), with a row for
        each frame of the codec. Those that are not wanted are left blank.
    """
    is_pitched, chroma_bins, to_mel = _filters(file.sample_rate)
    seconds = file.likely_seconds
    onset_function = np.zeros(math.ceil(seconds / PAPER_ONSET_HOP) + 1)
    chromagram = np.zeros((math.ceil(seconds / PAPER_CHROMA_HOP) + 1, midlevel.CHROMA_BINS))
    histograms = np.zeros(
        (file.frame_count if TIMBRE in wanted else 0, len(SIZES), midlevel.PAPER_MEL_BANDS), np.float32
    )

    for frame, (atoms, coefficients) in enumerate(file.atoms()):
        magnitudes = np.abs(coefficients)
        times = np.clip((frame * FRAME + _CENTRES[atoms]) / file.sample_rate, 0, seconds)
        if ONSETS in wanted:  # Equation 4.
            short = _MARKS_ONSETS[atoms]
            np.add.at(onset_function, (times[short] / PAPER_ONSET_HOP).astype(int), magnitudes[short])
        if CHROMA in wanted:  # Section III-B.
            pitched = is_pitched[atoms]
            time_bins = (times[pitched] / PAPER_CHROMA_HOP).astype(int)
            np.add.at(chromagram, (time_bins, chroma_bins[atoms[pitched]]), magnitudes[pitched])
        if TIMBRE in wanted:  # Equation 12: a histogram of the magnitudes by scale and by mel band.
            histograms[frame] = np.eye(len(SIZES))[:, ATOM_BASES[atoms]] @ (magnitudes[:, None] * to_mel[atoms])

    return {
        ONSETS: Series(onset_function, PAPER_ONSET_HOP, start=PAPER_ONSET_HOP / 2),
        CHROMA: Series(chromagram, PAPER_CHROMA_HOP, start=PAPER_CHROMA_HOP / 2),
        TIMBRE: Series(_scale_dependent_mfcc(histograms), FRAME / file.sample_rate),
    }


def _scale_dependent_mfcc(histograms: Array) -> Array:
    """Equation 13: 13 coefficients of the 2-D DCT of each histogram, from (frames, scales, mel bands)."""
    cepstra = dctn(np.log10(histograms + _HISTOGRAM_FLOOR), axes=(1, 2), norm="ortho")
    return np.hstack([cepstra[:, along_scale, :count] for along_scale, count in enumerate(_MFCC_COUNTS)])
