"""From samples to coded frames by matching pursuit (Ravelli, Richard and Daudet 2008, section 2.2).

Plain matching pursuit takes one atom at a time. But the atoms of one basis are orthogonal, so any number of them
can be taken at once. Here each *pass* visits every basis, and takes all atoms whose correlation with the residual
reaches a threshold. The residual never grows.

The signal is taken in overlapping *chunks*. The frames of a chunk are, in order:

- *coded* frames, which are quantised and written;
- one *carried* frame, whose atoms are kept and pursued further with the next chunk, so that no seam is left;
- *lookahead* frames, which are pursued only because their windows overlap the others. Their atoms are dropped.

The last chunk has only coded frames. Each pass of the pursuit takes all atoms that come within 13% of the strongest,
and corrects the amplitudes of those that are in use already. The encoder minimises the squared error, and has no model
of hearing. Energies are sums of squared samples, with full scale at 1.
"""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..jit import f32, kernel
from . import bitplanes
from .bases import CODED_ORDER, FRAME, LEAD_IN, SIZES, analyse, synthesise, synthesise_all

#: An atom that is in use already is corrected from this share of the threshold, because its place is paid for.
_CORRECTION_SHARE = 0.05

_CODED_FRAMES = 23
_CARRIED_FRAMES = 1
_LOOKAHEAD_FRAMES = 2
_CHUNK_SAMPLES = (_CODED_FRAMES + _CARRIED_FRAMES + _LOOKAHEAD_FRAMES) * FRAME + 2 * LEAD_IN
_CHUNK_HOP_SAMPLES = _CODED_FRAMES * FRAME

#: A pass takes the atoms that reach this share of the strongest one that the pass before left.
_THRESHOLD_SHARE = 0.87
#: An atom costs about this many bits. Pursuing further than a frame has room for only spoils its amplitudes.
_BITS_PER_ATOM = 8
#: Atoms under this amplitude, 140 dB below full scale, are rounding noise.
_MIN_AMPLITUDE = 1e-7
#: Once no frame can take another atom, the step is this share of the strongest correlation still being pursued.
_FINAL_STEP_SHARE = 1 / 8

#: The share of the allowed noise that is left for quantising the amplitudes.
_QUANTISATION_SHARE = 0.2
#: The encoder aims this far beyond a target SNR, against rounding.
_SNR_MARGIN_DB = 0.05
#: How many scales below and above the estimated one are searched for the coarsest that meets a target SNR.
_SCALES_BELOW = 8
_SCALES_ABOVE = 22


@kernel
def _select_atoms(
    correlations: Array, thresholds: Array, amplitudes: Array, atom_counts: Array, strongest: Array
) -> int:
    """Select the atoms of one basis that reach their frame's threshold, and return how many do.

    Args:
        correlations: Of the residual with each atom, (frames, `FRAME`). Those not selected are set to 0.
        thresholds: (frames,).
        amplitudes: (frames, `FRAME`). The selected correlations are added to it.
        atom_counts: (frames,). The selected atoms that were not yet in use are added to it.
        strongest: (frames,). It is raised to the largest magnitude that was not selected.
    """
    selected_count = 0
    for frame in range(len(correlations)):
        frame_correlations = correlations[frame]
        frame_amplitudes = amplitudes[frame]
        strongest_left = f32(0)
        new_count = 0
        # This loop has no branches, so that it vectorises.
        for atom in range(len(frame_correlations)):
            magnitude = abs(frame_correlations[atom])
            unused = frame_amplitudes[atom] == 0
            selected = magnitude >= thresholds[frame] * (f32(1) if unused else f32(_CORRECTION_SHARE))
            strongest_left = max(strongest_left, f32(0) if selected else magnitude)
            frame_correlations[atom] = frame_correlations[atom] if selected else f32(0)
            frame_amplitudes[atom] += frame_correlations[atom]
            new_count += selected & unused
            selected_count += selected
        strongest[frame] = max(strongest[frame], strongest_left)
        atom_counts[frame] += new_count
    return selected_count


class Pursuit:
    """A decomposition in progress. The signal is always the synthesis of `amplitudes` plus `residual`.

    Args:
        residual: The float32 signal: whole frames, with `LEAD_IN` more samples on each side. It is changed in place.

    Attributes:
        residual: What the atoms do not yet account for.
        amplitudes: Of every atom, (frames, bases, `FRAME`), with 0 for one that is not in use.
        atom_counts: The number of atoms in use, (frames,).
        strongest: The largest magnitude of a correlation that the last pass left, (frames,).
    """

    def __init__(self, residual: Array) -> None:
        frame_count = len(residual) // FRAME - 1  # The two margins add up to one frame.
        self.residual = residual
        self.amplitudes = np.zeros((frame_count, len(SIZES), FRAME), np.float32)
        self.atom_counts = np.zeros(frame_count, np.int64)
        self.strongest = np.zeros(frame_count, np.float32)
        self.run_pass(np.full(frame_count, np.inf))  # This takes nothing, but measures `strongest`.

    def run_pass(self, thresholds: Array) -> None:
        """Move every atom that reaches its frame's threshold, (frames,), out of the residual, long windows first."""
        thresholds = thresholds.astype(np.float32)
        self.strongest = np.zeros_like(self.strongest)
        for basis, size in reversed(list(enumerate(SIZES))):
            correlations = analyse(self.residual, size)
            amplitudes = self.amplitudes[:, basis]
            selected_count = _select_atoms(correlations, thresholds, amplitudes, self.atom_counts, self.strongest)
            if selected_count:
                self.residual -= synthesise(correlations, size)


def _energy(samples: Array) -> float:
    return float(np.square(samples).sum(dtype=float))


@dataclass
class _Chunk:
    """The pursuit of one chunk, and the rules that stop it.

    Attributes:
        pursuit: The decomposition, which `pursue` advances.
        coded_frames: The number of frames that will be written.
        kept_frames: The number of frames whose atoms are kept: the coded ones, and the carried one if there is one.
        measured: The samples over which the noise counts.
    """

    pursuit: Pursuit
    coded_frames: int
    kept_frames: int
    measured: slice

    def pursue(self, budget: int, allowed_noise: float | None) -> int:
        """Take atoms until each frame has filled its `budget` of bytes, or the noise's energy is low enough.

        Returns:
            The scale at which to quantise the coded frames.
        """
        pursuit = self.pursuit
        while True:
            scale = None if allowed_noise is None else self._coarsest_scale_within(allowed_noise)
            if scale is not None:
                return scale

            has_room = pursuit.atom_counts * _BITS_PER_ATOM < 8 * budget
            active = has_room & (pursuit.strongest > _MIN_AMPLITUDE)
            strongest_active = float(pursuit.strongest[active].max(initial=_MIN_AMPLITUDE))
            if not active[: self.kept_frames].any():
                return bitplanes.scale_below(_FINAL_STEP_SHARE * strongest_active)

            # For a bitrate each frame has its own threshold; for a target SNR the best is the same everywhere.
            strongest = pursuit.strongest if allowed_noise is None else strongest_active
            pursuit.run_pass(np.where(active, _THRESHOLD_SHARE * strongest, np.inf))

    def residual_at(self, scale: int) -> Array:
        """Return the residual as it is once the coded frames are quantised at `scale` and the lookahead is dropped."""
        lost = self.pursuit.amplitudes.copy()
        lost[: self.coded_frames] -= bitplanes.quantised(lost[: self.coded_frames], scale)
        lost[self.coded_frames : self.kept_frames] = 0
        return self.pursuit.residual + synthesise_all(lost)

    def _noise_at(self, scale: int) -> float:
        return _energy(self.residual_at(scale)[self.measured])

    def _coarsest_scale_within(self, allowed_noise: float) -> int | None:
        """Return the coarsest scale that keeps within `allowed_noise`, or None if more atoms are needed first."""
        spare_noise = allowed_noise - _energy(self.pursuit.residual[self.measured])
        if not spare_noise > _QUANTISATION_SHARE * allowed_noise > 0:
            return None

        # A uniform quantiser adds an energy of about step ** 2 / 12 for each atom.
        atom_count = max(1, self.pursuit.atom_counts[: self.coded_frames].sum())
        estimate = bitplanes.scale_below(np.sqrt(12 * spare_noise / atom_count))
        finest = max(estimate - _SCALES_BELOW, 0)
        coarsest = min(estimate + _SCALES_ABOVE, bitplanes.MAX_SCALE)
        scales = range(finest, coarsest + 1)
        passing_count = bisect(scales, allowed_noise, key=self._noise_at)
        return scales[passing_count - 1] if passing_count else None


def _chunks(pieces: Iterable[Array]) -> Iterator[Array]:
    """Cut a waveform into overlapping chunks of `_CHUNK_SAMPLES`. The last is shorter."""
    signal = np.zeros(2 * LEAD_IN, np.float32)  # The margin before the first frame, and that frame's own lead-in.
    for piece in pieces:
        signal = np.concatenate([signal, piece], dtype=np.float32)
        while len(signal) >= _CHUNK_SAMPLES:
            yield signal[:_CHUNK_SAMPLES]
            signal = signal[_CHUNK_HOP_SAMPLES:]
    yield signal


def encode_frames(pieces: Iterable[Array], budget: int, snr: float | None) -> Iterator[bytes]:
    """Yield every coded frame of a mono waveform, in memory that does not grow with its length.

    Args:
        pieces: The waveform, in consecutive pieces of (samples,).
        budget: The most bytes for a frame.
        snr: The signal-to-noise ratio, in decibels, at which to stop early; or None.
    """
    # What each chunk leaves to the next: its residual where they overlap, and the atoms of its carried frame.
    # The first chunk starts from zeros, which broadcast.
    overlap = carried = np.zeros(1, np.float32)
    first_measured = 2 * LEAD_IN  # The decoder drops the silence before the signal.
    for signal in _chunks(pieces):
        if len(signal) == _CHUNK_SAMPLES:
            coded_frames = _CODED_FRAMES
            kept_frames = _CODED_FRAMES + _CARRIED_FRAMES
            measured = slice(first_measured, _CHUNK_HOP_SAMPLES)
        else:
            coded_frames = kept_frames = math.ceil(len(signal) / FRAME)
            measured = slice(first_measured, len(signal))
            signal = np.pad(signal, (0, coded_frames * FRAME + 2 * LEAD_IN - len(signal)))

        pursuit = Pursuit(np.concatenate([overlap, signal[len(overlap) :]]))
        pursuit.amplitudes[0] = carried
        pursuit.atom_counts[0] = np.count_nonzero(carried)
        chunk = _Chunk(pursuit, coded_frames, kept_frames, measured)
        allowed_noise = None if snr is None else 10 ** (-(snr + _SNR_MARGIN_DB) / 10) * _energy(signal[measured])
        scale = chunk.pursue(budget, allowed_noise)
        for amplitudes in pursuit.amplitudes[:coded_frames]:
            yield bitplanes.encode_frame(amplitudes.ravel()[CODED_ORDER], scale, budget)

        overlap = chunk.residual_at(scale)[_CHUNK_HOP_SAMPLES:]
        carried = pursuit.amplitudes[kept_frames - 1].copy()
        first_measured = 0
