"""The pitch of a lone voice that hums, sings or whistles, by YIN (de Cheveigné and Kawahara 2002).

As in pYIN (Mauch and Dixon 2014), each frame offers several periods, and the Viterbi path picks among them.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..fft import irfft, rfft

#: Samples a second. A whistle's period is then still seven samples long.
RATE = 24_000
FRAME_SECONDS = 0.02
_LOWEST_HZ = 65
_HIGHEST_HZ = 3400
_WINDOW_SAMPLES = 800
_LONGEST_PERIOD_SAMPLES = RATE // _LOWEST_HZ + 1
_FFT_SIZE = 1280
#: The voice is band-pass filtered, against rumble and mains hum below and hiss above.
_HIGH_PASS_HZ = 70
_LOW_PASS_HZ = 3800
#: The periods that each frame offers.
_CANDIDATES = 6
#: The frames that are worked on together: few enough to stay in cache.
_BATCH_FRAMES = 50

#: The costs of the Viterbi path, in units of YIN's aperiodicity. Every multiple of the true period has a dip too.
#: So a candidate pays `_MULTIPLE_COST` if a shorter period's dip is nearly as deep, within this margin.
_MULTIPLE_MARGIN = 0.08
_MULTIPLE_COST = 0.25
_UNVOICED_COST = 0.45
#: The cost of a change between voiced and unvoiced, and of each semitone between two voiced frames.
_SWITCH_COST = 0.3
_SEMITONE_COST = 0.07
#: A frame under this share of the loud frames' amplitude is a pause.
_PAUSE_SHARE = 0.05


class Voice(NamedTuple):
    """A frame every `FRAME_SECONDS`. Both are (frames,)."""

    pitches: Array  #: MIDI note numbers; NaN where there is none
    levels: Array  #: RMS amplitude, with full scale at 1


def _band_passed(samples: Array) -> Array:
    """Filter with no phase shift, by one FFT of the whole signal."""
    size = 1 << (len(samples) + RATE // 10).bit_length()
    hertz = np.fft.rfftfreq(size, 1 / RATE) + 1e-3
    gains = 1 / (1 + (_HIGH_PASS_HZ / hertz) ** 8) / (1 + (hertz / _LOW_PASS_HZ) ** 8)
    return irfft(rfft(samples, size) * gains.astype(np.float32), size)[: len(samples)]


def _aperiodicities(frames: Array) -> Array:
    """YIN's cumulative mean normalised difference of each frame at each lag: (frames, lags)."""
    lags = np.arange(_LONGEST_PERIOD_SAMPLES + 1)
    products = irfft(rfft(frames, _FFT_SIZE) * rfft(frames[:, :_WINDOW_SAMPLES], _FFT_SIZE).conj(), _FFT_SIZE)[:, lags]
    energies = np.cumsum(np.pad(frames, ((0, 0), (1, 0))) ** 2, axis=1, dtype=float)
    energies = energies[:, lags + _WINDOW_SAMPLES] - energies[:, lags]
    differences = np.maximum(energies[:, :1] + energies - 2 * products, 0) + 1e-12
    return differences * np.maximum(lags, 1) / np.cumsum(differences, axis=1)


def _candidates(aperiodicities: Array) -> tuple[Array, Array]:
    """The pitches of each frame's likeliest dips, and their costs: each (frames, `_CANDIDATES`)."""
    before = aperiodicities[:, :-2]
    at = aperiodicities[:, 1:-1]
    after = aperiodicities[:, 2:]
    lags = np.arange(1, _LONGEST_PERIOD_SAMPLES)
    is_dip = (at < before) & (at <= after) & (lags >= RATE / _HIGHEST_HZ)

    # A parabola refines the lag and the depth of each dip. Any other lag gets a depth that is out of the question.
    offsets = np.where(is_dip, 0.5 * (before - after) / np.maximum(before + after - 2 * at, 1e-9), 0)
    depths = np.where(is_dip, at - 0.25 * (before - after) * offsets, 9.0)
    deepest_earlier = np.minimum.accumulate(np.pad(depths[:, :-1], ((0, 0), (1, 0)), constant_values=9), axis=1)
    costs = depths + _MULTIPLE_COST * (deepest_earlier < depths + _MULTIPLE_MARGIN)
    best = np.argsort(costs + 0.01 * np.log2(lags), axis=1)[:, :_CANDIDATES]
    periods = np.take_along_axis(lags + offsets, best, axis=1)
    return 69 + 12 * np.log2(RATE / periods / 440), np.take_along_axis(costs, best, axis=1)


def _cheapest_path(pitches: Array, costs: Array) -> Array:
    """The Viterbi path through `pitches`, (frames, candidates): one pitch for each frame, or NaN if it is unvoiced."""
    # The last state is the unvoiced one.
    pitches = np.c_[pitches, np.full(len(pitches), np.nan)]
    costs = np.c_[costs, np.full(len(costs), _UNVOICED_COST)]
    transitions = np.nan_to_num(_SEMITONE_COST * np.abs(pitches[1:, :, None] - pitches[:-1, None]), nan=_SWITCH_COST)
    transitions[:, -1, -1] = 0

    totals = costs[0]
    backpointers = []
    for transition, cost in zip(transitions, costs[1:], strict=True):
        arrivals = totals + transition
        backpointers.append(arrivals.argmin(axis=1))
        totals = arrivals.min(axis=1) + cost
    path = [totals.argmin()]
    for origins in reversed(backpointers):
        path.append(origins[path[-1]])
    return pitches[np.arange(len(pitches)), path[::-1]]


def track_voice(samples: Array) -> Voice:
    """The pitch and the level of mono `samples` at `RATE`. Frame ``n`` is centred near ``n * FRAME_SECONDS``."""
    padded = np.pad(
        _band_passed(samples.astype(np.float32)), (_WINDOW_SAMPLES // 2, _WINDOW_SAMPLES // 2 + _LONGEST_PERIOD_SAMPLES)
    )
    frames = sliding_window_view(padded, _WINDOW_SAMPLES + _LONGEST_PERIOD_SAMPLES)[:: round(FRAME_SECONDS * RATE)]
    levels = np.sqrt(np.einsum("fs,fs->f", frames[:, :_WINDOW_SAMPLES], frames[:, :_WINDOW_SAMPLES]) / _WINDOW_SAMPLES)
    loud = np.percentile(levels, 95) + 1e-9
    batches = np.split(frames, range(_BATCH_FRAMES, len(frames), _BATCH_FRAMES))
    found = [_candidates(_aperiodicities(batch / np.float32(loud))) for batch in batches]
    pitches, costs = np.concatenate(found, axis=1)
    costs[levels < _PAUSE_SHARE * loud] += 1
    return Voice(_cheapest_path(pitches, costs), levels)
