"""Levels in the 12 gammatone bands of Marchand and Peeters (2014, section 2.4, step 1), 50 times a second.

The paper filters the waveform, as `marchand` does. This is the default method's quick approximation, which weights
spectra by the same filters' responses.

Levels are RMS amplitudes, (frames, 12), with full scale at 1. Frame ``n`` is centred at ``n / RATE`` seconds.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..batch_fft import FilterBank
from ..codec.spectra import BETWEEN, Reader, Spectra
from ..jit import f32, kernel, unsigned
from ..lanes import LANES, lane_sum, load, repeated
from .stft import Spectrogram, Stft

#: Frames a second, as in step 2.
RATE = 50
#: The centre of each band, as in step 1.
CENTRES_HZ = np.geomspace(26, 9795, 12)
#: The highest frequency that a reader must supply.
MAX_HZ = 10_000.0
#: With fewer frames a second than this, a codec's own frames blur onsets.
LOWEST_FRAME_RATE = 31.0

_FILTER_ORDER = 4
#: A fourth-order gammatone filter is one equivalent rectangular bandwidth (ERB) wide if this parameter is 1.019 ERB.
#: The ERB is Glasberg and Moore's.
BANDWIDTHS_HZ = 1.019 * (24.7 + 0.108 * CENTRES_HZ)

#: The first nine bands lie within the low-band waveform, and are measured on its spectrum up to this frequency.
_LOW_BAND_COUNT = 9
_HIGH_BAND_COUNT = len(CENTRES_HZ) - _LOW_BAND_COUNT
_LOW_BANDS_MAX_HZ = 2500.0
#: The window for the low bands, which is 46 ms.
_WINDOW_SECONDS = 256 / 5512.5
#: A sine of amplitude 1 has a mean square of 0.5, but its power in the bins of `Stft` adds up to 1.5.
_STFT_POWER_GAIN = 3
#: The high bands are averaged over a fixed span, so that codecs with short frames look like those with long ones.
_HIGH_BANDS_SPAN_SECONDS = 1.5 / RATE
#: Smaller weights are set to 0. These are 60 dB and 120 dB down.
_MIN_HIGH_BAND_WEIGHT = 1e-6
_MIN_LOW_BAND_WEIGHT = 1e-12


def _power_response(frequencies: Array, bands: slice) -> Array:
    """Return the power gain of the filters `bands` at `frequencies` in hertz, as float32, (frequencies, bands)."""
    detuning = (frequencies[:, None] - CENTRES_HZ[bands]) / BANDWIDTHS_HZ[bands]
    response = (1 + detuning**2) ** -_FILTER_ORDER
    response[frequencies > MAX_HZ] = 0
    return response.astype(np.float32)


@lru_cache(maxsize=16)
def _low_filters(bin_hz: float, bins: int) -> FilterBank:
    """The filters of the low bands, for power spectra from `Stft` that have this many `bins`."""
    weights = _power_response(bin_hz * np.arange(bins), slice(_LOW_BAND_COUNT)).T / _STFT_POWER_GAIN
    return FilterBank.of(weights * (weights > _MIN_LOW_BAND_WEIGHT))


@lru_cache(maxsize=16)
def _high_weights(bin_hz: float, frame_size: int) -> Array:
    """The power gains of the high bands for a codec's MDCT coefficients: (bands, `frame_size`)."""
    response = _power_response((np.arange(frame_size) + 0.5) * bin_hz, slice(_LOW_BAND_COUNT, None))
    return np.ascontiguousarray((response * (response > _MIN_HIGH_BAND_WEIGHT * response.max())).T / frame_size)


@kernel
def _add_amplitudes(coefficients: Array, frame_of_row: Array, windows: Array, weights: Array, out: Array) -> None:
    """Add the amplitude in each high band of each row of `coefficients` to that row's frame.

    Args:
        coefficients: (rows, bins). Several rows may belong to one frame.
        frame_of_row, windows: (rows,), as in `Spectra`. A row that lies `BETWEEN` gets the mean of its neighbours.
        weights: The power gain of each filter, (3, at least bins).
        out: (frames, 3).
    """
    bins = coefficients.shape[1]
    whole_vectors_end = bins - bins % LANES
    low, middle, high = weights[0], weights[1], weights[2]
    for row in range(len(coefficients)):
        if windows[row] & BETWEEN:
            continue
        lines = coefficients[row]
        in_low = in_middle = in_high = repeated(f32(0))
        for first in range(0, whole_vectors_end, LANES):
            squares = load(lines, first) * load(lines, first)
            in_low += squares * load(low, first)
            in_middle += squares * load(middle, first)
            in_high += squares * load(high, first)
        for band, power in enumerate((lane_sum(in_low), lane_sum(in_middle), lane_sum(in_high))):
            for line in range(whole_vectors_end, bins):
                power += weights[band, unsigned(line)] * lines[unsigned(line)] * lines[unsigned(line)]
            out[frame_of_row[row], band] += np.sqrt(power)
    for row in range(len(coefficients)):
        if windows[row] & BETWEEN:
            frame = frame_of_row[row]
            before = max(frame - 1, 0)
            after = frame + 1 if frame + 1 < len(out) else before
            for band in range(_HIGH_BAND_COUNT):
                out[frame, band] = f32(0.5) * (out[before, band] + out[after, band])


@kernel
def _fill_moving_means(values: Array, first: float, step: float, span: float, out: Array) -> None:
    """Resample a series that is constant within each frame, by its mean over a `span` that moves by a `step`.

    Args:
        values: (frames, bands). Outside these frames the series is 0.
        first: Where the first span starts. This, `step` and `span` count frames, from the start of frame 0.
        out: (spans, bands), which starts as zeros.
    """
    for n in range(len(out)):
        start = first + n * step
        for frame in range(max(0, math.floor(start)), min(len(values), math.ceil(start + span))):
            share = f32((min(frame + 1, start + span) - max(frame, start)) / span)
            for band in range(_HIGH_BAND_COUNT):
                out[n, band] += share * values[unsigned(frame), band]


class CoefficientMeter:
    """Measures the top three bands on a reader's coefficients, and the rest on its low-band waveform.

    A low band spans only a few coefficients, whose size swings with the phase of a steady tone.
    Read from the waveform, it is the same in every format. An MP3 of 44.1 or 48 kHz has about 80 granules a second, so
    its reader skips the highs of every other steady one, which takes those levels from its neighbours.

    Args:
        reader: Where the coefficients come from.
        rate: The sample rate of the low-band waveform, in hertz.
        start: The time of that waveform's first sample, in seconds after frame 0 of the result.
        offset: The time of frame 0 in the track, in seconds.
    """

    def __init__(self, reader: Reader, rate: float, start: float, *, offset: float = 0.0) -> None:
        self._reader = reader
        self._offset = offset

        stft = Stft(rate, start, window=_WINDOW_SECONDS, hop=1 / RATE, max_hz=_LOW_BANDS_MAX_HZ, output="power")
        stft.bank = _low_filters(stft.frequencies[1], len(stft.frequencies))
        self._low_amplitudes = Spectrogram(stft, np.sqrt)
        self._high_weights = _high_weights(reader.bin_hz, reader.frame_size)
        self._high_amplitudes: list[Array] = []

    def push(self, spectra: Spectra, samples: Array) -> None:
        """Take the reader's next run of frames, and the low-band waveform, (samples,), synthesised from it."""
        self._low_amplitudes.push(samples)
        amplitudes = np.zeros((spectra.frames, _HIGH_BAND_COUNT), np.float32)
        _add_amplitudes(spectra.coefficients, spectra.frame, spectra.window, self._high_weights, amplitudes)
        self._high_amplitudes.append(amplitudes)

    def finish(self) -> Array:
        """Return the float32 amplitudes, (frames, 12)."""
        low = self._low_amplitudes.finish()

        # The high bands are resampled from the codec's frames. `span` and `time_zero` count those frames.
        reader = self._reader
        high = np.zeros((len(low), _HIGH_BAND_COUNT), np.float32)
        amplitudes = np.concatenate([high[:0], *self._high_amplitudes])
        span = _HIGH_BANDS_SPAN_SECONDS * reader.frame_rate
        time_zero = (self._offset - reader.start) * reader.frame_rate - reader.frame_centre + 0.5
        _fill_moving_means(amplitudes, time_zero - span / 2, reader.frame_rate / RATE, span, high)
        return np.column_stack([low, high])
