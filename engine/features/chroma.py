"""The default chroma: pitch classes of the harmony and of the melody, from the low-band waveform.

    waveform -> STFT -> pitch spectrum -> its peaks -> 36 classes of harmony and melody -> tuning -> 12 classes

The waveform is synthesised from a codec's coefficients below 2.7 kHz. The coefficients themselves would not do: at
44.1 kHz, one is wider than a semitone below 360 Hz.

The *harmony* folds all spectral peaks into one octave. The *melody* takes what rises above its own mean over a second,
sums the harmonics of each pitch, and favours the strongest. ``network.py`` makes the learned chroma in the same pass.

The constants here were chosen on Covers80. They fix what catalogues store, so a change needs a new method.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..batch_fft import FilterBank, eight_rows
from ..jit import f32, inner, kernel, unsigned
from ..lanes import eight_of, larger, load_eight, root, scaled, store
from .network import LearnedAnalyser
from .segments import BINS_PER_OCTAVE, BINS_PER_SEMITONE, Chromagram, tuning
from .stft import Stft

#: 186 ms and 93 ms. The low-band waveform of a 44.1 kHz file has 5,512.5 samples a second.
WINDOW_SECONDS = 1024 / 5512.5
HOP_SECONDS = 512 / 5512.5
#: What a reader must supply: the highest pitch bin, and room for the aliasing at the cut-off.
MAX_HZ = 2700.0
#: The parts of a chromagram, in order.
HARMONY, MELODY, BASS = range(3)

#: The *pitch spectrum* has three bins a semitone, from A1 to D7, which is 55 Hz to 2.35 kHz. Bin 1 is an A in tune.
_BINS = 198
_SEMITONES = (np.arange(_BINS) - 1) / BINS_PER_SEMITONE
_PITCH_HZ = 55 * 2 ** ((np.arange(_BINS) - 1) / BINS_PER_OCTAVE)
#: A *peak* is what exceeds the mean of the bins within this radius.
_PEAK_RADIUS_BINS = 9
#: It is divided by the square root of the mean within this radius, which partly whitens the spectrum.
_LEVEL_RADIUS_BINS = 18
#: The mean of the frames within this radius, about a second in all, counts as the steady accompaniment.
STEADY_RADIUS_FRAMES = 5
#: A frame is too quiet for a chord under this share of the mean frame. Peaks are compressed, so it is about 60 dB down.
_QUIET_SHARE = 0.075
#: A frame is silent under this share of the loud frames, which is about 50 dB down.
_SILENT_SHARE = 0.11
#: How many bins each of the first five harmonics lies above a pitch, and its weight in that pitch's salience.
_HARMONIC_BINS = tuple(round(BINS_PER_OCTAVE * np.log2(n)) for n in range(1, 6))
_HARMONIC_WEIGHTS = tuple(np.float32(0.8**n) for n in range(5))
#: Where melodies lie: full weight from 200 to 700 Hz, fading out over 8 semitones on each side.
_MELODY_RANGE = (np.clip((_SEMITONES - 14) / 8, 0, 1) * np.clip((52 - _SEMITONES) / 8, 0, 1)).astype(np.float32)


@lru_cache(maxsize=16)
def _pitch_filters(bin_hz: float, fft_bins: int) -> FilterBank:
    """Triangular filters from the magnitudes of FFT bins to pitch bins, never narrower than an FFT bin."""
    widths_hz = np.maximum(_PITCH_HZ * (2 ** (1 / BINS_PER_OCTAVE) - 1), bin_hz)
    distances_hz = np.abs(bin_hz * np.arange(fft_bins)[:, None] - _PITCH_HZ)
    weights = np.maximum(0, 1 - distances_hz / widths_hz)
    return FilterBank.of((weights / np.maximum(weights.sum(axis=0), 1e-9)).T, of_magnitudes=True)


@kernel
def _fill_peaks(pitches: Array, sums: Array, peaks: Array, out: Array) -> None:
    """Find the peaks of a pitch spectrum. Eight frames are taken at a time, one in each SIMD lane.

    Args:
        pitches: (bins, frames), with a multiple of eight frames.
        sums: Scratch for the cumulative sums along pitch of eight frames, which are mirrored at both ends.
        peaks: Scratch for the peaks of eight frames.
        out: Receives the peaks, whitened and compressed, (frames, bins).
    """
    radius = _LEVEL_RADIUS_BINS
    for first in range(0, len(out), 8):
        total = eight_of(f32(0))
        store(sums, 0, total)
        for i in range(-radius, _BINS + radius):
            mirrored = min(max(i, -1 - i), 2 * _BINS - 1 - i)
            total += load_eight(pitches[unsigned(mirrored)], first)
            store(sums, 8 * (i + radius + 1), total)

        floor = scaled(total, f32(1e-3 / _BINS)) + eight_of(f32(1e-12))
        for i in range(_BINS):
            at = i + radius  # Where this bin lies in `sums`.
            narrow = load_eight(sums, 8 * (at + _PEAK_RADIUS_BINS + 1)) - load_eight(sums, 8 * (at - _PEAK_RADIUS_BINS))
            wide = load_eight(sums, 8 * (at + radius + 1)) - load_eight(sums, 8 * i)
            excess = load_eight(pitches[i], first) - scaled(narrow, f32(1 / (2 * _PEAK_RADIUS_BINS + 1)))
            excess = larger(eight_of(f32(0)), excess) / root(scaled(wide, f32(1 / (2 * radius + 1))) + floor)
            store(peaks, 8 * i, root(excess * root(excess)))  # The power 0.75.

        # Transpose to a row for each frame. The last block overlaps the one before.
        for block in range(0, _BINS, 8):
            i = min(block, _BINS - 8)
            frames = eight_rows(peaks, 8 * i)
            for lane in range(8):
                store(out[first + lane], i, frames[lane])


@inner
def _fold_octaves(pitches: Array, out: Array) -> None:
    """Add `pitches`, (bins,), to the 36 classes of `out`."""
    for octave in range(0, len(pitches), BINS_PER_OCTAVE):
        source = pitches[octave:]
        for i in range(min(BINS_PER_OCTAVE, len(source))):
            out[i] += source[i]


@kernel
def _harmony_and_melody(peaks: Array, moving: Array, salience: Array, out: Array) -> None:
    """Fold `peaks`, (frames + 2 * `STEADY_RADIUS_FRAMES`, bins), into `out`, (frames, parts, 36).

    `moving` and `salience` are scratch for one frame, and start as zeros. They have room for the harmonics above the
    last bin.
    """
    for frame in range(len(out)):
        now = peaks[frame + STEADY_RADIUS_FRAMES]
        _fold_octaves(now, out[frame, HARMONY])
        if out.shape[1] > BASS:
            _fold_octaves(now[: 2 * BINS_PER_OCTAVE], out[frame, BASS])

        # Voices move and chords are held, so the melody is what rises above its own recent mean.
        for i in range(_BINS):
            total = f32(0)
            for other in range(2 * STEADY_RADIUS_FRAMES + 1):
                total += peaks[unsigned(frame + other), i]
            moving[i] = max(now[i] - total * f32(1 / (2 * STEADY_RADIUS_FRAMES + 1)), f32(0))
        # A pitch is as salient as its harmonics are strong.
        for i in range(_BINS):
            total = f32(0)
            for n in range(len(_HARMONIC_BINS)):
                total += _HARMONIC_WEIGHTS[n] * moving[unsigned(i + _HARMONIC_BINS[n])]
            salience[i + 1] = total
        # The fourth power lets the strongest pitch dominate.
        for i in range(_BINS):
            value = (salience[i] + salience[unsigned(i + 1)] + salience[unsigned(i + 2)]) * _MELODY_RANGE[i]
            moving[i] = (value * value) * (value * value)
        _fold_octaves(moving[:_BINS], out[frame, MELODY])


def peaks_of(pitches: Array) -> Array:
    """The peaks of a pitch spectrum. Both are (frames, pitch bins)."""
    by_bin = np.zeros((_BINS, len(pitches) + -len(pitches) % 8), np.float32)
    by_bin[:, : len(pitches)] = pitches.T
    padded = np.empty(by_bin.shape[::-1], np.float32)
    sums, scratch = np.empty((2, 8 * (_BINS + 2 * _LEVEL_RADIUS_BINS + 1)), np.float32)
    _fill_peaks(by_bin, sums, scratch, padded)
    return padded[: len(pitches)]


def fine_chroma(peaks: Array, parts: int = 2) -> Array:
    """Fold `peaks`, (frames, pitch bins), into (frames, parts, 36). `STEADY_RADIUS_FRAMES` at each end are left out."""
    fine = np.zeros((max(0, len(peaks) - 2 * STEADY_RADIUS_FRAMES), parts, BINS_PER_OCTAVE), np.float32)
    moving, salience = np.zeros((2, _BINS + _HARMONIC_BINS[-1]), np.float32)
    _harmony_and_melody(peaks, moving, salience, fine)
    return fine


class ChromaAnalyser:
    """Turns a waveform that arrives in pieces into a `Chromagram`.

    Args:
        rate: The sample rate, in hertz.
        start: The time of the first sample, in seconds. Frames count from time 0.
        bass: Whether to add a third part, for 55 to 220 Hz, as the analyses need. Otherwise the chromagram gets
            its `learned` chroma.
        on_spectrum: Called with the peaks and the pitch spectrum as they are found, each (frames, pitch bins).
    """

    def __init__(
        self,
        rate: float,
        start: float = 0.0,
        *,
        bass: bool = False,
        on_spectrum: Callable[[Array, Array], None] | None = None,
    ) -> None:
        self._on_spectrum = on_spectrum
        self._parts = 3 if bass else 2
        max_hz = 1.02 * _PITCH_HZ[-1]
        self._stft = Stft(rate, start - HOP_SECONDS / 2, window=WINDOW_SECONDS, hop=HOP_SECONDS, max_hz=max_hz)
        self._stft.bank = _pitch_filters(self._stft.frequencies[1], len(self._stft.frequencies))
        #: The latest frames of peaks, which the steady mean of the next frames needs.
        self._context = np.zeros((STEADY_RADIUS_FRAMES, _BINS), np.float32)
        self._fine: list[Array] = []
        self._learner = None if bass else LearnedAnalyser(_BINS)
        #: After `finish`, (frames,): whether each frame is within about 60 dB of the mean level.
        self.sounding = np.zeros(0, bool)
        #: After `finish`: the seconds that lie about 50 dB or more under the loud frames, however many they are.
        self.silence = 0.0

    def push(self, samples: Array) -> None:
        """Take the next mono samples, float32, (samples,)."""
        self.push_pitches(self._stft.push(samples))

    def push_pitches(self, pitches: Array) -> None:
        """Take the next frames of the pitch spectrum instead, (frames, pitch bins)."""
        peaks = peaks_of(pitches)
        if self._on_spectrum:
            self._on_spectrum(peaks, pitches)
        if self._learner:
            self._learner.push(peaks, pitches)
        self._fold(peaks)

    def finish(self) -> Chromagram:
        """The chroma, (frames, parts, 12). Each 12-vector has length 1, or 0 in silence."""
        self.push_pitches(self._stft.finish())
        self._fold(np.zeros((STEADY_RADIUS_FRAMES, _BINS), np.float32))
        fine = np.concatenate(self._fine)
        self._fine = []
        strength = fine[:, HARMONY].sum(axis=1)
        self.sounding = strength > _QUIET_SHARE * strength.sum() / max(1, len(strength))
        loud = np.percentile(strength, 98) if len(strength) else 0
        self.silence = HOP_SECONDS * int(np.count_nonzero(strength <= _SILENT_SHARE * loud))
        chroma = Chromagram.from_fine(fine, HOP_SECONDS, tuning(fine[:, HARMONY]))
        return replace(chroma, learned=self._learner.finish(chroma)) if self._learner and len(fine) else chroma

    def _fold(self, peaks: Array) -> None:
        """Fold the next `peaks`, (frames, pitch bins), into fine chroma. The last few wait for their successors."""
        peaks = np.concatenate([self._context, peaks])
        self._fine.append(fine_chroma(peaks, self._parts))
        self._context = peaks[len(self._fine[-1]) :]
