"""A synthetic singer: harmonics through the formants of a vowel, with a human's imprecision.

The audio, and so the melody tracker's fitted weights, depends on the order in which the random numbers are drawn.
"""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from songkin.engine.arrays import Array

RATE = 11025
_HARMONICS = range(1, 15)
#: The first three formants of six vowels, in hertz.
_VOWELS = np.array(
    [(750, 1200, 2600), (300, 2300, 3000), (330, 850, 2400), (500, 1900, 2600), (520, 900, 2500), (600, 1400, 2500)]
)
#: The pitch wanders at random, with this many turns a second.
_WANDER_HZ = 9


def _hertz(pitches: Array) -> Array:
    return 440 * 2 ** ((pitches - 69) / 12)


def _smoothed(values: Array, seconds: float) -> Array:
    """Two one-pole filters in turn, each with a time constant of this many `seconds`."""
    pole = np.exp(-1 / (seconds * RATE))
    return values[0] + lfilter([(1 - pole) ** 2], [1, -2 * pole, pole**2], values - values[0])


def _wander(time: Array, random: Generator) -> Array:
    """A random curve with a standard deviation near 1, at the `time` of each sample."""
    knots = random.normal(size=round(len(time) / RATE * _WANDER_HZ) + 2)
    return np.interp(time * _WANDER_HZ, np.arange(len(knots)), knots)


def sung(notes: Array, tuning: float, random: Generator) -> Array:
    """The samples of a voice that sings `notes`, (notes, 3): the start, the end and the MIDI pitch of each.

    `tuning` is an offset in semitones.
    """
    starts, ends, written_pitches = notes.T
    time = np.arange(round((ends[-1] + 1) * RATE)) / RATE
    # For each sample: the note that it belongs to, and the seconds since that started. A singer moves 30 ms early.
    note = np.maximum(np.searchsorted(starts, time + 0.03) - 1, 0)
    age = np.maximum(time - starts[note], 0)

    # Each note is a little out of tune, is reached from below, and gains vibrato as it is held.
    aimed = written_pitches + tuning + random.normal(0, random.uniform(0.03, 0.2), len(notes))
    scoop = random.exponential(random.uniform(0.1, 1), len(notes))[note] * np.exp(-age / 0.06)
    vibrato_depth = random.uniform(0, 0.7) * np.clip(age / 0.3 - 0.3, 0, 1)
    vibrato = vibrato_depth * np.sin(2 * np.pi * random.uniform(5, 6.5) * time)
    pitch = _smoothed(aimed[note] - scoop, random.uniform(0.008, 0.025)) + vibrato
    pitch += random.uniform(0.04, 0.18) * _wander(time, random)
    phase = 2 * np.pi * np.cumsum(_hertz(pitch)) / RATE

    # Most notes start with a consonant, which is a short silence here.
    consonant_seconds = random.exponential(0.035, len(notes)) * (random.random(len(notes)) < 0.7)
    is_voiced = (age > consonant_seconds[note]) & (time < ends[note])
    level = _smoothed(is_voiced * random.lognormal(0, 0.25, len(notes))[note], 0.01)

    formants = _VOWELS[random.integers(len(_VOWELS), size=len(notes))] * random.uniform(0.9, 1.2)
    spectral_slope = random.uniform(0.7, 1.6)
    voice = np.zeros(len(time))
    for harmonic in _HARMONICS:
        frequencies = harmonic * _hertz(aimed)
        ratios = frequencies[:, None] / formants
        gains = np.prod(1 / np.hypot(1 - ratios**2, ratios / 4), axis=1) * harmonic**-spectral_slope
        gains *= random.lognormal(0, 0.3, len(notes)) * (frequencies < 0.4 * RATE)
        voice += gains[note] * np.sin((harmonic * phase % (2 * np.pi)).astype(np.float32))
    note_rms = np.sqrt(np.bincount(note, voice**2) / np.maximum(np.bincount(note), 1))
    return level * voice / (note_rms[note] + 1e-9)
