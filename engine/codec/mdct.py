"""The MDCT with AAC's windows: forward for waveforms, and inverse at any reduced size.

An MDCT of `size` lines spans ``2 * size`` samples. It is computed as a DCT-IV of `size` samples into which the
windowed span has been folded. A *slope* is the rising half of a window; read backwards, it is the falling half.

Running the inverse transform on the lowest ``n`` of ``N`` coefficients, with windows of the same shapes, gives the
waveform low-passed and resampled to ``n / N`` of its rate.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from ..arrays import Array
from ..batch_fft import batch_dct4
from ..fft import dct4
from ..jit import inner, kernel, unsigned
from .spectra import LONG_START, LONG_STOP, SEQUENCE_MASK, SHORT, Reader, Spectra, Synthesiser

#: Flags in `Spectra.window`: the Kaiser-Bessel-derived shape, for this frame and for the one before.
KBD = 4
KBD_BEFORE = 8
#: Sizes are multiples of this, so that the eight short windows have an even size too.
SIZE_STEP = 16
_SHORT_WINDOWS = 8
_KBD_ALPHA_LONG = 4
_KBD_ALPHA_SHORT = 6
#: Window shapes, as the slopes are indexed.
_SINE_SHAPE, _KBD_SHAPE = range(2)
#: Kinds of long slope: one that meets a long window, and one that meets a short window.
_MEETS_LONG, _MEETS_SHORT = range(2)
#: Frames a second that `WaveformReader` aims for, as AAC has at 44.1 kHz.
_TARGET_FRAME_RATE = 43


def _slopes_by_shape(size: int, kbd_alpha: float) -> Array:
    """The slopes of the sine and the KBD window, (2, size)."""
    sine = np.sin(np.pi * (np.arange(size) + 0.5) / (2 * size))
    kaiser_sums = np.cumsum(np.kaiser(size + 1, np.pi * kbd_alpha))
    kbd = np.sqrt(kaiser_sums[:-1] / kaiser_sums[-1])
    return np.array([sine, kbd])


@cache
def _slopes(size: int) -> tuple[Array, Array]:
    """The long slopes, (kind, shape, size), and the short ones, (shape, size / 8), as float32."""
    short = _slopes_by_shape(size // _SHORT_WINDOWS, _KBD_ALPHA_SHORT)
    meets_long = _slopes_by_shape(size, _KBD_ALPHA_LONG)
    flat_shape = (2, size * 7 // 16)  # What remains on either side of a short slope in the middle.
    meets_short = np.hstack([np.zeros(flat_shape), short, np.ones(flat_shape)])
    return np.array([meets_long, meets_short], np.float32), short.astype(np.float32)


@inner
def _unfold(block: Array, rise: Array, fall: Array, out: Array) -> None:
    """Add the windowed, time-aliased signal of one DCT-IV output to the first ``2 * size`` samples of `out`.

    `block` and the slopes `rise` and `fall` are (size,). Each loop makes one quarter of the span.
    """
    size = len(block)
    half = size // 2
    for i in range(half):
        out[i] += block[unsigned(half + i)] * rise[i]
    for i in range(half):
        out[unsigned(half + i)] -= block[unsigned(size - 1 - i)] * rise[unsigned(half + i)]
    for i in range(half):
        out[unsigned(size + i)] -= block[unsigned(half - 1 - i)] * fall[unsigned(size - 1 - i)]
    for i in range(half):
        out[unsigned(size + half + i)] -= block[i] * fall[unsigned(half - 1 - i)]


@kernel
def _overlap_add(blocks: Array, spectra: Spectra, long_slopes: Array, short_slopes: Array, out: Array) -> None:
    """Unfold every row with its own window, and add it to `out` at its frame.

    Args:
        blocks: (rows, size). The DCT-IV of each row, or those of its short windows one after another.
        spectra: The run that they come from.
        long_slopes: As from `_slopes`.
        short_slopes: As from `_slopes`.
        out: ((frames + 1) * size,) samples.
    """
    size = blocks.shape[1]
    short_size = size // _SHORT_WINDOWS
    for row in range(len(blocks)):
        code = spectra.window[row]
        sequence = code & SEQUENCE_MASK
        shape = _KBD_SHAPE if code & KBD else _SINE_SHAPE
        previous_shape = _KBD_SHAPE if code & KBD_BEFORE else _SINE_SHAPE
        start = spectra.frame[row] * size
        if sequence == SHORT:
            first_short_start = start + size * 7 // 16  # The short windows lie in the middle of the span.
            for window in range(_SHORT_WINDOWS):
                block = blocks[row, window * short_size : (window + 1) * short_size]
                rise = short_slopes[previous_shape if window == 0 else shape]
                _unfold(block, rise, short_slopes[shape], out[first_short_start + window * short_size :])
        else:
            rise = long_slopes[_MEETS_SHORT if sequence == LONG_STOP else _MEETS_LONG, previous_shape]
            fall = long_slopes[_MEETS_SHORT if sequence == LONG_START else _MEETS_LONG, shape]
            _unfold(blocks[row], rise, fall, out[start:])


class InverseMdct(Synthesiser):
    """The inverse MDCT of the coefficients up to `max_hz`, for the spectra of an AAC or waveform `reader`."""

    def __init__(self, reader: Reader, max_hz: float) -> None:
        self._size = reader.bins(max_hz, SIZE_STEP)
        self.rate = self._size * reader.frame_rate
        # At either rate, the first sample lies half a sample after the edge of the frame.
        self.start = reader.start + 0.5 / self.rate - 0.5 / reader.sample_rate
        # An orthonormal transform puts the same energy into fewer samples, which would make them louder.
        gain = np.float32(np.sqrt(self._size / reader.frame_size))
        long_slopes, short_slopes = _slopes(self._size)
        self._long_slopes = gain * long_slopes
        self._short_slopes = gain * short_slopes
        self._overlap = np.zeros(self._size, np.float32)

    def __call__(self, spectra: Spectra) -> Array:
        size = self._size
        blocks = batch_dct4(spectra.coefficients, size)
        is_short = spectra.short
        short_size = size // _SHORT_WINDOWS
        if is_short.any():
            interleaved = spectra.coefficients[is_short, :size].reshape(-1, short_size, _SHORT_WINDOWS)
            by_window = interleaved.transpose(0, 2, 1).reshape(-1, short_size)
            blocks[is_short] = batch_dct4(by_window, short_size).reshape(-1, size)

        samples = np.zeros((spectra.frames + 1) * size, np.float32)
        samples[:size] = self._overlap
        _overlap_add(blocks, spectra, self._long_slopes, self._short_slopes, samples)
        self._overlap = samples[-size:]
        return samples[:-size]


@kernel
def _rotate(samples: Array, size: int, margin: int, slope: Array, sign: np.float32) -> None:
    """The work of `fold`: rotate each pair of mirrored samples by the angle that `slope`, (size,), has there."""
    half = size // 2
    for edge in range(margin, len(samples) - margin + 1, size):
        after = samples[edge : edge + half]
        before = samples[edge - half : edge]
        for i in range(half):
            mirrored = unsigned(half - 1 - i)
            later = after[i]
            earlier = before[mirrored]
            cosine = slope[unsigned(half + i)]
            sine = sign * slope[mirrored]
            after[i] = cosine * later + sine * earlier
            before[mirrored] = cosine * earlier - sine * later


def fold(samples: Array, size: int, margin: int, sign: int) -> None:
    """Apply a sine window's overlap in place, after which a DCT-IV of each block is an MDCT.

    The samples that mirror each other across every boundary between blocks are mixed.

    Args:
        samples: (samples,): a margin, whole blocks, and a margin.
        size: Samples in a block.
        margin: Samples in each margin, at least half a block.
        sign: 1 or -1. Folding again with the opposite sign undoes it.
    """
    long_slopes, _ = _slopes(size)
    _rotate(samples, size, margin, long_slopes[_MEETS_LONG, _SINE_SHAPE], np.float32(sign))


def _mdct_frames(samples: Array, size: int) -> Array:
    """The sine-window MDCT, (frames, size), of every whole span of ``2 * size`` in `samples`, a hop of `size` apart."""
    half = size // 2
    folded = samples[: len(samples) // size * size].copy()
    fold(folded, size, half, -1)
    blocks = folded[half:-half].reshape(-1, size)
    return dct4(-blocks[:, ::-1])  # Reversed and negated, they have the phase that `_unfold` expects.


def _forward_mdct(pieces: Iterable[Array], size: int) -> Iterator[Array]:
    """Runs of sine-window MDCT frames, (frames, size), of a waveform that arrives in `pieces`, each (samples,).

    Frame 0 is centred on the first sample, so its inverse starts one frame early.
    """
    pending = np.zeros(size, np.float32)
    for piece in pieces:
        pending = np.concatenate([pending, piece], dtype=np.float32)
        if len(pending) >= 2 * size:
            frames = _mdct_frames(pending, size)
            pending = pending[len(frames) * size :]
            yield frames
    to_whole_block = -len(pending) % size
    yield _mdct_frames(np.pad(pending, (0, to_whole_block + size)), size)


class WaveformReader(Reader):
    """A mono waveform, transformed to about 43 frames a second.

    Args:
        pieces: The waveform, as successive arrays of (samples,).
        sample_rate: Samples a second.
        start: Time in the track of the first sample, in seconds.
    """

    name = "decoded"

    def __init__(self, pieces: Iterable[Array], sample_rate: float, start: float = 0.0) -> None:
        self.sample_rate = sample_rate
        nearest_power_of_two = 2 ** round(np.log2(sample_rate / _TARGET_FRAME_RATE))
        self.frame_size = max(SIZE_STEP, nearest_power_of_two)
        self.start = start - 1 / self.frame_rate  # See `_forward_mdct`.
        self._pieces = pieces

    def spectra(self, max_hz: float, exact_hz: float = math.inf) -> Iterator[Spectra]:
        for rows in _forward_mdct(self._pieces, self.frame_size):
            self.frames += len(rows)
            coefficients = np.ascontiguousarray(rows[:, : self.bins(max_hz, SIZE_STEP)])
            long_sine_windows = np.zeros(len(rows), np.int32)
            yield Spectra(coefficients, np.arange(len(rows), dtype=np.int32), long_sine_windows, len(rows))

    def synthesiser(self, max_hz: float) -> Synthesiser:
        return InverseMdct(self, max_hz)
