"""The auditory spectrogram, loudness, and the event detection function (Jehan 2004, sections 2 and 3).

Arrays are (frames, `BANDS`) or (frames,). Frame ``n`` is centred at ``n * HOP`` seconds, at any sample rate.
"""

import numpy as np
from scipy.ndimage import convolve1d

from ..arrays import Array, rises
from ..features.stft import Spectrogram, Stft

#: Critical bands, each one Bark wide.
BANDS = 25
#: Seconds from one frame to the next. As in section 2, a 12 ms window is taken every 3 ms and padded to 46 ms.
HOP = 128 / 44100
_WINDOW_SECONDS = 4 * HOP
_PADDING_FACTOR = 4
_MAX_HZ = 22050
#: A spectrogram is 1 at its loudest, and 0 from this many decibels below that.
RANGE_DB = 60

#: The length of post-masking, as in section 2.
_MASKING_SECONDS = 0.2
#: Detection uses less post-masking, or a hi-hat just after a snare drum would never rise above it.
_DETECTION_MASKING_SECONDS = 0.08
#: The window within which transients fuse. The paper's 0.15 misses quick notes.
_FUSION_SECONDS = 0.11

#: The largest ``i`` of equation 2, which a strong masker has.
_MAX_MASKER_LEVEL = 2
#: Samples transformed at a time, so that the full spectra of a long file are never held at once.
_PIECE_SAMPLES = 1 << 16


def bark(hz: Array) -> Array:
    """Convert frequencies, of any shape, from hertz to Bark (equation 1)."""
    return 13 * np.arctan(0.00076 * hz) + 3.5 * np.arctan((hz / 7500) ** 2)


def spreading_db(distance: Array, level: float) -> Array:
    """Return the spreading function (equation 2), in decibels relative to the masker.

    Args:
        distance: In Bark above the masker, or negative below it; of any shape.
        level: The equation's ``i``, from 0 for a weak masker to 2 for a strong one.
    """
    shifted = distance + 0.474
    return (15.81 - level) + 7.5 * shifted - (17.5 - level) * np.sqrt(1 + shifted**2)


def centred_hann(seconds: float) -> Array:
    """Return a Hann window about `seconds` long, (frames,). Its length is odd, so smoothing by it delays nothing."""
    return np.hanning(round(seconds / HOP) | 1)


def _band_power(samples: Array, rate: int) -> Array:
    """Return the power of mono `samples` in each critical band, (frames, `BANDS`)."""
    stft = Stft(rate, 0, window=_WINDOW_SECONDS, hop=HOP, max_hz=_MAX_HZ, output="power", padding=_PADDING_FACTOR)
    band_of_bin = np.minimum(bark(stft.frequencies).astype(int), BANDS - 1)
    bins_to_bands = np.eye(BANDS, dtype=np.float32)[band_of_bin]
    band_power = Spectrogram(stft, lambda power: power @ bins_to_bands)
    for start in range(0, len(samples), _PIECE_SAMPLES):
        band_power.push(samples[start : start + _PIECE_SAMPLES])
    return band_power.finish()


def _spreading_matrix(level: float) -> Array:
    """Return `spreading_db` as ratios of power, (masking band, masked band)."""
    bands = np.arange(BANDS)
    distances = bands - bands[:, None]
    return (10 ** (spreading_db(distances, level) / 10)).astype(np.float32)


def _bandwidths_hz() -> Array:
    """Return ``BW(f)`` of equation 2 at the centre of each band, (`BANDS`,): 100 Hz, or a fifth of ``f`` if more."""
    frequencies = np.arange(_MAX_HZ, dtype=float)
    centres_hz = np.interp(np.arange(BANDS) + 0.5, bark(frequencies), frequencies)
    return np.maximum(100, 0.2 * centres_hz).astype(np.float32)


def spread_power(samples: Array, rate: int) -> Array:
    """Return the power in each critical band after frequency masking (section 2).

    Equation 2 gives each masker a spreading function of its own, by ``i = min(5 |F| BW, 2)``. Here a masker's
    power is divided between the functions for the two ends of that range, which takes two matrix products.

    Args:
        samples: A mono waveform, (samples,).
        rate: Its sample rate, in hertz.

    Returns:
        float32, (frames, `BANDS`).
    """
    power = _band_power(samples, rate)
    peak_power = power.max() + np.float32(1e-30)
    strong_share = np.minimum(5 / _MAX_MASKER_LEVEL * np.sqrt(power / peak_power) * _bandwidths_hz(), 1)
    spread = (power * (1 - strong_share)) @ _spreading_matrix(0)
    spread += (power * strong_share) @ _spreading_matrix(_MAX_MASKER_LEVEL)
    return spread


def with_post_masking(power: Array, seconds: float = _MASKING_SECONDS) -> Array:
    """Apply temporal post-masking, and convert to levels (section 2).

    Args:
        power: From `spread_power`, (frames, `BANDS`).
        seconds: The length of the falling half-Hann window with which each band is convolved.

    Returns:
        Levels, (frames, `BANDS`), that run from 0 to 1 over `RANGE_DB`. Silence is all 0.
    """
    decay_frames = round(seconds / HOP)
    decay = np.hanning(2 * decay_frames + 1)[decay_frames:]
    causal_origin = -(len(decay) // 2)  # A sound masks only what follows it.
    masked = convolve1d(power, decay / decay.sum(), axis=0, mode="constant", origin=causal_origin)
    masked /= max(float(masked.max()), 1e-9)
    levels = 1 + 10 / RANGE_DB * np.log10(masked + np.float32(1e-12))
    return np.maximum(levels, 0)


def loudness(spectrogram: Array) -> Array:
    """Return the area under the masking curve of an auditory spectrogram, (frames,) from 0 to 1 (section 2)."""
    return spectrogram.mean(axis=1)


def detection_function(power: Array) -> Array:
    """Return the event detection function (section 3), (frames,), of `spread_power`, (frames, `BANDS`).

    It is the mean rise in level over the bands, smoothed so that transients which the ear fuses give one peak.
    """
    levels = with_post_masking(power, _DETECTION_MASKING_SECONDS)
    flux = rises(levels, from_silence=True).mean(axis=1)
    return convolve1d(flux, centred_hann(_FUSION_SECONDS), mode="constant")
