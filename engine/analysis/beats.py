"""The default beat tracker: a path of tempi through a tempogram, then dynamic programming along it (after Ellis 2007).

Periods and positions are in frames of the onset function. Every constant here is our choice.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..arrays import Array
from ..features.salience import preference
from ..fft import irfft, rfft
from ..jit import kernel
from .accents import Accents
from .viterbi import viterbi

#: The onset strength is what exceeds the mean over this window, smoothed by a Gaussian of this standard deviation.
_LOCAL_MEAN_SECONDS = 0.5
_SMOOTHING_SECONDS = 0.015
#: An onset strength with a standard deviation below this is silence.
_SILENT_DEVIATION = 1e-6

_TEMPI_BPM = np.geomspace(45, 240, 170)
_TEMPOGRAM_WINDOW_SECONDS = 6.0
_TEMPOGRAM_HOP_SECONDS = 1.0
_WINDOWS_AT_ONCE = 64
#: The centre and the standard deviation of the prior on tempo, where the track's own is not known.
_PREFERRED_BPM, _PREFERENCE_OCTAVES = 118.0, 0.8
#: The standard deviation around the track's own, and around one whose octave the user has named.
_ESTIMATED_OCTAVES, _COUNTED_OCTAVES = 0.5, 0.25
#: What the path pays to change its tempo, where a window's best tempo earns 1 on average.
_CHANGE_COST_PER_OCTAVE = 6.0
_MAX_CHANGE_COST = 3.0

#: What a beat pays for the squared logarithm of its interval over the period.
_TIGHTNESS = 200.0
#: The intervals between beats that are tried, in periods.
_MIN_INTERVAL = 0.6
_MAX_INTERVAL = 1.6
#: The first beat lies within this many periods of the start. Any later one must follow another.
_LATEST_FIRST_BEAT = 1.2
_NO_PREDECESSOR = -1

#: Beats are kept from the first to the last onset of this strength, in standard deviations, and a margin beyond.
_CLEAR_ONSET = 0.5
_TRIM_MARGIN_FRAMES = 3


def track_beats(accents: Accents) -> Array:
    """The times of the beats in seconds, (beats,), in rising order.

    There are none in a silent file, nor before the first clear onset or after the last.
    """
    onset_function, hop = accents.strength, accents.strength.hop
    values = onset_function.values.astype(float)
    local_mean = uniform_filter1d(values, round(_LOCAL_MEAN_SECONDS / hop))
    strength = np.maximum(values - local_mean, 0)
    if strength.std() < _SILENT_DEVIATION:
        return np.zeros(0)
    strength = gaussian_filter1d(strength, _SMOOTHING_SECONDS / hop)
    strength /= strength.std()

    periods = _local_periods(strength, hop, _prior(accents))
    beat_frames = _best_beat_sequence(strength, periods)
    return onset_function.times[_trim_to_onsets(beat_frames, strength)]


def _prior(accents: Accents) -> Array:
    """How likely each of `_TEMPI_BPM` is."""
    if accents.tempo is None:
        return preference(_TEMPI_BPM, _PREFERRED_BPM, _PREFERENCE_OCTAVES)
    return preference(_TEMPI_BPM, accents.tempo, _COUNTED_OCTAVES if accents.is_counted else _ESTIMATED_OCTAVES)


def _local_periods(strength: Array, hop: float, prior: Array) -> Array:
    """The beat period at each frame of the onset `strength`. Both are (frames,), with `hop` seconds between frames."""
    window_length = min(len(strength), round(_TEMPOGRAM_WINDOW_SECONDS / hop))
    window_hop = round(_TEMPOGRAM_HOP_SECONDS / hop)
    windows = sliding_window_view(strength, window_length)[::window_hop]
    candidate_periods = 60 / _TEMPI_BPM / hop
    tempo_path = _best_tempo_path(_tempogram(windows, candidate_periods), prior)

    frames_after_first_centre = np.arange(len(strength)) - window_length // 2
    nearest_window = (frames_after_first_centre + window_hop // 2) // window_hop
    nearest_window = np.clip(nearest_window, 0, len(windows) - 1)
    return candidate_periods[tempo_path[nearest_window]]


def _tempogram(windows: Array, periods: Array) -> Array:
    """How strongly each of `windows`, (windows, frames), repeats at each of `periods`: (windows, periods)."""
    length = windows.shape[1]
    lags = np.arange(length)
    bar_lags = np.outer(np.arange(1, 5), periods)  # A period is judged at each of the four beats of a bar.
    rows = []
    for batch in np.split(windows, range(_WINDOWS_AT_ONCE, len(windows), _WINDOWS_AT_ONCE)):
        centred = batch - batch.mean(axis=1, keepdims=True)
        power_spectra = np.abs(rfft(centred, 2 * length)) ** 2  # Padded, so that lags do not wrap.
        autocorrelations = irfft(power_spectra, 2 * length)[:, :length]
        autocorrelations /= autocorrelations[:, :1] + 1e-9
        rows += [np.interp(bar_lags, lags, each, right=0).mean(axis=0) for each in autocorrelations]
    return np.array(rows)


def _best_tempo_path(tempogram: Array, prior: Array) -> Array:
    """An index into `_TEMPI_BPM` for each window of `tempogram`, (windows, tempi): salient, likely and steady."""
    scores = np.maximum(tempogram, 0) * prior
    scores /= scores.max(axis=1).mean() + 1e-9
    return viterbi(scores, _tempo_transitions())


@cache
def _tempo_transitions() -> Array:
    """What a change between two of `_TEMPI_BPM` earns, (tempi, tempi). It is never positive."""
    octaves = np.log2(_TEMPI_BPM)
    octaves_apart = np.abs(octaves[:, None] - octaves)
    return -np.minimum(_CHANGE_COST_PER_OCTAVE * octaves_apart, _MAX_CHANGE_COST)


def _best_beat_sequence(strength: Array, periods: Array) -> Array:
    """The frames, (beats,), that best combine a high onset `strength` with intervals near the local `periods`."""
    totals = np.empty(len(strength))
    predecessors = np.empty(len(strength), np.int64)
    _link_beats(strength, periods, _TIGHTNESS, totals, predecessors)

    last_period_start = max(0, len(totals) - round(periods[-1]))
    beat = last_period_start + int(totals[last_period_start:].argmax())
    beats_backwards = []
    while beat != _NO_PREDECESSOR:
        beats_backwards.append(beat)
        beat = predecessors[beat]
    return np.array(beats_backwards[::-1])


@kernel
def _link_beats(strength: Array, periods: Array, tightness: float, totals: Array, predecessors: Array) -> None:
    """For a beat at each frame, fill in the best total of a sequence that ends there, and the beat before it.

    All four arrays are (frames,).
    """
    for frame in range(len(strength)):
        best_total = 0.0
        predecessors[frame] = _NO_PREDECESSOR
        shortest = max(1, int(_MIN_INTERVAL * periods[frame]))
        longest = min(frame, int(_MAX_INTERVAL * periods[frame]))
        for interval in range(shortest, longest + 1):
            total = totals[frame - interval] - tightness * np.log(interval / periods[frame]) ** 2
            if total > best_total or (predecessors[frame] < 0 and frame > _LATEST_FIRST_BEAT * periods[frame]):
                best_total = total
                predecessors[frame] = frame - interval
        totals[frame] = best_total + strength[frame]


def _trim_to_onsets(beat_frames: Array, strength: Array) -> Array:
    """Drop those of `beat_frames`, (beats,), that run on through the silence before and after the music."""
    clear_onsets = np.flatnonzero(strength > _CLEAR_ONSET)
    first = clear_onsets[0] - _TRIM_MARGIN_FRAMES
    last = clear_onsets[-1] + _TRIM_MARGIN_FRAMES
    return beat_frames[(beat_frames >= first) & (beat_frames <= last)]
