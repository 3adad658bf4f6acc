"""The auditory spectrogram, loudness, and the detection function (sections 2 and 3)."""

import numpy as np
from scipy.ndimage import convolve1d

from ..arrays import Array
from ..features.pulse import rises
from ..features.stft import Stft

BANDS = 25
#: A 12 ms window every 3 ms, padded to 46 ms.
HOP = 128 / 44100
_WINDOW, _PADDING = 4 * HOP, 4
#: Post-masking, and the window within which transients fuse, in seconds. The paper's 0.15 misses quick notes.
_MASKING, _FUSION = 0.2, 0.11
#: Detection uses less post-masking, or a hi-hat just after a snare drum would never rise above it.
_DETECTION_MASKING = 0.08
#: Decibels, down from the loudest cell, that the range from 1 to 0 spans.
RANGE_DB = 60
_PIECE = 1 << 16


def bark(hz: Array) -> Array:
    """Equation 1."""
    return 13 * np.arctan(0.00076 * hz) + 3.5 * np.arctan((hz / 7500) ** 2)


def spreading_db(distance: Array, level: float) -> Array:
    """Equation 2: the masking at a `distance` in Bark above a masker. `level` is its ``i``."""
    return (15.81 - level) + 7.5 * (distance + 0.474) - (17.5 - level) * np.sqrt(1 + (distance + 0.474) ** 2)


def spread_power(samples: Array, rate: int) -> Array:
    """Power after frequency masking, (frames, `BANDS`). Frame ``n`` is at ``n * HOP``."""
    stft = Stft(rate, 0, window=_WINDOW, hop=HOP, max_hz=22050, output="power", padding=_PADDING)
    to_bands = np.eye(BANDS, dtype=np.float32)[np.minimum(bark(stft.frequencies).astype(int), BANDS - 1)]
    pieces = [stft.push(samples[first : first + _PIECE]) @ to_bands for first in range(0, len(samples), _PIECE)]
    power = np.concatenate([*pieces, stft.finish() @ to_bands])
    # Equation 2's i grows with the masker's strength, up to 2. Between its two ends, the spread is interpolated.
    distances, centres = (
        np.arange(BANDS) - np.arange(BANDS)[:, None],
        np.interp(np.arange(BANDS) + 0.5, bark(np.arange(22050.0)), np.arange(22050)),
    )
    weak, strong = ((10 ** (spreading_db(distances, level) / 10)).astype(np.float32) for level in (0, 2))
    widths = np.maximum(100, 0.2 * centres).astype(np.float32)
    share = np.minimum(2.5 * np.sqrt(power / (power.max() + np.float32(1e-30))) * widths, 1)
    return (power * (1 - share)) @ weak + (power * share) @ strong


def with_post_masking(power: Array, seconds: float = _MASKING) -> Array:
    """`spread_power` under a falling half-Hann window, in decibels scaled from 0 to 1. Silence is all 0."""
    decay = np.hanning(2 * round(seconds / HOP) + 1)[round(seconds / HOP) :]
    power = convolve1d(power, decay / decay.sum(), axis=0, mode="constant", origin=-(len(decay) // 2))
    return np.maximum(1 + 10 / RANGE_DB * np.log10(power / max(float(power.max()), 1e-9) + np.float32(1e-12)), 0)


def auditory_spectrogram(samples: Array, rate: int) -> Array:
    """(frames, `BANDS`), from 0 to 1."""
    return with_post_masking(spread_power(samples, rate))


def loudness(spectrogram: Array) -> Array:
    """The area under the masking curve, from 0 to 1."""
    return spectrogram.mean(axis=1)


def detection_function(power: Array) -> Array:
    """The rises in all bands of `spread_power`, smoothed so that transients which the ear fuses give one peak."""
    window = np.hanning(round(_FUSION / HOP) | 1)
    flux = rises(with_post_masking(power, _DETECTION_MASKING), from_silence=True).mean(axis=1)
    return convolve1d(flux, window, mode="constant")
