"""The paper's representations straight from the atoms of an 8xMDCT file, with no synthesis (section III)."""

from functools import cache

import numpy as np
from scipy.fft import dctn

from ..arrays import Array
from ..sparse.bases import FRAME, LEAD_IN, SIZES, atom_table
from ..sparse.file import SparseFile
from . import midlevel
from .midlevel import CHROMA, ONSETS, TIMBRE, Series

#: ``C_j`` of equation 13: the coefficients kept along frequency, for each one along scale.
_KEPT = (7, 3, 2, 1)
#: The longest windows resolve semitones everywhere, but above this the partials mostly mislead.
_CHROMA_TOP_HZ = 2000.0
#: Stands for an empty cell of the histogram: about the smallest atom at the highest bitrate.
_EMPTY = 1e-4


@cache
def _tables(rate: int) -> tuple[Array, Array, Array]:
    """For each atom of a frame: its chroma bin (-1 for none), and its lower mel band with that band's share."""
    basis, _, line = atom_table()
    hz = (line + 0.5) * rate / 2 / np.array(SIZES)[basis]
    classes = midlevel.chroma_map(hz, _CHROMA_TOP_HZ)
    chroma = np.where(classes.any(axis=1) & (basis >= len(SIZES) - 2), classes.argmax(axis=1), -1)
    mel = midlevel.mel_filters(hz, midlevel.PAPER_MEL_BANDS, midlevel.PAPER_MEL_HZ)
    lower = np.minimum((mel > 0).argmax(axis=1), midlevel.PAPER_MEL_BANDS - 2)
    return chroma, lower, np.take_along_axis(mel, lower[:, None] + np.arange(2), axis=1)


def from_atoms(file: SparseFile, wanted: set[str], kbps: float | None = None) -> dict[str, Series]:
    """The `wanted` representations, from each frame as cut to `kbps`."""
    basis, window, _ = atom_table()
    chroma_bin, band, shares = _tables(file.rate)
    centre = (window + 0.5) * np.array(SIZES)[basis] - LEAD_IN
    frames = -(-(file.samples + 2 * LEAD_IN) // FRAME)
    onset_bins, chroma_bins = (
        int(np.ceil(file.seconds / hop)) + 1 for hop in (midlevel.PAPER_ONSET_HOP, midlevel.PAPER_CHROMA_HOP)
    )
    flux, chroma = np.zeros(onset_bins), np.zeros((chroma_bins, midlevel.CHROMA_BINS))
    histograms = np.zeros((frames if TIMBRE in wanted else 0, len(SIZES), midlevel.PAPER_MEL_BANDS), np.float32)
    for number, (places, values) in enumerate(file.atoms(kbps)):
        sizes, times = np.abs(values), np.clip((number * FRAME + centre[places]) / file.rate, 0, file.seconds)
        if ONSETS in wanted:  # Equation 4.
            short = basis[places] < 2
            np.add.at(flux, (times[short] / midlevel.PAPER_ONSET_HOP).astype(int), sizes[short])
        if CHROMA in wanted:
            long = chroma_bin[places] >= 0
            np.add.at(
                chroma, ((times[long] / midlevel.PAPER_CHROMA_HOP).astype(int), chroma_bin[places[long]]), sizes[long]
            )
        if TIMBRE in wanted:  # Equation 12.
            cells = (basis[places] * midlevel.PAPER_MEL_BANDS + band[places])[:, None] + np.arange(2)
            weights = sizes[:, None] * shares[places]
            histograms[number].flat = np.bincount(cells.ravel(), weights.ravel(), histograms[number].size)
    series = {
        ONSETS: Series(flux, midlevel.PAPER_ONSET_HOP, midlevel.PAPER_ONSET_HOP / 2),
        CHROMA: Series(chroma, midlevel.PAPER_CHROMA_HOP, midlevel.PAPER_CHROMA_HOP / 2),
    }
    if TIMBRE in wanted:
        cepstra = dctn(np.log10(histograms + _EMPTY), axes=(1, 2), norm="ortho")
        series[TIMBRE] = Series(np.hstack([cepstra[:, j, :count] for j, count in enumerate(_KEPT)]), FRAME / file.rate)
    return series
