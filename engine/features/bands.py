"""Levels in the 12 gammatone bands of Marchand and Peeters (2014, section 2.4), 50 times a second.

Each meter gives amplitudes, (frames, 12), with frame ``n`` centred at ``n / RATE`` seconds.
"""

import numpy as np

from ..arrays import Array
from ..codec.spectra import Reader, Spectra
from ..jit import f32, kernel, unsigned
from .stft import Stft

RATE = 50
CENTRES_HZ = np.geomspace(26, 9795, 12)
#: What a reader must supply.
MAX_HZ = 10_000.0
#: With fewer frames a second than this, a codec's own frames blur onsets.
LOWEST_FRAME_RATE = 31.0

#: Bandwidth of a fourth-order gammatone filter one ERB wide (Glasberg and Moore).
_BANDWIDTHS_HZ = 1.019 * (24.7 + 0.108 * CENTRES_HZ)
_ORDER = 4
#: The bands that lie within the low-band waveform.
_LOW_BANDS = 9
_LOW_BANDS_HZ = 2500.0
_WINDOW_SECONDS = 256 / 5512.5


def _power_response(frequencies: Array, bands: slice) -> Array:
    detuning = (frequencies[:, None] - CENTRES_HZ[bands]) / _BANDWIDTHS_HZ[bands]
    return ((1 + detuning**2) ** -_ORDER * (frequencies[:, None] <= MAX_HZ)).astype(np.float32)


def _supports(weights: Array) -> Array:
    """For each band's `weights`, the range of bins that are within 60 dB of the highest peak."""
    heard = weights > 1e-6 * weights.max()
    return (
        np.column_stack([heard.argmax(axis=1), len(heard.T) - heard[:, ::-1].argmax(axis=1)])
        * heard.any(axis=1)[:, None]
    )


@kernel
def _add_levels(rows: Array, frame: Array, weights: Array, supports: Array, out: Array) -> None:
    """Add the amplitude of each row in each band to its frame."""
    for row in range(len(rows)):
        for band in range(len(weights)):
            total = f32(0)
            for k in range(unsigned(supports[band, 0]), unsigned(min(supports[band, 1], rows.shape[1]))):
                total += weights[band, k] * rows[row, k] * rows[row, k]
            out[frame[row], band] += np.sqrt(total)


class CoefficientMeter:
    """Measures the top three bands on a reader's coefficients, and the rest on its low-band waveform.

    A low band spans only a few coefficients, whose size swings with the phase of a steady tone.
    Read from the waveform, it is the same in every format.
    """

    def __init__(self, reader: Reader, rate: float, start: float, *, offset: float = 0.0) -> None:
        self._reader, self._offset = reader, offset
        self._stft = Stft(rate, start, window=_WINDOW_SECONDS, hop=1 / RATE, max_hz=_LOW_BANDS_HZ, output="power")
        self._low_weights = _power_response(self._stft.frequencies, slice(_LOW_BANDS)) / 3  # To mean square.
        frequencies = (np.arange(reader.frame_size) + 0.5) * reader.bin_hz
        self._high_weights = _power_response(frequencies, slice(_LOW_BANDS, None)).T.copy() / reader.frame_size
        self._supports = _supports(self._high_weights)
        self._low: list[Array] = []
        self._high = [np.zeros((0, len(CENTRES_HZ) - _LOW_BANDS), np.float32)]

    def push(self, spectra: Spectra, samples: Array) -> None:
        """Take the next run of frames and the samples synthesised from it."""
        self._low.append(self._stft.push(samples) @ self._low_weights)
        self._high.append(np.zeros((spectra.frames, len(self._supports)), np.float32))
        _add_levels(spectra.coefficients, spectra.frame, self._high_weights, self._supports, self._high[-1])

    def finish(self) -> Array:
        """The amplitudes."""
        low = np.sqrt(np.concatenate([*self._low, self._stft.finish() @ self._low_weights]))
        high, reader = np.concatenate([*self._high, np.zeros((1, 3), np.float32)]), self._reader
        times = reader.start - self._offset + (np.arange(len(high)) + reader.frame_centre) / reader.frame_rate
        # The mean over a fixed span, so that codecs with short frames look like those with long ones.
        edges, span = np.r_[times, times[-1] + 1 / reader.frame_rate] - 0.5 / reader.frame_rate, 1.5 / RATE
        wanted = np.arange(len(low)) / RATE
        totals = np.cumsum(np.pad(high, ((1, 0), (0, 0))), axis=0, dtype=float) / (reader.frame_rate * span)
        upper = [np.interp(wanted + span / 2, edges, t) - np.interp(wanted - span / 2, edges, t) for t in totals.T]
        return np.column_stack([low, np.maximum(upper, 0).T.astype(np.float32)])


class GammatoneMeter:
    """The paper's own front end: a bank of fourth-order gammatone filters on the waveform."""

    SAMPLE_RATE = 22050
    _HOP = SAMPLE_RATE // RATE
    #: Ellis's onset function measures levels in Hann windows of 32 ms.
    _WINDOW = np.hanning(round(0.032 * SAMPLE_RATE))

    def __init__(self) -> None:
        radius = np.exp(-2 * np.pi * _BANDWIDTHS_HZ / self.SAMPLE_RATE)
        poles = radius * np.exp(2j * np.pi * CENTRES_HZ / self.SAMPLE_RATE)
        self._sections = [
            np.tile([(1 - abs(pole)) ** 2, 0, 0, 1, -2 * pole, pole**2], (_ORDER // 2, 1)) for pole in poles
        ]
        self._state = np.zeros((len(poles), _ORDER // 2, 2), complex)
        self._held = np.zeros((len(poles), len(self._WINDOW) // 2))
        self._levels = [np.zeros((0, len(poles)))]

    def push(self, samples: Array) -> None:
        """Take the next samples, at `SAMPLE_RATE`."""
        from scipy.signal import sosfilt  # Slow to import, and only this reference needs it.

        if not len(samples):
            return
        power = np.empty((len(self._sections), len(samples)))
        for band, sections in enumerate(self._sections):
            # The tiny offset keeps the filter's state out of slow denormal numbers in silence.
            filtered, self._state[band] = sosfilt(sections, samples.astype(complex) + 1e-30, zi=self._state[band])
            power[band] = (2 * filtered.real) ** 2
        self._held = np.hstack([self._held, power])
        if self._held.shape[1] >= len(self._WINDOW):
            frames = np.lib.stride_tricks.sliding_window_view(self._held, len(self._WINDOW), axis=1)[:, :: self._HOP]
            self._levels.append((frames @ (self._WINDOW / self._WINDOW.sum())).T)
            self._held = self._held[:, frames.shape[1] * self._HOP :]

    def finish(self) -> Array:
        """The amplitudes."""
        self.push(np.zeros(len(self._WINDOW) // 2))
        return np.sqrt(np.concatenate(self._levels)).astype(np.float32)
