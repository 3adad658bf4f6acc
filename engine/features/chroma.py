"""Pitch-class frames of the harmony and of the melody, from the low-band waveform.

A chroma array is (frames, 2, 12): harmony, then melody, with C as class 0.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..arrays import Array, unit
from ..jit import f32, kernel, unsigned
from .segments import Chromagram
from .stft import Stft

WINDOW_SECONDS, HOP_SECONDS = 1024 / 5512.5, 512 / 5512.5
#: What a reader must supply: the highest pitch bin, and room for the aliasing at the cut-off.
MAX_HZ = 2700.0
HARMONY, MELODY, BASS = range(3)

_PER_OCTAVE = 36
#: Three bins a semitone from A1 to D7, 55 Hz to 2.35 kHz. Bin 1 is in tune.
_BINS = 198
_PITCH_HZ = 55 * 2 ** ((np.arange(_BINS) - 1) / _PER_OCTAVE)
_LOWEST_CLASS = 9
_FILTER_BLOCKS = (0, 80, 128, 160, 182, _BINS)
#: Half-widths, in bins, of the mean that peaks must exceed and of the mean that scales them.
_PEAK_REACH, _LEVEL_REACH = 9, 18
#: Frames on each side whose mean counts as steady accompaniment: about a second in all.
_STEADY_REACH = 5
#: Peaks are levelled and compressed, so this share of their mean is about 60 dB down.
_QUIET = 0.075
_HARMONIC_BINS = tuple(round(_PER_OCTAVE * np.log2(n)) for n in range(1, 6))
_HARMONIC_WEIGHTS = tuple(np.float32(0.8**n) for n in range(5))
_semitones = (np.arange(_BINS) - 1) / 3
#: Where melodies lie: full weight from 200 to 700 Hz, fading out over 8 semitones on each side.
_MELODY_RANGE = (np.clip((_semitones - 14) / 8, 0, 1) * np.clip((52 - _semitones) / 8, 0, 1)).astype(np.float32)


@lru_cache(maxsize=16)
def _pitch_filters(bin_hz: float, bins: int) -> list[tuple[slice, slice, Array]]:
    """Triangles from FFT bins to pitch bins, never narrower than an FFT bin.

    The matrix is nearly all zeros, so it comes as blocks: FFT bins, pitch bins and weights.
    """
    widths = np.maximum(_PITCH_HZ * (2 ** (1 / _PER_OCTAVE) - 1), bin_hz)
    weights = np.maximum(0, 1 - np.abs(bin_hz * np.arange(bins)[:, None] - _PITCH_HZ) / widths)
    weights = (weights / np.maximum(weights.sum(axis=0), 1e-9)).astype(np.float32)
    blocks = []
    for pitches in (slice(first, stop) for first, stop in pairwise(_FILTER_BLOCKS)):
        used = weights[:, pitches].any(axis=1)
        inputs = slice(int(used.argmax()), bins - int(used[::-1].argmax()))
        blocks.append((inputs, pitches, weights[inputs, pitches].copy()))
    return blocks


@kernel
def _keep_peaks(pitches: Array, sums: Array) -> None:
    """Replace each frame by its excess over the local mean, partly levelled and compressed."""
    reach = _LEVEL_REACH
    for row in pitches:
        for i in range(reach):  # Mirrored at both ends.
            sums[reach - i], sums[reach + _BINS + 1 + i] = row[i], row[_BINS - 1 - i]
        for i in range(_BINS):
            sums[unsigned(reach + 1 + i)] = row[i]
        total = sums[0] = f32(0)
        for i in range(1, len(sums)):
            total += sums[i]
            sums[i] = total
        floor = total * f32(1e-3 / _BINS) + f32(1e-12)
        for i in range(_BINS):
            near = sums[unsigned(i + reach + _PEAK_REACH + 1)] - sums[unsigned(i + reach - _PEAK_REACH)]
            level = (sums[unsigned(i + 2 * reach + 1)] - sums[i]) * f32(1 / (2 * reach + 1)) + floor
            excess = max(row[i] - near * f32(1 / (2 * _PEAK_REACH + 1)), f32(0)) / np.sqrt(level)
            row[i] = np.sqrt(excess * np.sqrt(excess))


@kernel
def _fold(values: Array, out: Array) -> None:
    for octave in range(0, len(values), _PER_OCTAVE):
        source = values[octave:]
        for i in range(min(_PER_OCTAVE, len(source))):
            out[i] += source[i]


@kernel
def _harmony_and_melody(peaks: Array, moving: Array, salience: Array, out: Array) -> None:
    """Fold `peaks`, which has `_STEADY_REACH` frames of context on each side, into 36 classes.

    The melody is what rises above its own recent mean (voices move, chords are held), summed
    over harmonics, and raised to the fourth power so that the strongest pitch dominates.
    """
    for frame in range(len(out)):
        now = peaks[frame + _STEADY_REACH]
        _fold(now, out[frame, HARMONY])
        if out.shape[1] > BASS:
            _fold(now[: 2 * _PER_OCTAVE], out[frame, BASS])
        for i in range(_BINS):
            total = f32(0)
            for other in range(2 * _STEADY_REACH + 1):
                total += peaks[unsigned(frame + other), i]
            moving[i] = max(now[i] - total * f32(1 / (2 * _STEADY_REACH + 1)), f32(0))
        for i in range(_BINS):
            total = f32(0)
            for n in range(len(_HARMONIC_BINS)):
                total += _HARMONIC_WEIGHTS[n] * moving[unsigned(i + _HARMONIC_BINS[n])]
            salience[i + 1] = total
        for i in range(_BINS):
            value = (salience[i] + salience[unsigned(i + 1)] + salience[unsigned(i + 2)]) * _MELODY_RANGE[i]
            moving[i] = (value * value) * (value * value)
        _fold(moving[:_BINS], out[frame, MELODY])


def tuning(fine: Array) -> float:
    """How sharp a track is, in semitones from -0.5 to 0.5, from its (frames, 36) harmony."""
    turns = np.exp(2j * np.pi * (np.arange(_PER_OCTAVE) - 1) / 3)
    return float(np.angle(fine.sum(axis=0) @ turns) / (2 * np.pi))


def _to_semitones(fine: Array) -> Array:
    centres = 1 + 3 * (np.arange(12) - _LOWEST_CLASS + tuning(fine[:, HARMONY]))
    distance = (np.arange(_PER_OCTAVE)[:, None] - centres + _PER_OCTAVE / 2) % _PER_OCTAVE - _PER_OCTAVE / 2
    weights = np.maximum(0, 1 - np.abs(distance) / 1.5).astype(np.float32)
    folded = (fine.reshape(-1, _PER_OCTAVE) @ weights).reshape(*fine.shape[:2], 12)
    return unit(folded / np.maximum(folded.sum(axis=2, keepdims=True), np.float32(1e-30)))


class ChromaAnalyser:
    """Takes a waveform in pieces, whose first sample is at `start` seconds. `bass` adds a part: 55 to 220 Hz."""

    def __init__(self, rate: float, start: float = 0.0, *, bass: bool = False) -> None:
        self._parts = 2 + bass
        self._stft = Stft(
            rate, start - HOP_SECONDS / 2, window=WINDOW_SECONDS, hop=HOP_SECONDS, max_hz=1.02 * _PITCH_HZ[-1]
        )
        self._filters = _pitch_filters(self._stft.frequencies[1], len(self._stft.frequencies))
        self._context = np.zeros((_STEADY_REACH, _BINS), np.float32)
        self._fine: list[Array] = []
        self.sounding = np.zeros(0, bool)  #: after `finish`: the frames within about 60 dB of the mean level

    def push(self, samples: Array) -> None:
        """Take the next samples."""
        self._add(self._peaks(self._stft.push(samples)))

    def finish(self) -> Chromagram:
        """The chroma. Each 12-vector has length 1, or 0 in silence."""
        self._add(np.pad(self._peaks(self._stft.finish()), ((0, _STEADY_REACH), (0, 0))))
        fine, self._fine = np.concatenate(self._fine), []
        strength = fine[:, HARMONY].sum(axis=1)
        self.sounding = strength > _QUIET * strength.sum() / max(1, len(strength))
        return Chromagram(_to_semitones(fine), HOP_SECONDS)

    def _peaks(self, magnitudes: Array) -> Array:
        pitches = np.empty((len(magnitudes), _BINS), np.float32)
        for inputs, outputs, weights in self._filters:
            np.matmul(magnitudes[:, inputs], weights, out=pitches[:, outputs])
        _keep_peaks(pitches, np.empty(_BINS + 2 * _LEVEL_REACH + 1, np.float32))
        return pitches

    def _add(self, peaks: Array) -> None:
        peaks = np.concatenate([self._context, peaks])
        fine = np.zeros((max(0, len(peaks) - 2 * _STEADY_REACH), self._parts, _PER_OCTAVE), np.float32)
        scratch = np.zeros((2, _BINS + _HARMONIC_BINS[-1]), np.float32)
        _harmony_and_melody(peaks, scratch[0], scratch[1], fine)
        self._context = peaks[len(fine) :]
        self._fine.append(fine)
