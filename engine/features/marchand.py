"""The front end of Marchand and Peeters (2014, section 2.4, steps 1 and 2), as published.

Gammatone filters run on the decoded waveform. The default method approximates them in `bands`, and both share the
later steps in `rhythm`.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import sosfilt

from ..arrays import Array, rises
from ..codec.decoder import DecodedReader
from ..source import open_container
from .bands import BANDWIDTHS_HZ, CENTRES_HZ, RATE
from .description import Features
from .groove import Rhythm
from .rhythm import rhythm_of

SAMPLE_RATE = 22050
_HOP_SAMPLES = SAMPLE_RATE // RATE
#: Ellis's onset function measures levels in Hann windows of 32 ms,
_WINDOW = np.hanning(round(0.032 * SAMPLE_RATE))
#: and ignores amplitudes under this share of the largest, which is 80 dB down.
_FLOOR_SHARE = 1e-4
#: Step 3: the autocorrelation's frames start half a second apart.
FRAME_STEP_SAMPLES = RATE // 2


def gammatone_levels(pieces: Iterable[Array]) -> Array:
    """Step 1: the RMS amplitude in each band, float32, (frames, 12), of consecutive mono `pieces` at `SAMPLE_RATE`."""
    # A complex gammatone filter of order 4 has the same pole four times, so it is two equal second-order sections.
    poles = np.exp(-2 * np.pi * BANDWIDTHS_HZ / SAMPLE_RATE) * np.exp(2j * np.pi * CENTRES_HZ / SAMPLE_RATE)
    sections = [[(1 - abs(pole)) ** 2, 0, 0, 1, -2 * pole, pole**2] for pole in poles]
    states = np.zeros((len(poles), 2, 2), complex)

    # Half a window of silence at each end centres frames on the first and the last sample.
    silence = np.zeros(len(_WINDOW) // 2)
    pending = np.zeros((len(poles), 0))  # The squared outputs that a later window still needs.
    mean_squares = [pending.T]
    for samples in filter(len, chain([silence], pieces, [silence])):
        signal = samples.astype(complex) + 1e-30  # This keeps the filters' states out of slow denormal numbers.
        squares = np.empty((len(poles), len(samples)))
        for band, section in enumerate(sections):
            output, states[band] = sosfilt([section, section], signal, zi=states[band])
            squares[band] = (2 * output.real) ** 2  # A complex filter passes only half of a real sine.
        pending = np.hstack([pending, squares])
        if pending.shape[1] >= len(_WINDOW):
            frames = sliding_window_view(pending, len(_WINDOW), axis=1)[:, ::_HOP_SAMPLES]
            mean_squares.append((frames @ (_WINDOW / _WINDOW.sum())).T)
            pending = pending[:, frames.shape[1] * _HOP_SAMPLES :]
    return np.sqrt(np.concatenate(mean_squares)).astype(np.float32)


def _waveform_until(features: Features, stop: float) -> Iterator[Array]:
    """The mono waveform of the file of `features`, in pieces, to a little beyond `stop` seconds."""
    with open_container(features.path, features.stream) as container:
        reader = DecodedReader(container, SAMPLE_RATE)
        for samples in reader.waveform():
            yield samples
            if reader.seconds > stop:
                return


def paper_onset_energy(features: Features) -> Array:
    """Step 2, for the audio that `features` describe: the rise of each band's level in nepers, (samples, 12)."""
    stop = features.start + features.duration
    levels = gammatone_levels(_waveform_until(features, stop))[round(features.start * RATE) : round(stop * RATE)]
    floor = _FLOOR_SHARE * levels.max() + 1e-12
    return rises(np.log(np.maximum(levels, floor)))


def paper_rhythm(onset_energy: Array) -> Rhythm:
    """Steps 3 to 7, for float32 `onset_energy`, (samples, bands). The pattern holds the magnitudes as they are."""
    return replace(rhythm_of(onset_energy, FRAME_STEP_SAMPLES, exponent=1), published=True)
