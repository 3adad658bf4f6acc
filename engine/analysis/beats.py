"""From an onset function to times: picking onsets, and the default beat tracker.

The onsets are its peaks over an adaptive threshold. The beat tracker follows Ellis (2007):

1. The *accents* add bass onsets and chord changes to the onset function. Soft instruments have faint onsets, but their
   chords change on the beat. And where the off-beat is louder, the bass still plays on the beat.
2. A Viterbi path through their tempogram gives the local tempo, near the one that search has estimated.
3. Dynamic programming places the beats on the accents, about one local period apart.

Periods and positions are in frames of the onset function. Every constant here is our choice. The accents' weights were
chosen on gtzan100, ballroom57 and rendered music whose tempo drifts.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from ..arrays import Array, unit
from ..features import bands
from ..features.chroma import HARMONY
from ..features.segments import Chromagram
from ..features.tempo import preference
from ..fft import irfft, rfft
from ..jit import kernel
from ..tempo_range import TempoRange, tempo_in_range
from .midlevel import ONSETS, MidLevel, Series
from .viterbi import viterbi

#: An onset is the highest value in a window of this length.
_ONSET_PEAK_SECONDS = 0.07
#: It also exceeds the mean over a window of this length, by a margin.
_ONSET_MEAN_SECONDS = 0.25
#: The margin, as a share of the whole function's mean distance from that local mean.
_ONSET_MARGIN = 0.6
#: A margin that is added to it, so that rounding noise in silence gives no onsets.
_SILENCE_MARGIN = 1e-6

_BASS_WEIGHT = 0.3
_CHORD_CHANGE_WEIGHT = 0.4
#: From 45 to 225 Hz.
_BASS_BANDS = slice(1, 5)
#: A band's rise is measured since the sample before, so it shows this much late.
_BASS_DELAY_SECONDS = 0.005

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
_PREFERRED_BPM = 118.0
_PREFERENCE_OCTAVES = 0.8
#: The standard deviation around the track's own tempo, without and with a range that the user counts in.
_ESTIMATED_OCTAVES = 0.5
_WITH_RANGE_OCTAVES = 0.25
#: The cost of a change between two of `_TEMPI_BPM`, (tempi, tempi): 6 for each octave, up to 3. A window's best tempo
#: earns 1 on average.
_CHANGE_COSTS = np.minimum(6.0 * np.abs(np.log2(_TEMPI_BPM)[:, None] - np.log2(_TEMPI_BPM)), 3.0)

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


def pick_onsets(mid_level: MidLevel) -> Array:
    """The times of the onsets in seconds, (onsets,), in rising order."""
    onset_function = mid_level.series[ONSETS]
    strength = onset_function.values
    # The windows have an odd number of frames, so that each is centred on one.
    local_maximum = maximum_filter1d(strength, round(_ONSET_PEAK_SECONDS / onset_function.hop) | 1)
    local_mean = uniform_filter1d(strength, round(_ONSET_MEAN_SECONDS / onset_function.hop) | 1)
    threshold = local_mean + _ONSET_MARGIN * np.abs(strength - local_mean).mean() + _SILENCE_MARGIN
    is_rising = np.diff(strength, prepend=0) > 0  # Of a flat peak, only the first frame counts.
    return onset_function.times[is_rising & (strength == local_maximum) & (strength > threshold)]


def track_beats(mid_level: MidLevel, tempo_range: TempoRange | None) -> Array:
    """The times of the beats in seconds, (beats,), in rising order.

    There are none in a silent file, nor before the first clear onset or after the last.
    """
    onset_function = mid_level.series[ONSETS]
    hop = onset_function.hop
    accents = onset_function.values
    prior = preference(_TEMPI_BPM, _PREFERRED_BPM, _PREFERENCE_OCTAVES)
    features = mid_level.search_features
    if features and features.rhythm and features.onset_energy is not None:  # A file under 5 s has no rhythm.
        accents = _accents(onset_function, features.onset_energy, features.chroma)
        if tempo := tempo_in_range(features.rhythm.tempo, tempo_range):
            prior = preference(_TEMPI_BPM, tempo, _WITH_RANGE_OCTAVES if tempo_range else _ESTIMATED_OCTAVES)

    strength = _above_local_mean(accents.astype(float), hop)
    if strength.std() < _SILENT_DEVIATION:
        return np.zeros(0)
    strength = gaussian_filter1d(strength, _SMOOTHING_SECONDS / hop)
    strength /= strength.std()

    beats = _best_beat_sequence(strength, _local_periods(strength, hop, prior))
    first_onset, last_onset = np.flatnonzero(strength > _CLEAR_ONSET)[[0, -1]]
    is_in_music = (beats >= first_onset - _TRIM_MARGIN_FRAMES) & (beats <= last_onset + _TRIM_MARGIN_FRAMES)
    return onset_function.times[beats[is_in_music]]


def _above_local_mean(values: Array, hop: float) -> Array:
    """How far `values`, (frames,), exceed their local mean, or 0. The frames are `hop` seconds apart."""
    return np.maximum(values - uniform_filter1d(values, round(_LOCAL_MEAN_SECONDS / hop)), 0)


def _accents(onset_function: Series, onset_energy: Array, chroma: Chromagram) -> Array:
    """Step 1, (frames,), from the `onset_energy` and the `chroma` of the features that search uses."""

    def standardised(values: Array) -> Array:
        peaks = _above_local_mean(values, onset_function.hop)
        return peaks / (peaks.std() + 1e-6)

    bass = onset_energy[:, _BASS_BANDS].sum(axis=1)
    bass = np.interp(onset_function.times, np.arange(len(bass)) / bands.RATE - _BASS_DELAY_SECONDS, bass)
    harmony = unit(np.sqrt(chroma.values[:, HARMONY]))
    changes = np.maximum(harmony[2:] - harmony[:-2], 0).sum(axis=1)
    changes = np.interp(onset_function.times, (np.arange(len(changes)) + 1.5) * chroma.hop, changes)
    onsets = standardised(onset_function.values)
    return onsets + _BASS_WEIGHT * standardised(bass) + _CHORD_CHANGE_WEIGHT * standardised(changes)


def _local_periods(strength: Array, hop: float, prior: Array) -> Array:
    """Step 2: the beat period at each frame of the onset `strength`, (frames,). `prior` weights `_TEMPI_BPM`."""
    window_length = min(len(strength), round(_TEMPOGRAM_WINDOW_SECONDS / hop))
    window_hop = round(_TEMPOGRAM_HOP_SECONDS / hop)
    windows = sliding_window_view(strength, window_length)[::window_hop]
    periods = 60 / _TEMPI_BPM / hop
    scores = np.maximum(_tempogram(windows, periods), 0) * prior
    tempo_path = viterbi(scores / (scores.max(axis=1).mean() + 1e-9), -_CHANGE_COSTS)

    frames_after_first_centre = np.arange(len(strength)) - window_length // 2
    nearest_window = (frames_after_first_centre + window_hop // 2) // window_hop
    return periods[tempo_path.take(nearest_window, mode="clip")]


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


def _best_beat_sequence(strength: Array, periods: Array) -> Array:
    """Step 3: the frames, (beats,), that best combine a high onset `strength` with intervals near the `periods`."""
    totals = np.empty(len(strength))
    predecessors = np.empty(len(strength), np.int64)
    _link_beats(strength, periods, totals, predecessors)

    last_period_start = max(0, len(totals) - round(periods[-1]))
    beat = last_period_start + int(totals[last_period_start:].argmax())
    beats_backwards = []
    while beat != _NO_PREDECESSOR:
        beats_backwards.append(beat)
        beat = predecessors[beat]
    return np.array(beats_backwards[::-1])


@kernel
def _link_beats(strength: Array, periods: Array, totals: Array, predecessors: Array) -> None:
    """For a beat at each frame, fill in the best total of a sequence that ends there, and the beat before it.

    All four arrays are (frames,).
    """
    for frame in range(len(strength)):
        best_total = 0.0
        predecessors[frame] = _NO_PREDECESSOR
        shortest = max(1, int(_MIN_INTERVAL * periods[frame]))
        longest = min(frame, int(_MAX_INTERVAL * periods[frame]))
        for interval in range(shortest, longest + 1):
            total = totals[frame - interval] - _TIGHTNESS * np.log(interval / periods[frame]) ** 2
            if total > best_total or (predecessors[frame] < 0 and frame > _LATEST_FIRST_BEAT * periods[frame]):
                best_total = total
                predecessors[frame] = frame - interval
        totals[frame] = best_total + strength[frame]
