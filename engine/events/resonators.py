"""The comb-resonator beat tracker (Jehan 2004, section 4), after Scheirer.

A resonator is a comb filter: a delay line, one beat long, that is fed back on itself. Accents at that period
pile up in the line, so its energy says how well the tempo fits, and its peak says where the beat falls.

*Frames* are those of the auditory spectrogram. The resonators are read once in several frames, and each such
reading is a *column* of the tempogram.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from ..arrays import Array, rises
from ..features.tempo import preference
from ..jit import kernel
from .auditory import HOP

_SLOWEST_BPM = 60
_FASTEST_BPM = 240
#: The resonators' delays, in whole frames, rising. Of 200 tempi, those that round to the same delay share one.
DELAYS = np.unique(np.rint(60 / np.geomspace(_SLOWEST_BPM, _FASTEST_BPM, 200) / HOP).astype(np.int64))
#: The tempo of each resonator, in beats a minute.
TEMPI = 60 / (DELAYS * HOP)
FRAMES_PER_COLUMN = 32
#: Under this salience there is no beat.
MIN_SALIENCE = 0.04

#: The critical bands are averaged into this many channels, each with a delay line of its own.
_CHANNELS = 5
#: Accents are smoothed over 17 frames, which is 50 ms.
_ACCENT_WINDOW = np.hanning(17)
#: Every resonator forgets half of what it holds in this time, whatever its delay.
_HALF_LIFE_SECONDS = 2.0
#: The template: a tempo also gets this share of the energy at half of it, so the faster of two octaves wins.
_SUB_OCTAVE_SHARE = 0.5
_PREFERRED_BPM = 120.0
_PREFERENCE_OCTAVES = 0.9
#: The winning resonator is the best one on average over this long.
_WINNER_SECONDS = 8


@dataclass(frozen=True)
class Pulse:
    """The result of beat tracking.

    Attributes:
        beats: Times in seconds, (beats,). There are none if `salience` is under `MIN_SALIENCE`.
        salience: From 0 to 1: how far the strongest resonator typically leads the median one.
        tempogram: The strength of each of `TEMPI` over time, (columns, resonators).
    """

    beats: Array
    salience: float
    tempogram: Array


@kernel
def _resonate(accents: Array, delay: int, feedback: float, line: Array, energies: Array, peak_frames: Array) -> None:
    """Run one resonator on all channels.

    Args:
        accents: The input, (frames, `_CHANNELS`).
        delay: The period, in frames.
        feedback: The share of the line's content that survives one period.
        line: The zeroed delay line, (`delay`, `_CHANNELS`), which is used as a ring.
        energies: Receives the mean energy in the line, (columns,).
        peak_frames: Receives the latest frame that fell on the line's peak, (columns,).
    """
    for frame in range(len(accents)):
        current = frame % delay
        for channel in range(_CHANNELS):
            line[current, channel] += (1 - feedback) * (accents[frame, channel] - line[current, channel])

        if frame % FRAMES_PER_COLUMN == FRAMES_PER_COLUMN - 1:
            energy = 0.0
            peak_height = -np.inf
            peak_slot = 0
            for slot in range(delay):
                height = 0.0
                for channel in range(_CHANNELS):
                    height += line[slot, channel]
                    energy += line[slot, channel] ** 2
                if height > peak_height:
                    peak_height = height
                    peak_slot = slot
            column = frame // FRAMES_PER_COLUMN
            energies[column] = energy / delay
            peak_frames[column] = frame - (frame - peak_slot) % delay


def _accents(spectrogram: Array) -> Array:
    """Return the resonators' input, (frames, `_CHANNELS`): rises in level, less their mean, padded to whole columns."""
    accents = rises(spectrogram, from_silence=True).reshape(len(spectrogram), _CHANNELS, -1).mean(axis=2)
    accents[: len(_ACCENT_WINDOW)] = 0  # The start of the file is no accent.
    accents = np.sqrt(convolve1d(accents, _ACCENT_WINDOW, axis=0))
    padding = -len(accents) % FRAMES_PER_COLUMN
    return np.pad(accents - accents.mean(axis=0), ((0, padding), (0, 0)))


def _run_resonators(accents: Array) -> tuple[Array, Array]:
    """Run every resonator on `accents`, (frames, `_CHANNELS`).

    Returns:
        The tempogram, (columns, resonators), which is 0 for an aperiodic input and about 1 for a periodic one;
        and a frame on each resonator's beat, (resonators, columns).
    """
    shape = (len(DELAYS), len(accents) // FRAMES_PER_COLUMN)
    energies = np.empty(shape)
    peak_frames = np.empty(shape, np.int64)
    feedback = 0.5 ** (DELAYS * HOP / _HALF_LIFE_SECONDS)
    for resonator, delay in enumerate(DELAYS):
        line = np.zeros((delay, _CHANNELS))
        _resonate(accents, delay, feedback[resonator], line, energies[resonator], peak_frames[resonator])

    # A perfectly periodic input puts all of its energy into the line, and an aperiodic one a known share of it.
    energies /= np.sum(accents**2) / len(accents) + 1e-20
    aperiodic_share = (1 - feedback) / (1 + feedback)
    tempogram = np.maximum((energies.T - aperiodic_share) / (1 - aperiodic_share), 0)
    return tempogram, peak_frames


def _winning_resonators(tempogram: Array) -> Array:
    """Return the resonator that sets the tempo in each column of `tempogram`, (columns,)."""
    sub_octave = np.abs(DELAYS[:, None] - 2 * DELAYS).argmin(axis=0)
    has_sub_octave = DELAYS[-1] >= 2 * DELAYS
    sub_octave_shares = np.where(has_sub_octave, _SUB_OCTAVE_SHARE, 0)
    scores = tempogram + sub_octave_shares * tempogram[:, sub_octave]
    scores *= preference(TEMPI, _PREFERRED_BPM, _PREFERENCE_OCTAVES)
    averaged_columns = round(_WINNER_SECONDS / HOP / FRAMES_PER_COLUMN)
    return uniform_filter1d(scores, averaged_columns, axis=0).argmax(axis=1)


def _place_beats(winners: Array, peak_frames: Array, frame_count: int) -> Array:
    """Return the times of the beats, in seconds, each in the period and phase of the resonator that wins there.

    `winners` is (columns,), and `peak_frames` is (resonators, columns).
    """
    times = []
    earliest_frame = 0.0
    while earliest_frame < frame_count:
        # A resonator knows a moment best a little after it.
        reading_frame = earliest_frame + _HALF_LIFE_SECONDS / HOP
        column = min(int(reading_frame / FRAMES_PER_COLUMN), len(winners) - 1)
        resonator = winners[column]
        delay = DELAYS[resonator]
        beat_frame = earliest_frame + (peak_frames[resonator, column] - earliest_frame) % delay
        if beat_frame < frame_count:
            times.append(beat_frame * HOP)
        earliest_frame = beat_frame + delay / 2
    return np.array(times)


def track_pulse(spectrogram: Array) -> Pulse:
    """Track the beat of an auditory spectrogram, (frames, bands)."""
    tempogram, peak_frames = _run_resonators(_accents(spectrogram))
    leads = tempogram.max(axis=1) - np.median(tempogram, axis=1)
    salience = float(np.clip(np.median(leads), 0, 1))
    if salience < MIN_SALIENCE:
        return Pulse(np.empty(0), salience, tempogram)
    return Pulse(_place_beats(_winning_resonators(tempogram), peak_frames, len(spectrogram)), salience, tempogram)
