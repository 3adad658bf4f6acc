"""Joining events into new music (Jehan 2004, section 5).

Waveforms are (samples, channels). The *target* is the piece whose timing and loudness the new one takes.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import convolve1d, map_coordinates

from ..arrays import Array
from ..codec.decoder import mono
from .auditory import HOP, RANGE_DB, centred_hann, loudness, spread_power, with_post_masking
from .segmentation import Segmentation

#: An event whose length was changed no longer ends at a zero crossing, so it fades out over this long.
_FADE_SECONDS = 0.003
#: Rounds in which the level of each event is corrected. An event masks the next, so one is not enough.
_LEVELLING_ROUNDS = 3
#: The most that one correction changes a level, up or down.
_MAX_GAIN_DB = 15
#: A gain within an event changes no faster than this, so that the source's attacks stay its own.
_ENVELOPE_SMOOTHING_SECONDS = 0.15
#: Post-masking makes loudness trail the sound by about this long.
_MASKING_LAG_SECONDS = 0.05


def reordered(samples: Array, boundaries: Array, order: Array) -> Array:
    """Put the segments of a waveform in another order. No sample is changed, dropped or faded (section 5.1).

    Args:
        samples: (samples, channels).
        boundaries: Sample numbers, (segments + 1,). What lies before the first and after the last stays there.
        order: A permutation of the segments' numbers, (segments,).
    """
    head, *segments, tail = np.split(samples, boundaries)
    return np.concatenate([head, *(segments[segment] for segment in order), tail])


def _fit_length(event: Array, length: int, rate: int) -> Array:
    """Return the waveform `event` at exactly `length` samples: shortened, or continued by mirroring its last third."""
    if len(event) == length:
        return event
    last_third = 2 * len(event) // 3
    missing = max(0, length - len(event))
    continued = np.pad(event[last_third:], ((0, missing), (0, 0)), mode="symmetric")
    fitted = np.concatenate([event[:last_third], continued])[:length]

    fade_length = min(length, round(_FADE_SECONDS * rate))
    fitted[length - fade_length :] *= np.linspace(1, 0, fade_length, dtype=np.float32)[:, None]
    return fitted


def rebuilt(target: Segmentation, replacements: Sequence[Array]) -> Array:
    """Return a waveform of the target's shape and timing, with one of `replacements` for each of its events."""
    samples = np.zeros_like(target.samples)
    for (start, end), replacement in zip(pairwise(target.boundaries), replacements, strict=True):
        samples[start:end] = _fit_length(replacement, end - start, target.rate)
    return samples


def spectrogram_of(samples: Array, rate: int) -> Array:
    """Return the auditory spectrogram of a waveform, (frames, bands)."""
    return with_post_masking(spread_power(mono(samples), rate))


def _shortfall_db(samples: Array, target: Segmentation) -> Array:
    """Return by how many decibels each frame is softer than the target's, (frames,), beyond the median difference."""
    spectrogram = spectrogram_of(samples, target.rate)
    shortfall = RANGE_DB * (target.loudness - loudness(spectrogram))
    return shortfall - np.median(shortfall)


def _match_event_levels(samples: Array, target: Segmentation) -> None:
    """Give each event of `samples`, in place, the one gain that makes up its mean shortfall."""
    shortfall_db = _shortfall_db(samples, target)
    first_frames = np.rint(target.boundaries[:-1] / target.rate / HOP).astype(int)
    first_frames = np.minimum(first_frames, len(shortfall_db) - 1)
    frame_counts = np.maximum(np.diff(first_frames, append=len(shortfall_db)), 1)
    mean_shortfall_db = np.add.reduceat(shortfall_db, first_frames) / frame_counts

    gains_db = mean_shortfall_db.clip(-_MAX_GAIN_DB, _MAX_GAIN_DB)
    for (start, end), gain_db in zip(pairwise(target.boundaries), gains_db, strict=True):
        samples[start:end] *= 10 ** (gain_db / 20)


def _match_envelope(samples: Array, target: Segmentation) -> None:
    """Give `samples`, in place, a slowly changing gain, so that each event swells and decays as the target's does."""
    window = centred_hann(_ENVELOPE_SMOOTHING_SECONDS)
    gains_db = convolve1d(_shortfall_db(samples, target), window / window.sum(), mode="nearest")
    frame_gains = 10 ** (gains_db.clip(-_MAX_GAIN_DB, _MAX_GAIN_DB) / 20)
    for start, end in pairwise(target.boundaries):
        fractional_frames = np.arange(start, end) / target.rate / HOP + _MASKING_LAG_SECONDS / HOP
        sample_gains = map_coordinates(frame_gains, [fractional_frames], order=1, mode="nearest")
        samples[start:end] *= sample_gains[:, None]


def match_loudness(samples: Array, target: Segmentation) -> None:
    """Bring `samples`, which has the target's shape, to the target's loudness in place.

    First each event is corrected as a whole, then its swell and decay. Last, the peak is set to the target's,
    or to full scale if that is lower.
    """
    for _ in range(_LEVELLING_ROUNDS):
        _match_event_levels(samples, target)
    _match_envelope(samples, target)
    target_peak = min(np.abs(target.samples).max(), 1)
    samples *= target_peak / (np.abs(samples).max() + 1e-12)
