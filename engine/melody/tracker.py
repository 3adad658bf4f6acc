"""Extracting the melody of a mix from the peaks of its pitch spectrum, which the chroma is made from too.

1. Harmonic summation gives each pitch a salience. The six most salient pitches of a frame are its *candidates*.
2. A small network judges each candidate by the spectrum around its harmonics, in this frame and the nearest few.
3. A second network judges it again by the first one's output in the surrounding seconds: a melody keeps its register.

Each network gives two log-odds: that the candidate is the melody, and that its note starts here. Their fitted weights
are in ``tracker.json``.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array, logistic
from ..features.segments import BINS_PER_OCTAVE, BINS_PER_SEMITONE
from ..jit import f32, inner, kernel, unsigned
from .line import HIGHEST_PITCH, LOWEST_PITCH, Melody

WEIGHTS_FILE = Path(__file__).with_name("tracker.json")
CANDIDATES = 6
#: The size of the pitch spectrum of ``features/chroma.py``, and the MIDI pitch of its lowest bin.
_BINS = 198
_PITCH_OF_BIN_0 = 33 - 1 / BINS_PER_SEMITONE
#: The bins in which candidates are sought: 114 Hz to 1.3 kHz.
_FIRST_BIN = 39
_CANDIDATE_BINS = 128
#: The lowest of those bins mostly hold the bass, so their salience counts for less.
_REGISTER_WEIGHTS = np.minimum(1, 0.55 + np.arange(_CANDIDATE_BINS) / 60).astype(np.float32)
#: How many bins each of the first eight harmonics lies above a pitch. The first five count in its salience.
_HARMONICS = tuple(round(BINS_PER_OCTAVE * np.log2(n)) for n in range(1, 9))
_HARMONIC_WEIGHTS = tuple(np.float32(0.125 * 0.8**n) for n in range(5))

#: Each frame has four *planes* of one value for each bin: the peaks; their mean over a second, which is the steady
#: accompaniment; the salience; and the peaks' mean over half an octave, which is the spectral envelope.
_PEAKS, _STEADY, _SALIENCE, _ENVELOPE = range(4)
#: A plane's bins are padded with zeros on both sides, so that no tap falls outside it.
_PLANE_SIZE = 320
_PLANE_PADDING = 24
#: The planes of the latest frames are kept in a ring buffer. Its length is a power of two.
_RING_FRAMES = 8
_STEADY_RADIUS_FRAMES = 5
_TAP_RADIUS_FRAMES = 3
#: The frames that the first network needs before and after the one that it judges.
CONTEXT_FRAMES = _STEADY_RADIUS_FRAMES + _TAP_RADIUS_FRAMES
#: The first network's inputs. Each *tap* is a plane, and an offset in frames and one in bins from the candidate.
_TAPS = (
    *((_PEAKS, 0, harmonic + side) for harmonic in _HARMONICS[:4] for side in range(-2, 3)),
    *((_PEAKS, 0, bins) for bins in (*_HARMONICS[4:], -57, -36, -21, 21, 48)),
    *((_PEAKS, frames, bins) for frames in (-1, 1) for bins in _HARMONICS[:2]),
    *((_STEADY, 0, bins) for bins in (*_HARMONICS[:4], -36, 34, 38)),
    *((_SALIENCE, 0, bins) for bins in (-36, *range(-3, 4), 36)),
    *((_SALIENCE, frames, bins) for frames in (-1, 1) for bins in (-6, -3, -1, 0, 1, 3, 6)),
    *((_SALIENCE, frames, bins) for frames in (-2, 2) for bins in (-3, 0, 3)),
    *((_SALIENCE, frames, 0) for frames in (-3, 3)),
    *((_ENVELOPE, 0, bins) for bins in (-27, -9, 9, 27, 45, 66)),
)
_TAP_COUNT = len(_TAPS)
#: (ring frames, taps): the index of each tap in the ring, less the candidate's bin, for each slot of the present frame.
_TAP_INDICES = np.array(
    [
        [
            ((now + frames) % _RING_FRAMES * 4 + plane) * _PLANE_SIZE + _PLANE_PADDING + bins
            for plane, frames, bins in _TAPS
        ]
        for now in range(_RING_FRAMES)
    ],
    np.int32,
)
#: Three more inputs: the candidate's pitch, how far its salience is under the highest, and the mean salience of all.
_SPECTRAL_INPUTS = _TAP_COUNT + 3

#: The second network sees the melody's probability in the bands between these edges, in semitones from the candidate,
_BAND_EDGES = (-48, -9, -4, 0, 1, 5, 10, 48)
#: as means within these two radii;
_NEAR_RADIUS_FRAMES = 4
_FAR_RADIUS_FRAMES = 32
#: and its probability at the same pitch, and within a major third of it, at these offsets in frames.
_NEIGHBOURS = (-2, -1, 1, 2)
#: Before those come four inputs: the first network's two outputs, the candidate's probability, and that of any melody.
_FIRST_BAND_INPUT = 4 + 2 * len(_NEIGHBOURS)
_BANDS_PER_RADIUS = len(_BAND_EDGES) - 1
_SEMITONES = HIGHEST_PITCH - LOWEST_PITCH + 1
_MAX_LOG_ODDS = 30.0
#: The frames that are judged at a time, so that their inputs stay in cache.
_BLOCK_FRAMES = 256


class Network(NamedTuple):
    """A perceptron with one hidden layer of ReLUs. The weights are float32."""

    hidden: Array  #: (inputs, units)
    bias: Array  #: (units,)
    output: Array  #: (2, units)
    output_bias: Array  #: (2,)

    def __call__(self, inputs: Array) -> Array:
        """From (frames, candidates, inputs) to log-odds, (frames, candidates, 2)."""
        out = np.empty((len(inputs), CANDIDATES, 2), np.float32)
        sums = inputs.reshape(-1, len(self.hidden)) @ self.hidden
        _output_layer(sums, self.bias, self.output, self.output_bias, out.reshape(-1, 2))
        return out


@kernel
def _output_layer(sums: Array, bias: Array, weights: Array, output_bias: Array, out: Array) -> None:
    """From the hidden units' `sums`, (rows, units), to `out`, (rows, 2), in one pass over memory."""
    for row in range(len(sums)):
        melody = output_bias[0]
        onset = output_bias[1]
        for unit in range(len(bias)):
            active = max(sums[row, unit] + bias[unit], f32(0))
            melody += active * weights[0, unit]
            onset += active * weights[1, unit]
        out[row, 0] = melody
        out[row, 1] = onset


@cache
def networks() -> list[Network]:
    """The two fitted networks."""
    fitted = json.loads(WEIGHTS_FILE.read_bytes())
    return [Network(**{name: np.array(values, np.float32) for name, values in one.items()}) for one in fitted]


@inner
def _fill_planes(peaks: Array, frame: int, planes: Array, moving: Array) -> None:
    """Fill the four `planes` of one `frame` of `peaks`, (frames, bins). `moving` is scratch, and starts as zeros."""
    # Each loop does one thing, so that it vectorises.
    now = planes[_PEAKS * _PLANE_SIZE + _PLANE_PADDING :]
    steady = planes[_STEADY * _PLANE_SIZE + _PLANE_PADDING :]
    for i in range(_BINS):
        total = f32(0)
        for other in range(2 * _STEADY_RADIUS_FRAMES + 1):
            total += peaks[unsigned(frame - _STEADY_RADIUS_FRAMES + other), i]
        steady[i] = total * f32(1 / (2 * _STEADY_RADIUS_FRAMES + 1))
    for i in range(_BINS):
        now[i] = peaks[frame, i]
    for i in range(_BINS):  # Voices move and chords are held, so what is steady counts for less.
        moving[unsigned(i + 1)] = max(now[i] - f32(0.5) * steady[i], f32(0))
    smooth = moving[_PLANE_SIZE:]
    for i in range(_BINS):
        smooth[i] = moving[i] + f32(2) * moving[unsigned(i + 1)] + moving[unsigned(i + 2)]
    salience = planes[_SALIENCE * _PLANE_SIZE + _PLANE_PADDING :]
    envelope = planes[_ENVELOPE * _PLANE_SIZE + _PLANE_PADDING :]
    for i in range(_BINS):
        total = f32(0)
        for n in range(len(_HARMONIC_WEIGHTS)):
            total += _HARMONIC_WEIGHTS[n] * smooth[unsigned(i + _HARMONICS[n])]
        salience[i] = total
    for i in range(_BINS):
        total = f32(0)
        for side in range(-8, 9, 2):
            total += planes[unsigned(_PEAKS * _PLANE_SIZE + _PLANE_PADDING + i + side)]
        envelope[i] = total * f32(2 / 9)


@inner
def _most_salient(salience: Array, heights: Array, bins: Array) -> None:
    """Find the highest local maxima of a frame's `salience`, and put them first in `heights` and `bins`."""
    # Every bin is written, but kept only if it is a maximum. That needs no branch.
    count = 0
    for i in range(_CANDIDATE_BINS):
        at = unsigned(_FIRST_BIN + i)
        heights[unsigned(count)] = salience[at] * _REGISTER_WEIGHTS[i]
        bins[unsigned(count)] = at
        count += (salience[at] > salience[unsigned(_FIRST_BIN + i - 1)]) & (salience[at] >= salience[unsigned(at + 1)])
    for place in range(count, CANDIDATES):
        heights[place] = 0
        bins[place] = _FIRST_BIN

    # The first rounds of a selection sort.
    for place in range(CANDIDATES):
        best = place
        height = heights[place]
        for other in range(place + 1, count):
            best = other if heights[unsigned(other)] > height else best
            height = max(height, heights[unsigned(other)])
        heights[place], heights[best] = height, heights[place]
        bins[place], bins[best] = bins[best], bins[place]


@kernel
def _tap_candidates(peaks: Array, ring: Array, scratch: Array, bins: Array, pitches: Array, inputs: Array) -> None:
    """Fill `pitches` and `inputs` as `spectral_inputs` returns them. `ring`, `scratch` and `bins` are work space."""
    heights = scratch[2 * _PLANE_SIZE :]
    for frame in range(-2 * _TAP_RADIUS_FRAMES, len(pitches)):
        ahead = frame + _TAP_RADIUS_FRAMES
        _fill_planes(peaks, ahead + CONTEXT_FRAMES, ring[(ahead & _RING_FRAMES - 1) * 4 * _PLANE_SIZE :], scratch)
        if frame < 0:
            continue
        slot = frame & _RING_FRAMES - 1
        planes = ring[slot * 4 * _PLANE_SIZE + _PLANE_PADDING :]
        indices = _TAP_INDICES[slot]
        salience = planes[_SALIENCE * _PLANE_SIZE :]

        # The inputs are divided by the level of the steady plane, so that the recording's level plays no part.
        level = f32(1e-6)
        for i in range(_BINS):
            level += planes[unsigned(_STEADY * _PLANE_SIZE + i)] * f32(4 / _BINS)
        _most_salient(salience, heights, bins)
        mean = f32(0)
        for n in range(CANDIDATES):
            mean += heights[n] * f32(1 / CANDIDATES)
        scale = f32(1) / level
        for n in range(CANDIDATES):
            at = bins[n]
            out = inputs[frame, n]
            for tap in range(_TAP_COUNT):
                out[tap] = ring[unsigned(at + indices[tap])] * scale
            out[_TAP_COUNT] = (at - _FIRST_BIN) * f32(4 / _CANDIDATE_BINS) - 2
            out[_TAP_COUNT + 1] = (heights[0] - heights[n]) * scale
            out[_TAP_COUNT + 2] = mean * scale

            # The pitch is refined by a parabola through the peak.
            before = salience[at - 1]
            after = salience[at + 1]
            vertex = f32(0.5) * (before - after) / min(before + after - 2 * salience[at], f32(-1e-12))
            vertex = vertex if abs(vertex) <= 0.5 else f32(0)  # Not even NaN may take a pitch out of range.
            pitches[frame, n] = _PITCH_OF_BIN_0 + (at + vertex) / BINS_PER_SEMITONE


def spectral_inputs(peaks: Array) -> tuple[Array, Array]:
    """The candidates of `peaks`, (frames + 2 * `CONTEXT_FRAMES`, bins), which start and end with the frames of context.

    Returns:
        Their pitches, (frames, candidates), and the first network's inputs, (frames, candidates, inputs).
    """
    pitches = np.empty((len(peaks) - 2 * CONTEXT_FRAMES, CANDIDATES), np.float32)
    inputs = np.empty((*pitches.shape, _SPECTRAL_INPUTS), np.float32)
    ring = np.zeros(_RING_FRAMES * 4 * _PLANE_SIZE, np.float32)
    scratch = np.zeros(3 * _PLANE_SIZE, np.float32)
    _tap_candidates(peaks, ring, scratch, np.empty(_CANDIDATE_BINS, np.int32), pitches, inputs)
    return pitches, inputs


def probabilities(log_odds: Array) -> Array:
    """The probability that each candidate is the melody, (frames, candidates): a softmax with "none" as a class."""
    odds = np.exp(np.clip(log_odds[..., 0], -_MAX_LOG_ODDS, _MAX_LOG_ODDS))
    return odds / (1 + odds @ np.ones((CANDIDATES, 1), np.float32))


@kernel
def _tap_context(pitches: Array, log_odds: Array, chances: Array, sums: Array, first: int, inputs: Array) -> None:
    """Fill the second network's `inputs` for the frames from `first` on.

    `sums` is scratch, (4, semitones + 1), and starts as zeros. Rows 0 and 1 hold the probability of each semitone,
    summed within the near and the far radius. Rows 2 and 3 hold their cumulative means along pitch.
    """
    frames = len(pitches)
    for frame in range(first - 2 * _FAR_RADIUS_FRAMES, first + len(inputs)):
        for row, radius in enumerate((_NEAR_RADIUS_FRAMES, _FAR_RADIUS_FRAMES)):
            # One frame enters the moving sum, and one leaves it.
            for other, sign in ((frame + radius, f32(2)), (frame - radius - 1, f32(-2))):
                for n in range(CANDIDATES if max(0, first - radius) <= other < frames else 0):
                    sums[row, unsigned(pitches[other, n] + f32(0.5 - LOWEST_PITCH))] += sign * chances[other, n]
            total = f32(0)
            for semitone in range(_SEMITONES):
                total += sums[row, semitone] * f32(1 / (2 * radius + 1))
                sums[2 + row, unsigned(semitone + 1)] = total
        if frame < first:
            continue

        any_melody = f32(0)
        for n in range(CANDIDATES):
            any_melody += chances[frame, n]
        for n in range(CANDIDATES):
            pitch = pitches[frame, n]
            out = inputs[frame - first, n]
            out[0] = log_odds[frame, n, 0] * f32(0.25)
            out[1] = log_odds[frame, n, 1] * f32(0.25)
            out[2] = chances[frame, n]
            out[3] = any_melody
            for neighbour in range(len(_NEIGHBOURS)):
                other = unsigned(min(max(frame + _NEIGHBOURS[neighbour], 0), frames - 1))
                same = near = f32(0)
                for m in range(CANDIDATES):
                    distance = abs(pitches[other, m] - pitch)
                    same += chances[other, m] * f32(distance < f32(0.75))
                    near += chances[other, m] * f32(distance < f32(4.25))
                out[4 + 2 * neighbour] = same
                out[5 + 2 * neighbour] = near
            semitone = int(pitch + f32(0.5 - LOWEST_PITCH))
            for band in range(_BANDS_PER_RADIUS):
                low = unsigned(min(max(semitone + _BAND_EDGES[band], 0), _SEMITONES))
                high = unsigned(min(max(semitone + _BAND_EDGES[band + 1], 0), _SEMITONES))
                out[_FIRST_BAND_INPUT + band] = sums[2, high] - sums[2, low]
                out[_FIRST_BAND_INPUT + _BANDS_PER_RADIUS + band] = sums[3, high] - sums[3, low]


def context_inputs(pitches: Array, log_odds: Array, chances: Array, frames: range) -> Array:
    """The second network's inputs for these `frames`, from the first one's `log_odds` and their `probabilities`."""
    inputs = np.empty((len(frames), CANDIDATES, _FIRST_BAND_INPUT + 2 * _BANDS_PER_RADIUS), np.float32)
    _tap_context(pitches, log_odds, chances, np.zeros((4, _SEMITONES + 1), np.float32), frames.start, inputs)
    return inputs


class MelodyTracker:
    """Turns the peaks of a pitch spectrum, which arrive in pieces, into a `Melody`."""

    def __init__(self) -> None:
        self._by_spectrum, self._by_context = networks()
        self._pending = np.zeros((CONTEXT_FRAMES, _BINS), np.float32)
        self._pitches = [np.zeros((0, CANDIDATES), np.float32)]
        self._log_odds = [np.zeros((0, CANDIDATES, 2), np.float32)]

    def push(self, peaks: Array) -> None:
        """Take the next frames, float32, (frames, bins)."""
        self._pending = np.concatenate([self._pending, peaks])
        while len(self._pending) >= _BLOCK_FRAMES + 2 * CONTEXT_FRAMES:
            self._judge_block()

    def _judge_block(self) -> None:
        pitches, inputs = spectral_inputs(self._pending[: _BLOCK_FRAMES + 2 * CONTEXT_FRAMES])
        self._pitches.append(pitches)
        self._log_odds.append(self._by_spectrum(inputs))
        self._pending = self._pending[len(pitches) :]

    def finish(self) -> Melody:
        """The melody of all frames."""
        self.push(np.zeros((CONTEXT_FRAMES, _BINS), np.float32))
        self._judge_block()
        pitches = np.concatenate(self._pitches)
        first_log_odds = np.concatenate(self._log_odds)
        first_log_odds[~np.isfinite(first_log_odds)] = -_MAX_LOG_ODDS
        first_chances = probabilities(first_log_odds)

        log_odds = np.empty_like(first_log_odds)
        frames = range(len(pitches))
        for start in frames[:: 2 * _BLOCK_FRAMES]:
            block = slice(start, start + 2 * _BLOCK_FRAMES)
            log_odds[block] = self._by_context(context_inputs(pitches, first_log_odds, first_chances, frames[block]))

        # The two likeliest candidates of each frame are kept.
        chances = probabilities(log_odds)
        best = np.arange(len(chances))[:, None], np.argsort(-chances, axis=1)[:, :2]
        pitches = pitches[best]
        strengths = chances[best]
        onsets = (logistic(log_odds[best][..., 1]) * strengths).sum(axis=1)

        # They are rounded to semitones in the recording's own tuning, which is the circular mean of their fractions.
        phases = 2 * np.pi * pitches.ravel()
        tuning_offset = np.arctan2(strengths.ravel() @ np.sin(phases), strengths.ravel() @ np.cos(phases)) / (2 * np.pi)
        return Melody(np.rint(pitches - tuning_offset).astype(np.uint8), strengths, onsets)
