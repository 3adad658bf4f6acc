"""Estimating a track's tempo, the strength of its pulse, and its *bar pattern*.

All three come from the autocorrelation of the onset energy in windows of 8 s. A tempo may drift, so each window keeps
its own period near the track's.

1. The peaks of the tempogram are the *candidates*. They are mostly one another's halves and doubles.
2. A candidate's bar pattern is the autocorrelation at every twelfth of its beat, over four beats, in four registers.
3. A linear model of the bar pattern and of the tempo itself picks the candidate that people would tap.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..fft import irfft
from .bands import RATE
from .groove import BAR_STEPS, FASTEST_BPM, REGISTERS, SLOWEST_BPM, STEPS_PER_BEAT

#: The fitted weights of that model.
MODEL_FILE = Path(__file__).with_name("tempo.json")
#: The first of the 12 bands in each register: the bass, the low and the high middle, and the cymbals.
_FIRST_BANDS = (0, 4, 7, 10)
#: The autocorrelation is interpolated this finely, because a beat is rarely a whole number of samples.
_LAGS_PER_SAMPLE = 4
#: Each window is divided by its energy plus this share of the mean energy, so that quiet windows stay weak.
_QUIET_SHARE = 0.1
#: The unbiased autocorrelation divides by the share of the window that overlaps at each lag, but by no less than this.
_MIN_OVERLAP = 0.3

#: The tempi that are tried, in beats a minute. One *step* of this grid is about half a percent.
_TEMPI = np.geomspace(0.9 * SLOWEST_BPM, 1.1 * FASTEST_BPM, 360)
#: How far a window's tempo may lie from the track's.
_MAX_DRIFT_STEPS = 10
_DRIFT_COST_PER_SQUARED_STEP = 0.0003
_CANDIDATES = 6
#: The columns of the bar pattern that the model reads: these lags, in twelfths of a beat.
#: The weights of the last four also vary with the tempo.
_MODEL_COLUMNS = np.array([4, 8, 9, 18, 36, 48, 3, 6, 12, 24]) - 1
_TYPICAL_BPM = 115.0


class Candidates(NamedTuple):
    """A track's likeliest tempi."""

    tempi: Array  #: (candidates,): beats a minute
    bars: Array  #: (candidates, `REGISTERS`, `BAR_STEPS`)
    pulses: Array  #: (candidates,): how clearly the windows repeat at each, from 0 to 1

    def terms(self) -> Array:
        """The inputs of the linear model: (candidates, terms)."""
        columns = self.bars[:, :, _MODEL_COLUMNS]
        octaves = np.log2(self.tempi / _TYPICAL_BPM)[:, None]
        by_tempo = octaves * columns[:, :, -4:].mean(axis=1)
        return np.hstack([columns.reshape(len(columns), -1), by_tempo, octaves, octaves**2, self.pulses[:, None]])

    def likeliest(self) -> int:
        """The index of the candidate tempo that people would tap."""
        return int((self.terms() @ _weights()).argmax())


@cache
def _weights() -> Array:
    return np.array(json.loads(MODEL_FILE.read_text()))


def by_register(powers: Array) -> Array:
    """Sum the power spectra of 12 bands or of one, (bands, windows, bins), into (`REGISTERS`, windows, bins)."""
    if len(powers) <= _FIRST_BANDS[-1]:
        return np.stack([powers.sum(axis=0) / REGISTERS] * REGISTERS)
    return np.stack([register.sum(axis=0) for register in np.split(powers, _FIRST_BANDS[1:])])


def _autocorrelations(powers: Array, window: int) -> tuple[Array, Array]:
    """The autocorrelations of windows of `window` samples, from their power spectra. They are about 1 at lag 0.

    Returns:
        Those of each register, (`REGISTERS`, windows, lags), and those of all together, (windows, lags).
    """
    size = 2 * (powers.shape[2] - 1) * _LAGS_PER_SAMPLE
    products = irfft(powers, size)[:, :, : size // 2]
    overlaps = np.maximum(1 - np.arange(size // 2, dtype=np.float32) / (_LAGS_PER_SAMPLE * window), _MIN_OVERLAP)

    def normalised(values: Array) -> Array:
        energies = values[..., :1]
        floor = _QUIET_SHARE * energies.mean(axis=-2, keepdims=True) + 1e-9
        scaled = values * ((1 + _QUIET_SHARE) / (energies + floor))
        scaled /= overlaps
        return scaled

    return normalised(products), normalised(products.sum(axis=0))


def _lag_indices(tempi: Array, beats: Array, lags: int) -> Array:
    """The index in an autocorrelation of each number of `beats`, (steps,), at `tempi` of any shape: (..., steps)."""
    indices = np.rint(tempi[..., None] ** -1 * beats * (60 * RATE * _LAGS_PER_SAMPLE))
    return np.minimum(indices, lags - 1).astype(int)


def _moving_maximum(values: Array, radius: int) -> Array:
    """Along the last axis. SciPy has this too, but takes longer to import than a query takes to run."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(radius, radius)], mode="edge")
    return sliding_window_view(padded, 2 * radius + 1, axis=-1).max(axis=-1)


def _peaks(tempogram: Array) -> Array:
    """The indices in `_TEMPI` of the highest peaks of the mean of `tempogram`, (windows, tempi)."""
    overall = (tempogram + _moving_maximum(tempogram, _MAX_DRIFT_STEPS // 2)).mean(axis=0)
    overall[(_TEMPI < SLOWEST_BPM) | (_TEMPI > FASTEST_BPM)] = -np.inf
    peaks = np.flatnonzero((overall == _moving_maximum(overall, _MAX_DRIFT_STEPS)) & np.isfinite(overall))
    return peaks[np.argsort(-overall[peaks], kind="stable")[:_CANDIDATES]]


def candidates(powers: Array, window: int) -> Candidates:
    """The likeliest tempi, from the power spectra that `by_register` gives for windows of `window` samples."""
    of_registers, of_all = _autocorrelations(powers, window)
    windows, lags = of_all.shape
    at_beats = of_all[:, _lag_indices(_TEMPI, np.arange(1, 5), lags)]  # (windows, tempi, 4)
    tempogram = at_beats.mean(axis=2)

    # Each window's own tempo near each candidate, as an index in `_TEMPI`: (windows, candidates).
    drifts = np.arange(-_MAX_DRIFT_STEPS, _MAX_DRIFT_STEPS + 1)
    near = _peaks(tempogram)[:, None] + drifts
    local = near[:, 0] + (tempogram[:, near] - _DRIFT_COST_PER_SQUARED_STEP * drifts**2).argmax(axis=2)
    each_window = np.arange(windows)[:, None]

    # A candidate's tempo is the median over the windows, each refined by a parabola through its peak.
    below, at, above = (tempogram[each_window, local + step] for step in (-1, 0, 1))
    offsets = np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-6), -0.5, 0.5)
    tempi = np.median(_TEMPI[local] * (_TEMPI[1] / _TEMPI[0]) ** offsets, axis=0)

    bar_lags = _lag_indices(_TEMPI[local], np.arange(1, BAR_STEPS + 1) / STEPS_PER_BEAT, lags)
    bars = of_registers[:, each_window[..., None], bar_lags].mean(axis=1).transpose(1, 0, 2)
    # One stroke every few seconds repeats at one of the four beats, and is no pulse. So the best beat is left out.
    pulses = np.sort(at_beats[each_window, local], axis=2)[:, :, :-1].mean(axis=(0, 2))
    return Candidates(np.clip(tempi, SLOWEST_BPM, FASTEST_BPM), bars, np.clip(pulses, 0, 1))


def preference(tempi: Array, favourite: float, octaves: float) -> Array:
    """Return a listener's preference among tempi: a Gaussian on a scale of octaves (Ellis 2007).

    Args:
        tempi: In beats a minute, of any shape.
        favourite: The tempo whose weight is 1.
        octaves: The Gaussian's standard deviation.
    """
    deviations = np.log2(tempi / favourite) / octaves
    return np.exp(-0.5 * deviations**2)
