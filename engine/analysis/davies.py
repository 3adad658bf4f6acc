"""Davies and Plumbley's two-state comb-filter beat tracker, as Ravelli et al. use it (section IV-A.2).

The *general* state finds the period afresh in each frame. Once three in a row agree, the
*context-dependent* state holds period and phase steady, until the general one settles elsewhere.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Array
from .midlevel import PAPER_ONSET_HOP, Series

#: In samples of the onset function: a frame of 6 s, its step, and the longest period.
_FRAME, _STEP, _LONGEST = 512, 128, 128
_THRESHOLD_SPAN = 17
#: The mode of the general state's Rayleigh weighting, 120 beats a minute, and the other state's width.
_RAYLEIGH, _CONTEXT_WIDTH = 43, 4.0
_LAGS = np.arange(_LONGEST + 1)


def _comb(autocorrelation: Array, elements: int) -> Array:
    """The shift-invariant comb filter bank: element ``p`` takes the mean of ``2p - 1`` lags around ``p`` periods."""
    padded = np.pad(autocorrelation, (0, _FRAME))
    out = sum(uniform_filter1d(padded, 2 * p - 1)[p * _LAGS] for p in range(1, elements + 1))
    return np.where(_LAGS >= 20, out, 0)


def _refined(autocorrelation: Array, lag: int, elements: int) -> float:
    """The period, finer than a sample, from the peak under each comb element."""
    padded = np.pad(autocorrelation, (0, _FRAME))
    return float(
        np.mean(
            [(p * lag - p + 1 + padded[p * lag - p + 1 : p * lag + p].argmax()) / p for p in range(1, elements + 1)]
        )
    )


def _metre(autocorrelation: Array, lag: int) -> int:
    """Four comb elements for duple time, and three for triple."""
    at = np.pad(autocorrelation, (0, _FRAME))[lag * np.array([2, 4, 3, 6])]
    return 4 if at[:2].sum() >= at[2:].sum() else 3


def _phase(frame: Array, period: float, expected: float | None) -> int:
    """The first beat's offset: a comb of beats that favours the frame's start, and the `expected` offset."""
    offsets, weighted = np.arange(int(np.ceil(period))), frame * np.linspace(1, 0, _FRAME)
    beats = np.rint(offsets[:, None] + np.arange(0, _FRAME, period)).astype(int)
    scores = np.pad(weighted, (0, _FRAME))[beats].sum(axis=1) + 1e-12
    if expected is not None:
        distance = (offsets - expected + period / 2) % period - period / 2
        scores *= np.exp(-0.5 * (distance / (period / 4)) ** 2)
    return int(scores.argmax())


def track_beats(function: Series) -> Array:
    """Beat times, in seconds."""
    values = function.resampled(PAPER_ONSET_HOP, function.times[-1]).values
    values = np.maximum(values - uniform_filter1d(values, _THRESHOLD_SPAN), 0)
    rayleigh = _LAGS / _RAYLEIGH**2 * np.exp(-0.5 * (_LAGS / _RAYLEIGH) ** 2)
    general, beats = list[int](), list[float]()
    context, elements, period = 0, 4, 0.0
    for start in range(0, len(values), _STEP):
        recent = values[max(0, min(start, len(values) - _FRAME)) :][:_FRAME]  # The last frames reach back.
        frame, recent = (np.pad(part, (0, _FRAME - len(part))) for part in (values[start : start + _FRAME], recent))
        if frame.max() < 1e-9:
            continue
        autocorrelation = np.correlate(recent, recent, "full")[_FRAME - 1 :] / np.arange(_FRAME, 0, -1)
        general.append(max(20, int((_comb(autocorrelation, 4) * rayleigh).argmax())))
        settled = len(general) >= 3 and abs(2 * general[-1] - general[-2] - general[-3]) < _CONTEXT_WIDTH
        changed = settled and abs(general[-1] - context) > 2 * _CONTEXT_WIDTH
        if changed:
            context, elements = general[-1], _metre(autocorrelation, general[-1])
        if context:
            near = np.exp(-0.5 * ((_LAGS - context) / _CONTEXT_WIDTH) ** 2)
            context = max(20, int(((_comb(autocorrelation, elements) + 1e-12) * near).argmax()))
        expected = beats[-1] + period - start if context and beats and not changed else None
        period = _refined(autocorrelation, context or general[-1], elements)
        found = np.arange(start + _phase(frame, period, expected), min(start + _STEP + period / 4, len(values)), period)
        beats += [beat for beat in found if not beats or beat > beats[-1] + period / 2]
    return np.array(beats) * PAPER_ONSET_HOP
