"""The paper's mid-level representations, straight from the atoms of an 8xMDCT file (section III).

An atom is one coefficient of one of the eight MDCT bases. The paper calls its basis its *scale*: 0 has the shortest
windows and 7 the longest. A frame's atoms are numbered in the order in which they are coded.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.fft import dctn

from ..arrays import Array
from ..sparse.bases import FRAME, LEAD_IN, SIZES, atom_table
from ..sparse.file import SparseFile
from . import midlevel
from .midlevel import CHROMA, ONSETS, PAPER_CHROMA_HOP, PAPER_MEL_BANDS, PAPER_ONSET_HOP, TIMBRE, Series

_SCALE_COUNT = len(SIZES)
#: Section III-A.2: onsets come from the windows of 128 and 256 samples.
_ONSET_SCALES = (0, 1)
#: Section III-B: chroma comes from the windows of 8,192 and 16,384 samples.
_CHROMA_SCALES = (6, 7)
#: Our choice. Those windows resolve semitones everywhere, but above this the partials mostly mislead.
_CHROMA_MAX_HZ = 2000.0
_NO_CHROMA_BIN = -1
#: ``C_j`` of equation 13: how many cepstral coefficients are kept along frequency, for each one along scale.
_MFCC_COUNTS = (7, 3, 2, 1)
#: Our choice for the ``eps`` of equation 13: about the smallest atom at the highest bitrate.
_HISTOGRAM_FLOOR = 1e-4


@dataclass(frozen=True)
class _AtomLayout:
    """Where each atom of a frame counts. Every array has a row for each atom.

    Attributes:
        centre: The centre of its window, in samples from the start of the track if it is in the first frame.
        marks_onsets: Whether its window is short enough for the onset function.
        chroma_bin: Its chroma bin, or `_NO_CHROMA_BIN`.
        histogram_bin: Where the lower of its two mel bands lies in a flattened (scales, mel bands) histogram.
        mel_weights: Its weights in that band and in the next, (atoms, 2).
    """

    centre: Array
    marks_onsets: Array
    chroma_bin: Array
    histogram_bin: Array
    mel_weights: Array


def from_atoms(file: SparseFile, wanted: set[str]) -> dict[str, Series]:
    """Compute the `wanted` representations in one pass over `file`, with no synthesis.

    Returns:
        Those of `ONSETS`, (frames,), and `CHROMA`, (frames, 36), at the paper's hops; and `TIMBRE`, (frames, 13),
        with a row for each frame of the codec.
    """
    layout = _atom_layout(file.rate)
    onset_function = np.zeros(_time_bin_count(file.seconds, PAPER_ONSET_HOP))
    chromagram = np.zeros((_time_bin_count(file.seconds, PAPER_CHROMA_HOP), midlevel.CHROMA_BINS))
    frame_count = int(np.ceil((file.samples + 2 * LEAD_IN) / FRAME))
    histograms = np.zeros((frame_count if TIMBRE in wanted else 0, _SCALE_COUNT, PAPER_MEL_BANDS), np.float32)

    for frame, (atoms, coefficients) in enumerate(file.atoms()):
        magnitudes = np.abs(coefficients)
        times = np.clip((frame * FRAME + layout.centre[atoms]) / file.rate, 0, file.seconds)
        if ONSETS in wanted:  # Equation 4.
            short = layout.marks_onsets[atoms]
            time_bins = (times[short] / PAPER_ONSET_HOP).astype(int)
            np.add.at(onset_function, time_bins, magnitudes[short])
        if CHROMA in wanted:  # Section III-B.
            chroma_bins = layout.chroma_bin[atoms]
            pitched = chroma_bins != _NO_CHROMA_BIN
            time_bins = (times[pitched] / PAPER_CHROMA_HOP).astype(int)
            np.add.at(chromagram, (time_bins, chroma_bins[pitched]), magnitudes[pitched])
        if TIMBRE in wanted:
            histograms[frame] = _scale_frequency_histogram(layout, atoms, magnitudes)

    series = {}
    if ONSETS in wanted:
        series[ONSETS] = Series(onset_function, PAPER_ONSET_HOP, start=PAPER_ONSET_HOP / 2)
    if CHROMA in wanted:
        series[CHROMA] = Series(chromagram, PAPER_CHROMA_HOP, start=PAPER_CHROMA_HOP / 2)
    if TIMBRE in wanted:
        series[TIMBRE] = Series(_scale_dependent_mfcc(histograms), FRAME / file.rate)
    return series


@cache
def _atom_layout(rate: int) -> _AtomLayout:
    scale, window, frequency_line = atom_table()
    size = np.array(SIZES)[scale]
    frequencies = (frequency_line + 0.5) * rate / 2 / size

    to_chroma = midlevel.chroma_filters(frequencies, _CHROMA_MAX_HZ)
    pitched = to_chroma.any(axis=1) & np.isin(scale, _CHROMA_SCALES)

    # A frequency lies under at most two mel triangles, and they are neighbours.
    to_mel = midlevel.paper_mel_filters(frequencies)
    lower_band = np.minimum((to_mel > 0).argmax(axis=1), PAPER_MEL_BANDS - 2)
    both_bands = lower_band[:, None] + np.arange(2)

    return _AtomLayout(
        centre=(window + 0.5) * size - LEAD_IN,
        marks_onsets=np.isin(scale, _ONSET_SCALES),
        chroma_bin=np.where(pitched, to_chroma.argmax(axis=1), _NO_CHROMA_BIN),
        histogram_bin=scale * PAPER_MEL_BANDS + lower_band,
        mel_weights=np.take_along_axis(to_mel, both_bands, axis=1),
    )


def _time_bin_count(seconds: float, hop: float) -> int:
    """Enough bins for every time up to and including `seconds`."""
    return int(np.ceil(seconds / hop)) + 1


def _scale_frequency_histogram(layout: _AtomLayout, atoms: Array, magnitudes: Array) -> Array:
    """Equation 12: the `magnitudes` of one frame's `atoms`, both (atoms,), summed into (scales, mel bands)."""
    bins = layout.histogram_bin[atoms][:, None] + np.arange(2)
    weights = magnitudes[:, None] * layout.mel_weights[atoms]
    sums = np.bincount(bins.ravel(), weights.ravel(), minlength=_SCALE_COUNT * PAPER_MEL_BANDS)
    return sums.reshape(_SCALE_COUNT, PAPER_MEL_BANDS)


def _scale_dependent_mfcc(histograms: Array) -> Array:
    """Equation 13: 13 coefficients of the 2-D DCT of each histogram, from (frames, scales, mel bands)."""
    cepstra = dctn(np.log10(histograms + _HISTOGRAM_FLOOR), axes=(1, 2), norm="ortho")
    return np.hstack([cepstra[:, along_scale, :count] for along_scale, count in enumerate(_MFCC_COUNTS)])
