"""The MDCT with AAC's windows: forward for waveforms, and inverse at any reduced size.

Running the inverse transform on the lowest ``n`` of ``N`` coefficients, with windows of the same
shapes, gives the waveform low-passed and resampled to ``n / N`` of its rate.
"""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from ..arrays import Array
from ..fft import dct4
from ..jit import kernel, unsigned
from .spectra import LONG_START, LONG_STOP, SHORT, Reader, Spectra, Synthesiser

#: Flags in `Spectra.window`: the Kaiser-Bessel-derived shape, for this frame and the one before.
KBD, KBD_BEFORE = 4, 8
#: Sizes are multiples of this, so that the eight short windows have an even size too.
SIZE_STEP = 16
_KBD_ALPHA_LONG, _KBD_ALPHA_SHORT = 4, 6


def _slopes(size: int, alpha: float) -> Array:
    """Rising halves of the sine and the KBD window."""
    kaiser = np.cumsum(np.kaiser(size + 1, np.pi * alpha))
    return np.array([np.sin(np.pi * (np.arange(size) + 0.5) / (2 * size)), np.sqrt(kaiser[:-1] / kaiser[-1])])


@cache
def _windows(size: int) -> tuple[Array, Array]:
    """Rising halves by shape: the long ones (plain, then as beside a short frame) and the short ones."""
    short = _slopes(size // 8, _KBD_ALPHA_SHORT)
    flat = np.ones((2, size * 7 // 16))
    long = np.array([_slopes(size, _KBD_ALPHA_LONG), np.hstack([0 * flat, short, flat])])
    return long.astype(np.float32), short.astype(np.float32)


@kernel
def _unfold(block: Array, rise: Array, fall: Array, out: Array) -> None:
    """Add the windowed, time-aliased signal of one DCT-IV output to `out`."""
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
def _overlap_add(blocks: Array, frame: Array, window: Array, long: Array, short: Array, out: Array) -> None:
    size = blocks.shape[1]
    step = size // 8
    for row in range(len(blocks)):
        sequence, shape, before = window[row] & 3, window[row] >> 2 & 1, window[row] >> 3 & 1
        at = frame[row] * size
        if sequence == SHORT:
            for w in range(8):
                block = blocks[row, w * step : (w + 1) * step]
                rise = short[shape if w else before]
                _unfold(block, rise, short[shape], out[at + size * 7 // 16 + w * step :])
        else:
            rise, fall = long[int(sequence == LONG_STOP), before], long[int(sequence == LONG_START), shape]
            _unfold(blocks[row], rise, fall, out[at:])


class InverseMdct(Synthesiser):
    """The inverse MDCT of the coefficients up to a frequency."""

    def __init__(self, reader: Reader, max_hz: float) -> None:
        self._size = reader.bins(max_hz, SIZE_STEP)
        self.rate = self._size * reader.frame_rate
        self.start = reader.start + 0.5 / self.rate - 0.5 / reader.sample_rate
        gain = np.float32(np.sqrt(self._size / reader.frame_size))
        self._long, self._short = (gain * slopes for slopes in _windows(self._size))
        self._tail = np.zeros(self._size, np.float32)

    def __call__(self, spectra: Spectra) -> Array:
        size, short = self._size, spectra.short
        low = spectra.coefficients[:, :size]
        blocks = dct4(low)
        if short.any():
            by_window = low[short].reshape(-1, size // 8, 8).transpose(0, 2, 1)
            blocks[short] = dct4(by_window).reshape(-1, size)
        out = np.zeros((spectra.frames + 1) * size, np.float32)
        out[:size] = self._tail
        _overlap_add(blocks, spectra.frame, spectra.window, self._long, self._short, out)
        self._tail = out[-size:]
        return out[:-size]


@kernel
def _rotate(samples: Array, size: int, margin: int, rise: Array, sign: np.float32) -> None:
    half = size // 2
    for edge in range(margin, len(samples) - margin + 1, size):
        after, before = samples[edge : edge + half], samples[edge - half : edge]
        for i in range(half):
            j = unsigned(half - 1 - i)
            a, b, major, minor = after[i], before[j], rise[unsigned(half + i)], sign * rise[j]
            after[i], before[j] = major * a + minor * b, major * b - minor * a


def fold(samples: Array, size: int, margin: int, sign: int) -> None:
    """Apply a sine window's overlap in place, after which a DCT-IV of each block is an MDCT.

    Blocks of `size` start `margin` samples in, which is at least half a block. The samples that mirror
    each other across every boundary are mixed. The opposite `sign` undoes it.
    """
    _rotate(samples, size, margin, _windows(size)[0][0, 0], np.float32(sign))


def forward_mdct(pieces: Iterable[Array], size: int) -> Iterator[Array]:
    """Sine-window MDCT frames, (frames, size), of a waveform that arrives in `pieces`.

    Frame 0 is centred on the first sample, so its inverse starts one frame early.
    """
    half = size // 2

    def transform(samples: Array) -> Array:
        folded = samples[: len(samples) // size * size].copy()
        fold(folded, size, half, -1)
        return dct4(-folded[half:-half].reshape(-1, size)[:, ::-1])

    held = np.zeros(size, np.float32)
    for piece in pieces:
        held = np.concatenate([held, piece], dtype=np.float32)
        if len(held) >= 2 * size:
            yield transform(held)
            held = held[(len(held) // size - 1) * size :]
    yield transform(np.pad(held, (0, size + -len(held) % size)))


class WaveformReader(Reader):
    """A mono waveform, transformed to about 43 frames a second."""

    name = "decoded"

    def __init__(self, pieces: Iterable[Array], sample_rate: float, start: float = 0.0) -> None:
        self.sample_rate = sample_rate
        self.frame_size = max(SIZE_STEP, 2 ** round(np.log2(sample_rate / 43)))
        self.start = start - 1 / self.frame_rate
        self._pieces = pieces

    def spectra(self, max_hz: float) -> Iterator[Spectra]:
        for rows in forward_mdct(self._pieces, self.frame_size):
            self.frames += len(rows)
            kept = np.ascontiguousarray(rows[:, : self.bins(max_hz, SIZE_STEP)])
            yield Spectra(kept, np.arange(len(rows), dtype=np.int32), np.zeros(len(rows), np.int32), len(rows))

    def synthesiser(self, max_hz: float) -> Synthesiser:
        return InverseMdct(self, max_hz)
