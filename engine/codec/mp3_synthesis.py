"""Layer III's hybrid filter bank, run on the lowest subbands only (ISO/IEC 11172-3, 2.4.3.4.10).

An inverse MDCT turns the 18 lines of each subband into 18 subband samples. The polyphase filter bank then turns each
*slot*, which is one sample of every subband, into 32 samples of the waveform, its *phases*. With up to ``m`` of the
32 subbands, ``m`` a power of two, every ``32 / m``-th phase is enough.
"""

from functools import cache

import numpy as np

from ..arrays import Array, on_cache_line
from ..jit import f32, kernel, unsigned
from ..lanes import LANES, load, load_four, scaled, store
from .mp3_tables import (
    ALIAS_COEFFICIENTS,
    LONG_SCALE,
    MIXED,
    MIXED_LONG_SUBBANDS,
    PROTOTYPE,
    SHORT_SCALE,
    SHORT_WINDOWS,
    SUBBAND_LINES,
    SUBBANDS,
)
from .spectra import LONG_START, LONG_STOP, ONLY_LONG, SEQUENCE_MASK, SHORT, Reader, Spectra, Synthesiser

#: Samples by which the polyphase filter bank delays its input.
POLYPHASE_DELAY = 256
#: Taps of `PROTOTYPE` for each phase, and so the slots that one output sample depends on.
_TAPS = 16
#: Slots that a long and a short window span.
_LONG_SLOTS = 36
_SHORT_SLOTS = 12
#: `_LONG_SLOTS`, padded to whole vector registers.
_PADDED_SLOTS = 48
#: The alias-reduction butterflies at each edge between subbands, and their factors ``cs`` and ``ca``.
_BUTTERFLIES = len(ALIAS_COEFFICIENTS)
_CS = (1 / np.hypot(1, ALIAS_COEFFICIENTS)).astype(np.float32)
_CA = (ALIAS_COEFFICIENTS * _CS).astype(np.float32)


def _imdct_basis(slots: int) -> Array:
    """The inverse MDCT as a matrix, (slots / 2 lines, slots)."""
    line_terms = 2 * np.arange(slots // 2) + 1
    slot_terms = 2 * np.arange(slots) + 1 + slots // 2
    return np.cos(np.pi / (2 * slots) * np.outer(line_terms, slot_terms))


def _sine_window(slots: int) -> Array:
    return np.sin(np.pi / slots * (np.arange(slots) + 0.5))


@cache
def _imdct_matrices() -> Array:
    """Windowed inverse MDCTs: float32, (subband parity, block type, `SUBBAND_LINES`, `_PADDED_SLOTS`)."""
    long_window = _sine_window(_LONG_SLOTS)
    short_window = _sine_window(_SHORT_SLOTS)
    short_hop = _SHORT_SLOTS // 2
    start_window = np.r_[long_window[:SUBBAND_LINES], np.ones(short_hop), short_window[short_hop:], np.zeros(short_hop)]
    long_windows = {ONLY_LONG: long_window, LONG_START: start_window, LONG_STOP: start_window[::-1]}

    matrices = on_cache_line(2 * 4 * SUBBAND_LINES * _PADDED_SLOTS, np.float32).reshape(2, 4, -1, _PADDED_SLOTS)
    matrices[:] = 0
    for block_type, window in long_windows.items():
        matrices[:, block_type, :, :_LONG_SLOTS] = _imdct_basis(_LONG_SLOTS) * window / LONG_SCALE
    short_matrix = _imdct_basis(_SHORT_SLOTS) * short_window / SHORT_SCALE
    for index in range(SHORT_WINDOWS):  # Their lines are interleaved.
        first_slot = (index + 1) * short_hop
        matrices[:, SHORT, index::SHORT_WINDOWS, first_slot : first_slot + _SHORT_SLOTS] = short_matrix
    matrices[1, :, :, 1::2] *= -1  # Frequency inversion: the odd slots of the odd subbands change sign.
    return matrices


@kernel
def _subband_samples(spectra: Spectra, matrices: Array, scratch: Array, samples: Array) -> None:
    """Reduce the aliasing of each row, and overlap-add its inverse MDCT to `samples`.

    Args:
        spectra: A run of granules.
        matrices: Those of `_imdct_matrices`.
        scratch: Room for one row.
        samples: (subbands, `_TAPS` earlier slots + the run's slots + `_PADDED_SLOTS`).
    """
    rows, row_frames, row_windows, _ = spectra
    subbands = len(samples)
    lines = scratch[: min(rows.shape[1], (subbands + 1) * SUBBAND_LINES)]
    for row in range(len(rows)):
        for i in range(len(lines)):
            lines[i] = rows[row, i]
        block_type = row_windows[row] & SEQUENCE_MASK
        is_mixed = row_windows[row] & MIXED

        # Aliasing is reduced only between subbands that have long windows.
        if block_type != SHORT:
            long_subbands = len(lines) // SUBBAND_LINES
        elif is_mixed:
            long_subbands = MIXED_LONG_SUBBANDS
        else:
            long_subbands = 0
        for edge in range(SUBBAND_LINES, long_subbands * SUBBAND_LINES, SUBBAND_LINES):
            for i in range(_BUTTERFLIES):
                below = lines[unsigned(edge - 1 - i)]
                above = lines[unsigned(edge + i)]
                lines[unsigned(edge - 1 - i)] = below * _CS[i] - above * _CA[i]
                lines[unsigned(edge + i)] = above * _CS[i] + below * _CA[i]

        for subband in range(subbands):
            subband_block_type = ONLY_LONG if is_mixed and subband < MIXED_LONG_SUBBANDS else block_type
            matrix = matrices[subband & 1, subband_block_type]
            first = subband * SUBBAND_LINES
            place = _TAPS + row_frames[row] * SUBBAND_LINES
            target = samples[subband]
            # A block's 36 slots fill one wide vector, the head, and one of four, the tail.
            head = scaled(load(matrix, 0), lines[first])
            tail = scaled(load_four(matrix, LANES), lines[first])
            for line in range(1, SUBBAND_LINES):
                value = lines[unsigned(first + line)]
                head += scaled(load(matrix, line * _PADDED_SLOTS), value)
                tail += scaled(load_four(matrix, line * _PADDED_SLOTS + LANES), value)
            store(target, place, load(target, place) + head)
            store(target, place + LANES, load_four(target, place + LANES) + tail)


@kernel
def _polyphase(vectors: Array, taps: Array, scratch: Array, waveform: Array) -> None:
    """The windowing step of the polyphase filter bank.

    Args:
        vectors: The matrixed subband samples, (2 * phases, at least `_TAPS` + slots), starting `_TAPS` slots before
            the first. Even taps read the first half of the rows, and odd taps the second.
        taps: (phases, `_TAPS`).
        scratch: Room for the slots of one phase. Writing there first lets the sum vectorise.
        waveform: The result, (slots, phases).
    """
    phases = waveform.shape[1]
    for phase in range(phases):
        even = vectors[phase]
        odd = vectors[phases + phase]
        weights = taps[phase]
        for slot in range(len(waveform)):
            total = f32(0)
            for tap in range(0, _TAPS, 2):
                total += weights[tap] * even[unsigned(slot + _TAPS - tap)]
                total += weights[tap + 1] * odd[unsigned(slot + _TAPS - tap - 1)]
            scratch[slot] = total
        for slot in range(len(waveform)):
            waveform[slot, phase] = scratch[slot]


class HybridSynthesiser(Synthesiser):
    """The waveform of the subbands that reach `max_hz`, for the spectra of an MP3 `reader`."""

    def __init__(self, reader: Reader, max_hz: float) -> None:
        subbands = reader.bins(max_hz, SUBBAND_LINES) // SUBBAND_LINES
        phases = 1 << (subbands - 1).bit_length()  # Rounded up to a power of two.
        phase_step = SUBBANDS // phases
        self.rate = reader.sample_rate / phase_step
        self.start = reader.start

        # The matrix from subband samples to the `vectors` of `_polyphase`: (2 * phases, subbands).
        phase_terms = np.arange(0, 2 * SUBBANDS, phase_step) + 16
        subband_terms = 2 * np.arange(subbands) + 1
        self._matrix = np.cos(np.outer(phase_terms, subband_terms) * np.pi / 64).astype(np.float32)

        # The `taps` of `_polyphase`: (phases, `_TAPS`). The cosines change sign every 64 samples, which is two taps.
        taps_by_phase = PROTOTYPE.reshape(_TAPS, SUBBANDS).T
        signs = np.where(np.arange(_TAPS) & 2, -1, 1)
        self._taps = np.ascontiguousarray(taps_by_phase[::phase_step] * signs, np.float32)

        # From one run to the next: the last finished slots, and those that wait for the next granule's overlap.
        self._carried = np.zeros((subbands, _TAPS + SUBBAND_LINES), np.float32)

    def __call__(self, spectra: Spectra) -> Array:
        subbands = len(self._carried)
        phases = len(self._taps)
        slots = spectra.frames * SUBBAND_LINES
        scratch = np.empty(max(slots, spectra.coefficients.shape[1]), np.float32)

        samples = np.zeros((subbands, _TAPS + slots + _PADDED_SLOTS), np.float32)
        samples[:, : _TAPS + SUBBAND_LINES] = self._carried
        _subband_samples(spectra, _imdct_matrices(), scratch, samples)
        self._carried = samples[:, slots : slots + _TAPS + SUBBAND_LINES]

        waveform = np.empty((slots, phases), np.float32)
        _polyphase(self._matrix @ samples, self._taps, scratch, waveform)
        return waveform.ravel()
