"""The network that makes the *learned chroma* from the pitch spectrum.

It was trained to make aligned versions of a song agree (``training/network.py``), so it keeps the tune and the chords,
and drops much of the arrangement. Its layers are convolutions along pitch, so a transposed input gives a rolled output.

1. The spectrum is shifted into tune, and cut into twelve *planes* with a value for each semitone and pair of frames.
2. The first layer looks at a semitone's neighbours, and the second at its harmonics and subharmonics.
3. A residual layer adds the surrounding second, and what the whole frame holds.
4. Each output *map* takes a softmax over pitch, and is folded into twelve classes.
5. A circular filter mixes the maps, and the harmony and melody of ``chroma.py``, into the learned chroma's two parts.
"""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array
from ..jit import f32, kernel, unsigned
from ..lanes import LANES, larger, load, repeated, store
from .learned import circular_filter, with_neighbours
from .segments import BINS_PER_SEMITONE, PITCH_CLASS_OF_A, Chromagram, to_fine, to_semitones, tuning

FILE = Path(__file__).with_name("network.json")

#: What a convolution looks at: offsets in pairs of frames, and in semitones.
Taps: TypeAlias = Sequence[tuple[int, int]]
NEIGHBOURS: Taps = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
HARMONICS: Taps = tuple((0, semitones) for semitones in (-19, -12, 0, 12, 19, 24, 28))
SURROUNDINGS: Taps = ((-1, 0), (1, 0), (-2, 0), (2, 0), (0, -1), (0, 1), (0, -2), (0, 2))
#: The maps cover this many semitones from A1 up. Higher ones count only as harmonics.
MAP_SEMITONES = 48
#: Added under a square root, whose slope would be infinite at 0.
ROOT_FLOOR = 1e-4

#: A frame's peaks are divided by their RMS, plus this share of that of all frames.
_LEVELLING_FLOOR = 0.1
#: The pitch spectrum is compressed from this share of its mean.
_COMPRESSION_KNEE = 0.3
#: The mean of this many pairs of frames, which is about a second, counts as the steady accompaniment.
_STEADY_PAIRS = 5
#: The network takes blocks of this many frames, about 48 s. Each has its own tuning and level.
_BLOCK_FRAMES = 520
#: One frame of its output depends on this many frames to each side.
_CONTEXT_FRAMES = 12


class Weights(NamedTuple):
    """The fitted weights, as float32. Unless a shape is given, each is (outputs, taps * inputs)."""

    neighbours: Array
    neighbour_bias: Array  #: (channels, 1)
    harmonics: Array
    register: Array  #: the second layer's bias, (channels, `MAP_SEMITONES`, 1)
    bottleneck: Array
    surroundings: Array
    frame: Array  #: for each channel's mean over pitch, and then its RMS
    frame_bias: Array  #: (channels, 1)
    maps: Array
    mix: Array  #: as in `circular_filter`


@cache
def weights() -> Weights:
    """The weights that songkin ships with."""
    return Weights(**{name: np.array(values, np.float32) for name, values in json.loads(FILE.read_bytes()).items()})


@kernel
def _fill_planes(peaks: Array, pitches: Array, shift: float, gains: Array, padded: Array, out: Array) -> None:
    """`input_planes`, but for the logarithm. `out` is (4, 3, semitones, pairs), and `shift` the tuning in bins.

    `padded` is scratch for one bin of the pairs, and starts as zeros. `gains` is (frames,).
    """
    bins, pairs = peaks.shape[1], out.shape[3]
    whole = int(np.floor(shift))
    fraction = f32(shift - whole)
    for i in range(bins):
        lower, upper = unsigned((i + whole) % bins), unsigned((i + whole + 1) % bins)
        third, semitone = i % BINS_PER_SEMITONE, i // BINS_PER_SEMITONE
        for frame in range(2):
            tuned, levels = out[frame, third, semitone], out[3, third, semitone]
            for n in range(pairs):
                at = unsigned(2 * n + frame)
                tuned[n] = gains[at] * (peaks[at, lower] + fraction * (peaks[at, upper] - peaks[at, lower]))
                levels[n] += pitches[at, lower] + fraction * (pitches[at, upper] - pitches[at, lower])
        both, moving = padded[_STEADY_PAIRS // 2 :], out[2, third, semitone]
        for n in range(pairs):
            both[n] = f32(0.5) * (out[0, third, semitone, n] + out[1, third, semitone, n])
        for n in range(pairs):
            total = f32(0)
            for lag in range(_STEADY_PAIRS):
                total += padded[unsigned(n + lag)]
            moving[n] = both[n] - total * f32(1 / _STEADY_PAIRS)


def input_planes(peaks: Array, pitches: Array, offset: float) -> Array:
    """Step 1, for a tuning `offset` in semitones. From two (frames, pitch bins) to (12, semitones, frames // 2).

    Each of four spectra gives a plane for each of a semitone's three bins: the peaks of a pair's first frame, those of
    its second, what both have above the steady accompaniment, and the compressed pitch spectrum.
    """
    frames, bins = peaks.shape
    powers = np.einsum("fb,fb->f", peaks, peaks) / bins
    gains = 1 / (np.sqrt(powers) + _LEVELLING_FLOOR * np.sqrt(powers.mean()) + np.float32(1e-12))
    planes = np.zeros((4, BINS_PER_SEMITONE, bins // BINS_PER_SEMITONE, frames // 2), np.float32)
    _fill_planes(
        peaks, pitches, BINS_PER_SEMITONE * offset, gains, np.zeros(frames + _STEADY_PAIRS, np.float32), planes
    )
    planes[3] = np.log(1 + planes[3] / (_COMPRESSION_KNEE * planes[3].mean() + np.float32(1e-12)))
    return planes.reshape(-1, *planes.shape[2:])


@kernel
def _add_convolution(channels: Array, offsets: Array, weights: Array, out: Array) -> None:
    """Add a convolution of `channels` to `out`, and apply a ReLU. Two outputs at a time stay in registers.

    Each of the `offsets`, (taps,), says where the `channels` hold that tap's input for the first column of `out`.
    """
    zero = repeated(f32(0))
    for column in range(0, out.shape[1], LANES):
        for output in range(0, len(out), 2):
            first, second = load(out[output], column), load(out[output + 1], column)
            for tap in range(len(offsets)):
                for channel in range(len(channels)):
                    values, at = load(channels[channel], column + offsets[tap]), unsigned(tap * len(channels) + channel)
                    first += values * repeated(weights[output, at])
                    second += values * repeated(weights[output + 1, at])
            store(out[output], column, larger(first, zero))
            store(out[output + 1], column, larger(second, zero))


def _layer(inputs: Array, taps: Taps, weights: Array, bias: Array, semitones: int = MAP_SEMITONES) -> Array:
    """Convolve `inputs`, (channels, semitones, frames), for the lowest `semitones`, add a `bias`, and apply a ReLU.

    Semitones and frames are one axis here, so a tap in time runs on into the next semitone. That spoils the first and
    the last few frames. Their number must be a multiple of half of `LANES`.
    """
    channels, own_semitones, frames = inputs.shape
    offsets = np.array([higher * frames + later for later, higher in taps])
    before, after = -offsets.min(), max(0, offsets.max() + (semitones - own_semitones) * frames)
    padded = np.zeros((channels, before + own_semitones * frames + after), np.float32)
    padded[:, before : before + own_semitones * frames] = inputs.reshape(channels, -1)
    out = np.empty((len(weights), semitones, frames), np.float32)
    out[:] = bias
    _add_convolution(padded, offsets + before, weights, out.reshape(len(out), -1))
    return out


def folded_maps(planes: Array, net: Weights) -> Array:
    """Steps 2 to 4, from `input_planes` to (frames, maps, 12), with C as class 0."""
    _, semitones, frames = planes.shape
    if missing := -frames % (LANES // 2):
        planes = np.pad(planes, ((0, 0), (0, 0), (0, missing)))
    first = _layer(planes, NEIGHBOURS, net.neighbours, net.neighbour_bias[:, None], semitones)
    hidden = _layer(first, HARMONICS, net.harmonics, net.register)

    rms = np.sqrt(np.einsum("csf,csf->cf", hidden, hidden) / MAP_SEMITONES + ROOT_FLOOR)
    of_frame = net.frame @ np.concatenate([hidden.mean(axis=1), rms]) + net.frame_bias
    narrow = np.tensordot(net.bottleneck, hidden, 1)
    hidden += _layer(narrow, SURROUNDINGS, net.surroundings, of_frame[:, None])

    logits = np.tensordot(net.maps, hidden, 1)
    by_semitone = np.exp(logits - logits.max(axis=1, keepdims=True))
    odds = by_semitone.reshape(len(logits), MAP_SEMITONES // 12, 12, -1).sum(axis=1)
    classes = np.sqrt(odds / odds.sum(axis=1, keepdims=True) + ROOT_FLOOR)
    return np.roll(classes, PITCH_CLASS_OF_A, axis=1).transpose(2, 0, 1)[:frames]


class LearnedAnalyser:
    """Turns a pitch spectrum that arrives in pieces into the learned chroma. Its frames are twice as long."""

    def __init__(self, bins: int) -> None:
        self._net = weights()
        self._pending = [np.zeros((2, _CONTEXT_FRAMES, bins), np.float32)]
        self._blocks: list[tuple[Array, float]] = []  #: the `folded_maps` of each, and its tuning

    def push(self, peaks: Array, pitches: Array) -> None:
        """Take the next frames of the pitch spectrum and of its peaks, each (frames, pitch bins)."""
        self._pending.append(np.stack([peaks, pitches]))
        # Half a block is held back, so that the last one is never too short to tell its tuning.
        while sum(piece.shape[1] for piece in self._pending) >= 1.5 * _BLOCK_FRAMES:
            spectra = np.concatenate(self._pending, axis=1)
            self._analyse(spectra[:, : _BLOCK_FRAMES + 2 * _CONTEXT_FRAMES])
            self._pending = [spectra[:, _BLOCK_FRAMES:]]

    def _analyse(self, spectra: Array) -> None:
        offset = tuning(spectra[0])
        maps = folded_maps(input_planes(spectra[0], spectra[1], offset), self._net)
        self._blocks.append((maps[_CONTEXT_FRAMES // 2 : -_CONTEXT_FRAMES // 2], offset))

    def finish(self, chroma: Chromagram) -> Chromagram:
        """The learned chroma, (frames / 2, 2, 12), in the tuning of the `chroma` of the same frames, which has some."""
        assert chroma.fine is not None
        is_odd = len(chroma.values) % 2
        self._analyse(np.pad(np.concatenate(self._pending, axis=1), ((0, 0), (0, _CONTEXT_FRAMES + is_odd), (0, 0))))
        fine = []
        for number, (maps, offset) in enumerate(self._blocks):
            frames = np.minimum(number * _BLOCK_FRAMES + np.arange(2 * len(maps)), len(chroma.values) - 1)
            own = to_semitones(chroma.fine[frames], offset)
            pairs = (own[0::2] + own[1::2]) / 2
            learned = circular_filter(with_neighbours(np.concatenate([maps, pairs], axis=1), 1), self._net.mix)
            # Fine chroma must not be negative, and is zero in digital silence.
            fine.append(to_fine((1 + learned) * pairs.any(axis=(1, 2), keepdims=True), offset))
        return Chromagram.from_fine(np.concatenate(fine), 2 * chroma.hop, tuning(chroma.fine[:, 0]))
