"""The paper's mid-level representations, straight from the atoms of an 8xMDCT file (section III).

An atom is one coefficient of one of the eight MDCT bases. The paper calls its basis its *scale*: 0 has the shortest
windows and 7 the longest. A frame's atoms are numbered in the order in which they are coded.
"""

import math
from functools import cache

import numpy as np
from scipy.fft import dctn

from ..arrays import Array
from ..sparse.bases import ATOM_BASES, ATOM_LINES, ATOM_SIZES, ATOM_WINDOWS, FRAME, LEAD_IN, SIZES
from ..sparse.container import SparseContainer
from . import midlevel
from .midlevel import CHROMA, ONSETS, PAPER_CHROMA_HOP, PAPER_ONSET_HOP, TIMBRE, Series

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
    histograms = np.zeros((file.frame_count * (TIMBRE in wanted), len(SIZES), midlevel.PAPER_MEL_BANDS), np.float32)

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
