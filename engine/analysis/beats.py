"""Our beat tracker: a path of tempi through a tempogram, then dynamic programming along it (after Ellis 2007)."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from ..arrays import Array
from ..features.pulse import preference, salience
from ..fft import irfft, rfft
from ..jit import kernel
from .midlevel import Series
from .viterbi import viterbi

_TEMPI = np.geomspace(45, 240, 170)
_WINDOW_SECONDS, _STEP_SECONDS = 8.0, 1.0
_PREFERRED_BPM, _PREFERENCE_OCTAVES = 118.0, 0.8
#: What the path pays to change its tempo by an octave, and the most that any change costs.
_CHANGE, _JUMP = 12.0, 3.0
#: What a beat pays for its squared log distance from the expected period.
_TIGHTNESS = 400.0


def _periods(strength: Array, hop: float) -> Array:
    """The beat period, in frames, at every frame."""
    length, step = min(len(strength), round(_WINDOW_SECONDS / hop)), round(_STEP_SECONDS / hop)
    periods, tempogram = 60 / _TEMPI / hop, []
    for window in np.lib.stride_tricks.sliding_window_view(strength, length)[::step]:
        repeats = irfft(np.abs(rfft(window - window.mean(), 2 * length)) ** 2)[:length]
        repeats /= repeats[0] + 1e-9
        tempogram.append(salience(periods, np.arange(length), repeats))
    octaves = np.log2(_TEMPI)
    scores = np.maximum(tempogram, 0) * preference(_TEMPI, _PREFERRED_BPM, _PREFERENCE_OCTAVES)
    scores /= scores.max(axis=1).mean() + 1e-9
    path = viterbi(scores, -np.minimum(_CHANGE * np.abs(octaves[:, None] - octaves), _JUMP))
    return periods[path[np.clip((np.arange(len(strength)) - length // 2 + step // 2) // step, 0, len(path) - 1)]]


@kernel
def _best_predecessors(strength: Array, periods: Array, tightness: float, totals: Array, previous: Array) -> None:
    for now in range(len(strength)):
        best, previous[now] = 0.0, -1
        for gap in range(max(1, int(0.6 * periods[now])), min(now, int(1.6 * periods[now])) + 1):
            total = totals[now - gap] - tightness * np.log(gap / periods[now]) ** 2
            if total > best or (previous[now] < 0 and now > 1.2 * periods[now]):
                best, previous[now] = total, now - gap
        totals[now] = best + strength[now]


def track_beats(function: Series) -> Array:
    """Beat times, in seconds. There are none in silence, or before the first onset and after the last."""
    values = function.values.astype(float)
    strength = np.maximum(values - uniform_filter1d(values, round(0.5 / function.hop)), 0)
    if strength.std() < 1e-6:
        return np.zeros(0)
    strength = gaussian_filter1d(strength, 0.015 / function.hop)
    strength /= strength.std()
    periods = _periods(strength, function.hop)
    totals, previous = np.empty(len(strength)), np.empty(len(strength), np.int64)
    _best_predecessors(strength, periods, _TIGHTNESS, totals, previous)
    last = max(0, len(totals) - round(periods[-1]))
    beats = [last + int(totals[last:].argmax())]
    while previous[beats[-1]] >= 0:
        beats.append(previous[beats[-1]])
    frames, heard = np.array(beats[::-1]), np.flatnonzero(strength > 0.5)
    return function.times[frames[(frames >= heard[0] - 3) & (frames <= heard[-1] + 3)]]
