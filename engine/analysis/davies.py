"""Davies and Plumbley's two-state comb-filter beat tracker, as Ravelli et al. use it (section IV-A.2).

The onset function is cut into overlapping frames. The *general* state finds the beat period afresh in each frame.
Once three in a row agree, the *context-dependent* state holds period and phase steady, until the general one settles
elsewhere.

Lags, periods and positions are in samples of the onset function, `PAPER_ONSET_HOP` seconds apart. The paper only
outlines the tracker, so the constants are our choice.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ..arrays import Array
from .midlevel import PAPER_ONSET_HOP, Series

#: A frame of 6 s starts every 1.5 s.
_FRAME_LENGTH = 512
_FRAME_HOP = 128
#: The length of the moving average that serves as an adaptive threshold.
_THRESHOLD_LENGTH = 17
#: A frame that stays below this is silent, and gets no beats.
_SILENCE = 1e-9
#: Added to scores before they are weighted, so that the weighting decides if all are zero.
_SCORE_FLOOR = 1e-12

#: The periods that are tried, from 258 down to 40 beats a minute.
_MIN_LAG = 20
_MAX_LAG = 128
_LAGS = np.arange(_MAX_LAG + 1)
#: The general state weights the lags by a Rayleigh distribution, whose mode is 120 beats a minute.
_RAYLEIGH_MODE = 43
_RAYLEIGH_WEIGHTS = _LAGS / _RAYLEIGH_MODE**2 * np.exp(-0.5 * (_LAGS / _RAYLEIGH_MODE) ** 2)
#: The context-dependent state weights them by a Gaussian around its last period, with this standard deviation.
_CONTEXT_DEVIATION = 4.0
#: A comb filter has an element for each beat of a bar.
_DUPLE_ELEMENTS = 4
_TRIPLE_ELEMENTS = 3


def track_beats(onset_function: Series) -> Array:
    """The times of the beats in seconds, (beats,), in rising order."""
    strength = onset_function.resampled(PAPER_ONSET_HOP, onset_function.times[-1]).values
    strength = np.maximum(strength - uniform_filter1d(strength, _THRESHOLD_LENGTH), 0)
    frames = sliding_window_view(np.pad(strength, (0, _FRAME_LENGTH)), _FRAME_LENGTH)
    starts = [start for start in range(0, len(strength), _FRAME_HOP) if frames[start].max() >= _SILENCE]
    # Frames that overrun the end take their period from the last whole one.
    last_whole_start = max(0, len(strength) - _FRAME_LENGTH)
    periods = _track_periods(frames[min(start, last_whole_start)] for start in starts)

    beats: list[float] = []
    previous_period = 0.0
    for start, (period, is_steady) in zip(starts, periods, strict=True):
        expected_phase = beats[-1] + previous_period - start if beats and is_steady else None
        first_beat = start + _best_phase(frames[start], period, expected_phase)
        # Each frame places the beats up to the next frame and a little beyond, so that none falls between the two.
        beat_train = np.arange(first_beat, min(start + _FRAME_HOP + period / 4, len(strength)), period)
        beats.extend(beat_train[beat_train > beats[-1] + period / 2] if beats else beat_train)
        previous_period = period
    return np.array(beats) * PAPER_ONSET_HOP


def _track_periods(frames: Iterable[Array]) -> Iterator[tuple[float, bool]]:
    """Run the two states over successive `frames`.

    Yields:
        Each frame's period, finer than a sample; and whether the context-dependent state has carried on from the frame
        before, so that the phase should too.
    """
    general_lags = []
    context_lag = 0  # Until the general state first settles.
    elements = _DUPLE_ELEMENTS
    for autocorrelation in map(_unbiased_autocorrelation, frames):
        lag = _best_lag(_comb_filter_bank(autocorrelation, _DUPLE_ELEMENTS) * _RAYLEIGH_WEIGHTS)
        general_lags.append(lag)

        has_settled = len(general_lags) >= 3 and abs(2 * lag - sum(general_lags[-3:-1])) < _CONTEXT_DEVIATION
        is_new_context = has_settled and abs(lag - context_lag) > 2 * _CONTEXT_DEVIATION
        if is_new_context:
            context_lag = lag
            elements = _elements_for_metre(autocorrelation, lag)
        if context_lag:
            weights = np.exp(-0.5 * ((_LAGS - context_lag) / _CONTEXT_DEVIATION) ** 2)
            context_lag = _best_lag((_comb_filter_bank(autocorrelation, elements) + _SCORE_FLOOR) * weights)
        yield _refined_period(autocorrelation, context_lag or lag, elements), context_lag > 0 and not is_new_context


def _unbiased_autocorrelation(frame: Array) -> Array:
    """The mean product at each lag, (2 * `_FRAME_LENGTH`,). The second half is zeros, for combs to reach into."""
    sums = np.correlate(frame, frame, "full")[_FRAME_LENGTH - 1 :]
    overlaps = np.arange(_FRAME_LENGTH, 0, -1)
    return np.pad(sums / overlaps, (0, _FRAME_LENGTH))


def _comb_filter_bank(autocorrelation: Array, elements: int) -> Array:
    """The output of the shift-invariant comb filter for each of `_LAGS`, and 0 below `_MIN_LAG`.

    The element at ``multiple`` periods takes the mean of ``2 * multiple - 1`` lags, since the error of a whole-numbered
    period grows with the multiple.
    """
    output = np.zeros(len(_LAGS))
    for multiple in range(1, elements + 1):
        output += uniform_filter1d(autocorrelation, 2 * multiple - 1)[multiple * _LAGS]
    return np.where(_LAGS >= _MIN_LAG, output, 0)


def _best_lag(scores: Array) -> int:
    return max(_MIN_LAG, int(scores.argmax()))


def _refined_period(autocorrelation: Array, lag: int, elements: int) -> float:
    """The period near `lag`, finer than a sample: the mean of those that the peak under each comb element implies."""
    periods = []
    for multiple in range(1, elements + 1):
        first = multiple * lag - (multiple - 1)
        peak = first + autocorrelation[first : multiple * (lag + 1)].argmax()
        periods.append(peak / multiple)
    return float(np.mean(periods))


def _elements_for_metre(autocorrelation: Array, lag: int) -> int:
    """The number of comb elements, by whether beats of period `lag` repeat more in twos or in threes."""
    duple = autocorrelation[2 * lag] + autocorrelation[4 * lag]
    triple = autocorrelation[3 * lag] + autocorrelation[6 * lag]
    return _DUPLE_ELEMENTS if duple >= triple else _TRIPLE_ELEMENTS


def _best_phase(frame: Array, period: float, expected_phase: float | None) -> int:
    """The offset of the first beat in `frame`: where a train of beats gathers the most onset strength.

    The start of the frame counts most, because only its beats are kept. Offsets near `expected_phase` are favoured.
    """
    faded = frame * np.linspace(1, 0, _FRAME_LENGTH)
    phases = np.arange(int(np.ceil(period)))
    beat_trains = np.rint(phases[:, None] + np.arange(0, _FRAME_LENGTH, period)).astype(int)
    scores = np.pad(faded, (0, _FRAME_LENGTH))[beat_trains].sum(axis=1) + _SCORE_FLOOR
    if expected_phase is not None:
        circular_distance = (phases - expected_phase + period / 2) % period - period / 2
        deviation = period / 4
        scores *= np.exp(-0.5 * (circular_distance / deviation) ** 2)
    return int(scores.argmax())
