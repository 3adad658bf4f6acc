"""Layer III's hybrid filter bank, run on the lowest subbands only (ISO/IEC 11172-3, 2.4.3.4.10).

With up to ``m`` of the 32 subbands, ``m`` a power of two, every ``32 / m``-th output sample is enough.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..jit import f32, kernel, unsigned
from .mp3_frames import LONG_SCALE, SHORT_SCALE
from .mp3_tables import ALIAS_COEFFICIENTS, MIXED, PROTOTYPE, SUBBAND_LINES, SUBBANDS
from .spectra import ONLY_LONG, SHORT, Reader, Spectra, Synthesiser

_TAPS = 16
#: The 36 outputs of an inverse MDCT, padded to whole vector registers.
_WIDTH = 40
_CS = (1 / np.hypot(1, ALIAS_COEFFICIENTS)).astype(np.float32)
_CA = (ALIAS_COEFFICIENTS * _CS).astype(np.float32)
#: Samples by which the polyphase filter bank delays its input.
POLYPHASE_DELAY = 256


@cache
def _imdct_matrices() -> Array:
    """Windowed inverse MDCTs by subband parity and block type, (2, 4, 18, `_WIDTH`)."""

    def basis(n: int) -> Array:
        return np.cos(np.pi / (2 * n) * np.outer(2 * np.arange(n // 2) + 1, 2 * np.arange(n) + 1 + n // 2))

    long, short = (np.sin(np.pi / n * (np.arange(n) + 0.5)) for n in (36, 12))
    start = np.r_[long[:18], np.ones(6), short[6:], np.zeros(6)]
    matrices = np.zeros((2, 4, SUBBAND_LINES, _WIDTH), np.float32)
    for block_type, shape in ((0, long), (1, start), (3, start[::-1])):
        matrices[:, block_type, :, :36] = basis(36) * shape / LONG_SCALE
    for window in range(3):
        matrices[:, SHORT, window::3, 6 * window + 6 : 6 * window + 18] = basis(12) * short / SHORT_SCALE
    matrices[1, :, :, 1::2] *= -1  # Frequency inversion.
    return matrices


@kernel
def _hybrid(rows: Array, frame: Array, window: Array, matrices: Array, scratch: Array, out: Array) -> None:
    """Alias reduction and inverse MDCT of each row, overlapped into `out`, (subbands, slots)."""
    lines = scratch[: min(rows.shape[1], (len(out) + 1) * SUBBAND_LINES)]
    for row in range(len(rows)):
        for i in range(len(lines)):
            lines[i] = rows[row, i]
        block_type, mixed = window[row] & 3, window[row] & MIXED
        long_subbands = len(lines) // SUBBAND_LINES if block_type != SHORT else 2 if mixed else 0
        for edge in range(SUBBAND_LINES, long_subbands * SUBBAND_LINES, SUBBAND_LINES):
            for i in range(8):
                below, above = lines[unsigned(edge - 1 - i)], lines[unsigned(edge + i)]
                lines[unsigned(edge - 1 - i)] = below * _CS[i] - above * _CA[i]
                lines[unsigned(edge + i)] = above * _CS[i] + below * _CA[i]
        for subband in range(len(out)):
            matrix = matrices[subband & 1, ONLY_LONG if mixed and subband < 2 else block_type]
            source, target = lines[subband * SUBBAND_LINES :], out[subband, frame[row] * SUBBAND_LINES :]
            for slot in range(matrix.shape[1]):
                total = f32(0)
                for k in range(SUBBAND_LINES):
                    total += source[k] * matrix[k, slot]
                target[slot] += total


@kernel
def _polyphase(vectors: Array, taps: Array, scratch: Array, out: Array) -> None:
    """Window the matrixed `vectors`, (2 * phases, history + slots), into `out`, (slots, phases)."""
    phases = out.shape[1]
    for phase in range(phases):
        even, odd, weights = vectors[phase], vectors[phases + phase], taps[phase]
        for slot in range(len(out)):
            total = f32(0)
            for tap in range(0, _TAPS, 2):
                total += weights[tap] * even[unsigned(slot + _TAPS - tap)]
                total += weights[tap + 1] * odd[unsigned(slot + _TAPS - tap - 1)]
            scratch[slot] = total
        for slot in range(len(out)):
            out[slot, phase] = scratch[slot]


class HybridSynthesiser(Synthesiser):
    """The waveform of the subbands up to a frequency."""

    def __init__(self, reader: Reader, max_hz: float) -> None:
        subbands = reader.bins(max_hz, SUBBAND_LINES) // SUBBAND_LINES
        step = SUBBANDS >> (subbands - 1).bit_length()
        self.rate, self.start = reader.sample_rate / step, reader.start
        phases = np.arange(0, 2 * SUBBANDS, step) + 16
        self._matrix = np.cos(np.outer(phases, 2 * np.arange(subbands) + 1) * np.pi / 64).astype(np.float32)
        signs = np.where(np.arange(_TAPS) & 2, -1, 1)  # The cosines change sign every 64 samples.
        self._taps = np.ascontiguousarray(PROTOTYPE.reshape(_TAPS, SUBBANDS).T[::step] * signs, np.float32)
        self._held = np.zeros((subbands, _TAPS + SUBBAND_LINES), np.float32)

    def __call__(self, spectra: Spectra) -> Array:
        subbands, slots = len(self._held), spectra.frames * SUBBAND_LINES
        scratch = np.empty(max(slots, spectra.coefficients.shape[1]), np.float32)
        samples = np.zeros((subbands, slots + _WIDTH), np.float32)
        samples[:, :SUBBAND_LINES] = self._held[:, _TAPS:]
        _hybrid(spectra.coefficients, spectra.frame, spectra.window, _imdct_matrices(), scratch, samples)
        samples = np.hstack([self._held[:, :_TAPS], samples])
        self._held = samples[:, slots : slots + _TAPS + SUBBAND_LINES]
        out = np.empty((slots, len(self._taps)), np.float32)
        _polyphase(self._matrix @ samples, self._taps, scratch, out)
        return out.ravel()
