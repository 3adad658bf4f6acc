"""The comb-resonator beat tracker (section 4), after Scheirer."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d

from ..arrays import Array
from ..features.pulse import preference, rises
from ..jit import kernel
from .auditory import HOP

#: The resonators' delays, in frames: every one from 240 to 60 beats a minute, thinned where they crowd.
DELAYS = np.unique(np.rint(60 / np.geomspace(60, 240, 200) / HOP).astype(np.int64))
TEMPI = 60 / (DELAYS * HOP)
#: Frames from one column of the tempogram to the next.
STEP = 32
_CHANNELS = 5
_SMOOTHING = np.hanning(17)
_HALF_LIFE_SECONDS = 2.0
#: The template: a tempo also gets this share of the energy at half of it, so the faster of two octaves wins.
_SUB_OCTAVE = 0.5
_PREFERRED_BPM, _PREFERENCE_OCTAVES = 120.0, 0.9
#: Under this salience there is no beat.
LEAST_SALIENCE = 0.04


@dataclass(frozen=True)
class Pulse:
    """What the resonators found."""

    beats: Array  #: seconds
    salience: float  #: from 0 to 1: the winner's lead over the typical resonator
    tempogram: Array  #: (columns, `TEMPI`)


@kernel
def _resonate(inputs: Array, delay: int, feedback: float, line: Array, energies: Array, phases: Array) -> None:
    """Run one comb on all channels. Every `STEP`, note the energy in its delay line, and the frame of its peak."""
    for now in range(len(inputs)):
        for channel in range(_CHANNELS):
            line[now % delay, channel] += (1 - feedback) * (inputs[now, channel] - line[now % delay, channel])
        if now % STEP == STEP - 1:
            energy, highest, peak = 0.0, -np.inf, 0
            for slot in range(delay):
                total = 0.0
                for channel in range(_CHANNELS):
                    total += line[slot, channel]
                    energy += line[slot, channel] ** 2
                if total > highest:
                    highest, peak = total, slot
            energies[now // STEP], phases[now // STEP] = energy / delay, now - (now - peak) % delay


def track_pulse(spectrogram: Array) -> Pulse:
    """Beats, as the strongest resonator places them, with the tempogram and its salience."""
    inputs = rises(spectrogram, from_silence=True).reshape(len(spectrogram), _CHANNELS, -1).mean(axis=2)
    inputs[: len(_SMOOTHING)] = 0  # The start of the file is no accent.
    inputs = np.sqrt(convolve1d(inputs, _SMOOTHING, axis=0))
    inputs = np.pad(inputs - inputs.mean(axis=0), ((0, -len(inputs) % STEP), (0, 0)))
    energies, phases = (
        np.empty((len(DELAYS), len(inputs) // STEP)),
        np.empty((len(DELAYS), len(inputs) // STEP), np.int64),
    )
    feedback = 0.5 ** (DELAYS * HOP / _HALF_LIFE_SECONDS)
    for n, delay in enumerate(DELAYS):
        _resonate(inputs, delay, feedback[n], np.zeros((delay, _CHANNELS)), energies[n], phases[n])
    # As a share of what a perfectly periodic input could put in the line, above what an aperiodic one does.
    aperiodic = (1 - feedback) / (1 + feedback)
    tempogram = np.maximum((energies.T / (np.sum(inputs**2) / len(inputs) + 1e-20) - aperiodic) / (1 - aperiodic), 0)
    salience = float(np.clip(np.median(tempogram.max(axis=1) - np.median(tempogram, axis=1)), 0, 1))
    slower = np.abs(DELAYS[:, None] - 2 * DELAYS).argmin(axis=0)
    scores = tempogram + _SUB_OCTAVE * tempogram[:, slower] * (DELAYS[-1] >= 2 * DELAYS)
    scores *= preference(TEMPI, _PREFERRED_BPM, _PREFERENCE_OCTAVES)
    winners = uniform_filter1d(scores, round(8 / HOP / STEP), axis=0).argmax(axis=1)
    beats, now = [], 0.0
    while salience >= LEAST_SALIENCE and now < len(spectrogram):
        # A resonator knows a moment best a little after it.
        column = min(int((now + _HALF_LIFE_SECONDS / HOP) / STEP), len(winners) - 1)
        delay = DELAYS[winners[column]]
        beats.append(now + (phases[winners[column], column] - now) % delay)
        now = beats[-1] + delay / 2
    return Pulse(np.array([beat * HOP for beat in beats if beat < len(spectrogram)]), salience, tempogram)
